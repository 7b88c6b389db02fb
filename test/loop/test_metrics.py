import numpy as np
import pytest

from ros_locpower._loop.metrics import MAX_SPANS, Metrics, Sample
from ros_locpower._site import load_site
from support.sites import anchors, write_site


@pytest.fixture
def recording(tmp_path):
    two = anchors([(0, 0), (5, 0)], "uwb650", max_power_dbm=2.14)
    return Metrics(load_site(write_site(tmp_path, anchors=two, rate=2)))


def test_totals_are_those_worked_out_by_hand(recording):
    off = -np.inf
    # Off, waking, at 1 mW twice, at a tenth of that, and off again.
    for power, on in (off, 0), (off, 1), (0, 1), (0, 1), (-10, 1), (off, 0):
        sample = Sample("r0", 0.15, 0.1 if on else 0.2, error=0.3 * on, nees=2.5 * on)
        recording.add(np.array([power, off]), np.array([on, 0], bool), [sample])
    volts = recording.site.anchors[0].capabilities.supply_voltage
    assert recording.summary() == pytest.approx(
        {
            "on_time": 4 / 12,
            "radiated_energy": 2.1e-3 * 0.5,
            "supply_energy": volts * (4 * 0.100 + 8 * 0.027) * 0.5,
            "switches_per_hour": 3 * 3600 / 3,
            "bound_held": 4 / 6,
            "rms_error": 0.3 * np.sqrt(4 / 6),
            "claimed_error": 0.3,
            "p95_error": 0.3,
            "nees": 4 / 6 * 2.5,
            "airtime": 0.0,
            "ranges_per_second": 0.0,
        },
        rel=0.011,
    )


def test_a_long_timeline_stays_short_and_keeps_its_one_bad_epoch(recording):
    for epoch in range(5 * MAX_SPANS):
        bad = epoch == 777
        recording.add(
            np.full(2, 0.0 if bad else -np.inf), np.full(2, bad), [Sample("r0", 0.15, 0.1 + bad)]
        )
    assert len(recording.spans) <= MAX_SPANS
    assert sum(span.epochs for span in recording.spans) == 5 * MAX_SPANS
    (span,) = (span for span in recording.spans if span.agents["r0"].bound > 1)
    assert span.start <= 777 / 2 < span.start + span.epochs / 2
    assert span.peak_dbm.tolist() == [0, 0]
