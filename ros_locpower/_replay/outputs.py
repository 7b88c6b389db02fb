"""Writing replayed commands as CSV and as a bag. Each is a function to call with every epoch."""

import csv
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rosbags.rosbag2 import StoragePlugin, Writer

from ros_locpower._control.decision import Decision, anchor_fields
from ros_locpower._files.errors import InputError
from ros_locpower._files.output import replacing
from ros_locpower._recordings.bag import message_types
from ros_locpower._site import Anchor, Site

COMMAND_TYPE = "ros_locpower/msg/PowerCommand"
STATUS_TYPE = "ros_locpower/msg/AgentStatus"

Sink = Callable[[Decision], None]


def power_column(anchor: Anchor) -> str:
    """The prefix also keeps a spreadsheet from taking the id for a formula or a number."""
    return f"power_dbm:{anchor.id}"


@contextmanager
def csv_output(path: Path, site: Site, start: float) -> Iterator[Sink]:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        rows = csv.writer(file)
        rows.writerow(["time_s", "sufficient", *map(power_column, site.anchors)])

        def write(decision: Decision) -> None:
            powers = (f"{dbm:.2f}" if math.isfinite(dbm) else "off" for dbm in decision.powers_dbm)
            rows.writerow([f"{decision.time - start:.4f}", int(decision.sufficient), *powers])

        yield write


@contextmanager
def bag_output(path: Path, site: Site) -> Iterator[Sink]:
    if path.exists():
        raise InputError(f"{path}: exists already, and a bag never replaces anything")
    store = message_types()
    with (
        replacing(path) as draft,
        Writer(draft, version=8, storage_plugin=StoragePlugin.MCAP) as bag,
    ):
        commands = bag.add_connection("/power_command", COMMAND_TYPE, typestore=store)
        statuses = bag.add_connection("/agent_status", STATUS_TYPE, typestore=store)
        sequence = 0

        def write(decision: Decision) -> None:
            nonlocal sequence
            sequence += 1
            time = round(decision.time * 1e9)
            messages = _messages(site, decision, time, sequence)
            for connection, message in zip((commands, statuses), messages, strict=True):
                bag.write(connection, time, store.serialize_cdr(message, connection.msgtype))

        yield write


def _messages(site: Site, decision: Decision, time: int, sequence: int) -> tuple[object, object]:
    types: dict = message_types().types
    stamp = types["builtin_interfaces/msg/Time"](*divmod(time, 10**9))
    header = types["std_msgs/msg/Header"](stamp, site.frame)
    anchors = [
        types["ros_locpower/msg/AnchorPower"](**each)
        for each in anchor_fields(site, decision.powers_dbm)
    ]
    agents = [types["ros_locpower/msg/AgentAccuracy"](**each.fields()) for each in decision.agents]
    # Marked as shadow, so that playing this bag can never switch a real anchor off.
    command = types[COMMAND_TYPE](header, "replay", sequence, decision.sufficient, True, anchors)
    return command, types[STATUS_TYPE](header, agents)
