import time

import pytest

from ros_locpower._certificate.cells import Cells
from ros_locpower._estimation.poses import Pose
from ros_locpower._solvers import backends


def unsure(now):
    return Pose(now, "map", (5.0, 5.0, 0.3), (0.02, 0.0, 0.0, 0.02))


def broken(program):
    raise ImportError("libfoo.so: cannot open")


def test_solvers_that_fail_are_named_in_every_decision_and_logged_once(loop, monkeypatch, caplog):
    site = loop()
    for outage in (1, 2):
        monkeypatch.setitem(backends.BACKENDS, "clarabel", broken)
        monkeypatch.setitem(backends.BACKENDS, "osqp", broken)
        decision = site.run(4, r0=unsure)
        assert "clarabel: libfoo.so" in decision.fallback_reason and decision.sufficient
        assert caplog.text.count("every solver failed") == outage
        monkeypatch.undo()
        assert site.run(4, r0=unsure).fallback_reason == ""


@pytest.mark.parametrize("keys", [{}, {"power_budget_dbm": -12}])
def test_no_cell_of_a_stale_pose_is_split_after_the_deadline(loop, monkeypatch, keys):
    split, splits_at, clock = Cells.split, [], [0]

    def slow_split(cells):
        splits_at.append(clock[0])
        clock[0] += 1
        return split(cells)

    def decide(deadline):
        site, clock[0], splits_at[:] = loop(**keys), 0, []
        site.controller.tracks["r0"].observe(unsure(100.0), 100.0)
        return site.controller.step(108.0, deadline)

    monkeypatch.setattr(Cells, "split", slow_split)
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    assert not decide(None).fallback_reason and len(splits_at) > 2
    assert "ran out of time" in decide(2).fallback_reason and splits_at == [0, 1]
