import numpy as np
import pytest

from ros_locpower._control.controller import Controller
from ros_locpower._site import load_site
from support.sites import write_site


class Loop:
    """A controller, and a clock that ticks at its rate."""

    def __init__(self, site, method):
        self.site, self.controller, self.now = site, Controller(site, method), 100.0
        self.history = []

    def run(self, seconds=0.2, **poses):
        """Each of `poses` makes an agent's pose from the time. Returns the last decision."""
        for _ in range(round(seconds * self.site.rate)):
            self.now += 1 / self.site.rate
            for name, make in poses.items():
                self.controller.tracks[name].observe(make(self.now), self.now)
            self.history.append(self.controller.step(self.now))
        return self.history[-1]

    @property
    def lit(self):
        return np.flatnonzero(np.isfinite(self.history[-1].powers_dbm)).tolist()


@pytest.fixture
def loop(tmp_path):
    return lambda method="adaptive", **keys: Loop(load_site(write_site(tmp_path, **keys)), method)
