"""What the driver must remember across restarts: one small JSON file per fact."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from ros_locpower._radios.file_names import file_name

FORMAT = 1
_MAX_BYTES = 65536

Value = TypeVar("Value", int, str)


class RecordError(Exception):
    """A record cannot be read or written. The message names its file."""


def default_state_folder() -> Path:
    return Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser() / "locpower"


class Records:
    """Drivers can share a folder, since a record is only written by the holder of its radio."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def load(self, kind: str, name: str, value_type: type[Value]) -> Value | None:
        path = self._path(kind, name)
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
        path = self._path(kind, name)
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
            self._path(kind, name).unlink()

    def _path(self, kind: str, name: str) -> Path:
        return self._folder / kind / file_name(name, ".json")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
