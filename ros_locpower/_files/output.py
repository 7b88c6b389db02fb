"""Writing results so that a failure costs nothing that was there before."""

import hashlib
import io
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ros_locpower._files.errors import InputError


def print_any_text() -> None:
    """An id that the terminal's encoding lacks is then escaped, and no error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse now a path that would fail only after the work is done, or would replace an input."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.is_char_device():
            continue
        if path.resolve() in taken:
            raise InputError(f"{path}: is also an input or another output of this command")
        if not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
        if path.is_dir():
            raise InputError(f"{path}: exists already, as a folder")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"{path}: cannot be written: its folder is read-only")
        taken.add(path.resolve())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, whose file or folder becomes `path` only if all goes well."""
    try:
        if path.exists() and not path.is_file():  # Such as /dev/null.
            yield path
            return
        target = path.resolve()  # A symbolic link stays one.
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".locpower-") as folder:
            draft = Path(folder) / path.name
            yield draft
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def file_name(text: str, suffix: str) -> str:
    """A name that stays in its folder, and is this text's alone even where case is ignored."""
    plain = re.sub(r"[^a-z0-9_-]", "_", text.lower())[:64]
    if plain != text:
        plain += "." + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
    return plain + suffix
