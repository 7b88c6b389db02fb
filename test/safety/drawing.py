"""Random sites and faults, as plain data."""

import random
from dataclasses import dataclass
from typing import NamedTuple

CEILINGS = {
    "uwb650": [2.14, -2.0],
    "pozyx": [-14.3, -18.3],
    "dwm3001cdk": [-14.3],
    "dwm1001": [-14.3],
}
OF_ANCHORS = ["dead anchor", "silent driver", "lowered ceiling"]
OF_POSES = ["no poses", "stale poses", "nan poses", "zero covariance", "constant covariance"]
OF_AGENTS = [*OF_POSES, "lying covariance", "far away", "slip", "new requirement"]
OF_TAGS = ["dead tag", "silent tag node", "lost schedules", "rogue schedule"]
# These take seconds to show, so only scenes that are `varied` have them.
SLOW = ["deaf", "blocked link", "stubborn covariance"]
WRONG_ANCHORS = ["moved anchor", "long anchor", "swapped anchor"]
OF_ONE_ROBOT = [*SLOW, "dead tag", "no poses", "lost schedules", "wrong clock", "lying covariance"]
OF_THE_SITE = [
    *("solver fails", "solver lies", "planner fails", "expired deadline", "force on"),
    *("clock jumps on", "clock jumps back", "lost commands", "cut network", "rogue command"),
]


class Fault(NamedTuple):
    kind: str
    victim: str
    epochs: range
    size: float  # From 0 to 1.


@dataclass
class Scene:
    site: dict  # The keys of a site file, but for its map.
    shelves: list  # The map's obstacles, each as the wall along its middle.
    starts: dict  # Each robot's place and variance.
    method: str
    epochs: int
    faults: list
    room: float  # The width of each room, which is 12 m deep.
    is_pattern: bool = False  # The robots are alike, and one pattern finds them all.
    culprit: str = ""  # If there is one, every fault is this robot's.


def draw(seed):
    """Two scenes in three are short and small. The others are varied in one way."""
    scene, chance = draw_plain(seed), random.Random(f"varied {seed}")
    ways = None, _slow_faults, _one_culprit, _pattern, _fleet, _minutes
    if vary := chance.choices(ways, (66, 14, 11, 7, 1.2, 0.8))[0]:
        vary(scene, chance)
    elif (rare := random.Random(f"misled {seed}")).random() < 0.04:
        _misled(scene, rare)
    if chance.random() < 0.5:
        _flash_uci(scene)
    return scene


def _flash_uci(scene):
    tags = [agent["tag"] for agent in scene.site["agents"] if "tag" in agent]
    for radio in (*scene.site["anchors"], *tags):
        if radio["radio"] == "dwm3001cdk":
            radio |= {"radio": "uci", "options": {"levels": True}}


