"""Nav2 maps for tests."""

import numpy as np
import yaml
from PIL import Image

WHITE, GREY, BLACK = 254, 205, 0


def drawn(size, *boxes, resolution=0.05, corner=(-2, -2)):
    """Shades, first row lowest, of a floor with `(x0, y0, x1, y1[, shade])` painted in turn."""
    shades = np.full(np.round(np.divide(size, resolution)).astype(int)[::-1], WHITE, np.uint8)
    for box in boxes:
        x0, y0, x1, y1 = np.round(np.subtract(box[:4], corner * 2) / resolution).astype(int)
        shades[y0:y1, x0:x1] = box[4] if len(box) > 4 else BLACK
    return shades


def write_map(folder, shades, image="floor.pgm", **keys):
    """Return the name of the YAML file."""
    picture = shades if isinstance(shades, Image.Image) else Image.fromarray(shades[::-1])
    picture.save(folder / image)
    saved = {"image": image, "resolution": 0.05, "origin": [-2, -2, 0], "negate": 0}
    saved |= {"occupied_thresh": 0.65, "free_thresh": 0.196}
    (folder / "floor.yaml").write_text(yaml.safe_dump(saved | keys))
    return "floor.yaml"


def racked_warehouse(folder, size=(60, 30), rows=5, bays=2):
    """Outer walls, and rows of racks 1.2 m deep with aisles all round. Returns the map's name."""
    width, depth = size
    walls = [(0, 0, width, 0.2), (0, depth - 0.2, width, depth)]
    walls += [(0, 0, 0.2, depth), (width - 0.2, 0, width, depth)]
    length = (width - 12) / bays
    racks = [
        (8 + length * bay, y - 0.6, 4 + length * (bay + 1), y + 0.6)
        for bay in range(bays)
        for y in np.linspace(0, depth, rows + 2)[1:-1]
    ]
    return write_map(folder, drawn(size, *walls, *racks, corner=(0, 0)), origin=[0, 0, 0])
