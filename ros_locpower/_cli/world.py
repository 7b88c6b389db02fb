"""`locpower world`."""

from pathlib import Path

import click

from ros_locpower._cli import options


@click.command()
@click.argument("site", type=options.PATH)
@click.argument("folder", type=options.PATH)
@options.seed
def world(site: Path, folder: Path, seed: int) -> None:
    """Write a site's Gazebo world and its ros_gz_bridge configuration into FOLDER."""
    from ros_locpower._sim.gazebo import BRIDGE, WORLD, write_world
    from ros_locpower._site import load_site

    write_world(load_site(site), seed, folder)
    click.echo(f"{folder / WORLD}\n{folder / BRIDGE}")
