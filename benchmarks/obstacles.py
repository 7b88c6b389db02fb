"""What a map costs: 200 robots and 100 anchors among racks, on 4,000 x 4,000 cells.

Look-ups are timed against the same links' distances and path loss, which any epoch needs.
"""

import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from ros_locpower._sim.fleet import robots_of
from ros_locpower._site import load_site


def write_site(folder: Path) -> Path:
    shades = np.full((4000, 4000), 205, np.uint8)
    shades[:2000] = 254
    for column in range(100, 4000, 400):
        for row in range(50, 2000, 100):
            shades[row : row + 20, column : column + 300] = 0
    Image.fromarray(shades[::-1]).save(folder / "floor.pgm")
    keys = {"image": "floor.pgm", "resolution": 0.05, "origin": [0, 0, 0], "negate": 0}
    (folder / "floor.yaml").write_text(
        yaml.safe_dump(keys | {"occupied_thresh": 0.65, "free_thresh": 0.196})
    )
    anchors = [
        {"id": f"a{x}_{y}", "position": [2.5 + 20 * x, 5.5 + 10 * y, 3], "radio": "dwm3001cdk"}
        for x, y in np.ndindex(10, 10)
    ]
    agents = [{"id": f"r{n}", "topic": f"/r{n}/pose", "accuracy": 0.3} for n in range(200)]
    path = folder / "site.yaml"
    path.write_text(yaml.safe_dump({"map": "floor.yaml", "anchors": anchors, "agents": agents}))
    return path


def once(name, work):
    start = time.process_time()
    result = work()
    print(f"{name:34}{time.process_time() - start:8.2f} s")
    return result


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = write_site(Path(folder))
        site = once("loading", lambda: load_site(path))
    obstacles = site.obstacles
    once("casting every anchor's rays", obstacles.prepare)
    robots = once("routing 200 robots", lambda: robots_of(site, 0))
    points = np.array([(*robot.route[0], 0.3) for robot in robots])
    calls = {
        "path loss alone": lambda: site.link.received_dbm(
            0.0, np.linalg.norm(points[:, None] - site.anchor_positions, axis=2)
        ),
        "200 x 100": lambda: obstacles.effects(points),
        "200 x 100, spread 1 m": lambda: obstacles.effects(points, 1.0),
        "1 x 100, spread 1 m": lambda: obstacles.effects(points[:1], 1.0),
        "least loss, 1 x 200": lambda: obstacles.least_loss_db(points[:1], points),
        "least loss, 1 x 200, spread 1 m": lambda: obstacles.least_loss_db(points[:1], points, 1.0),
    }
    times = {name: min(timeit.repeat(call, number=1, repeat=50)) for name, call in calls.items()}
    for name, seconds in times.items():
        print(f"{name:34}{1e3 * seconds:8.2f} ms {seconds / times['path loss alone']:6.1f}x")


if __name__ == "__main__":
    main()
