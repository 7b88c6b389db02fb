"""The keys of the site file, with their ranges and defaults."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from ros_locpower._files.errors import shown
from ros_locpower._files.fields import (
    Flag,
    Id,
    NonNegative,
    Number,
    Position,
    Positive,
    Strict,
    Text,
    to_number,
)
from ros_locpower._radios.options import Address, Whole
from ros_locpower._site.polygons import Polygon
from ros_locpower._site.range_source import RangeSource

FORMAT = 1
MAX_ANCHORS = 2_000
MAX_AGENTS = 5_000
MAX_WALLS = 2_000
MAX_AREAS = 200
MIN_ACCURACY, MAX_ACCURACY = 0.001, 10_000.0
MIN_RATE, MAX_RATE = 1.0, 50.0  # An epoch must be well within the driver's watchdog time.

_HIGHEST = 1e4
_TOPIC = re.compile(r"/?[A-Za-z_*][\w*]*(/[A-Za-z_*][\w*]*)*", re.ASCII)


def frame_name(frame: str) -> str:
    """ROS 1 wrote a frame with a leading slash, and meant the same frame."""
    return frame.strip().lstrip("/")


def _valid_topic(topic: str) -> str:
    if len(topic) > 240 or not _TOPIC.fullmatch(topic):
        raise ValueError(
            f"{shown(topic)} is not a ROS topic name: use letters, digits and underscores "
            "between single slashes, and no digit after a slash"
        )
    if topic.count("*") > 1:
        raise ValueError("a pattern takes one *, which stands for the agent's id")
    return topic


def _known_format(version: float) -> float:
    if version != FORMAT:
        raise ValueError(f"this release reads format {FORMAT}, not {version:g}")
    return version


def _to_height(value: Any) -> float | tuple[float, float]:
    is_interval = isinstance(value, list | tuple)
    if is_interval and len(value) != 2:
        raise ValueError(f"expected metres, or [lowest, highest], found {shown(value)}")
    lowest, highest = map(to_number, value if is_interval else (value, value))
    if not -_HIGHEST <= lowest <= highest <= _HIGHEST:
        order = "the lowest comes first" if lowest > highest else f"the limit is {_HIGHEST:g} m"
        raise ValueError(f"{shown(value)} cannot be a height: {order}")
    return lowest if lowest == highest else (lowest, highest)


Frame = Annotated[Id, AfterValidator(frame_name), Field(min_length=1)]
Decibels = Annotated[Number, Field(ge=-200, le=200)]
Loss = Annotated[Decibels, Field(ge=0)]
RangeError = Annotated[NonNegative, Field(le=100)]
Accuracy = Annotated[Positive, Field(ge=MIN_ACCURACY, le=MAX_ACCURACY)]
Unit = Annotated[Literal["m", "cm", "mm"], BeforeValidator(lambda unit: str(unit).lower())]


class LinkEntry(Strict):
    """Defaults are a DW1000 or DW3000 in line of sight."""

    path_loss_db: Loss = 45.0
    path_loss_exponent: Annotated[Positive, Field(le=10)] = 2.0
    noise: Annotated[RangeError, Field(ge=1e-4)] = 0.03
    bias: RangeError = 0.10
    offset: Annotated[Number, Field(ge=-100, le=100)] = 0.0
    sensitivity_dbm: Annotated[Decibels, Field(lt=0)] | None = None  # The radio's own.
    margin_db: Loss = 6.0


def _plausible_charge(capacity_mah: float) -> float:
    if capacity_mah < 50:
        raise ValueError(f"{capacity_mah:g} mAh cannot run a radio; if that is Ah, write it in mAh")
    return capacity_mah


Milliamperes = Annotated[NonNegative, Field(le=10_000)]


class Battery(Strict):
    """A current that is left out is the radio's, from its data sheet."""

    capacity_mah: Annotated[Positive, Field(le=1e8), AfterValidator(_plausible_charge)]
    board_ma: Milliamperes = 0.0  # All that is not the radio chip, its serial host too.
    ranging_ma: Milliamperes | None = None
    waking_ma: Milliamperes | None = None
    off_ma: Milliamperes | None = None


class RadioEntry(Strict):
    radio: Id | None = None
    max_power_dbm: Decibels | None = None
    options: dict[str, Any] | None = None
    driver: Id | None = None
    link: LinkEntry = LinkEntry()
    battery: Battery | None = None


class AnchorEntry(RadioEntry):
    id: Id
    position: Position | None = None
    port: Text | None = None
    address: Address | None = None


def _numbered(columns: Any) -> Any:
    """A list names the columns of a table that has no header, in order."""
    return {str(n): key for n, key in enumerate(columns)} if isinstance(columns, list) else columns


