"""`locpower evaluate`."""

import json
from contextlib import ExitStack
from pathlib import Path

import click

from ros_locpower._cli import options


@click.command()
@click.argument("path", metavar="RECORDING", type=options.PATH)
@click.option("--site", "site_path", type=options.PATH, required=True, help="The site file.")
@click.option("--agent", metavar="ID", help="Only this agent. A folder holds one robot's data.")
@options.recording
@click.option("--poses", type=options.PATH, help="Write the localiser's poses as CSV.")
@options.report("evaluate")
@options.as_json
def evaluate(
    path: Path,
    site_path: Path,
    agent: str | None,
    columns: dict[str, str],
    units: dict[str, str],
    truth: str | None,
    tag: str | None,
    poses: Path | None,
    report: Path,
    as_json: bool,
) -> None:
    """Close the loop on ranges recorded with every anchor on: a bag, a table or a folder."""
    from tqdm import tqdm

    from ros_locpower._commissioning.suspects import wrong_anchors
    from ros_locpower._files.output import check_outputs
    from ros_locpower._loop.policies import locpower
    from ros_locpower._recordings import Choices, read_recording
    from ros_locpower._replay.closed_loop import ClosedLoop
    from ros_locpower._replay.evaluation import baselines, doubts_of_truth, poses_output
    from ros_locpower._report.figures_text import alarms, comparison_text, remarks
    from ros_locpower._report.page import EVALUATION, write_report
    from ros_locpower._site import load_site

    site = load_site(site_path)
    recording = read_recording(path, site, Choices(columns, units, tag, truth, agent))
    journeys = recording.journeys
    for note in recording.notes:
        click.echo(f"locpower: {note}", err=True)
    if poses and len(journeys) > 1:
        raise click.UsageError("--poses writes one robot's poses; choose it with --agent")
    check_outputs([poses, report], inputs=[*recording.files, *site.files])
    loop = ClosedLoop.of(site, journeys, str(path))
    with ExitStack() as stack, tqdm(desc="policies", total=3, leave=False, disable=None) as bar:
        sinks = [stack.enter_context(poses_output(poses))] if poses else []
        ours = loop.run(locpower(loop.site, loop.agents), *sinks)
        ours.notes += doubts_of_truth(loop)
        if alarms(ours) and not ours.notes:
            ours.notes.append("`locpower survey` on this recording checks where the anchors are")
        policies = {"locpower": ours}
        for name, metrics in baselines(loop, ours.bound_held):
            policies[name] = metrics
            bar.update()
    write_report(report, EVALUATION, ours, policies)

    distrusted = ours.distrusted / sum(totals.epochs for totals in ours.agents.values())
    suspects = wrong_anchors(site, journeys)
    if as_json:
        known = {key: value for key, value in ours.summary().items() if value is not None}
        others = {name: metrics.summary() for name, metrics in policies.items()}
        words = {"warnings": alarms(ours), "notes": [*recording.notes, *remarks(policies)]}
        words["suspect_anchors"] = [each.id for each in suspects]
        click.echo(json.dumps(words | known | {"distrusted": distrusted, "policies": others}))
        return
    click.echo(comparison_text(policies))
    for journey in journeys:
        if not len(journey.odometry):
            click.echo(f"{journey.agent.id} has no odometry, so it must range nearly all the time.")
    if not any(len(journey.truth) for journey in journeys):
        click.echo("The recording has no ground truth, so the true error is not known.")
    if distrusted:
        click.echo(f"The ranges contradicted the covariance {distrusted:.1%} of the time.")
    for suspect in suspects:
        click.echo(f"Anchor {suspect.id}: {suspect.text}.")
    click.echo(f"Report: {report}")
