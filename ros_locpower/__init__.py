"""Keep a robot fleet localised with as little UWB transmission as possible.

The names in `__all__` here and in `ros_locpower.radios`, and the messages, are the whole public
Python interface. Every module whose name starts with an underscore is private.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ros_locpower._allocation.continuous.allocator import Allocator, Result
    from ros_locpower._allocation.continuous.problem import Problem
    from ros_locpower._files.errors import InputError

__all__ = ["Allocator", "InputError", "Problem", "Result"]

# A checkout on the path would otherwise hide the installed, generated `ros_locpower.msg`.
__path__ = extend_path(__path__, __name__)

_HOMES = {
    "Allocator": "_allocation.continuous.allocator",
    "InputError": "_files.errors",
    "Problem": "_allocation.continuous.problem",
    "Result": "_allocation.continuous.allocator",
}


def __getattr__(name: str) -> type:
    """Import on first use, so that the driver and `locpower --help` never load a solver."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