class SurveyEntry(RadioEntry):
    file: Text
    unit: Unit | None = None
    columns: Annotated[dict[str, Text], BeforeValidator(_numbered)] = Field(default={})


class TagEntry(Strict):
    radio: Id
    port: Text | None = None
    max_power_dbm: Decibels | None = None
    options: dict[str, Any] | None = None


class AgentKeys(Strict):
    """One robot or, if its topic has a *, every robot whose topic matches."""

    id: Id = ""
    topic: Annotated[Text, AfterValidator(_valid_topic)]
    accuracy: Accuracy
    height: Annotated[float | tuple[float, float], BeforeValidator(_to_height)] | None = None
    speed: Annotated[NonNegative, Field(le=100)] = 0.5
    drift: Annotated[NonNegative, Field(le=100)] = 0.05
    odometry: Annotated[Text, AfterValidator(_valid_topic)] | None = None
    antenna: Position = (0.0, 0.0, 0.0)  # On the robot: forward and left. `height` is its z.
    ranges: RangeSource | None = None
    constant_covariance: Flag = False
    parked_after: Positive | None = None
    route: Annotated[tuple[Position, ...], Field(max_length=10_000)] = ()

    @property
    def is_pattern(self) -> bool:
        return "*" in self.topic

    @property
    def headroom(self) -> float:
        """Metres by which its antenna may be above or below the middle of its `height`."""
        return (self.height[1] - self.height[0]) / 2 if isinstance(self.height, tuple) else 0.0

    def height_near(self, z: float) -> float:
        """Of its antenna, when a pose says `z`."""
        if isinstance(self.height, tuple):
            return min(max(z, self.height[0]), self.height[1])
        return z if self.height is None else self.height


class AgentEntry(AgentKeys):
    tag: TagEntry | None = None


class Transform(Strict):
    """Where another frame's origin lies in the site's frame."""

    frame: Annotated[str, AfterValidator(frame_name)]  # May be empty, as in some drivers' poses.
    agent: Id | None = None  # Every robot has an `odom` of its own.
    position: Position = (0.0, 0.0, 0.0)
    yaw: Annotated[Number, Field(ge=-6.2832, le=6.2832)] = 0.0  # Radians: 90 is a mistake.


class Obstacle(Strict):
    """What each crossing does to a link."""

    loss_db: Loss = 8.0
    bias: RangeError = 0.15


class Wall(Obstacle):
    start: Position = Field(alias="from")
    end: Position = Field(alias="to")


class MapEntry(Obstacle):
    file: Text


def _file_alone(entry: Any) -> Any:
    return {"file": entry} if isinstance(entry, str) else entry


class Area(Strict):
    """Any agent in it needs the tighter of this accuracy and its own."""

    id: Id
    polygon: Polygon
    accuracy: Accuracy


class KeepOut(Strict):
    """No new anchor is placed in it."""

    id: Id = ""
    polygon: Polygon


class ChannelShare(Strict):
    """This zone's part of the time, where several zones are within earshot of each other."""

    part: Annotated[Whole, Field(ge=1)] = 1
    of: Annotated[Whole, Field(ge=1, le=16)] = 1
    window: Annotated[Positive, Field(le=5)] = 0.2  # Seconds, the same in every zone.


class SiteFile(Strict):
    format: Annotated[Number, AfterValidator(_known_format)] = FORMAT
    frame: Frame = "map"
    rate: Annotated[Number, Field(ge=MIN_RATE, le=MAX_RATE)] = 5.0
    power_budget_dbm: Decibels | None = None
    channel_share: ChannelShare = ChannelShare()
    link: LinkEntry = LinkEntry()
    survey: Annotated[SurveyEntry, BeforeValidator(_file_alone)] | None = None
    anchors: Annotated[tuple[AnchorEntry, ...], Field(max_length=MAX_ANCHORS)] = ()
    agents: Annotated[tuple[AgentEntry, ...], Field(max_length=MAX_AGENTS)] = ()
    transforms: Annotated[tuple[Transform, ...], Field(max_length=MAX_AGENTS)] = ()
    walls: Annotated[tuple[Wall, ...], Field(max_length=MAX_WALLS)] = ()
    map: Annotated[MapEntry, BeforeValidator(_file_alone)] | None = None
    outline: Polygon | None = None
    areas: Annotated[tuple[Area, ...], Field(max_length=MAX_AREAS)] = ()
    keep_out: Annotated[tuple[KeepOut, ...], Field(max_length=MAX_AREAS)] = ()
    defaults: None = None  # Merged into the entries before they are read.
