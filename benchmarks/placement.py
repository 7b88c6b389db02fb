"""How many anchors `locpower place` needs, beside the paper's program over the same spots.

python benchmarks/placement.py [--large]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np

from ros_locpower._allocation.discrete import selection
from ros_locpower._commissioning.placement import placement, search
from ros_locpower._commissioning.placement.site_file import Draft
from ros_locpower._models.fisher import Cones, shortfall
from ros_locpower._solvers.program import Deadline

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support.maps import racked_warehouse

SHARE, CELLS = 0.95, 400


def by_the_program(offer: placement.Offer) -> search.Layout:
    """Spots in the order of their shares, with a sample of the floor's points as the agents."""
    gains = np.zeros((3, len(offer.need), len(offer.kept)))
    gains[:, offer.links.point, offer.links.anchor] = offer.links.gains
    servable = np.flatnonzero(shortfall(gains.sum(axis=-1)) < -0.1)
    cells = np.random.default_rng(0).choice(servable, CELLS, replace=False)
    cones, ones = Cones(gains[:, cells], np.zeros((3, CELLS)), cells), np.ones(len(offer.kept))
    shares, _ = selection.relaxed(cones, ones, np.diag(ones), ones, Deadline(None))
    layout, order = offer.layout(), iter(np.argsort(-shares).tolist())
    while layout.shares.min() < SHARE:
        layout.set(next(order), True)
    return layout


@click.command()
@click.option("--large", is_flag=True, help="200 x 100 m, and only `place` itself.")
def main(large: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        name = racked_warehouse(Path(folder), *(((200, 100), 19, 6) if large else ()))
        agent = {"id": "r0", "topic": "/r0/pose", "accuracy": 0.25, "tag": {"radio": "uci"}}
        (path := Path(folder) / "site.json").write_text(
            json.dumps({"map": name, "agents": [agent]})
        )
        began, draft = time.process_time(), Draft(path, 4.0)
        added = placement.place(draft, SHARE, False, False).added
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        seconds = time.process_time() - began
        print(f"place: {added} anchors, {seconds:.0f} s of CPU, {megabytes:.0f} MB")
        if large:
            return
        offer, goals = placement.offer_of(draft.site, False), np.array([SHARE])
    search.fill(greedy := offer.layout(), goals)
    for way, layout in ("greedy choice", greedy), ("the paper's program", by_the_program(offer)):
        first = layout.chosen.sum()
        search.thin(layout, goals, offer.kept)
        print(f"{way}: {first} anchors, and {layout.chosen.sum()} after swaps")


if __name__ == "__main__":
    main()
