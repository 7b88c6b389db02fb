"""The released launch arguments, as `ros2 launch --show-args` finds them."""

from pathlib import Path

import pytest

pytest.importorskip("launch_ros")
sources = pytest.importorskip("launch.launch_description_sources")

FOLDER = Path(__file__).parents[2] / "launch"
REQUIRED, ANY = None, ...
COMMON = {"namespace": "", "rviz": "false"}
ARGUMENTS = {
    "site": {
        "site": REQUIRED,
        "start_controller": "true",
        "start_driver": "true",
        "driver": "",
        "zones": "",
        "shadow": "false",
        "force_on": "false",
        "use_sim_time": "false",
    },
    "demo": {"site": ANY, "seed": "0", "duration": "60", "report": "locpower-demo.html"},
    "replay": {
        "site": REQUIRED,
        "bag": REQUIRED,
        "rate": "1.0",
        "loop": "false",
        "isolate": "true",
    },
    "robot": {
        "site": REQUIRED,
        "agent": REQUIRED,
        "port": "",
        "localizer": "auto",
        "publish_tf": "true",
        "use_sim_time": "false",
    },
    "gazebo": {"site": ANY, "seed": "0", "gui": "true", "isolate": "true"},
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_launch_file_keeps_its_arguments_and_requires_no_more(name):
    path = str(FOLDER / f"{name}.launch.py")
    declared = sources.get_launch_description_from_python_launch_file(path).get_launch_arguments()
    found = {
        each.name: each.default_value and "".join(part.text for part in each.default_value)
        for each in declared
    }
    released = ({"namespace": ""} if name == "robot" else COMMON) | ARGUMENTS[name]
    assert released.keys() <= found.keys()
    assert {(key, value) for key, value in released.items() if value is not ANY} <= found.items()
    assert all(released.get(key, ANY) is REQUIRED for key in found if found[key] is REQUIRED)
