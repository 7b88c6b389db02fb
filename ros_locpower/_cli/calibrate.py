"""`locpower calibrate`."""

import json
from pathlib import Path

import click

from ros_locpower._cli import options

_USUAL_DBM = -93.0  # The highest sensitivity that a supported radio has by default.


@click.command()
@click.argument("path", metavar="DATA", type=options.PATH)
@click.option("--site", type=options.PATH, help="The site file, if the truth is positions.")
@options.recording
@click.option(
    "--height",
    type=options.Finite(-100, 100),
    default=0.0,
    help="Metres from the true position up to the antenna.",
)
@click.option(
    "--power-dbm",
    type=options.Finite(-100, 50),
    help="For a table: the transmit power, if it has none.",
)
@click.option("--plot", type=options.PATH, default="locpower-calibrate.png", show_default=True)
@options.as_json
def calibrate(
    path: Path,
    site: Path | None,
    columns: dict[str, str],
    units: dict[str, str],
    truth: str | None,
    tag: str | None,
    height: float,
    power_dbm: float | None,
    plot: Path,
    as_json: bool,
) -> None:
    """Fit the link model to ranges with true distances, from a table, a folder or a bag."""
    from ros_locpower._commissioning.calibration.fit import fit_link
    from ros_locpower._commissioning.calibration.journeys import from_recording
    from ros_locpower._commissioning.calibration.links import links_of
    from ros_locpower._commissioning.calibration.measurements import vetted
    from ros_locpower._commissioning.calibration.tables import from_table
    from ros_locpower._files.output import check_outputs
    from ros_locpower._recordings import Choices, read_recording
    from ros_locpower._recordings.storage import is_bag
    from ros_locpower._report.calibration_plot import calibration_figure
    from ros_locpower._report.pictures import save_picture
    from ros_locpower._site import load_site

    placed = load_site(site) if site else None
    check_outputs([plot], inputs=[path, *(placed.files if placed else ())])
    if not (is_bag(path) or truth):
        data = from_table(path, Choices(columns, units, tag), placed, height)
    elif placed is None:
        raise click.UsageError("true poses need --site, for the positions of the anchors")
    else:
        choices = Choices(columns, units, tag, truth, strangers=True)
        recording = read_recording(path, placed, choices)
        check_outputs([plot], inputs=recording.files)
        data = from_recording(recording, str(path), placed, height)
    assumed_dbm = (
        float(max(a.link.sensitivity_dbm for a in placed.anchors)) if placed else _USUAL_DBM
    )
    fit = fit_link(links_of(vetted(data)), data.source, power_dbm, assumed_dbm)
    fit.notes += data.notes
    save_picture(plot, lambda: calibration_figure(fit))

    counts = {"ranges": len(data.true), "links": len(fit.links.distance)}
    link = {key: round(value, 1 if "_db" in key else 3) for key, value in fit.values.items()}
    if as_json:
        found = {"link": link, "floor": fit.floor, "unidentified": fit.unidentified}
        click.echo(json.dumps(counts | found | {"notes": fit.notes}))
        return
    click.echo("# Fitted to {ranges:,} ranges on {links:,} links.".format(**counts))
    click.echo("\n".join(["link:", *(f"  {key}: {value}" for key, value in link.items())]))
    if fit.floor is not None:
        click.echo(f"# Noise and bias leave an error of {fit.floor:.3f} m at any power.")
    for key, reason in fit.unidentified.items():
        click.echo(f"# Not identified: {key} {reason}.")
    for note in fit.notes:
        click.echo(f"# Note: {note}.")
    click.echo(f"Plot: {plot}", err=True)
