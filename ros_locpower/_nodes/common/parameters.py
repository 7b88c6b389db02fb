"""Parameters that are described, and checked when they are set."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node

from ros_locpower._files.errors import InputError, shown
from ros_locpower._site import Site, load_site


def declare(
    node: Node,
    name: str,
    default: Any,
    description: str,
    *,
    limits: tuple[float, float] | None = None,
    changeable: bool = False,
) -> Any:
    """Declare a described parameter and return its value, which has the default's type."""

    def fault(value: Any) -> str:
        kinds = {float: (int, float), str: (str, int)}.get(type(default), (type(default),))
        if type(value) not in kinds:
            return f"parameter {name}: expected a {type(default).__name__}, found {shown(value)}"
        if limits and value != default and not limits[0] <= value <= limits[1]:
            return f"parameter {name}: must be from {limits[0]:g} to {limits[1]:g}, not {value}"
        return ""

    def vet(changes: list[Any]) -> SetParametersResult:
        reason = "".join(fault(change.value) for change in changes if change.name == name)
        return SetParametersResult(successful=not reason, reason=reason)

    descriptor = ParameterDescriptor(
        description=description,
        additional_constraints=f"From {limits[0]:g} to {limits[1]:g}." if limits else "",
        read_only=not changeable,
        dynamic_typing=True,  # Or `rate:=5` would be refused for not being 5.0.
    )
    value = node.declare_parameter(name, default, descriptor).value
    if cause := fault(value):
        raise InputError(cause)
    node.add_on_set_parameters_callback(vet)
    return type(default)(value)


def declare_site(node: Node) -> Callable[[], Site]:
    """Declare the parameter `site`, and return the function that loads the site it names."""
    declare(node, "site", "", "Path of the site file, read when configuring.", changeable=True)

    def load() -> Site:
        if path := str(node.get_parameter("site").value):
            return load_site(path)
        raise InputError("parameter site: is missing; start with --ros-args -p site:=PATH")

    return load
