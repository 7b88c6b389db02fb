"""Where the package's own `config/` and `msg/` files are, in a checkout or in any install."""

from pathlib import Path


def shipped_file(name: str) -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = (prefix / "share" / "ros_locpower" / name for prefix in package.parents)
    for path in (package.parent / name, *installed):
        if path.is_file():
            return path
    raise FileNotFoundError(f"this install of ros_locpower has no {name}")
