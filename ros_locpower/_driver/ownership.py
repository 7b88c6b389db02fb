"""Which anchors of a site one driver owns, which tag a robot does, and on which ports."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ros_locpower._files.errors import InputError, shown
from ros_locpower._radios.emulation.addresses import (
    emulated_addresses,
    emulated_port,
    emulated_tag_port,
)
from ros_locpower._site import Agent, AgentTag, Anchor, Site


def owned_anchors(site: Site, driver: str = "", port_folder: Path | None = None) -> list[Anchor]:
    """The anchors that name this driver, or all if it has no name, and that have a port.

    With `port_folder` each has an emulated radio there, and no port of the site is used.
    """
    anchors = [anchor for anchor in site.anchors if not driver or anchor.driver == driver]
    if not anchors:
        raise InputError(f"{site.path}: no anchor has the driver {shown(driver)}")
    if port_folder is not None:
        if site.has_tags:
            addresses = emulated_addresses(site.anchors)
            anchors = [_addressed(anchor, addresses[anchor.id]) for anchor in anchors]
        return [
            _emulated(each, group[0], port_folder) for group in by_port(anchors) for each in group
        ]
    if not any(anchor.port for anchor in anchors):
        whose = f" of the driver {shown(driver)}" if driver else ""
        raise InputError(f"{site.path}: no anchor{whose} has a port")
    return [anchor for anchor in anchors if anchor.port]


def tagged_agent(site: Site, name: str, port: str = "", port_folder: Path | None = None) -> Agent:
    """The agent, with its tag on this port, or else emulated in the folder, or else the site's."""
    agent = site.agent_called(name)
    if (tag := agent.tag) is None:
        raise InputError(f"{site.path}: agent {shown(name)} has no key tag")
    if port_folder is not None:
        tag = replace(tag, options=tag.options.model_copy(update={"identity": None}))
        port = port or str(emulated_tag_port(port_folder, name))
    if not (port := port or tag.port or ""):
        raise InputError(f"{site.path}: the tag of agent {shown(name)} has no key port")
    return agent.model_copy(update={"tag": replace(tag, port=port)})


def anchor_addresses(site: Site, tag: AgentTag, *, emulated: bool = False) -> dict[str, int]:
    """Those of the anchors that this tag can range with, by id."""
    made_up = emulated_addresses(site.anchors) if emulated else {}
    addresses = {}
    for anchor in (each for each in site.anchors if each.radio == tag.radio):
        if (address := made_up.get(anchor.id, anchor.address)) is None:
            raise InputError(
                f"{site.path}: anchor {shown(anchor.id)} has no key address, which the tag of "
                f"{shown(tag.id)} needs to range with it"
            )
        addresses[anchor.id] = address
    return addresses


def by_port(anchors: Iterable[Anchor]) -> list[list[Anchor]]:
    """Group the anchors that share a port. One without a port is alone."""
    groups: dict[object, list[Anchor]] = {}
    for anchor in anchors:
        groups.setdefault(anchor.port or (anchor.id,), []).append(anchor)
    return list(groups.values())


def _addressed(anchor: Anchor, address: int) -> Anchor:
    return replace(anchor, address=address, options=anchor.options.with_address(address))


def _emulated(anchor: Anchor, first_on_port: Anchor, folder: Path) -> Anchor:
    options = anchor.options.model_copy(update={"identity": None})  # That is the real radio's.
    return replace(anchor, port=str(emulated_port(folder, first_on_port.id)), options=options)
