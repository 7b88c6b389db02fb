"""`locpower demo`."""

import sys
from importlib.util import find_spec
from pathlib import Path

import click

from ros_locpower._cli import options


@click.command()
@click.option("--site", type=options.PATH, help="A site to emulate, in place of the built-in hall.")
@options.duration(60.0, 86_400.0)
@options.seed
@click.option(
    "--fault",
    "faults",
    metavar="TEXT",
    multiple=True,
    help="Rehearse 'moved ANCHOR', 'swapped ANCHOR ANCHOR', 'long ANCHOR' or "
    "'overconfident AGENT'. Repeatable.",
)
@options.report("demo")
@options.as_json
def demo(
    site: Path | None,
    duration: float,
    seed: int,
    faults: tuple[str, ...],
    report: Path,
    as_json: bool,
) -> None:
    """Run the whole loop on emulated radios, as separate processes over DDS."""
    from ros_locpower._files.output import check_outputs
    from ros_locpower._files.shipped import shipped_file
    from ros_locpower._nodes.launch.demo import run_demo
    from ros_locpower._sim.faults import Faults
    from ros_locpower._sim.fleet import robots_of
    from ros_locpower._site import load_site

    if find_spec("rclpy") is None:
        raise click.ClickException(
            "the demo needs ROS 2: source your installation, or install this package with the "
            "extra [jazzy]"
        )
    emulated = load_site(site or shipped_file("config/hall-uci.yaml"))
    robots_of(emulated, seed)  # One clear refusal, rather than one from each node.
    Faults.parse(faults, emulated)
    check_outputs([report], inputs=emulated.files)
    sys.exit(run_demo(emulated.path, seed, faults, duration=duration, report=report, json=as_json))
