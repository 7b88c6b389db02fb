"""The package's executables by name, for installs that have no console-script entry points."""

import sys
from importlib import import_module


def run(name: str) -> None:
    """Run `locpower`, or the node `locpower_NAME`, on the arguments in `sys.argv`."""
    node = name.removeprefix("locpower_")
    module = "_cli.main" if name == "locpower" else f"_nodes.{node}"
    sys.exit(import_module(f"ros_locpower.{module}").main())
