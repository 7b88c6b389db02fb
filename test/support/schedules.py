"""Schedules as a controller announces them, around the time T."""

from ros_locpower._driver.schedules import Announcement
from ros_locpower._scheduling.schedule import Schedule, Turn

T = 1000.0


def turn(start, anchors=("a0", "a1"), agent="r0", duration=0.05, power_dbm=-2.0):
    return Turn(agent, tuple(anchors), T + start, duration, power_dbm)


def announce(sequence, *turns, agents=("r0", "r1"), controller="c", age=0.0, valid_for=1.0):
    return Announcement(Schedule(turns, agents, ("a0",), valid_for), controller, sequence, age)
