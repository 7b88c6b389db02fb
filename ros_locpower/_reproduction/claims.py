"""Each number that the paper's text states, beside ours."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ros_locpower._reproduction.figures import Case
from ros_locpower._reproduction.trials import Samples
from ros_locpower._units import Array

HEADERS: tuple[str, ...] = ("Power of", "Against", "Paper", "Median", "Means", "Networks")
HEADERS += ("Median, r/2", "Means, r/2", "Networks, r/2")


@dataclass(frozen=True)
class Claim:
    network: str
    case: Case
    algorithm: str
    baseline: str
    paper: str

    @property
    def readings(self) -> list[tuple[Case, Case]]:
        """The two sides with the uncertainty as written and, if there is any, half its radius."""
        cases = [self.case]
        if self.case.nuss:
            cases.append(replace(self.case, nuss=self.case.nuss / 2))
        return [(case.by(self.algorithm), case.by(self.baseline)) for case in cases]


_NINE, _ROBUST, _RADAR = Case(False, 9, 1), Case(False, 8, 1, 0.15), Case(True, 6, 6, 0.15)
_EIGHT, _SIX = "8 anchors, 1 agent, NUSS 0.15", "radar 6 x 6, NUSS 0.15"

CLAIMS = (
    Claim("9 anchors, 1 agent", _NINE, "SOCP", "SDP", "0%"),
    Claim("9 anchors, 1 agent", _NINE, "SOCP", "uniform", "below -40%"),
    Claim("9 anchors, 8 agents", Case(False, 9, 8), "SOCP", "uniform", "below -40%"),
    Claim(_EIGHT, _ROBUST, "upper, M = 4", "optimum", "+30%"),
    Claim(_EIGHT, _ROBUST, "upper, M = 8", "optimum", "+5%"),
    Claim(_EIGHT, _ROBUST, "upper, M = 16", "optimum", "+2%"),
    Claim(_EIGHT, _ROBUST, "four cones", "optimum", "+15%"),
    Claim(_EIGHT, _ROBUST, "robust SDP", "optimum", "+33%"),
    Claim(_EIGHT, _ROBUST, "adaptive", "optimum", ""),
    Claim("radar 4 x 4", Case(True, 4, 4), "SOCP", "SDP", "0%"),
    Claim("radar 2 x 4", Case(True, 2, 4), "SOCP", "uniform", "-15%"),
    Claim("radar 4 x 4", Case(True, 4, 4), "SOCP", "uniform", "-30% or -35%"),
    Claim("radar 8 x 4", Case(True, 8, 4), "SOCP", "uniform", "-50% or below -70%"),
    Claim(_SIX, _RADAR, "four cones", "optimum", "+12%"),
    Claim(_SIX, _RADAR, "robust SDP", "optimum", "+35%"),
    Claim(_SIX, _RADAR, "adaptive", "optimum", ""),
)


def claimed_cases() -> list[Case]:
    return [case for claim in CLAIMS for sides in claim.readings for case in sides]


def compare(claim: Claim, samples: Mapping[Case, Samples]) -> list[str]:
    row = [f"{claim.algorithm}: {claim.network}", claim.baseline, claim.paper]
    for ours, base in claim.readings:
        row += _gap(samples[ours].power, samples[base].power)
    return row


def _gap(ours: Array, base: Array) -> list[str]:
    """The median of the ratios, and the ratio of the means, over networks that both solve."""
    both = np.isfinite(ours) & np.isfinite(base)
    figures = ["", ""]
    if both.any():
        ratios = np.median(ours[both] / base[both]), ours[both].sum() / base[both].sum()
        figures = [f"{round(ratio - 1, 3) + 0.0:+.1%}" for ratio in ratios]
    return [*figures, str(both.sum())]
