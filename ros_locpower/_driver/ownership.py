"""Which anchors of a site one driver owns, and on which ports."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ros_locpower._files.errors import InputError, shown
from ros_locpower._radios.file_names import emulated_port
from ros_locpower._site import Anchor, Site


def owned_anchors(site: Site, driver: str = "", port_folder: Path | None = None) -> list[Anchor]:
    """The anchors that name this driver, or all if it has no name, and that have a port.

    With `port_folder` each has an emulated radio there, and no port of the site is used.
    """
    anchors = [anchor for anchor in site.anchors if not driver or anchor.driver == driver]
    if not anchors:
        raise InputError(f"{site.path}: no anchor has the driver {shown(driver)}")
    if port_folder is not None:
        return [
            _emulated(each, group[0], port_folder) for group in by_port(anchors) for each in group
        ]
    if not any(anchor.port for anchor in anchors):
        whose = f" of the driver {shown(driver)}" if driver else ""
        raise InputError(f"{site.path}: no anchor{whose} has a port")
    return [anchor for anchor in anchors if anchor.port]


def by_port(anchors: Iterable[Anchor]) -> list[list[Anchor]]:
    """Group the anchors that share a port. One without a port is alone."""
    groups: dict[object, list[Anchor]] = {}
    for anchor in anchors:
        groups.setdefault(anchor.port or (anchor.id,), []).append(anchor)
    return list(groups.values())


def _emulated(anchor: Anchor, first_on_port: Anchor, folder: Path) -> Anchor:
    options = anchor.options.model_copy(update={"identity": None})  # That is the real radio's.
    return replace(anchor, port=str(emulated_port(folder, first_on_port.id)), options=options)
