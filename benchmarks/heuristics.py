"""What each tuned constant buys: the same runs with it, and with a value that takes its effect out.

python benchmarks/heuristics.py [--duration S] [--seeds N] [MODULE or MODULE.CONSTANT ...]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from typing import Any
from unittest.mock import patch

import click
import numpy as np
from situations import SITUATIONS
from tabulate import tabulate

from ros_locpower._control.controller import Controller
from ros_locpower._control.decision import Reason

FIRST_SEED = 100  # The other benchmarks' are kept out of any tuning.
NEVER, AT_ONCE = 1e9, 1e-9

# For each module's PARAMS: the situation in which a constant shows, and the value that disables it.
WITHOUT: dict[str, dict[str, tuple[str, float]]] = {
    "_allocation.discrete.rounds": {
        "candidates": ("overlap", 1000),
        "rows": ("full channel", 9),
        "spares": ("full channel", 0),
        "margin_worth": ("hall", 0.0),
    },
    "_scheduling.deadlines": {
        "slack": ("full channel", 0.0),
        "lossy": ("unmapped wall", NEVER),
        "lanes_per_load": ("overlap", 0.0),
        "efficiency": ("full channel", 1.0),
        "air_price": ("full channel", 0.0),
    },
    "_scheduling.interference": {
        "fade_margin_db": ("overlap", 0.0),
        "headroom_db": ("overlap", 0.0),
        "reach_db": ("overlap", NEVER),
    },
    "_control.links": {
        "silent_after": ("unmapped wall", 30_000),
        "retry_after": ("unmapped wall", NEVER),
        "repeat_price": ("hall", 0.0),
        "fresh_after": ("hall", NEVER),
    },
    "_control.areas": {"approach": ("docks", 0.0)},
    "_control.demand": {"longest_rest": ("deaf robot", 0.0)},
    "_control.placing.turns": {
        "loss_memory": ("unmapped wall", 1.0),
        "most_lateness": ("late hosts", 0.0),
    },
    "_control.placing.hold": {"staying_on": ("no tags, drifting", 1.0)},
    "_control.progress": {
        "margin": ("full channel", 1.0),
        "start": ("no tags", 1.0),
        "tighten": ("no tags, drifting", 1.0),
        "relax": ("no tags, drifting", 1.0),
    },
    "_control.learning": {
        "shortest_step": ("hall", AT_ONCE),
        "memory": ("hall", NEVER),
        "coasting_memory": ("no odometry", AT_ONCE),
        "least_share": ("hall", 1.0),
        "unaided_after": ("no tags, drifting", 0.0),
        "slower": ("hall", NEVER),
        "delays": ("no tags", 1),
        "longest_delay": ("unmapped wall", NEVER),
    },
    "_control.integrity": {
        "memory": ("hall", AT_ONCE),
        "largest_share": ("hall", 1.0),
        "largest_ratio": ("hall", NEVER),
        "contradicts": ("wrong pose", NEVER),
        "cleared": ("wrong pose", 0.65),
        "owns_up": ("hall", NEVER),
        "settling": ("hall", AT_ONCE),
        "fix": ("wrong pose", 0.0),
        "surprising": ("wrong pose", NEVER),
        "longest_lag": ("no tags", NEVER),
        "most_missed": ("hall", 0),
        "first_audit": ("wrong pose", NEVER),
        "longest_audit": ("hall", 30.0),
        "audit_early": ("hall", 1.0),
        "audit_lasts": ("wrong pose", AT_ONCE),
        "misplaced": ("wrong pose", 0.0),
    },
    "_estimation.localiser": {
        "remembered": ("hall", 4),
        "remembered_for": ("full channel", NEVER),
        "surprising": ("unmapped wall", NEVER),
        "lost_after": ("hall", 1),
        "lost_among": ("hall", 12),
        "standing_drift": ("hall", 1.0),
        "odometry_silence": ("hall", AT_ONCE),
        "unseen_share": ("no odometry", 0.0),
    },
    "_estimation.ekf": {
        "unaided_scale": ("no odometry", 1.0),
        "heading_drift": ("hall", 0.0),
        "slip": ("hall", 0.0),
        "rate_bias": ("hall", 0.0),
        "rate_drift": ("hall", 0.0),
        "radius_drift": ("hall", 0.0),
        "radius": ("hall", 1.0),
        "offset": ("hall", 0.0),
        "scale": ("hall", 0.0),
        "constant_share": ("hall", 0.0),
        "wander_distance": ("hall", NEVER),
        "gate": ("hall", NEVER),
        "long_gate": ("no odometry", 2.5),
        "anchors": ("hall", 2),
        "course_lasts": ("no odometry", 100.0),
        "offset_lasts": ("carried", NEVER),
        "bias_learning": ("more bias", 0.0),
        "tolerated": ("hall", 1.0),
    },
}


@contextmanager
def changed(module: str, name: str, value: float) -> Iterator[None]:
    """In place, since some classes hold on to their module's PARAMS."""
    with patch.dict(vars(import_module(f"ros_locpower.{module}").PARAMS), {name: value}):
        yield


