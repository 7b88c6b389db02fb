"""Check every safety rule in every epoch of random scenes, against the tests' oracle.

python benchmarks/scenes.py [--scenes 10000] [--first 0]

A scene follows from its seed alone. Ctrl-C reports on those that are done.
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from safety.drawing import draw
from safety.oracle import BrokenRuleError
from safety.world import play


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)  # Such as a NaN in the making.
    checked: Counter[int | str] = Counter()
    held = broken = 0
    with tempfile.TemporaryDirectory() as folder, suppress(KeyboardInterrupt):
        for seed in range(arguments.first, arguments.first + arguments.scenes):
            try:
                checked += play(draw(seed), seed, Path(folder))
                held += 1
            except (BrokenRuleError, RuntimeWarning) as error:
                print(f"seed {seed}: {error}", flush=True)
                broken += 1
            if (held + broken) % 100 == 0:
                print(f"{held + broken} scenes, {checked['epochs']} epochs", file=sys.stderr)
    print(f"{held} scenes of {checked.pop('epochs', 0)} epochs held every rule; {broken} broke one")
    print("checks by rule:", dict(sorted(checked.items(), key=lambda each: f"{each[0]:>7}")))
    print(f"{time.process_time():.0f} s of CPU")
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main())
