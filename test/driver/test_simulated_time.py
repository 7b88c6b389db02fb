import pytest

from ros_locpower._driver.simulated_time import TickingClock


def test_simulated_time_runs_on_between_ticks_but_not_through_a_pause_or_a_jump():
    real = [0.0]
    clock = TickingClock(lambda: real[0])
    for tick in range(5):
        real[0] = 0.1 * tick
        clock.tick(7 + 0.05 * tick)
    real[0] = 0.44
    assert clock() == pytest.approx(7.22)
    real[0] = 60.0
    assert clock() == pytest.approx(7.25)
    clock.tick(1.0)
    real[0] = 61.0
    assert clock() == 1.0
