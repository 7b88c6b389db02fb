"""Finding a bag's files, and opening one whatever state its recorder left it in."""

import io
import logging
import re
import shutil
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from ros_locpower._files.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MARK = b"\x28\xb5\x2f\xfd"

_SUFFIXES = {b"\x89MCAP": ".mcap", b"SQLite format": ".db3", b"#ROSBAG": ".bag"}
_REMEDIES = {
    ".mcap": "if its recording was cut short, repair it with `mcap recover`",
    ".db3": "if its recording was cut short, repair it with `sqlite3 FILE .recover`",
    ".bag": "if its index is at fault or its recording was cut short, run `rosbag reindex`",
}


class _Ros1Reader(rosbag1.Reader):
    def read_index_data(self, pos: int, indexes: Any) -> None:
        """Some writers misstate an index record's length. Like rosbag, go by its count."""
        file = self.bio
        assert file
        header = file.read(55)[:-4]
        size = 12 * int.from_bytes(header.partition(b"count=")[2][:4], "little")
        self.bio = io.BytesIO(header + size.to_bytes(4, "little") + file.read(size))
        try:
            super().read_index_data(pos, indexes)
        finally:
            self.bio = file


def is_bag(path: Path) -> bool:
    """By content, since a table and a bag may each be named anything."""
    with reading(path):
        return (
            path.is_dir()
            or path.name == "metadata.yaml"
            or _start(path).startswith((ZSTD_MARK, *_SUFFIXES))
        )


def storage_files(path: Path) -> list[Path]:
    """A folder's files are what is in it, since its metadata is so often stale or missing."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.is_dir():
        return [path]
    found = {
        file.name.removesuffix(".zstd"): file
        for file in sorted(path.iterdir(), reverse=True)  # An unpacked copy wins over its archive.
        if re.fullmatch(r"[^.].*\.(mcap|db3|bag)(\.zstd)?", file.name) and file.is_file()
    }
    if not found:
        remedy = "name the bag's own folder"
        if any(path.glob("range*")):
            remedy = "tables of ranges have no poses to replay, so use `locpower evaluate`"
        raise InputError(f"{path}: holds no .mcap, .db3 or .bag file; {remedy}")
    _warn_of_missing_files(path / "metadata.yaml", set(found))
    return sorted(found.values(), key=_in_order_written)


def _in_order_written(file: Path) -> str:
    """So that run_10 comes after run_9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name)


def _warn_of_missing_files(metadata: Path, found: set[str]) -> None:
    if metadata.is_file():
        text = metadata.read_text(errors="replace")
        if missing := set(re.findall(r"([^\s/\"']+\.(?:mcap|db3))", text)) - found:
            logging.getLogger(__name__).warning(
                "%s: names %s, which is not there; reading the files that are",
                metadata,
                ", ".join(sorted(missing)),
            )


@contextmanager
def open_storage(path: Path) -> Iterator[Any]:
    """Yield a rosbags reader. The user's files are never changed."""
    with tempfile.TemporaryDirectory(prefix="locpower-") as folder:
        with reading(path):
            plain = _prepared(path, Path(folder))
        with reading(path, _REMEDIES[plain.suffix]):
            reader = (_Ros1Reader if plain.suffix == ".bag" else rosbag2.Reader)(plain)
            reader.open()
        with closing(reader):
            yield reader


@contextmanager
def reading(path: Path, remedy: str = "the file is damaged") -> Iterator[None]:
    """A damaged file makes the readers under rosbags raise errors of every kind."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error
    except Exception as error:
        cause = str(error).rstrip(".") or type(error).__name__
        raise InputError(f"{path}: cannot be read: {cause}; {remedy}") from error


def _prepared(path: Path, folder: Path) -> Path:
    """An uncompressed file, named for its content and with nothing in its name to escape."""
    plain = folder / "storage"
    if _start(path).startswith(ZSTD_MARK):
        with zstd.open(path) as packed, plain.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked)
    elif (journal := path.with_name(f"{path.name}-wal")).is_file():
        # A recorder that was killed leaves its last messages in SQLite's journal.
        shutil.copyfile(path, plain)
        shutil.copyfile(journal, folder / "storage-wal")
        with closing(sqlite3.connect(plain)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    else:
        plain.symlink_to(path.resolve())
    for mark, suffix in _SUFFIXES.items():
        if _start(plain).startswith(mark):
            return plain.rename(plain.with_suffix(suffix))
    raise InputError(f"{path}: is not an MCAP, sqlite3 or ROS 1 bag")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)
