"""The manual's link model and radio figures in plain NumPy. Nothing here is from the package."""

import numpy as np

WAKE_TIME = {"uwb650": 0.013, "pozyx": 0.4, "dwm3001cdk": 0.4, "dwm1001": 0.0}  # At least.
TURN_TIME = {"uwb650": (0.012, 0.007), "pozyx": (0.0, 0.025), "dwm3001cdk": (0.24, 0.0)}
MOST_ANCHORS = {"uwb650": 5, "pozyx": 4, "dwm3001cdk": 8}
WAKE_TIME["uci"], TURN_TIME["uci"], MOST_ANCHORS["uci"] = 0.012, (0.016, 0.004), 8
OWN_SLOT = {"uwb650": 0.057, "pozyx": 0.11, "dwm3001cdk": 0.39, "uci": 0.31}  # At most.
HEIGHT = 0.3

_ANGLES = np.arange(16) * np.pi / 8
_DISC = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
_DISC = np.r_[[[0.0, 0.0]], 0.5 * _DISC[::2], _DISC]


class Physics:
    """Places are rows of x, y and z. Results are places by anchors."""

    def __init__(self, site, shelves):
        self.link, self.walls = site["link"], site["walls"] + shelves
        self._shelves = shelves
        self.anchors = np.array([each["position"] for each in site["anchors"]])
        self.threshold_dbm = self.link["sensitivity_dbm"] + self.link["margin_db"]

    def paths(self, places, ends):
        """Each path's loss in dB, the bias of its walls, and its unit vector in the plane."""
        along = ends - places[:, None]
        distance = np.maximum(np.sqrt((along**2).sum(axis=2)), 1e-6)
        loss = self.link["path_loss_db"] + 10 * self.link["path_loss_exponent"] * np.log10(distance)
        bias = np.zeros_like(loss)
        for wall in self.walls:
            (x0, y0), (x1, y1) = wall["from"], wall["to"]
            dx, dy = x0 - places[:, :1], y0 - places[:, 1:2]
            cross = along[..., 0] * (y1 - y0) - along[..., 1] * (x1 - x0) + 1e-300
            on_path = (dx * (y1 - y0) - dy * (x1 - x0)) / cross
            on_wall = (dx * along[..., 1] - dy * along[..., 0]) / cross
            cut = (on_path > 0) & (on_path < 1) & (on_wall >= 0) & (on_wall <= 1)
            loss, bias = loss + cut * wall["loss_db"], bias + cut * wall["bias"]
        return loss, bias, along[..., :2] / distance[..., None]

    def received_dbm(self, place, powers_dbm):
        return powers_dbm - self.paths(place[None], self.anchors)[0][0]

    def after_a_fix(self, places, covariance, powers_dbm):
        """The covariance at each place, with a range on every link that has its margin."""
        loss, bias, sights = self.paths(places, self.anchors)
        received = np.maximum(powers_dbm - loss, -300.0)
        weak = 10 ** ((self.link["sensitivity_dbm"] - received) / 10)
        variance = self.link["bias"] ** 2 + bias**2 + self.link["noise"] ** 2 * (1 + weak)
        weighted = sights * ((received >= self.threshold_dbm - 1e-6) / variance)[..., None]
        return np.linalg.inv(np.linalg.inv(covariance) + weighted.transpose(0, 2, 1) @ sights)

    def worst_error(self, place, covariance, travel, powers_dbm):
        """Metres RMS, over samples of the 99% ellipse moved on by up to `travel` metres."""
        offsets = np.sqrt(9.21) * _DISC @ np.linalg.cholesky(covariance).T + travel * _DISC
        places = place + np.c_[offsets, np.zeros(len(offsets))]
        free = np.ones(len(places), bool)
        for shelf in self._shelves:  # A map gives it a thickness, and no robot is inside it.
            (x, y0), (_, y1) = shelf["from"], shelf["to"]
            free &= (abs(places[:, 0] - x) >= 0.1) | (places[:, 1] < y0) | (places[:, 1] > y1)
        free[0] = True
        fixed = self.after_a_fix(places[free], covariance, powers_dbm)
        return np.sqrt((fixed[:, 0, 0] + fixed[:, 1, 1]).max())

    def picked(self, place, powers_dbm):
        """A DWM1001 tag's four: the nearest that it hears in each quadrant, then of the rest."""
        offsets = self.anchors[:, :2] - place[:2]
        heard = self.received_dbm(place, powers_dbm) >= self.link["sensitivity_dbm"]
        nearest = [n for n in np.argsort(np.hypot(*offsets.T)).tolist() if heard[n]]
        firsts = {tuple(offsets[n] >= 0): n for n in reversed(nearest)}.values()
        chosen = sorted(nearest, key=lambda n: n not in firsts)[:4]
        return np.isin(np.arange(len(offsets)), chosen)
