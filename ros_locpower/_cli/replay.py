"""`locpower replay`."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ros_locpower._cli import options

if TYPE_CHECKING:
    from ros_locpower._replay.playback import Playback

_SHARE = options.Finite(0.0, 1.0)


@click.command()
@click.argument("path", metavar="BAG", type=options.PATH)
@click.option("--site", "site_path", type=options.PATH, required=True, help="The site file.")
@click.option("--csv", type=options.PATH, help="Write the commands as CSV.")
@click.option("--output-bag", type=options.PATH, help="Write the commands as a new MCAP bag.")
@click.option("--compare", type=options.PATH, help="Exit 1 unless they match this CSV or bag.")
@click.option("--max-on-time", type=_SHARE, help="Exit 1 if anchors are on for a greater share.")
@click.option("--min-bound-held", type=_SHARE, help="Exit 1 if a smaller share is certified.")
@options.report("replay")
@options.as_json
def replay(
    path: Path,
    site_path: Path,
    csv: Path | None,
    output_bag: Path | None,
    compare: Path | None,
    max_on_time: float | None,
    min_bound_held: float | None,
    report: Path,
    as_json: bool,
) -> None:
    """Run the controller over a recorded bag, without ROS. The loop is open."""
    from tqdm import tqdm

    from ros_locpower._files.output import check_outputs
    from ros_locpower._recordings.bag import Bag
    from ros_locpower._replay.baseline import Baseline
    from ros_locpower._replay.outputs import Sink, bag_output, csv_output
    from ros_locpower._replay.playback import Playback
    from ros_locpower._report.page import REPLAY, write_report
    from ros_locpower._site import load_site

    site, bag = load_site(site_path), Bag(path)
    playback, start = Playback(bag, site), bag.start / 1e9
    check_outputs(
        [csv, output_bag, report], inputs=[*bag.files, path / "metadata.yaml", *site.files, compare]
    )
    baseline = Baseline(compare, site, start) if compare else None
    with ExitStack() as stack:
        sinks: list[Sink] = [baseline.check] if baseline else []
        sinks += [stack.enter_context(csv_output(csv, site, start))] if csv else []
        sinks += [stack.enter_context(bag_output(output_bag, site))] if output_bag else []
        epochs = round((bag.end - bag.start) / 1e9 * site.rate)
        for decision in tqdm(playback.decisions(), "replaying", epochs, leave=False, disable=None):
            for sink in sinks:
                sink(decision)
    metrics = playback.metrics
    write_report(report, REPLAY, metrics)

    failures = list(baseline.differences()) if baseline else []
    if max_on_time is not None and metrics.on_time > max_on_time:
        failures.append(f"on-time is {metrics.on_time:.4f}, over the limit of {max_on_time}")
    if min_bound_held is not None and not metrics.bound_held >= min_bound_held:
        failures.append(f"the share certified is {metrics.bound_held:.4f}, under {min_bound_held}")
    click.echo(
        _as_json(playback, failures) if as_json else f"{_as_text(playback)}\nReport: {report}"
    )
    for line in (*playback.warnings(), *failures):
        click.echo(f"locpower: {line}", err=True)
    sys.exit(bool(failures))


def _as_json(playback: "Playback", failures: list[str]) -> str:
    metrics = playback.metrics
    unknown = ("rms_error", "claimed_error", "p95_error", "nees", "airtime", "ranges_per_second")
    known = {key: value for key, value in metrics.summary().items() if key not in unknown}
    agents = {
        name: {"poses": state.poses, "rejected": state.rejected}
        for name, state in playback.tracks.items()
    }
    notes = {"warnings": list(playback.warnings()), "failures": failures}
    return json.dumps({"epochs": metrics.epochs, **known, "agents": agents, **notes})


def _as_text(playback: "Playback") -> str:
    from tabulate import tabulate

    from ros_locpower._report.figures_text import describe

    rows = [(name, state.poses, state.rejected) for name, state in playback.tracks.items()]
    agents = tabulate(rows, ("agent", "poses", "rejected"), disable_numparse=True)
    return f"{agents}\n\n{describe(playback.metrics)}"
