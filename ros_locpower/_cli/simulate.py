"""`locpower simulate`."""

import json
from pathlib import Path

import click

from ros_locpower._cli import options


@click.command()
@click.argument("site", type=options.PATH)
@options.duration(120.0, 3600.0)
@options.seed
@click.option("--no-bias", is_flag=True, help="Take the bias out of the simulated ranges.")
@options.report("simulate")
@options.as_json
def simulate(
    site: Path, duration: float, seed: int, no_bias: bool, report: Path, as_json: bool
) -> None:
    """Compare the controller with simpler policies, in closed loop and without ROS."""
    from tqdm import tqdm

    from ros_locpower._commissioning.coverage import always_on_warnings
    from ros_locpower._files.output import check_outputs
    from ros_locpower._loop.compare import HELD, compare
    from ros_locpower._report.figures_text import alarms, comparison_text, remarks
    from ros_locpower._report.page import SIMULATION, write_report
    from ros_locpower._scheduling.capacity import ideal_air_note
    from ros_locpower._sim.scenario import Scenario
    from ros_locpower._site import load_site

    scenario = Scenario.of(load_site(site), duration, seed, biased=not no_bias)
    check_outputs([report], inputs=scenario.site.files)
    runs = tqdm(compare(scenario), "policies", 4, leave=False, disable=None)
    policies = dict(runs)
    write_report(report, SIMULATION, policies["locpower"], policies)
    note = ideal_air_note(scenario.site)
    if as_json:
        figures = {name: run.summary() for name, run in policies.items()}
        words = {"warnings": alarms(policies["locpower"]), "notes": remarks(policies)}
        click.echo(json.dumps(words | {"policies": figures, "ideal_air": bool(note)}))
        return
    click.echo(comparison_text(policies))
    if note:
        click.echo(note)
    for warning in always_on_warnings(scenario.site):
        click.echo(f"warning: {warning}")
    if writes := policies["locpower"].flash_writes:
        click.echo(f"Switching spent {writes} flash writes in this run, of the anchors' budgets.")
    if max(run.bound_held for run in policies.values()) < HELD:
        click.echo("No policy meets the required accuracy here; see `locpower check`.")
    if scenario.site.power_budget_dbm is not None:
        click.echo("Only locpower keeps to the site's power budget.")
    click.echo(f"Report: {report}")
