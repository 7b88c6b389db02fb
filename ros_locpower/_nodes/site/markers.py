"""An epoch as RViz markers: anchors by power, each agent's region, and who is at risk."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ros_locpower._control.decision import AgentResult, Decision
from ros_locpower._site import Anchor, Site
from ros_locpower._site.schema import Area

Colour = tuple[float, float, float, float]

_OFF: Colour = (0.5, 0.5, 0.5, 0.6)
_DEAD: Colour = (0.6, 0.0, 0.8, 1.0)
_SAFE: Colour = (0.1, 0.7, 0.3, 0.5)
_AT_RISK: Colour = (0.9, 0.1, 0.1, 0.8)
_AREA: Colour = (0.2, 0.6, 1.0, 1.0)
_TEXT: Colour = (1.0, 1.0, 1.0, 1.0)


def markers(header: Header, site: Site, decision: Decision, dead: Sequence[bool]) -> MarkerArray:
    drawn = [Marker(action=Marker.DELETEALL)]
    for anchor, power, is_dead in zip(site.anchors, decision.powers_dbm, dead, strict=True):
        drawn += _anchor(anchor, float(power), is_dead)
    for area in site.areas:
        drawn += _area(area)
    for result in decision.agents:
        drawn += _agent(result)
    if lost := [each.id for each in decision.agents if each.reason.at_risk and each.region is None]:
        above = site.anchor_positions.mean(axis=0) + np.array([0.0, 0.0, 2.0])
        drawn.append(_label("at_risk", above, "no pose: " + ", ".join(lost), _AT_RISK))
    for number, marker in enumerate(drawn):
        marker.header, marker.id = header, number
    return MarkerArray(markers=drawn)


def _anchor(anchor: Anchor, power_dbm: float, dead: bool) -> Iterator[Marker]:
    if dead or not math.isfinite(power_dbm):
        size, colour, state = 0.3, _DEAD if dead else _OFF, "dead" if dead else "off"
    else:
        levels = anchor.capabilities.levels_dbm
        share = float(np.interp(power_dbm, (levels[0] - 1e-6, levels[-1]), (0.0, 1.0)))
        size, colour, state = (
            0.4 + 0.6 * share,
            (1.0, 0.9 - 0.5 * share, 0.0, 1.0),
            f"{power_dbm:.1f} dBm",
        )
    yield _marker("anchors", Marker.SPHERE, anchor.position, (size, size, size), colour)
    yield _label("labels", anchor.position, f"{anchor.id}: {state}", _TEXT)


def _area(area: Area) -> Iterator[Marker]:
    border = _marker("areas", Marker.LINE_STRIP, (0.0, 0.0, 0.0), (0.08, 0.0, 0.0), _AREA)
    border.points = [Point(x=x, y=y, z=z) for x, y, z in (*area.polygon, area.polygon[0])]
    yield border
    yield _label("areas", np.mean(area.polygon, axis=0), f"{area.id}: {area.accuracy:g} m", _AREA)


def _agent(result: AgentResult) -> Iterator[Marker]:
    if result.position is None or result.region is None:
        return
    squares, axes = np.linalg.eigh(result.region)
    minor, major = (2 * np.sqrt(squares)).tolist()
    at_risk = result.reason.at_risk
    colour = _AT_RISK if at_risk else _SAFE
    region = _marker("regions", Marker.CYLINDER, result.position, (major, minor, 0.05), colour)
    half_turn = math.atan2(axes[1, 1], axes[0, 1]) / 2
    region.pose.orientation.z, region.pose.orientation.w = math.sin(half_turn), math.cos(half_turn)
    yield region
    text = f"{result.id}: {result.certified:.2f}/{result.required:.2f} m"
    yield _label(
        "at_risk" if at_risk else "labels", result.position, text, colour if at_risk else _TEXT
    )


def _label(group: str, position: Sequence[float] | np.ndarray, text: str, colour: Colour) -> Marker:
    above = np.add(position, (0.0, 0.0, 0.8))
    marker = _marker(group, Marker.TEXT_VIEW_FACING, above, (0.0, 0.0, 0.5), colour)
    marker.text = text
    return marker


def _marker(
    group: str,
    kind: int,
    position: Sequence[float] | np.ndarray,
    size: tuple[float, float, float],
    colour: Colour,
) -> Marker:
    marker = Marker(ns=group, type=kind, color=ColorRGBA(**dict(zip("rgba", colour, strict=True))))
    point = marker.pose.position
    point.x, point.y, point.z = map(float, position)
    marker.scale.x, marker.scale.y, marker.scale.z = size
    return marker
