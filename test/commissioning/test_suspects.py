"""`suspect_anchors` in `locpower evaluate`, on drives that owe nothing to the simulator."""

import numpy as np
import pytest

from ros_locpower._commissioning.suspects import wrong_anchors
from ros_locpower._recordings import read_recording
from ros_locpower._site import load_site
from support.drives import EIGHT, Drive
from support.sites import RING, anchors, command, printed, write_site

SQUARE = [(0, 0), (12, 0), (12, 10), (0, 10)]


def suspects(folder, true, filed, spoil=None, path=EIGHT, seed=0):
    drive, site = (
        Drive(np.array(true) @ [1, 1j], path, seed),
        write_site(folder, anchors=anchors(filed)),
    )
    if spoil:
        drive.ranges[:, 2] += spoil(*drive.ranges.T)
    site = load_site(site)
    return wrong_anchors(site, read_recording(drive.write(folder, "odometry"), site).journeys)


@pytest.mark.parametrize(("places", "fewest"), [(RING, 4), (SQUARE, 3)], ids=["six", "four"])
def test_a_move_of_a_metre_is_named_with_its_place_and_a_sound_site_is_not(
    tmp_path, places, fewest
):
    """Four anchors have only one to spare, so some moves are lost in the ranges' biases."""
    named = []
    for seed in range(4):
        filed, error = np.array(places, float), np.exp(2.4j * seed)
        assert suspects(tmp_path, places, filed, seed=seed) == []
        filed[seed] += error.real, error.imag
        for found in suspects(tmp_path, places, filed, seed=seed):
            assert (found.id, found.is_sure) == (f"a{seed}", True)
            named.append(abs(found.shift + error))
    assert len(named) >= fewest
    assert max(named) < 0.35


def test_several_faults_are_each_named(tmp_path):
    true = [*RING, (-2, 5), (14, 5)]
    filed = [true[2], true[1], true[0], *true[3:7], (41, 5)]  # Swapped, and mistyped.
    found = {each.id: each.text for each in suspects(tmp_path, true, filed, lambda t, k, r: k == 4)}
    assert sorted(found) == ["a0", "a2", "a4", "a7"]
    assert ("swapped with a2" in found["a0"], "m long" in found["a4"]) == (True, True)


def test_an_offset_a_scale_and_a_pillar_name_no_anchor(tmp_path):
    def spoil(times, anchor, metres):
        return 0.4 + 0.03 * metres + 0.5 * ((anchor == 2) & (times % 40 < 6))

    assert suspects(tmp_path, RING, RING, spoil) == []


def test_where_ranges_cannot_tell_which_the_candidates_are_named(tmp_path):
    """Swapping the other two sides of a rectangle gives its mirror image."""
    found = suspects(tmp_path, SQUARE, [SQUARE[1], SQUARE[0], *SQUARE[2:]])
    assert {each.id for each in found} >= {"a0", "a1"}
    assert all(not each.is_sure and "cannot tell which" in each.text for each in found)


def test_evaluate_says_so(tmp_path):
    folder = Drive(np.array(RING) @ [1, 1j], EIGHT[::3]).write(tmp_path, "odometry")
    words = "evaluate", folder, "--report", tmp_path / "report.html", "--site"
    moved = write_site(tmp_path, anchors=anchors([*RING[:5], (1, 10)]))
    assert printed(*words, moved)["suspect_anchors"] == ["a5"]
    assert "Anchor a5: its ranges put it at (" in command(*words, moved).output
