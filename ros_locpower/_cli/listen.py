"""`locpower listen`: what a tag, or a capture of one, says."""

import csv
import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ros_locpower._cli import options
from ros_locpower._files.errors import InputError, counted, shown, suggestion
from ros_locpower._files.output import check_outputs, replacing

if TYPE_CHECKING:
    from ros_locpower._radios.base import Range
    from ros_locpower._radios.base import Tag as TagRadio
    from ros_locpower._site import AgentTag, Site

_FORMULA = re.compile(r"[=@]|[+-](?![0-9]+(\.[0-9]+)?$)")  # To a spreadsheet. -1 is a number.


def _address(text: str) -> int:
    from ros_locpower._radios.options import to_whole

    if (address := to_whole(text)) > 0xFFFF:
        raise ValueError(f"an address has 16 bits, found {shown(text)}")
    return address


@click.command()
@click.argument("source")
@click.option("--radio", required=True, metavar="R", help="The make, as in a site file.")
@click.option("--site", type=options.PATH, help="For the anchors' ids and the tag's settings.")
@click.option("--agent", metavar="ID", help="Whose tag in the site.  [default: the first]")
@click.option(
    "--address",
    "addresses",
    type=_address,
    multiple=True,
    metavar="N",
    help="An anchor to range with. Repeatable.  [default: those of the site]",
)
@click.option("--max-power-dbm", type=options.Finite(-100, 50), help="The tag's ceiling.")
@click.option(
    "--duration",
    type=options.Finite(0, 1e7, min_open=True),
    default=10.0,
    show_default=True,
    help="Seconds to listen to a port.",
)
@click.option("--csv", "table", type=options.PATH, help="Write every range to this file.")
@click.option(
    "--true",
    type=options.Finite(0, 1e5, min_open=True),
    metavar="METRES",
    help="The true distance, which `calibrate` needs in the CSV.",
)
@click.option("--state-dir", type=options.PATH, help="The tag driver's state_dir.")
@options.as_json
def listen(
    source: str,
    radio: str,
    site: Path | None,
    agent: str | None,
    addresses: tuple[int, ...],
    max_power_dbm: float | None,
    duration: float,
    table: Path | None,
    true: float | None,
    state_dir: Path | None,
    as_json: bool,
) -> None:
    """Print the ranges of the tag on the port SOURCE, or in the saved capture SOURCE.

    A tag that is given addresses ranges without taking turns, so stop the fleet first.
    Exits with 1 if the radio fails, and with 2 if nothing in a capture can be read.
    """
    from ros_locpower._driver.persistence import Records, default_state_folder
    from ros_locpower._driver.tags.listen import listen_to
    from ros_locpower._radios.base import RadioError
    from ros_locpower._radios.captures import read_capture
    from ros_locpower._site import load_site

    make, loaded, path = _make(radio), load_site(site) if site else None, Path(source).expanduser()
    if agent and not loaded:
        raise click.UsageError("--agent needs --site")
    check_outputs([table], inputs=[path, *(loaded.files if loaded else ())])
    anchors = [each for each in loaded.anchors if each.radio == radio] if loaded else []
    names = {each.address: each.id for each in anchors if each.address is not None}

    def note(text: str) -> None:
        click.echo(f"locpower: {source}: {text}", err=True)

    heard: Iterable[tuple[float | None, Range]]
    if "://" in source or path.is_char_device():
        tag = _tag(make, radio, loaded, agent, max_power_dbm, bool(addresses or names))
        records = Records(state_dir or default_state_folder())
        tag = replace(tag, port=source if "://" in source else str(path))
        heard = listen_to(tag, make, addresses or list(names), duration, records)
    else:
        heard = ((None, each) for each in read_capture(path, radio, make, note))

    counts: Counter[str] = Counter()
    sums: dict[str, float] = defaultdict(float)
    failure, bad = "", 0
    with _rows_to(table, true) as write:
        try:
            for time, each in heard:
                if not 0 < each.metres < math.inf:
                    bad += 1
                    continue
                name = names.get(each.address, f"{each.address:#06x}")
                counts[name] += 1
                sums[name] += each.metres
                write(time, name, each)
                if time is not None and not as_json:
                    click.echo(f"{time:8.3f} s  {name}  {each.metres:.3f} m")
        except RadioError as error:
            failure = f"{source}: {error}"
        except KeyboardInterrupt:
            pass  # What has been heard is kept.
        if failure and not counts:
            raise click.ClickException(failure)
    if bad:
        note(f"left out {counted(bad, 'range')} of zero metres or less")
    if not counts:
        note(f"no good range of a {radio} was found")
    _summarise({name: (n, sums[name] / n) for name, n in counts.items()}, as_json)
    if failure:
        raise click.ClickException(failure)


def _make(name: str) -> "type[TagRadio]":
    from ros_locpower._radios.registry import radio_names, radio_type

    if name not in radio_names():
        raise InputError(f"--radio: unknown radio {shown(name)}; {suggestion(name, radio_names())}")
    try:
        make = radio_type(name).as_tag
    except ValueError as error:
        raise InputError(f"--radio: {error}") from None
    if make is None:
        raise InputError(f"--radio: the radio {name} cannot be a tag")
    return make


def _tag(
    make: "type[TagRadio]",
    radio: str,
    site: "Site | None",
    agent: str | None,
    max_power_dbm: float | None,
    has_addresses: bool,
) -> "AgentTag":
    from ros_locpower._radios.registry import capabilities_of
    from ros_locpower._site import AgentTag

    agents = [*site.agents, *site.patterns] if site else []
    agents = [site.agent_called(agent)] if site and agent else agents
    tag = next((each.tag for each in agents if each.tag and each.tag.radio == radio), None)
    if agent and tag is None:
        raise InputError(f"--agent: {shown(agent)} has no {radio} tag")
    if max_power_dbm is None and tag:
        max_power_dbm = tag.max_power_dbm
    peers = [each.options for each in site.anchors if each.radio == radio] if site else []
    try:
        settings = tag.options if tag else make.among(make.Options(), peers)
        capabilities = capabilities_of(make, settings, max_power_dbm)
    except ValueError as error:
        raise InputError(f"the tag (see --max-power-dbm and --site): {error}") from None
    ranging = make.ranging(settings)
    if ranging.takes_turns and not (has_addresses or make.prints_ranges):
        raise InputError(f"a {radio} ranges only when asked; name the anchors by --address")
    name = tag.id if tag else "tag"
    return AgentTag(name, radio, None, max_power_dbm, settings, capabilities, ranging)


@contextmanager
def _rows_to(path: Path | None, true: float | None) -> Iterator[Callable[..., Any]]:
    if path is None:
        yield lambda *_: None
        return
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        rows, truth = csv.writer(file), [true] if true else []
        rows.writerow(["time", "anchor", "range_m", "rssi", *["true_m"] * len(truth)])

        def write(time: float | None, name: str, each: "Range") -> None:
            text = f"'{name}" if _FORMULA.match(name) else name
            rows.writerow([time and round(time, 4), text, each.metres, each.received_dbm, *truth])

        yield write


def _summarise(means: dict[str, tuple[int, float]], as_json: bool) -> None:
    anchors = {name: {"count": n, "mean": round(mean, 6)} for name, (n, mean) in means.items()}
    if as_json:
        click.echo(json.dumps({"anchors": anchors}))
        return
    width = max(map(len, means), default=0)
    for name, (count, mean) in sorted(means.items()):
        click.echo(f"{name:<{width}}  count {count:,}, mean {mean:.4f} m")
