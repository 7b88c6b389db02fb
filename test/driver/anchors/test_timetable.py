from ros_locpower._driver.anchors.timetable import Timetable
from support.schedules import T, announce, turn


def test_an_anchor_is_timed_only_while_nothing_is_in_doubt():
    now, ours, theirs = [T], ("", "c"), ("", "other")
    timetable = Timetable(lambda: now[0])

    def turns(anchor="a0", sources=(ours,)):
        return timetable.turns_of(anchor, sources)[0]

    timetable.note_command(ours, 1)
    assert turns() is None
    timetable.hear(announce(1, turn(0.3), turn(0.4, agent=""), turn(0.5, ["a1"])), "")
    timetable.note_command(theirs, 1)
    assert (turns(), turns("a1"), turns(sources=(ours, theirs))) == ((turn(0.3),), None, None)
    for sequence, timed in (2, True), (3, False):  # The grace runs from the first command ahead.
        timetable.note_command(ours, sequence)
        now[0] += 0.1
        assert (turns() is not None) == timed
    timetable.hear(announce(3), "")
    assert turns() == ()
    now[0] += 1.01
    assert turns() is None
    for sequence in range(4, 7):
        timetable.hear(announce(sequence, age=-0.05), "")
    assert turns() is None and "50 ms behind" in timetable.clock_fault()
