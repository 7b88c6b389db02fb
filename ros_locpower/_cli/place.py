"""`locpower place`."""

import json
import sys
from pathlib import Path

import click

from ros_locpower._cli import options
from ros_locpower._files.errors import counted


@click.command()
@click.argument("path", metavar="SITE", type=options.PATH)
@click.option(
    "--height", type=options.Finite(-1e4, 1e4), required=True, metavar="M", help="New anchors' z."
)
@click.option("--output", type=options.PATH, required=True, help="The site file to write.")
@click.option(
    "--share",
    type=options.Finite(0, 1, min_open=True),
    default=0.95,
    show_default=True,
    help="Of the floor, and of each area, that must have its accuracy.",
)
@click.option("--ceiling", is_flag=True, help="Anchors may hang over the open floor too.")
@click.option("--spares", is_flag=True, help="Keep the share whichever one anchor fails.")
@click.option(
    "--plot", type=options.PATH, help="A PNG, SVG or PDF file. By default, beside the output."
)
@options.as_json
def place(
    path: Path,
    height: float,
    output: Path,
    share: float,
    ceiling: bool,
    spares: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Add the fewest anchors that give a site's agents their accuracy. Those in it stay."""
    from tqdm import tqdm

    from ros_locpower._commissioning.needs import area_warnings, errors_of, needs_of, share_within
    from ros_locpower._commissioning.placement import placement
    from ros_locpower._commissioning.placement.site_file import Draft
    from ros_locpower._files.output import check_outputs, replacing
    from ros_locpower._report.coverage_plot import needs_figure
    from ros_locpower._report.pictures import check_picture_name, save_picture
    from ros_locpower._site.floor import WholeFloor

    draft = Draft(path.expanduser(), height)
    plot = plot or output.parent / f"{output.stem}-anchors.png"
    check_outputs([output, plot], inputs=draft.site.files)
    check_picture_name(plot)
    with tqdm(leave=False, disable=None, unit=" steps") as bar:

        def progress(stage: str) -> None:
            bar.set_description(stage, refresh=False)
            bar.update()

        site, keys, added, obstacles = placement.place(draft, share, ceiling, spares, progress)
    with replacing(output) as written:
        written.write_text(draft.text(keys, output), encoding="utf-8")
    floor = WholeFloor(site)
    errors = {need: errors_of(site, need) for need in needs_of(site, floor)}
    shares = {need: share_within(each, need.accuracy) for need, each in errors.items()}
    obstacles = obstacles or list(area_warnings(errors, share))
    save_picture(plot, lambda: needs_figure(site, errors))
    if as_json:
        click.echo(
            json.dumps({"added": added, "share": min(shares.values()), "warnings": obstacles})
        )
    else:
        click.echo(f"Added {counted(added, 'anchor')}, which makes {len(site.anchors)}.")
        for need, reached in shares.items():
            click.echo(f"{need.name}: {reached:.1%} is reached.")
        if floor.left_out >= 1:
            click.echo(
                f"That leaves out {floor.left_out:,.0f} square metres that no robot gets to."
            )
        for obstacle in obstacles:
            click.echo(f"warning: {obstacle}")
        click.echo(f"Wrote {output} and {plot}. Give each anchor its `port` once it hangs.")
    sys.exit(int(bool(obstacles)))