def _slow_faults(scene, chance, seconds=9):
    scene.epochs = round(seconds * scene.site["rate"])
    for kind in chance.choices([*SLOW, "wrong clock"], k=chance.randint(1, 2)):
        first = chance.randrange(scene.epochs // 3)
        during = range(first, first + round(scene.epochs * chance.uniform(0.3, 1)))
        scene.faults.append(Fault(kind, chance.choice(list(scene.starts)), during, chance.random()))


def _alike(scene, chance, count, makes):
    """Robots with tags, among anchors that are all of the tags' make."""
    make, like = chance.choice(makes), scene.site["agents"][0]
    radio = {"radio": make, "max_power_dbm": CEILINGS[make][0]}
    for anchor in scene.site["anchors"]:
        anchor |= radio
    like |= {
        "tag": radio,
        "drift": chance.uniform(0.02, 0.07),
        "accuracy": chance.uniform(0.15, 0.3),
    }
    scene.site["agents"] = [like | {"id": f"r{n}", "topic": f"/r{n}/pose"} for n in range(count)]
    for n in range(count):
        place = chance.uniform(0, scene.room), chance.uniform(2, 10)
        scene.starts[f"r{n}"] = place, (like["accuracy"] * chance.uniform(0.3, 0.95)) ** 2 / 2
    scene.site.pop("power_budget_dbm", None)
    if chance.random() < 0.4:
        scene.site["power_budget_dbm"] = radio["max_power_dbm"] + chance.uniform(0, 9)


def _one_culprit(scene, chance):
    _alike(scene, chance, chance.randint(3, 4), ["uwb650", "uwb650", "pozyx", "dwm3001cdk"])
    scene.epochs, scene.culprit = 12 * scene.site["rate"], "r0"
    during = range(chance.randrange(scene.epochs // 4), scene.epochs)
    scene.faults = [Fault(chance.choice(OF_ONE_ROBOT), "r0", during, chance.random())]


def _pattern(scene, chance):
    _alike(scene, chance, chance.randint(3, 6), ["uwb650", "pozyx", "dwm3001cdk"])
    scene.epochs, scene.is_pattern = 5 * scene.site["rate"], True
    for name in chance.sample(list(scene.starts), 2):
        scene.faults.append(Fault("no poses", name, range(chance.randint(1, 40)), 0.0))


def _fleet(scene, chance):
    _alike(scene, chance, 30, ["uwb650", "pozyx", "dwm3001cdk"])
    _slow_faults(scene, chance, seconds=8)


def _minutes(scene, chance):
    _slow_faults(scene, chance, seconds=chance.uniform(60, 150))


def _misled(scene, chance):
    """A wrong anchor among seven round one room, or a localiser that understates its covariance."""
    like, scene.room, scene.shelves = scene.site["anchors"][0], chance.uniform(10, 16), []
    ring = [(0, 0), (0.5, -0.1), (1, 0), (1.1, 0.6), (0.8, 1.1), (0.2, 1), (-0.1, 0.5)]
    scene.site["anchors"] = [
        like | {"id": f"a{n}", "address": n + 1, "position": [x * scene.room, y * 12, 2.5]}
        for n, (x, y) in enumerate(ring)
    ]
    scene.starts = {}
    _alike(scene, chance, 3, ["uwb650", "uwb650", "pozyx"])
    for agent in scene.site["agents"] if chance.random() < 0.3 else ():
        del agent["tag"]
    scene.site |= {"walls": [], "link": scene.site["link"] | {"path_loss_exponent": 2.0}}
    kind = chance.choice([*WRONG_ANCHORS, "understated covariance"])
    victim = f"a{chance.randrange(7)}" if kind in WRONG_ANCHORS else "r0"
    scene.epochs = 70 * scene.site["rate"]
    during = range(chance.randrange(scene.epochs // 10), scene.epochs // chance.choice([1, 1, 2]))
    scene.faults = [Fault(kind, victim, during, chance.random())]


def draw_plain(seed):
    chance = random.Random(seed)
    pick, between = chance.choice, chance.uniform
    make = pick(["uwb650", "uwb650", "dwm3001cdk", "dwm3001cdk", "pozyx", "dwm1001"])
    width, mixed, tagged = between(8, 25), chance.random() < 0.2, pick([0, 0, 0.6, 1, 1])
    # A second room, far enough away that the two may share the air.
    rooms = [0.0] if chance.random() < 0.75 else [0.0, between(50, 200)]
    tagged = max(tagged, 0.8) if len(rooms) > 1 else tagged
    anchors = []
    for room in rooms:
        for n in range(chance.randint(3, 7) if len(rooms) == 1 else 5):
            radio = pick(list(CEILINGS)) if mixed and anchors else make
            place = [room + between(0, width), 12.0 * (n % 2) + between(-1, 1), between(2, 4)]
            anchors.append(
                {"id": f"a{len(anchors)}", "position": place, "address": len(anchors) + 1}
                | {"radio": radio, "max_power_dbm": pick(CEILINGS[radio])}
            )
    agents, starts = [], {}
    for n in range(chance.randint(len(rooms), 3)):
        accuracy = between(0.12, 0.5 if len(rooms) == 1 else 0.25)
        agent = {"id": f"r{n}", "topic": f"/r{n}/pose", "accuracy": accuracy}
        agent |= {"speed": between(0.3, 1.5), "drift": between(0.02, 0.15)}
        if chance.random() < tagged:
            agent["tag"] = {"radio": make, "max_power_dbm": pick(CEILINGS[make])}
        if chance.random() < 0.2:
            agent["parked_after"] = between(1, 3)
        agents.append(agent)
        place = rooms[n % len(rooms)] + between(0, width), between(2, 10)
        starts[f"r{n}"] = place, (accuracy * between(0.2, 1.3)) ** 2 / 2
    link = {"path_loss_db": between(42, 50), "path_loss_exponent": pick([2.0, 2.0, 2.5])}
    link |= {"sensitivity_dbm": -94.0, "margin_db": 6.0, "noise": 0.03, "bias": between(0.05, 0.15)}
    site = {"rate": pick([2, 5, 5]), "anchors": anchors, "agents": agents, "link": link}
    if chance.random() < 0.2:
        site["power_budget_dbm"] = CEILINGS[make][0] + between(-6, 6)

    def effect():
        return {"loss_db": between(2, 20), "bias": between(0, 0.3)}

    def spot():
        return [between(0, width), between(0, 12)]

    site["walls"] = [{"from": spot(), "to": spot(), **effect()} for _ in range(pick([0, 0, 1, 3]))]
    shelves = []
    if chance.random() < 0.15:
        same = effect()
        for x in chance.sample([2.1, 5.1, 8.1], 2):
            shelves.append({"from": [x, 3.0], "to": [x, pick([6.0, 9.0])], **same})

    epochs = chance.randint(15, 20)
    victims = dict.fromkeys(OF_THE_SITE, ("",))
    victims |= dict.fromkeys(OF_ANCHORS, tuple(each["id"] for each in anchors))
    victims |= dict.fromkeys(OF_AGENTS, tuple(starts))
    if tags := tuple(each["id"] for each in agents if "tag" in each):
        victims |= dict.fromkeys(OF_TAGS, tags)
    faults = []
    for kind in chance.choices(list(victims), k=chance.randint(0, 6)):
        first = chance.randrange(epochs - 3) // pick([1, 3])
        during = range(first, first + pick([1, 4, 10, epochs]))
        faults.append(Fault(kind, pick(victims[kind]), during, chance.random()))
    method = pick(["adaptive", "adaptive", "upper"])
    return Scene(site, shelves, starts, method, epochs, faults, width)
