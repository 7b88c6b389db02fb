"""What the driver remembers across restarts, such as factory settings and flash writes."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from ros_locpower._files.output import file_name
from ros_locpower._radios.base import RadioError
from ros_locpower._site import Station

FORMAT = 1
_MAX_BYTES = 65536

Value = TypeVar("Value", int, str)
# Switching on and restoring the ceiling, and both once more in case the first try is cut short.
_RESERVED_CHANGES = 4


class RecordError(Exception):
    """A record cannot be read or written. The message names its file."""


def default_state_folder() -> Path:
    return Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser() / "locpower"


class Records:
    """One small JSON file a fact. Drivers can share a folder: only a radio's holder writes."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def load(self, kind: str, name: str, value_type: type[Value]) -> Value | None:
        path = self.path(kind, name)
        try:
            with path.open("rb") as file:
                record = json.loads(file.read(_MAX_BYTES))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise RecordError(f"{path} cannot be read: {error.strerror}") from error
        except (ValueError, RecursionError):
            record = None
        readable = isinstance(record, dict) and record.get("format") == FORMAT
        value = record.get("value") if readable else None
        if type(value) is not value_type or (isinstance(value, int) and not 0 <= value < 2**64):
            raise RecordError(f"{path} is damaged, or from a newer version")
        return value

    def save(self, kind: str, name: str, value: int | str) -> None:
        """Return only once the record would survive a power cut."""
        path = self.path(kind, name)
        draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps({"format": FORMAT, "of": name, "value": value}) + "\n")
            _sync(draft)
            draft.replace(path)
            _sync(path.parent)
        except OSError as error:
            raise RecordError(f"{path} cannot be written: {error.strerror}") from error

    def forget(self, kind: str, name: str) -> None:
        with suppress(OSError):
            self.path(kind, name).unlink()

    def path(self, kind: str, name: str) -> Path:
        return self._folder / kind / file_name(name, ".json")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def record_name(station: Station, identity: str | None) -> str:
    """Records follow a radio's own id, or else the anchor and its port."""
    return f"{station.radio} {identity or f'of {station.id} on {station.port}'}"


class FactoryMemory:
    """A setting is recorded before it is lowered, and forgotten once it is left restored.

    So a driver that was killed never takes its own work for the factory's, and a user who
    recalibrates after a clean exit is believed.
    """

    def __init__(self, station: Station, records: Records) -> None:
        self.unrecorded = ""  # Why the setting must not be lowered.
        self.lost = ""  # Why the setting that was found may not be the factory's.
        self._station = station
        self._records = records
        self._name: str | None = None
        self._first_read: dict[str, int] = {}  # For when the records fail us.

    def recall(self, name: str, read: Callable[[], int]) -> int:
        self._name = record_name(self._station, name)
        self.unrecorded = self.lost = ""
        try:
            value = self._records.load("factory", self._name, int)
        except RecordError as error:
            self.lost = (
                f"its factory power is unknown: {error}; restore the radio's power, delete that "
                "file and restart the driver"
            )
            return read()
        if value is None:
            value = self._first_read[self._name] if self._name in self._first_read else read()
            try:
                self._records.save("factory", self._name, value)
            except RecordError as error:
                self.unrecorded = f"its factory power is not on record: {error}"
        self._first_read[self._name] = value
        return value

    def forget(self) -> None:
        if self._name is not None and not self.lost:
            self._records.forget("factory", self._name)


class FlashLedger:
    """Counts each write before it is made, and holds back those that restore the anchor."""

    def __init__(self, station: Station, identity: str | None, records: Records) -> None:
        self.name = record_name(station, identity)
        self.cost = station.capabilities.flash_writes_per_change
        self.budget: int = getattr(station.options, "flash_budget", 0)
        self.spent = 0
        self._records = records
        self._record_error = ""

    def load(self) -> None:
        """Call on getting hold of the radio: another process may have written to it meanwhile."""
        try:
            on_record = self._records.load("flash", self.name, int) if self.cost else 0
        except RecordError as error:
            self._note(error)
            on_record = self.budget - _RESERVED_CHANGES * self.cost
        self.spent = max(self.spent, on_record or 0)

    def affords(self, changes: int, *, restoring: bool) -> bool:
        if not self.cost or not changes:
            return True
        if restoring:
            return self.spent + changes * self.cost <= self.budget
        return not self._record_error and self.affords(changes + _RESERVED_CHANGES, restoring=True)

    @property
    def shortage(self) -> str:
        if not self.budget:
            return "changes write its flash, and the option flash_budget allows none"
        return (
            self._record_error
            or f"its flash budget is spent ({self.spent} of {self.budget} writes)"
        )

    def spend(self, *, restoring: bool) -> None:
        """Account for one change, or raise RadioError if it must not be made."""
        if not self.affords(1, restoring=restoring):
            raise RadioError(self.shortage)
        if self.cost:
            try:
                self._records.save("flash", self.name, self.spent + self.cost)
            except RecordError as error:
                self._note(error)
                if not restoring:
                    raise RadioError(self._record_error) from error
            self.spent += self.cost

    def _note(self, error: RecordError) -> None:
        self._record_error = f"its flash writes are not on record: {error}"
