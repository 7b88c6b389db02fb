"""Where the files of `config/` are, in a checkout or in any install."""

from pathlib import Path


def config_file(name: str) -> Path:
    package = Path(__file__).resolve().parent
    checkout = package.parent / "config" / name
    installed = (prefix / "share" / "ros_locpower" / "config" / name for prefix in package.parents)
    for path in (checkout, *installed):
        if path.is_file():
            return path
    raise FileNotFoundError(f"this install of ros_locpower has no config/{name}")
