"""Site files and poses for tests."""

import json
import sys
from pathlib import Path

import numpy as np
import yaml
from click.testing import CliRunner

import ros_locpower
from ros_locpower._cli.main import locpower
from ros_locpower._estimation.poses import Pose

CEILING = -14.3
RING = [(0, 0), (6, -1), (12, 0), (12, 10), (6, 11), (0, 10)]
HALL = [(x, y) for y in (0, 10, 20) for x in (0, 10, 20, 30)]
LOOSE, TIGHT = 0.04, 1e-4  # Variances on each axis: far outside 15 cm, and far inside.


def anchors(places=RING, radio="dwm3001cdk", **extra):
    return [
        {"id": f"a{index}", "position": [float(x), float(y), 2.5], "radio": radio, **extra}
        for index, (x, y) in enumerate(places)
    ]


def agent(name="r0", accuracy=0.15, **extra):
    return {"id": name, "topic": f"/{name}/pose", "accuracy": accuracy, **extra}


def tagged(radio="uwb650", robots=1, places=RING, accuracy=0.15, **extra):
    """The keys of a site whose robots each have a tag."""
    make = {"radio": radio} | ({"max_power_dbm": 2.14} if radio == "uwb650" else {})
    return {
        "anchors": [
            each | {"address": n + 1} for n, each in enumerate(anchors(places, **make, **extra))
        ],
        "agents": [agent(f"r{n}", accuracy, tag=make) for n in range(robots)],
    }


def write_site(folder, name="site.yaml", **keys):
    path = folder / name
    site = {"frame": "map", "anchors": anchors(), "agents": [agent()]} | keys
    path.write_text(yaml.safe_dump(site, allow_unicode=True), encoding="utf-8")
    return path


def pose(stamp, variance, x=5.0, y=4.0, frame="map", **extra):
    covariance = np.eye(2) * variance if np.isscalar(variance) else np.asarray(variance)
    return Pose(stamp, frame, (x, y, 0.3), tuple(covariance.ravel().tolist()), **extra)


def command(*arguments):
    """Run `locpower` in this process."""
    return CliRunner().invoke(locpower, list(map(str, arguments)), catch_exceptions=False)


def command_line(*forbidden):
    """What starts this very `locpower` in another process, unable to import some modules."""
    root = str(Path(ros_locpower.__file__).parents[1])
    setup = f"import sys; sys.path[0] = {root!r}; sys.modules.update(dict.fromkeys({forbidden!r}))"
    return [sys.executable, "-c", f"{setup}; from ros_locpower._cli.main import main; main()"]


def printed(*arguments):
    """The JSON object of a command that succeeds."""
    result = command(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)
