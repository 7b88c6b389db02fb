"""`locpower check`."""

import json
from pathlib import Path

import click

from ros_locpower._cli import options
from ros_locpower._files.errors import counted


@click.command()
@click.argument("path", metavar="SITE", type=options.PATH)
@click.option("--plot", type=options.PATH, help="Draw the maps into this PNG, SVG or PDF file.")
@options.as_json
def check(path: Path, plot: Path | None, as_json: bool) -> None:
    """Validate a site file, and map where each accuracy can be reached. Opens no port."""
    from ros_locpower._site import load_site
    from ros_locpower._site.routes import refuse_blocked_routes

    site = load_site(path)  # First, so that a fault in it is told without waiting for the maps.
    if site.map:  # With walls alone it is a warning: such files run live sites as they are.
        refuse_blocked_routes(site)

    if not as_json:
        counts = f"{counted(len(site.anchors), 'anchor')}, {counted(len(site.agents), 'agent')}"
        click.echo(f"{path} is valid: {counts}, {counted(len(site.patterns), 'topic pattern')}.")
        if site.map:
            click.echo(f"Its map has {site.map.grid.free_area:,.0f} square metres of free floor.")

    from ros_locpower._commissioning.coverage import reaches, warnings_for
    from ros_locpower._commissioning.needs import area_warnings, errors_of, needs_of, share_within
    from ros_locpower._report.coverage_plot import coverage_figure, coverage_text, legend
    from ros_locpower._report.pictures import save_picture
    from ros_locpower._scheduling.capacity import ideal_air_note, robots_held
    from ros_locpower._site.floor import WholeFloor

    found = reaches(site)
    warnings = list(warnings_for(site, found))
    held, note = robots_held(site), ideal_air_note(site)
    floor = WholeFloor(site)
    errors = {need: errors_of(site, need) for need in needs_of(site, floor)}
    shares = {need: share_within(each, need.accuracy) for need, each in errors.items()}
    warnings += area_warnings(errors)
    if plot:
        save_picture(plot, lambda: coverage_figure(site, found))
    if as_json:
        anchors = {
            each.id: {
                "position": each.position,
                "radio": each.radio,
                "ceiling_dbm": each.ceiling_dbm,
            }
            for each in site.anchors
        }
        reached = [
            {
                "accuracy": r.accuracy,
                "agents": [a.id or a.topic for a in r.agents],
                "share": r.share,
            }
            for r in found
        ]
        channel = {"robots": held, "ideal_air": bool(note)}
        result: dict[str, object] = {
            "anchors": anchors,
            "reached": reached,
            "channel": channel,
            "warnings": warnings,
        }
        result["areas"] = {
            area.id: {"share": min((s for n, s in shares.items() if n.area is area), default=None)}
            for area in site.areas
        }
        whole = min((share for need, share in shares.items() if not need.area), default=None)
        result["floor"] = {"share": whole, "left_out": floor.left_out}
        mapped = {"map": {"free_area": site.map.grid.free_area}} if site.map else {}
        click.echo(json.dumps(result | mapped))
        return
    for reach in found:
        click.echo(
            f"\n{reach.accuracy:g} m is reached on {reach.share:.0%} of the floor "
            f"among the anchors ({legend(site)}):"
        )
        click.echo(coverage_text(site, reach))
    extent = "all that a robot can reach" if site.map or site.outline else "the anchors' hull"
    click.echo(f"\nWith only the anchors that one turn holds, and taking {extent} as the floor:")
    for need, share in shares.items():
        click.echo(f"  {need.name}: {share:.1%} is reached")
    if floor.left_out >= 1:
        click.echo(f"  That leaves out {floor.left_out:,.0f} square metres that no robot gets to.")
    if held is not None:
        click.echo(f"\nTaking turns, one channel holds about {counted(held, 'robot')} like these.")
    if note:
        click.echo(note)
    for warning in warnings:
        click.echo(f"warning: {warning}")