@contextmanager
def broken_promises(outcomes: list[bool]) -> Iterator[None]:
    """For each CERTIFIED verdict: is the best covariance up to 0.4 s after its turns worse?"""
    step, waiting = Controller.step, []

    def watched(controller: Controller, now: float, deadline: float | None = None) -> Any:
        errors = {name: s.progress.variance**0.5 for name, s in controller.tracks.items()}
        outcomes.extend(True for name, figure, due in waiting if now > due)
        outcomes.extend(False for name, f, due in waiting if now <= due and errors[name] <= f)
        waiting[:] = [(name, f, due) for name, f, due in waiting if now <= due and errors[name] > f]
        decision = step(controller, now, deadline)
        ends = {turn.agent: max(turn.end, now) for turn in decision.schedule.turns}
        for each in decision.agents:
            if each.reason is Reason.CERTIFIED and now >= 0 and each.id in ends:
                waiting.append((each.id, each.certified, ends[each.id] + 0.4))
        return decision

    with patch.object(Controller, "step", watched):
        yield


@cache
def measure(situation: str, duration: float, seeds: int, *change: Any) -> list[float]:
    rows, outcomes, began = [], list[bool](), time.process_time()
    for seed in range(FIRST_SEED, FIRST_SEED + (1 if situation == "overlap" else seeds)):
        with ExitStack() as stack:
            stack.enter_context(broken_promises(outcomes))
            if change:
                stack.enter_context(changed(*change))
            ran = SITUATIONS[situation](duration, seed)
        distrusted = ran.distrusted / ran.epochs / len(ran.agents)
        rows.append(
            [ran.on_time, ran.airtime, ran.bound_held, distrusted, ran.nees, ran.rms_error**2]
        )
    *means, squared = np.mean(rows, axis=0)
    return [*means, math.sqrt(squared), np.mean(outcomes or 0), time.process_time() - began]


@click.command()
@click.argument("only", nargs=-1)
@click.option("--duration", default=40.0, show_default=True)
@click.option("--seeds", default=3, show_default=True)
def main(only: tuple[str, ...], duration: float, seeds: int) -> None:
    rows = []
    for module, constants in WITHOUT.items():
        for name, (situation, value) in constants.items():
            label = f"{module.rpartition('.')[2]}.{name}"
            if not only or {label, label.partition(".")[0]} & set(only):
                figures = measure(situation, duration, seeds)
                without = measure(situation, duration, seeds, module, name, value)
                rows += [[label, situation, "with", *figures], ["", "", "without", *without]]
    headers = ["Constant", "Situation", "", "On-time", "Airtime", "Met", "Distrusted", "NEES"]
    headers += ["RMS m", "Over certified", "CPU s"]
    formats = "", "", "", ".1%", ".0%", ".2%", ".1%", ".1f", ".3f", ".1%", ".1f"
    print(tabulate(rows, headers, "github", floatfmt=formats))


if __name__ == "__main__":
    main()
