"""A drive among anchors, with ranges and odometry that share no code with the product."""

import csv

import numpy as np

_PHASE = np.linspace(0, 2 * np.pi, 800, endpoint=False)
EIGHT = 6 + 5j + 4.5 * np.sin(_PHASE) + 3.5j * np.sin(2 * _PHASE)  # Ten places a second.


class Drive:
    """The anchors are 2.2 m over the tag. Every one is ranged with twice a second."""

    def __init__(self, anchors, path=EIGHT, seed=0, ids=None):
        random, count = np.random.default_rng(seed), len(anchors)
        self.path, self.times = path, np.arange(len(path)) / 10
        self.ids = ids or [f"a{index}" for index in range(count)]
        sights = path[::5, None] - anchors
        metres = np.hypot(abs(sights), 2.2) + 0.1 + random.normal(0, 0.04, count)
        metres += 0.06 * np.sin(5 * np.angle(sights) + abs(sights) + random.uniform(0, 7, count))
        metres += random.normal(0, 0.03, sights.shape)
        metres += (random.random(sights.shape) < 0.03) * random.exponential(0.8, sights.shape)
        times, indices = np.meshgrid(self.times[::5], np.arange(count), indexing="ij")
        self.ranges = np.column_stack([times.ravel(), indices.ravel(), metres.ravel()])
        turns = 2.0 + np.cumsum(random.normal(3e-4, 1e-3, len(path)))
        slips = random.normal(0, 0.01, (len(path), 2)) @ [1, 1j]
        steps = 1.005 * np.diff(path, prepend=path[0]) * np.exp(1j * turns)
        self.odometry = np.cumsum(steps + slips)

    def write(self, parent, track):
        folder = parent / "drive"
        folder.mkdir(exist_ok=True)
        places = self.odometry if track == "odometry" else self.path
        ranges = ((time, self.ids[int(index)], metres) for time, index, metres in self.ranges)
        for name, rows in (
            ("ranges", [("time", "anchor", "range"), *ranges]),
            (track, [("time", "x", "y"), *zip(self.times, places.real, places.imag, strict=True)]),
        ):
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(rows)
        return folder
