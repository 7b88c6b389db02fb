"""The bench's default paths: an empty hall, exact ranges, and tags that stay where they are put."""

import math

from ros_locpower._models.medium import Measurement

_LOSS_AT_A_METRE_DB = 48.7  # At 6.5 GHz.
_SENSITIVITY_DBM = -94.0
_VARIANCE = 0.03**2

Point = tuple[float, float, float]


class FreeSpace:
    def __init__(self, anchors: dict[str, Point]) -> None:
        self.anchors = anchors
        self.tags: dict[str, Point] = {}  # Any other is on the floor, amid the anchors.

    def position(self, tag: str) -> Point:
        if tag in self.tags:
            return self.tags[tag]
        x, y, _ = (sum(axis) / len(axis) for axis in zip(*self.anchors.values(), strict=True))
        return x, y, 0.0

    def carries(self, tag: str, anchor: str, power_dbm: float) -> bool:
        return self.measure(tag, anchor, power_dbm).received_dbm >= _SENSITIVITY_DBM

    def measure(self, tag: str, anchor: str, anchor_dbm: float) -> Measurement:
        distance = math.dist(self.position(tag), self.anchors[anchor])
        loss_db = _LOSS_AT_A_METRE_DB + 20 * math.log10(max(distance, 0.1))
        return Measurement(distance, _VARIANCE, anchor_dbm - loss_db)
