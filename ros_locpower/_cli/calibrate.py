"""`locpower calibrate`."""

import json
from pathlib import Path

import click

from ros_locpower._cli import options

_USUAL_DBM = -93.0  # The highest sensitivity that a supported radio has by default.


def _columns(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    pairs = [text.partition("=") for text in given]
    if not all(key.strip() and equals for key, equals, _ in pairs):
        raise click.BadParameter("expected KEY=HEADER, such as range=dist_mm")
    columns = {key.strip(): header.strip() for key, _, header in pairs}
    if len(columns) < len(pairs):
        raise click.BadParameter("a KEY is given twice")
    return columns


def _units(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    units = {key: unit for key, _, unit in (text.strip().lower().rpartition("=") for text in given)}
    for key, unit in units.items():
        is_length = key in ("", "range", "true") and unit in ("m", "cm", "mm")
        if not is_length and (key, unit) != ("power", "dbm"):
            raise click.BadParameter("expected m, cm or mm, perhaps after range= or true=")
    return units


@click.command()
@click.argument("path", metavar="DATA", type=options.PATH)
@click.option("--site", type=options.PATH, help="The site file, if the truth is positions.")
@click.option(
    "--column",
    "columns",
    metavar="KEY=HEADER",
    multiple=True,
    callback=_columns,
    help="For a table: which column is true, range, rssi, power, anchor, tag, link, x, y or z, "
    "or an anchor's. With no HEADER, it is not read.",
)
@click.option(
    "--unit",
    "units",
    metavar="[KEY=]UNIT",
    multiple=True,
    callback=_units,
    help="For a table: m, cm or mm, of lengths whose headers give none. "
    "range=UNIT, true=UNIT and power=dBm overrule a header.",
)
@click.option("--truth", metavar="TOPIC", help="For a bag: the topic of the true poses.")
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
    height: float,
    power_dbm: float | None,
    plot: Path,
    as_json: bool,
) -> None:
    """Fit the link model to ranges with true distances, from a table or a bag."""
    from ros_locpower._commissioning.calibration.bags import from_bag
    from ros_locpower._commissioning.calibration.fit import fit_link
    from ros_locpower._commissioning.calibration.links import links_of
    from ros_locpower._commissioning.calibration.measurements import vetted
    from ros_locpower._commissioning.calibration.tables import Layout, from_table
    from ros_locpower._files.output import check_outputs
    from ros_locpower._replay.storage import is_bag
    from ros_locpower._report.calibration_plot import calibration_figure
    from ros_locpower._report.pictures import save_picture
    from ros_locpower._site import load_site

    placed = load_site(site) if site else None
    check_outputs([plot], inputs=[path, *(placed.files if placed else ())])
    if not is_bag(path):
        data = from_table(path, Layout(columns, units, placed, height))
    elif placed is None:
        raise click.UsageError("a bag needs --site, for the positions of its anchors")
    elif columns or units:
        raise click.UsageError("a bag's fields and unit are given by the agent's `ranges` key")
    else:
        data = from_bag(path, placed, height, truth)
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
