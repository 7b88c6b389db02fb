"""`locpower calibrate`."""

import json
from pathlib import Path

import click

from ros_locpower._cli import options


@click.command()
@click.argument("path", metavar="DATA", type=options.PATH)
@click.option("--site", type=options.PATH, help="For a bag: the site file, for its anchors.")
@click.option(
    "--height",
    type=options.Finite(-100, 100),
    default=0.0,
    help="For a bag: metres from the true pose up to the antenna.",
)
@click.option(
    "--power-dbm",
    type=options.Finite(-100, 50),
    help="For a table: the transmit power, if it has none.",
)
@click.option("--plot", type=options.PATH, default="locpower-calibrate.png", show_default=True)
@options.as_json
def calibrate(
    path: Path, site: Path | None, height: float, power_dbm: float | None, plot: Path, as_json: bool
) -> None:
    """Fit the link model to ranges with true distances, from a CSV file or a bag."""
    from ros_locpower._calibration.fit import fit_link
    from ros_locpower._calibration.links import links_of
    from ros_locpower._calibration.measurements import from_bag, from_table
    from ros_locpower._files.output import check_outputs
    from ros_locpower._replay.storage import is_bag
    from ros_locpower._report.calibration_plot import calibration_figure
    from ros_locpower._report.pictures import save_picture
    from ros_locpower._site import load_site

    check_outputs([plot], inputs=[path, site])
    if not is_bag(path):
        data = from_table(path)
    elif site is None:
        raise click.UsageError("a bag needs --site, for the positions of its anchors")
    else:
        data = from_bag(path, load_site(site), height)
    fit = fit_link(links_of(data), data.source, power_dbm)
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
