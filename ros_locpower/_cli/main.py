"""The `locpower` command."""

import logging
import sys
from importlib import import_module

import click

from ros_locpower._files.errors import InputError
from ros_locpower._files.output import print_any_text

COMMANDS = (
    "calibrate",
    "check",
    "demo",
    "evaluate",
    "listen",
    "place",
    "probe",
    "replay",
    "reproduce",
    "simulate",
    "solve",
    "survey",
    "world",
)


class _Commands(click.Group):
    """Loads a command only when it is asked for, so that none pays for another's libraries."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return (
            getattr(import_module(f"ros_locpower._cli.{name}"), name) if name in COMMANDS else None
        )

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except InputError as error:
            click.echo(f"locpower: {error}", err=True)
            sys.exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
def locpower() -> None:
    """Keep a robot fleet localised with as little UWB transmission as possible."""


def main() -> None:
    logging.basicConfig(format="locpower: %(message)s")
    print_any_text()
    locpower(prog_name="locpower")
