"""Drawing and saving figures that hold users' text."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from ros_locpower._files.errors import InputError
from ros_locpower._files.output import replacing

_FORMATS = (".png", ".svg", ".pdf")


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in one of {', '.join(_FORMATS)}")


def save_picture(path: Path, draw: Callable[[], Figure]) -> None:
    check_picture_name(path)
    with _plain_text(), replacing(path) as draft:
        draw().savefig(draft, dpi=120)


def inline_svg(draw: Callable[[], Figure]) -> str:
    """An `<svg>` element, in which matplotlib has escaped all text."""
    text = io.StringIO()
    with _plain_text():
        draw().savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


@contextmanager
def _plain_text() -> Iterator[None]:
    """A $ in an id starts no formula, and an SVG leaves other scripts to the viewer's fonts."""
    style: dict = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "locpower"}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield
