"""`locpower survey`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ros_locpower._cli import options
from ros_locpower._files.errors import InputError, some_of

if TYPE_CHECKING:
    from ros_locpower._commissioning.calibration.fit import Fit
    from ros_locpower._commissioning.survey.survey import Survey
    from ros_locpower._site import Site

_HEIGHT = options.Finite(-1e4, 1e4)


@click.command()
@click.argument("path", metavar="RECORDING", type=options.PATH)
@click.option("--site", type=options.PATH, help="For heights, ids, and how to read the ranges.")
@click.option("--anchor-height", type=_HEIGHT, metavar="M", help="The z of every anchor.")
@click.option("--height", type=_HEIGHT, metavar="M", help="The z of the tag's antenna.")
@click.option(
    "--using",
    type=click.Choice(["poses", "truth", "odometry"]),
    help="Which track to follow, if the recording has several.",
)
@options.recording
@click.option("--output", type=options.PATH, help="Write a table that a site's `survey` reads.")
@click.option("--plot", type=options.PATH, default="locpower-survey.png", show_default=True)
@options.as_json
def survey(
    path: Path,
    site: Path | None,
    anchor_height: float | None,
    height: float | None,
    using: str | None,
    output: Path | None,
    plot: Path,
    as_json: bool,
    **reading: Any,
) -> None:
    """Find the anchors from one drive: ranges, with odometry or the robot's map poses."""
    from ros_locpower._commissioning.survey import survey as surveying
    from ros_locpower._commissioning.survey.table import write_table
    from ros_locpower._files.output import check_outputs
    from ros_locpower._recordings import Choices, read_recording
    from ros_locpower._report.pictures import save_picture
    from ros_locpower._report.survey_plot import survey_figure
    from ros_locpower._site import load_site

    loaded = load_site(site, unsurveyed=True) if site else None
    recording = read_recording(path, loaded, Choices(**reading, strangers=True, with_poses=True))
    check_outputs([output, plot], inputs=[*recording.files, *(loaded.files if loaded else ())])
    heights = surveying.Heights(anchor_height, height)
    found = surveying.survey(recording, loaded, heights, using, str(path))
    notes, link = [*found.notes, *recording.notes], _link(found, loaded)
    notes += link.notes if link else []
    if output:
        write_table(output, (each for each in found.anchors if each.error < surveying.USELESS))
        if unsure := [each.id for each in found.anchors if each.error >= surveying.USELESS]:
            notes.append(f"{output} leaves out the anchors that are too unsure: {some_of(unsure)}")
    save_picture(plot, lambda: survey_figure(found))

    values = link.values.items() if link else ()
    section = {key: round(value, 1 if "_db" in key else 3) for key, value in values}
    if as_json:
        keys = "position", "error", "from_filed", "ranges", "advice"
        anchors = {each.id: {key: getattr(each, key) for key in keys} for each in found.anchors}
        told = {"unplaced": found.unplaced, "using": found.using, "frame": found.frame}
        click.echo(json.dumps({"anchors": anchors} | told | {"link": section, "notes": notes}))
        return
    click.echo(_table(found))
    if section:
        click.echo("\n".join(["\nlink:", *(f"  {key}: {each}" for key, each in section.items())]))
    click.echo("".join(f"\nNote: {note}." for note in notes))
    click.echo("".join([f"Table: {output}\n"] * bool(output)) + f"Plot: {plot}", err=True)


def _link(found: "Survey", site: "Site | None") -> "Fit | None":
    """None if no anchor is sure enough to give distances, or the ranges scatter too much."""
    from ros_locpower._commissioning.calibration.fit import fit_link
    from ros_locpower._commissioning.calibration.links import links_of
    from ros_locpower._commissioning.calibration.measurements import vetted

    sensitivity_dbm = float(max(a.link.sensitivity_dbm for a in site.anchors)) if site else -93.0
    try:
        return fit_link(links_of(vetted(found.measurements)), "", None, sensitivity_dbm)
    except InputError:
        return None


def _table(found: "Survey") -> str:
    from tabulate import tabulate

    rows = [
        [
            each.id,
            *(f"{metres:.2f}" for metres in (*each.position, each.error)),
            "" if each.from_filed is None else f"{each.from_filed:.2f}",
            f"{each.ranges:,}",
            each.advice,
        ]
        for each in found.anchors
    ]
    header = "anchor", "x", "y", "z", "error, m", "from filed, m", "ranges", ""
    return tabulate(rows, header, disable_numparse=True, colalign=("left", *["right"] * 6, "left"))
