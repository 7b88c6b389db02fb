"""Comparing replayed commands with an earlier output."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ros_locpower._control.decision import Decision
from ros_locpower._files.errors import InputError
from ros_locpower._files.table import read_table
from ros_locpower._files.text import MEGABYTE
from ros_locpower._recordings.bag import Bag
from ros_locpower._recordings.storage import is_bag
from ros_locpower._replay.outputs import COMMAND_TYPE, power_column
from ros_locpower._site import Site

_SAME_DB = 0.011  # The CSV has two decimals.


class _Command(NamedTuple):
    sufficient: bool
    powers_dbm: list[float]


class Baseline:
    """Give it every epoch with `check`, and then ask for the `differences`."""

    def __init__(self, path: Path, site: Site, start: float) -> None:
        self._path, self._site, self._start = path, site, start
        self._earlier = _from_bag(Bag(path), site) if is_bag(path) else _from_csv(path, site)
        self._first = ""
        self._epochs = self._earlier_epochs = self._differing = 0

    def check(self, decision: Decision) -> None:
        self._epochs += 1
        if (earlier := next(self._earlier, None)) is None:
            return
        self._earlier_epochs += 1
        changes = [
            f"{anchor.id} is {_shown(now)} and was {_shown(before)}"
            for anchor, now, before in zip(
                self._site.anchors, decision.powers_dbm, earlier.powers_dbm, strict=True
            )
            if not math.isclose(now, before, abs_tol=_SAME_DB)
        ]
        if decision.sufficient != earlier.sufficient:
            changes.append(f"sufficient is {decision.sufficient} and was {earlier.sufficient}")
        if changes:
            self._differing += 1
            self._first = self._first or f"{decision.time - self._start:.2f} s: {changes[0]}"

    def differences(self) -> Iterator[str]:
        if self._differing:
            yield (
                f"the commands of {self._differing} epochs differ from {self._path}, "
                f"first at {self._first}"
            )
        earlier = self._earlier_epochs + sum(1 for _ in self._earlier)
        if earlier != self._epochs:
            yield f"there are {self._epochs} commands, and {earlier} in {self._path}"


def _shown(dbm: float) -> str:
    return f"{dbm:.2f} dBm" if math.isfinite(dbm) else "off"


def _from_csv(path: Path, site: Site) -> Iterator[_Command]:
    columns = {name: (name,) for name in ("sufficient", *map(power_column, site.anchors))}
    table = read_table(
        path, columns, required=columns, max_bytes=256 * MEGABYTE, max_rows=5_000_000
    )
    values = [table.numbers(name, words={"off": -math.inf}) for name in columns]
    return (_Command(bool(flag), powers) for flag, *powers in zip(*values, strict=True))


def _from_bag(bag: Bag, site: Site) -> Iterator[_Command]:
    topics = bag.topics_of(COMMAND_TYPE)
    if len(topics) != 1:
        raise InputError(f"{bag.path}: has {len(topics)} topics of type {COMMAND_TYPE}, not one")
    for record in bag.records(topics):
        powers = {a.id: a.power_dbm if a.on else -math.inf for a in record.message.anchors}
        if absent := [anchor.id for anchor in site.anchors if anchor.id not in powers]:
            raise InputError(f"{bag.path}: its commands do not name {', '.join(absent)}")
        yield _Command(record.message.sufficient, [powers[anchor.id] for anchor in site.anchors])
