"""A map as Nav2's map_server reads it: a YAML file that names an image."""

import logging
import os
import warnings
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, Field

from ros_locpower._files.document import read_document
from ros_locpower._files.errors import InputError, shown
from ros_locpower._files.fields import MAX_COORDINATE, Number, Text
from ros_locpower._site.occupancy_grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from ros_locpower._site.schema import Flag

MAX_CELLS = 64_000_000
MAX_SIDE = 30_000
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")
_IMAGE_SUFFIXES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg", ".tif", ".tiff", ".gif")
_UNEXPLORED = 205  # The shade that ROS's map savers write.

_log = logging.getLogger(__name__)


def _three(origin: Any) -> Any:
    if not isinstance(origin, list) or len(origin) != 3:
        raise ValueError(f"expected [x, y, yaw], found {shown(origin)}")
    return origin


_Share = Annotated[Number, Field(ge=0, le=1)]
_Coordinate = Annotated[Number, Field(ge=-MAX_COORDINATE, le=MAX_COORDINATE)]


class _MapFile(BaseModel):
    """Like map_server, it needs every key but `mode`, and passes over those of other tools."""

    image: Text
    resolution: Annotated[Number, Field(ge=0.001, le=10)]
    origin: Annotated[tuple[_Coordinate, _Coordinate, Number], BeforeValidator(_three)]
    negate: Flag
    occupied_thresh: _Share
    free_thresh: _Share
    mode: Annotated[
        Literal["trinary", "scale", "raw"],
        BeforeValidator(lambda mode: str(mode or "trinary").lower()),
    ] = "trinary"


def read_map(path: Path) -> tuple[OccupancyGrid, Path]:
    """The grid, and the image that it came from."""
    if path.suffix.lower() in _IMAGE_SUFFIXES:
        raise InputError(f"{path}: is the map's image; name the YAML file that gives its scale")
    document = read_document(path)
    file = document.validate(_MapFile)
    if file.free_thresh > file.occupied_thresh:
        raise document.error(("free_thresh",), "is above occupied_thresh")
    image = path.parent / file.image
    beside = path.parent / PureWindowsPath(file.image).name  # It parts at either slash.
    if not os.path.exists(image) and os.path.isfile(beside):  # noqa: PTH110, PTH113
        _log.warning("%s: there is no %s, so %s is read", path, file.image, beside)
        image = beside
    try:
        shades, transparent = _read_image(image)
    except ValueError as error:
        raise document.error(("image",), f"{image}: {error}") from error
    cells = _states(file)[shades]
    if _states(file)[_UNEXPLORED] == FREE and _is_saved_by_slam(shades):
        _log.warning(
            "%s: with free_thresh %g, unexplored space (grey %d) counts as floor, as it does in "
            "Nav2; set free_thresh to 0.196",
            *(path, file.free_thresh, _UNEXPLORED),
        )
    if transparent is not None and file.mode != "raw":
        cells[transparent] = UNKNOWN
    if not (cells == FREE).any():
        raise document.error(("image",), "has no free cell; check `negate`, `mode` and thresholds")
    x, y, yaw = file.origin
    return OccupancyGrid(cells[::-1].copy(), file.resolution, complex(x, y), yaw), image


def _is_saved_by_slam(shades: NDArray[np.uint8]) -> bool:
    """Such a map has the grey of unexplored space beside the white of its floor."""
    return bool((shades == _UNEXPLORED).mean() > 0.001 and shades.max() >= 254)


def _states(file: _MapFile) -> NDArray[np.uint8]:
    """What each of the 256 shades means. The shades between the thresholds are no floor."""
    shades = np.arange(256, dtype=np.float32)
    if file.mode == "raw":
        occupancy = np.where(shades <= 100, np.arange(256) / 100, np.nan)
        free, occupied = occupancy <= file.free_thresh, occupancy >= file.occupied_thresh
    else:  # In single precision, so that a shade on a threshold falls as it does in map_server.
        occupancy = shades / np.float32(255)
        occupancy = occupancy if file.negate else np.float32(1) - occupancy
        free = occupancy <= np.float32(file.free_thresh)
        occupied = occupancy >= np.float32(file.occupied_thresh)
    return np.select([free, occupied], [FREE, OCCUPIED], UNKNOWN).astype(np.uint8)


def _read_image(path: Path) -> tuple[NDArray[np.uint8], NDArray[np.bool_] | None]:
    """Its shades of grey, and where it is not opaque."""
    from PIL import Image, UnidentifiedImageError

    too_large = f"is past the limit of {MAX_CELLS:,} cells, or {MAX_SIDE:,} a side; coarsen it"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(path, formats=_FORMATS) as image:
                if image.width * image.height > MAX_CELLS or max(image.size) > MAX_SIDE:
                    raise Image.DecompressionBombError
                if image.mode.startswith("I"):  # Sixteen bits.
                    return ((np.asarray(image, np.uint32) + 128) // 257).astype(np.uint8), None
                if "transparency" not in image.info and not image.mode.endswith("A"):
                    return np.asarray(image.convert("L")), None
                both = image.convert("RGBA")
                return np.asarray(both.convert("L")), np.asarray(both.getchannel("A")) < 255
    except Image.DecompressionBombError:
        raise ValueError(too_large) from None
    except UnidentifiedImageError:
        raise ValueError("is not a PGM, PNG, BMP, JPEG, TIFF or GIF image") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise ValueError(f"cannot be read: {cause}") from error
