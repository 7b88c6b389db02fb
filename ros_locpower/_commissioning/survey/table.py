"""A survey as the table that a site file's `survey` reads."""

import csv
from collections.abc import Iterable
from pathlib import Path

from ros_locpower._commissioning.survey.survey import Surveyed
from ros_locpower._files.output import replacing


def write_table(path: Path, anchors: Iterable[Surveyed]) -> None:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        rows = csv.writer(file)
        rows.writerow(["id", "x (m)", "y (m)", "z (m)"])
        for anchor in anchors:
            # The space keeps a spreadsheet from seeing a formula, and our reader drops it.
            name = " " * anchor.id.startswith(tuple("=+-@")) + anchor.id
            rows.writerow([name, *(f"{metres:.4f}" for metres in anchor.position)])
