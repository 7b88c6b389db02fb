"""One scene in closed loop: the real controller, arbiter and tags' logic, around made-up robots."""

import json
import logging
import math
import random
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from ros_locpower._control.agent_state import TagHealth
from ros_locpower._control.anchor_state import Health
from ros_locpower._control.controller import Controller
from ros_locpower._control.placing.hold import Hold
from ros_locpower._driver.anchors.arbiter import Arbiter, Command
from ros_locpower._driver.schedules import Announcement
from ros_locpower._driver.tags.next_turn import NextTurn
from ros_locpower._estimation.poses import Pose
from ros_locpower._site import load_site
from ros_locpower._solvers.backends import BACKENDS
from safety.drawing import CEILINGS
from safety.oracle import VALID_FOR, WATCHDOG, Oracle
from safety.physics import HEIGHT, TURN_TIME
from support.maps import drawn, write_map

_LIE = np.array([1.5, -1.0, 0.0])
_TURN_BY_20_DEGREES = np.array([[0.9397, 0.342, 0], [-0.342, 0.9397, 0], [0, 0, 1]])


def play(scene, seed, folder):
    """Return how often each rule was put to the test, or raise `BrokenRuleError`."""
    oracle = _played(scene, seed, folder)
    if scene.culprit:
        oracle.judge_bystanders(_played(replace(scene, faults=[]), seed, folder), scene.culprit)
    return oracle.checked


def _played(scene, seed, folder):
    world = World(scene, folder, random.Random(seed))
    logging.disable(logging.ERROR)  # Of the failures that are injected.
    try:
        for epoch in range(scene.epochs):
            world.step(epoch)
    finally:
        logging.disable(logging.NOTSET)
    return world.oracle


def _load(scene, folder):
    keys = dict(scene.site)
    if scene.is_pattern:
        keys["agents"] = [keys["agents"][0] | {"id": "*", "topic": "/*/pose"}]
    if shelves := scene.shelves:
        boxes = [(s["from"][0] - 0.1, s["from"][1], s["to"][0] + 0.1, s["to"][1]) for s in shelves]
        name = write_map(folder, drawn((14, 16), *boxes, resolution=0.2), resolution=0.2)
        keys["map"] = {"file": name, "loss_db": shelves[0]["loss_db"], "bias": shelves[0]["bias"]}
    (folder / "site.json").write_text(json.dumps(keys))
    return load_site(folder / "site.json")


def _fail(*_):
    raise RuntimeError("injected")


def _failing_once(method):
    calls = iter([_fail])
    return lambda *arguments: next(calls, method)(*arguments)


class Robot:
    def __init__(self, keys, start, heading):
        (x, y), variance = start
        self.keys, self.name, self.place = keys, keys["id"], np.array([x, y, HEIGHT])
        self.covariance = variance * np.array([[1.3, 0.3], [0.3, 0.7]])
        self.velocity = 0.9 * keys["speed"] * np.array([math.cos(heading), math.sin(heading), 0])
        self.home = self.place.copy()
        self.error = np.zeros(3)  # Of its pose, while that is as wrong as its covariance says.
        self.past = []  # Its stamps, places and covariances.
        self.turns = None  # Its tag's logic, if that takes turns.
        self.ruled_until = -math.inf


