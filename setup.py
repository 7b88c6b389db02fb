"""The pip route: run the CMake build that colcon runs, and pack what it installs."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

NAME = "ros_locpower"
# Beside the Python package: the messages' libraries, and what `ros2 run` and `ros2 launch` read.
PREFIX_FILES = (
    "lib/*.so",
    f"lib/{NAME}/*",
    f"share/{NAME}/package.xml",
    f"share/{NAME}/config/**/*",
    f"share/{NAME}/launch/*",
    f"share/{NAME}/msg/*",
    f"share/ament_index/resource_index/packages/{NAME}",
    f"share/ament_index/resource_index/rosidl_interfaces/{NAME}",
)


class BinaryDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class BuildWithMessages(build_py):
    def run(self) -> None:
        folder = Path(self.get_finalized_command("build").build_temp).resolve()
        # An old CMake cache names a build environment that pip has deleted since.
        for stale in (folder, self.build_lib):
            shutil.rmtree(stale, ignore_errors=True)
        stage = build_with_cmake(folder)
        shutil.copytree(
            next(stage.glob(f"**/*-packages/{NAME}")),
            Path(self.build_lib) / NAME,
            ignore=shutil.ignore_patterns("__pycache__", "*.c"),
        )
        super().run()
        for executable in stage.glob(f"lib/{NAME}/*"):
            use_neighbouring_python(executable)
        self.distribution.data_files[:] = [
            (str(file.parent.relative_to(stage)), [os.path.relpath(file)])
            for pattern in PREFIX_FILES
            for file in stage.glob(pattern)
            if file.is_file()
        ]


def build_with_cmake(folder: Path) -> Path:
    stage = folder / "stage"
    # Under pip's build isolation, sys.prefix is not where the ROS wheels are.
    prefix = str(Path(importlib.util.find_spec("rosidl_adapter").origin).parents[4])
    environment = dict(os.environ, AMENT_PREFIX_PATH=prefix, CMAKE_PREFIX_PATH=prefix)
    options = (
        "-DBUILD_TESTING=OFF",
        "-DCMAKE_DISABLE_FIND_PACKAGE_tf2_msgs=ON",  # The wheel may run where there is none.
        "-DCMAKE_BUILD_TYPE=Release",
        f"-DCMAKE_INSTALL_PREFIX={stage}",
        f"-DPython3_EXECUTABLE={sys.executable}",
    )
    for arguments in (
        ["-S", ".", "-B", folder, *options],
        ["--build", folder, "--parallel", str(os.cpu_count())],
        ["--install", folder],
    ):
        subprocess.run(["cmake", *arguments], check=True, env=environment)
    return stage


def use_neighbouring_python(executable: Path) -> None:
    """Hand over to pip's own script, which knows its Python whether or not a venv is active."""
    executable.write_text(f'#!/bin/sh\nexec "$(dirname "$0")/../../bin/{executable.name}" "$@"\n')


setup(
    # Replaced during the build; an empty list would make setuptools skip data files altogether.
    data_files=[(f"share/{NAME}", ["package.xml"])],
    distclass=BinaryDistribution,
    cmdclass={"build_py": BuildWithMessages},
)
