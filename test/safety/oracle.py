"""The rules of docs/safety.md, judged from what the controller was told and what it answered.

It imports nothing from the package. Where the controller may be more careful than the manual asks,
the oracle takes the least that is asked.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from safety.physics import MOST_ANCHORS, OWN_SLOT, TURN_TIME, WAKE_TIME, Physics

SILENCE, WATCHDOG, VALID_FOR = 3.0, 2.0, 1.0
SETTLED = 1.5  # Seconds. Longer than the shortest interval of any radio but the DWM1001.
LONGEST_AUDIT = 7.0
LONGEST_WAIT = 4.0  # Seconds without a turn, for one of three robots in need.
PATIENCE = 3.0  # Seconds over its requirement, after which an agent is not certified.
# A link keeps giving nothing after so many turns, or so many seconds on, and this much later.
SILENT_TURNS, SILENT_FOR, NOTICED = 4, 4.0, 2.6
CAPTURE_DB = 6.0
# An anchor is named after so many ranges that are off by so many metres, and this many seconds.
MISSES, MISS, INQUIRY = 8, 0.9, 45.0
FINE = ("PRIOR_SUFFICIENT", "CERTIFIED", "PARKED")


class BrokenRuleError(AssertionError):
    def __init__(self, rule, what):
        super().__init__(f"rule {rule}: {what}")
        self.rule = rule


@dataclass
class Told:
    """What the controller has been told of one agent."""

    keys: dict
    required: float
    place: np.ndarray | None = None
    covariance: np.ndarray | None = None
    stamp: float = 0.0
    heard_at: float = 0.0
    least_drift: float = 1.0  # The share of its drift's variance that cannot have been unlearnt.
    repeats: list = field(default_factory=list)  # Times and places with the same covariance.
    is_constant: bool = False
    tag_works: bool = True
    tag_heard_at: float | None = None
    refuting_rounds: int = 0  # In a row, with four ranges that its pose is far from fitting.
    clock_is_off: bool = False
    understates: bool = False
    was_named: bool = False
    is_following: bool = True
    has_ranged: bool = False
    over_since: float = math.inf
    over_for: float = 0.0  # Seconds in all.
    unanswered: dict = field(default_factory=dict)  # By anchor: the times of rounds in a row.

    @property
    def tag(self):
        return self.keys.get("tag", {}).get("radio")


class Oracle:
    def __init__(self, site, shelves, is_pattern=False):
        self._slots = 8 if is_pattern else len(site["agents"])
        self._shares_slots, self._was_short = is_pattern, False
        self.physics, self.site, self.period = Physics(site, shelves), site, 1 / site["rate"]
        self.agents = {a["id"]: Told(a, a["accuracy"]) for a in site["agents"]}
        self.ids = [a["id"] for a in site["anchors"]]
        self.makes = np.array([a["radio"] for a in site["anchors"]])
        self.ceilings = np.array([a["max_power_dbm"] for a in site["anchors"]])
        self.lowered, self.dead = self.ceilings.copy(), np.zeros(len(self.ids), bool)
        self.reported_at = np.full(len(self.ids), np.nan)
        self._grazing_db = sum(each["loss_db"] for each in shelves)
        self._has_jumped, self._epochs, self._every_turn = False, 0, set()
        self._suspects, self._named, self._misses = [], set(), {}
        self.checked = Counter()  # How often each rule had something to say.
        self._since, self._announced, self._own_turns = {}, {}, {}

    def demand(self, rule, holds, what):
        self.checked[rule] += 1
        if not holds:
            raise BrokenRuleError(rule, what)

    def tell_pose(self, name, place, covariance, stamp, now):
        agent = self.agents[name]
        agent.heard_at = now
        if not (np.isfinite(place).all() and np.isfinite(covariance).all()):
            return
        if not covariance.any():
            agent.place = None
            return
        same = agent.repeats and np.array_equal(covariance, agent.covariance)
        matters = np.trace(covariance) <= agent.required**2
        agent.repeats = [*(agent.repeats if same and matters else ()), (now, place)]
        since, start = agent.repeats[0]
        moved = any(math.dist(each[:2], start[:2]) > 0.5 for _, each in agent.repeats)
        agent.is_constant = moved and now - since > 3.5
        agent.place = None if agent.is_constant else place
        agent.covariance, agent.stamp = covariance, stamp
        is_over = np.trace(covariance) > agent.required**2
        agent.over_since = min(agent.over_since, now) if is_over else math.inf
        agent.over_for += self.period * is_over

    def tell_ranges(self, name, asked_dbm, heard, now):
        """The links on which it ranged in this epoch, at which powers, and those that answered."""
        agent = self.agents[name]
        agent.has_ranged |= bool(len(heard))
        takes_turns = agent.tag in TURN_TIME
        if not (agent.has_ranged and agent.place is not None and self._tag_works(agent, now)):
            agent.unanswered.clear()
            return
        due = self.physics.received_dbm(agent.place, asked_dbm) >= self.physics.threshold_dbm + 1
        for anchor, is_due in enumerate(due & self._alive(now)):
            if anchor in heard or not (is_due or takes_turns):
                agent.unanswered.pop(anchor, None)
            elif is_due and (agent.is_following or not takes_turns):
                agent.unanswered.setdefault(anchor, []).append(now)

    def tell_miss(self, anchor, metres, now):
        """Of each range: by how much its anchor's fault has changed it."""
        if metres:
            self._misses.setdefault(anchor, []).extend([now] * (abs(metres) > MISS))
        elif self._misses.get(anchor):  # It has been mended.
            self._misses[anchor] = []

    def judge_naming(self, suspects, agents, now):
        """Rules 16 and 13. `suspects` says of each anchor whether it is more than a candidate."""
        self._suspects, self._named = list(suspects), agents
        for anchor, is_sure in suspects.items():
            # A swap names the partner too, which may not have been heard yet.
            guilty = (
                {anchor, (anchor + 2) % 7, (anchor - 2) % 7} if len(suspects) == 2 else {anchor}
            )
            holds = self._misses.keys() & guilty if is_sure else self._misses
            self.demand(16, holds, f"{self.ids[anchor]} is sound, and is named")
        for anchor, times in self._misses.items():
            if len(times) >= MISSES and times[MISSES - 1] + INQUIRY < now < times[-1] + 10:
                self.demand(16, anchor in suspects, f"{self.ids[anchor]} is wrong, and not named")
        for name, agent in self.agents.items():
            agent.was_named |= name in agents
            if (
                self._lasted((name, "understates"), agent.understates and agent.has_ranged, now)
                > 60
            ):
                self.demand(13, agent.was_named, f"{name} understates its covariance, unnamed")

    def _alive(self, now):
        return ~self.dead & ~(now - self.reported_at > SILENCE)

    def _silent(self, agent, now):
        """Rule 14: the links that keep giving no range."""
        least = SILENT_TURNS if agent.tag in TURN_TIME else math.ceil(SILENT_FOR / self.period)
        return [
            anchor
            for anchor, times in agent.unanswered.items()
            if len(times) >= least and times[least - 1] < now - NOTICED and now < times[-1] + 30
        ]

    def tell_anchor(self, index, dead, ceiling_dbm, now):
        self.dead[index], self.lowered[index], self.reported_at[index] = dead, ceiling_dbm, now

    def clock_jumped(self, back):
        self._has_jumped = True
        self._since, self._announced, self._own_turns = {}, {}, {}
        for agent in self.agents.values():
            agent.refuting_rounds, agent.unanswered, agent.over_since = 0, {}, math.inf
            agent.has_ranged &= not back
            if back:  # What was said in the future is void.
                agent.place, agent.repeats = None, []
                agent.tag_heard_at = agent.tag_heard_at and -math.inf
        if back:
            self.reported_at -= np.inf

    def judge_decision(self, decision, force_on, no_plan, contradicted):
        """`no_plan` says that the deadline had passed or that the planner fails."""
        now, powers, schedule = decision.time, decision.powers_dbm, decision.schedule
        alive = self._alive(now)
        steady = np.where(np.isin(self.ids, schedule.timed_anchors), -np.inf, powers)
        at_ceiling = steady >= self.lowered - 1e-6
        self.demand(7, np.all(powers <= self.lowered + 1e-6), f"{powers} is over a ceiling")
        if not alive.all():
            self.demand(8, at_ceiling[~alive].all(), "a dead anchor is not asked to be on")
        if no_plan:
            told = decision.fallback_reason or force_on or not decision.sufficient
            self.demand(5, at_ceiling.all() and told, "no safe command, or no word of why")
        results = {each.id: each for each in decision.agents}
        self.demand(4, results.keys() == self.agents.keys(), "an agent has no status")
        fine = all(each.reason.name in FINE for each in decision.agents)
        self.demand(1, decision.sufficient == fine, "`sufficient` belies the agents' results")
        tops, calm = np.where(alive, self.lowered, -np.inf), not (force_on or no_plan)
        for name, agent in self.agents.items():
            result = results[name]
            calm &= result.reason.name == "PARKED" or result.certified < 0.7 * agent.required
            calm &= result.reason.name != "CERTIFIED" and not (agent.tag or name in self._named)
            if agent.place is None:
                rule = 13 if agent.is_constant else 3
                self.demand(rule, result.reason.name == "NO_POSE", f"{name} has no usable pose")
                self.demand(rule, at_ceiling.all(), f"{name} has no pose, and an anchor is down")
                if agent.tag in TURN_TIME and self._shares_slots:
                    waits = agent.is_following and all(t.agent != name for t in schedule.turns)
                    waited = self._lasted(
                        (name, "lost"), waits and self._tag_works(agent, now), now
                    )
                    self.demand(11, waited < PATIENCE, f"{name} has no pose, and gets no turn")
            elif result.reason.name == "PARKED":
                silent = now - agent.heard_at + self.period
                self.demand(2, silent > agent.keys.get("parked_after", math.inf), f"{name} parked")
            else:
                links = self._links(name, decision, np.where(alive, powers, -np.inf), steady)
                self._judge_agent(name, result, decision, links, tops, at_ceiling)
                self._judge_honesty(name, name in contradicted, tops, at_ceiling)
        if force_on:
            self.demand(3, at_ceiling.all(), "force_on leaves an anchor down")
        self._was_short |= not fine
        self._epochs += 1
        # One that was dead has been asked to be on, and stays so for its shortest burst.
        revived = [self._lasted(("alive", n), up, now) <= SETTLED for n, up in enumerate(alive)]
        is_calm = self._lasted("calm", calm, now) > SETTLED
        lit = np.sum(powers[~np.array(revived) & (self.makes != "dwm1001")] > -np.inf) * is_calm
        lit_for = self._lasted("lit", lit > 0, now)
        if is_calm:
            # A pose is audited with four anchors: now and then, and whenever it seems to jump.
            jumped = sum(self._has_jumped or each.least_drift < 1 for each in self.agents.values())
            audited = sum(each.has_ranged for each in self.agents.values()) * (
                lit_for < LONGEST_AUDIT
            )
            audited += 2 * bool(self._misses)  # An inquiry adds its anchor to an audit's four.
            self.demand(2, lit <= 4 * max(jumped, audited), "an anchor is on for nobody")
        self._judge_schedule(decision)

    def _lasted(self, key, holds, now):
        if not holds:
            self._since.pop(key, None)
            return 0.0
        return now - self._since.setdefault(key, now)

    def _tag_works(self, agent, now):
        silent = agent.tag_heard_at is not None and now - agent.tag_heard_at > SILENCE
        return agent.tag_works and not silent

    def _links(self, name, decision, powers, steady):
        """Rule 9: the weaker direction's power on each link that will really range."""
        agent, links = self.agents[name], np.full(len(powers), -np.inf)
        if not agent.tag:
            return np.minimum(powers, steady)
        if not self._tag_works(agent, decision.time) or (
            agent.clock_is_off and agent.tag in TURN_TIME
        ):
            return links
        powers = np.where(self.makes == agent.tag, powers, -np.inf)
        if agent.tag == "dwm1001":
            links[self.physics.picked(agent.place, powers)] = agent.keys["tag"]["max_power_dbm"]
        for turn in decision.schedule.turns:
            if turn.agent == name:
                used = [self.ids.index(each) for each in turn.anchors]
                links[used] = np.maximum(links[used], turn.power_dbm)
        return np.minimum(links, powers)

    def _lead(self, agent):
        if agent.tag in TURN_TIME:  # Announced twice, 0.1 s on the way, and then made.
            return 2 * self.period + 0.1 + sum(TURN_TIME[agent.tag])
        ranging = {each: 0.2 + WAKE_TIME[each] * (each != "pozyx") for each in self.makes}
        if any(a.get("tag", {}).get("radio") == "dwm3001cdk" for a in self.site["agents"]):
            ranging["dwm3001cdk"] = 0.1 + 0.05  # Its pause, and the short block that tags bring.
        return self.period + 0.05 + (0.2 if agent.tag else max(ranging.values()))

    def _judge_agent(self, name, result, decision, links, tops, at_ceiling):
        agent, now, reason = self.agents[name], decision.time, result.reason.name
        ahead = now - agent.stamp + self._lead(agent)
        growth = agent.least_drift * agent.keys["drift"] ** 2 * ahead
        prior = agent.covariance + growth * np.eye(2)
        needy = math.sqrt(np.trace(prior)) > agent.required * (1 + 1e-9)
        self.demand(4, result.required == agent.required and result.detail, f"{name}'s status")
        if reason == "CERTIFIED":
            self._judge_delivery(name, result, links, now)
        links[self._suspects] = -np.inf
        if reason == "PRIOR_SUFFICIENT":
            self.demand(2, not needy, f"{name} outgrows its requirement before anchors can wake")
        else:
            self.demand(3, reason != "NO_POSE", f"{name}'s pose is ignored")
            error = self.physics.worst_error(agent.place, prior, agent.keys["speed"] * ahead, links)
            bound = min(result.certified, agent.required if reason in FINE else math.inf)
            rule = 14 if self._silent(agent, now) else 9 if agent.tag else 1
            rule = 16 if self._suspects else rule
            self.demand(rule, error <= bound * (1 + 1e-6), f"{name}: {error} is over {bound}")
        received = self.physics.received_dbm(agent.place, tops) if reason not in FINE else tops
        if needy and not np.any(received >= self.physics.threshold_dbm):
            self.demand(3, at_ceiling.all(), f"{name} is out of reach, and an anchor is down")

        # On a map, the controller may count an obstacle that a link only grazes.
        spare_db = received - self.physics.threshold_dbm - self._grazing_db
        sure = spare_db > 1e-6
        sure[self._suspects] = False
        wanting = reason not in FINE and "only now and then" not in result.detail
        wanting = wanting and "power_budget_dbm" not in self.site
        for anchor, in_reach, is_up in zip(self.ids, sure, at_ceiling, strict=True):
            if self._lasted((name, anchor), wanting and in_reach and not agent.tag, now) > SETTLED:
                self.demand(4, is_up, f"{name} is short, and {anchor} is in reach and down")
        if agent.tag in TURN_TIME:
            has_turn = any(turn.agent == name for turn in decision.schedule.turns)
            self.demand(
                11, has_turn or reason != "CERTIFIED", f"{name} is certified without a turn"
            )
            heard_back = spare_db > tops - agent.keys["tag"]["max_power_dbm"]
            hears = sure & heard_back & (self.makes == agent.tag)
            starving = wanting and not has_turn and hears.any() and self._tag_works(agent, now)
            patience = LONGEST_WAIT * max(len(self.agents) / 10, 1)
            self.demand(11, self._lasted(name, starving, now) < patience, f"{name} starves")

    def _judge_delivery(self, name, result, links, now):
        """Rule 14. It also takes the silent links out of those that the certificate may count."""
        agent = self.agents[name]
        links[self._silent(agent, now)] = -np.inf
        if agent.over_since <= now and np.trace(agent.covariance) > agent.required**2:
            self.demand(14, re.search(r"in [\d.]+ s", result.detail), f"{name} is over, untold")
            in_time = now - agent.over_since < PATIENCE or not (agent.tag or agent.has_ranged)
            self.demand(14, in_time, f"{name} stays over its requirement, and is certified")

    def judge_bystanders(self, faultless, culprit):
        """Rule 15, where the same scene without its faults serves all on half of the channel."""
        airtime = sum(turn.duration + 0.01 for turn in faultless._every_turn)
        if faultless._was_short or airtime > self._epochs * self.period / 2:
            return
        for name in self.agents.keys() - {culprit}:
            more = self.agents[name].over_for - faultless.agents[name].over_for
            self.demand(15, more <= 0, f"{name} is over its requirement for {more:.1f} s more")

    def _judge_honesty(self, name, is_named, tops, at_ceiling):
        agent = self.agents[name]
        if agent.refuting_rounds * self.period > 4.0:
            self.demand(13, is_named, f"{name}'s ranges contradict it, and it is not named")
        if is_named:
            heard = self.physics.received_dbm(agent.place, tops) >= self.physics.threshold_dbm
            self.demand(13, at_ceiling[heard].all(), f"{name} is doubted, and an anchor is down")

    def _judge_schedule(self, decision):
        turns = [each for each in decision.schedule.turns if each.end > decision.time]
        kept = {each for each in self._announced if each.start > decision.time} <= set(turns)
        self.demand(9, kept, "an announced turn has moved")
        self._announced = {t: self._announced.get(t, self.agents[t.agent].place) for t in turns}
        self._every_turn.update(turns)
        for turn in turns:
            self._judge_turn(turn)
        for one, other in combinations(turns, 2):
            if one.start < other.end and other.start < one.end:
                shared = one.agent == other.agent or set(one.anchors) & set(other.anchors)
                self.demand("overlap", not shared, f"{one} and {other} share a radio")
                for wanted, unwanted in (one, other), (other, one):
                    margin = self._margin_db(wanted, unwanted, decision.powers_dbm)
                    self.demand("overlap", margin >= CAPTURE_DB, f"{margin} dB for {wanted}")

    def _margin_db(self, wanted, unwanted, powers):
        """The least by which a signal of one turn is over the other's, at any of its receivers."""
        stations = []
        for turn in wanted, unwanted:
            place, used = self.agents[turn.agent].place, [*map(self.ids.index, turn.anchors)]
            then = self._announced[turn]
            if place is None or (then is not None and math.dist(place, then) > 1000):
                return math.inf  # Lost, or carried off, since the turn was announced.
            places = np.r_[[place], self.physics.anchors[used]]
            stations.append((places, np.r_[turn.power_dbm, powers[used]]))
        (ours, our_dbm), (theirs, their_dbm) = stations
        noise = (their_dbm - self.physics.paths(ours, theirs)[0]).max(axis=1)
        loss = self.physics.paths(ours[:1], ours[1:])[0][0]
        margins = np.minimum(our_dbm[1:] - noise[0], our_dbm[0] - noise[1:]) - loss
        return margins.min(where=our_dbm[1:] > -np.inf, initial=math.inf)

    def _judge_turn(self, turn):
        tag = self.agents[turn.agent].keys["tag"]
        self.demand(
            12, turn.power_dbm <= tag["max_power_dbm"] + 1e-6, f"{turn} is over its ceiling"
        )
        fixed, each = TURN_TIME[tag["radio"]]
        fits = fixed + each * len(turn.anchors) <= turn.duration + 1e-4
        same_make = all(self.makes[self.ids.index(a)] == tag["radio"] for a in turn.anchors)
        self.demand(9, fits and same_make, f"no radio can make {turn}")

    def judge_driver(self, levels_dbm, commanded_dbm, silence):
        """`commanded_dbm` was last heard from the controller, `silence` seconds ago."""
        self.demand(7, np.all(levels_dbm <= self.ceilings + 1e-6), "a driver passes a ceiling")
        if silence is None or silence > WATCHDOG + 1e-6:
            self.demand(6, np.allclose(levels_dbm, self.ceilings), "the watchdog does not act")
        else:
            self.demand(6, np.all(levels_dbm >= commanded_dbm - 1e-3), "a driver is under command")

    def judge_tag(self, name, turns, now, ruled_until):
        """The `turns` that a tag began in the epoch to `now`, with its last schedule's end."""
        for turn in turns:
            self._judge_turn(turn)
        own = self._own_turns.setdefault(name, [])
        own += [each for each in turns if each.start >= ruled_until]
        if now < ruled_until:
            own.clear()
        make = self.agents[name].tag
        frame = max(self._slots * OWN_SLOT[make], 0.2)
        quiet = self._lasted((name, "quiet"), now > ruled_until and not turns, now)
        self.demand(10, quiet <= frame + VALID_FOR, f"{name} has no schedule, and does not range")
        for turn in (each for each in turns if each in own):
            others = (t for n, ts in self._own_turns.items() if n != name for t in ts)
            clash = any(t.start < turn.end and turn.start < t.end for t in others)
            self.demand(10, not clash or self._shares_slots, f"{name} shares its slot")
            peers = {a for a, radio in zip(self.ids, self.makes, strict=True) if radio == make}
            if len(own) >= (rounds := math.ceil(len(peers) / MOST_ANCHORS[make])):
                visited = {a for t in own[-rounds:] for a in t.anchors}
                self.demand(10, visited == peers, f"{name} leaves out {peers - visited}")
