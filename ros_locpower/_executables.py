"""The package's executables by name, for installs that have no console-script entry points."""

import sys
from importlib import import_module

MODULES = {
    "locpower": "_cli.main",
    "locpower_controller": "_nodes.site.controller",
    "locpower_driver": "_nodes.site.anchor_driver",
    "locpower_ekf": "_nodes.emulation.ekf",
    "locpower_localizer": "_nodes.site.localiser",
    "locpower_monitor": "_nodes.emulation.monitor",
    "locpower_pilot": "_nodes.emulation.pilot",
    "locpower_robots": "_nodes.emulation.robots",
    "locpower_tag": "_nodes.site.tag_driver",
    "locpower_uwb": "_nodes.emulation.uwb",
}


def run(name: str) -> None:
    """Run one of them on the arguments in `sys.argv`."""
    sys.exit(import_module(f"ros_locpower.{MODULES[name]}").main())