class World:
    def __init__(self, scene, folder, chance):
        self.scene, self.chance, self.site = scene, chance, _load(scene, folder)
        self.oracle = Oracle(scene.site, scene.shelves, scene.is_pattern)
        self.controller = Controller(self.site, scene.method)
        radios = {anchor.id: anchor.capabilities for anchor in self.site.anchors}
        self.arbiter = Arbiter(radios, ["zone"], WATCHDOG)
        self.robots = [
            Robot(keys, scene.starts[keys["id"]], chance.uniform(0, math.tau))
            for keys in scene.site["agents"]
        ]
        for robot in self.robots:
            agent = self.site.agent_called(robot.name)
            if scene.is_pattern:
                self.controller.add_agent(agent)
            if agent.tag and agent.tag.radio in TURN_TIME:
                robot.turns = NextTurn(self.site, agent)
        self.epoch, self.period = 0, 1 / self.site.rate
        self.now, self.uptime = 1.7e9 + chance.random(), 0.0
        self.commanded, self.commanded_at, self.decision = None, None, None

    def fault(self, kind, victim="", begins=False):
        for each in self.scene.faults:
            epochs = each.epochs[:1] if begins else each.epochs
            if each.kind == kind and each.victim == victim and self.epoch in epochs:
                return each
        return None

    def step(self, epoch):
        self.epoch = epoch
        self._tick()
        self._report_anchors()
        for robot in self.robots:
            self._report_pose(robot)
            self._report_tag(robot)
        decision = self.decision = self._decide()
        radiated = self._drive(decision)
        for robot in self.robots:
            self._move(robot, self._links(robot, decision, radiated))
        self.oracle.checked["epochs"] += 1

    def _tick(self):
        self.now += self.period
        self.uptime += self.period
        back = self.fault("clock jumps back", begins=True)
        if jump := back or self.fault("clock jumps on", begins=True):
            self.now += (1 + 20 * jump.size**3) * (-1 if back else 1)
            self.oracle.clock_jumped(bool(back))
            for robot in self.robots:
                robot.past.clear()
                robot.ruled_until = max(robot.ruled_until, self.now + VALID_FOR)
        self.controller.notice_time(self.now)

    def _report_anchors(self):
        for index, keys in enumerate(self.scene.site["anchors"]):
            if not self.fault("silent driver", keys["id"]):
                dead, ceiling = bool(self.fault("dead anchor", keys["id"])), keys["max_power_dbm"]
                if self.fault("lowered ceiling", keys["id"]):
                    ceiling = CEILINGS.get(keys["radio"], [-18.3])[-1]
                self.controller.anchors[index].report(Health(dead, ceiling_dbm=ceiling), self.now)
                self.oracle.tell_anchor(index, dead, ceiling, self.now)

    def _report_pose(self, robot):
        name, told = robot.name, self.oracle.agents[robot.name]
        if change := self.fault("new requirement", name, begins=True):
            told.required = 0.03 + 0.5 * change.size
            self.controller.require(name, told.required)
        if self.fault("slip", name, begins=True):
            robot.covariance = robot.covariance + 0.3 * np.eye(2)
        robot.past.append((self.now, robot.place, robot.covariance))
        stamp, place, covariance = robot.past[-8:][0 if self.fault("stale poses", name) else -1]
        if self.fault("lying covariance", name):
            place, covariance, told.least_drift = place + _LIE, covariance / 10, 0.25
        told.understates = bool(self.fault("understated covariance", name))
        if told.understates:
            place, covariance, told.least_drift = place + robot.error, covariance / 25, 0.25
        if self.fault("far away", name):
            place, told.least_drift = place + np.array([0.0, 2000.0, 0.0]), 0.25
        if self.fault("constant covariance", name):
            covariance, told.least_drift = 1e-3 * np.eye(2), 0.25
        if self.fault("zero covariance", name):
            covariance = np.zeros((2, 2))
        if broken := self.fault("nan poses", name):
            place, covariance = (
                (place * np.nan, covariance) if broken.size < 0.5 else (place, covariance * np.nan)
            )
        if not self.fault("no poses", name):
            pose = Pose(stamp, "map", tuple(place.tolist()), tuple(covariance.ravel().tolist()))
            self.controller.tracks[name].observe(pose, self.now)
            self.oracle.tell_pose(name, place, covariance, stamp, self.now)

    def _report_tag(self, robot):
        if "tag" in robot.keys and not self.fault("silent tag node", robot.name):
            works = not self.fault("dead tag", robot.name)
            following = bool(robot.turns and robot.turns.is_following(self.now))
            lateness = 0.03 * (self.robots.index(robot) % 3)
            is_off = bool(self.fault("wrong clock", robot.name))
            health = TagHealth(works, following, clock_fault=is_off, lateness=lateness)
            self.controller.tracks[robot.name].report_tag(health, self.now, self.now)
            told = self.oracle.agents[robot.name]
            told.tag_works, told.tag_heard_at, told.clock_is_off = works, self.now, is_off
            told.is_following = following

    def _decide(self):
        force_on = self.controller.force_on = bool(self.fault("force on"))
        late, broken = self.fault("expired deadline"), self.fault("planner fails")
        with ExitStack() as stack:
            if self.fault("solver fails"):
                stack.enter_context(patch.dict(BACKENDS, dict.fromkeys(BACKENDS, _fail)))
            elif self.fault("solver lies"):  # It calls every program infeasible.
                stack.enter_context(patch.dict(BACKENDS, clarabel=lambda program: None))
            if broken:
                stack.enter_context(patch.object(Hold, "place", _failing_once(Hold.place)))
            decision = self.controller.step(self.now, 0.0 if late else None)
        # The controller survives its own exceptions, which must not pass for caution here.
        crashed = "ing failed" in decision.fallback_reason and not broken
        self.oracle.demand(5, not crashed or self.fault("solver fails"), decision.fallback_reason)
        tracks, suspects = self.controller.tracks.items(), self.controller.suspicion.suspects
        doubted = {name for name, each in tracks if each.witness.is_contradicted}
        named = {name for name, each in tracks if each.contradiction}
        self.oracle.judge_naming({k: each.is_sure for k, each in suspects.items()}, named, self.now)
        self.oracle.judge_decision(decision, force_on, bool(late or broken), doubted)
        return decision

    def _drive(self, decision):
        """What the anchors radiate until the next epoch."""
        ids, number = self.oracle.ids, self.epoch + 1
        if not (self.fault("lost commands") or self.fault("cut network")):
            powers = [None if dbm == -math.inf else dbm for dbm in decision.powers_dbm.tolist()]
            self.arbiter.hear(
                "zone", Command(zip(ids, powers, strict=True), "c", number), self.uptime
            )
            self.commanded, self.commanded_at = decision.powers_dbm, self.uptime
        if self.fault("rogue command"):
            wild = [(name, self.chance.choice([60.0, math.inf, math.nan])) for name in ids]
            self.arbiter.hear("zone", Command(wild, "rogue", number), self.uptime)
        levels = np.array([self.arbiter.setpoint(name, self.uptime).rank for name in ids])
        silence = self.commanded_at and self.uptime - self.commanded_at
        self.oracle.judge_driver(levels, self.commanded, silence)
        return np.where([bool(self.fault("dead anchor", name)) for name in ids], -np.inf, levels)

    def _links(self, robot, decision, radiated):
        """The power of each link on which it ranges until the next epoch."""
        if "tag" not in robot.keys:
            timed = np.isin(self.oracle.ids, decision.schedule.timed_anchors)
            return np.where(timed, -np.inf, radiated)
        tag = robot.keys["tag"]
        radiated = np.where(self.oracle.makes == tag["radio"], radiated, -np.inf)
        if robot.turns is None:
            used = self.oracle.physics.picked(robot.place, radiated)
        else:
            turns = self._take_turns(robot, decision.schedule)
            used = np.isin(self.oracle.ids, [name for turn in turns for name in turn.anchors])
        used &= not (self.fault("dead tag", robot.name) or self.fault("wrong clock", robot.name))
        return np.where(used, np.minimum(radiated, tag["max_power_dbm"]), -np.inf)

    def _take_turns(self, robot, schedule):
        if self.fault("rogue schedule", robot.name):
            power = self.chance.choice([30.0, math.inf, math.nan])
            schedule = replace(
                schedule, turns=[replace(t, power_dbm=power) for t in schedule.turns]
            )
        if not (self.fault("lost schedules", robot.name) or self.fault("cut network")):
            robot.turns.hear(Announcement(schedule, "c", self.epoch + 1), self.now)
            ends = [turn.end for turn in schedule.turns]
            robot.ruled_until = max([self.now + schedule.valid_for, *ends])
        turns, now, end = [], self.now, self.now + self.period
        while (turn := robot.turns.next_turn(now)).start < end:
            robot.turns.take(turn)
            turns.append(turn)
            now = max(now, turn.start)
        self.oracle.judge_tag(robot.name, turns, end, robot.ruled_until)
        return turns

    def _unanswering(self, robot):
        lost = np.full(len(self.oracle.ids), bool(self.fault("deaf", robot.name)))
        if blocked := self.fault("blocked link", robot.name):
            lost[int(blocked.size * len(lost)) :: 3] = True
        return lost

    def _miss(self, robot, anchor):
        """Metres by which a wrong anchor's range differs from the filed one's."""
        ids, filed = self.oracle.ids, self.oracle.physics.anchors
        place, excess, count = filed[anchor], 0.0, len(ids)
        if moved := self.fault("moved anchor", ids[anchor]):
            angle = 100 * moved.size
            place = place + (1 + moved.size) * np.array([math.cos(angle), math.sin(angle), 0])
        if long := self.fault("long anchor", ids[anchor]):
            excess = 1 + long.size
        if self.fault("swapped anchor", ids[anchor]):
            place = filed[(anchor + 2) % count]
        if self.fault("swapped anchor", ids[(anchor - 2) % count]):
            place = filed[anchor - 2]
        return math.dist(robot.place, place) + excess - math.dist(robot.place, filed[anchor])

    def _err(self, robot, before):
        """Its pose drifts, and a fix that took the covariance from `before` pulls it back."""
        draws = np.array([self.chance.gauss(0, 1) for _ in range(4)])
        kept = robot.covariance @ np.linalg.inv(before)
        values, axes = np.linalg.eigh(robot.covariance - kept @ before @ kept.T)
        drifted = robot.error[:2] + robot.keys["drift"] * self.period**0.5 * draws[:2]
        robot.error[:2] = kept @ drifted + axes @ (np.sqrt(np.maximum(values, 0)) * draws[2:])

    def _move(self, robot, links):
        physics, told = self.oracle.physics, self.oracle.agents[robot.name]
        robot.place = robot.place + robot.velocity * self.period
        if self.scene.epochs > 20 and math.dist(robot.place, robot.home) > 3:  # It stays near.
            robot.velocity = robot.velocity @ _TURN_BY_20_DEGREES
        robot.covariance = robot.covariance + robot.keys["drift"] ** 2 * self.period * np.eye(2)
        asked, heard, before = links, [], robot.covariance
        links = np.where(self._unanswering(robot), -np.inf, links)
        if links.max() > -np.inf:
            heard = np.flatnonzero(
                physics.received_dbm(robot.place, links) >= physics.threshold_dbm
            )
            if not self.fault("stubborn covariance", robot.name):
                (fixed,) = physics.after_a_fix(robot.place[None], robot.covariance, links)
                robot.covariance = (fixed + fixed.T) / 2
        if told.understates:
            self._err(robot, before)
        self.oracle.tell_ranges(robot.name, asked, heard, self.now + self.period)
        for anchor in map(int, heard):
            metres = math.dist(robot.place, physics.anchors[anchor])
            self.oracle.tell_miss(anchor, miss := self._miss(robot, anchor), self.now)
            metres += miss + self.chance.gauss(0, 0.03)
            self.controller.tracks[robot.name].hear(self.now + self.period, anchor, metres)
        active = [
            f.kind for f in self.scene.faults if f.victim == robot.name and self.epoch in f.epochs
        ]
        refuting = active == ["lying covariance"] and len(heard) >= 4
        told.refuting_rounds = told.refuting_rounds + 1 if refuting else 0
