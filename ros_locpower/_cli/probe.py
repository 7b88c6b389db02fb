"""`locpower probe`: check the radios of a site."""

import json
import platform
from collections import Counter
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ros_locpower._cli import options
from ros_locpower._files.errors import InputError, counted, shown, suggestion

if TYPE_CHECKING:
    from ros_locpower._driver.anchors.probe import Findings
    from ros_locpower._site import AgentTag, Anchor, Site, Station


@click.command()
@click.argument("site", type=options.PATH)
@click.option("--anchor", "ids", multiple=True, metavar="ID", help="Only this anchor. Repeatable.")
@click.option("--agent", "agents", multiple=True, metavar="ID", help="Only its tag. Repeatable.")
@click.option("--driver", default="", metavar="NAME", help="Only the anchors of this driver.")
@click.option(
    "--state-dir",
    type=click.Path(path_type=Path, file_okay=False),
    help="The driver's state_dir.  [default: ~/.ros/locpower]",
)
@click.option(
    "--install-levels",
    is_flag=True,
    help="Write lower levels to the flash of each uci board that has the option levels.",
)
@options.as_json
def probe(
    site: Path,
    ids: tuple[str, ...],
    driver: str,
    state_dir: Path | None,
    as_json: bool,
    agents: tuple[str, ...] = (),
    install_levels: bool = False,
) -> None:
    """Check each radio of SITE: identify, turn down, switch off and on, restore.

    A tag is set to its ceiling and ranges. Its turns are timed, and so is the waking of the
    anchors whose ports are on this host. For uci boards it ends with the assumptions that held.

    Each anchor stops ranging for a moment. Only the ports that SITE names are opened.
    Exits with 1 if a step fails.
    """
    from ros_locpower._driver.anchors.probe import probe_anchors
    from ros_locpower._driver.ownership import anchor_addresses
    from ros_locpower._driver.persistence import default_state_folder
    from ros_locpower._driver.tags.probe import probe_tag
    from ros_locpower._site import load_site

    loaded, state = load_site(site), state_dir or default_state_folder()
    wants_tags = agents or install_levels or not (ids or driver)
    tags = _chosen_tags(loaded, agents) if wants_tags else []
    addresses = [anchor_addresses(loaded, tag) for tag in tags]
    has_ports = any(anchor.port for anchor in loaded.anchors)
    reachable = _chosen(loaded, driver, ids) if has_ports or ids or driver or not tags else []
    anchors = reachable if ids or not agents else []
    wanting = _wanting_levels(loaded, reachable, tags) if install_levels else [[] for _ in tags]
    host = _host()
    if not as_json:
        click.echo(", ".join(f"{name} {value}" for name, value in host.items()))
    results: dict[str, list[Findings]] = {"anchors": [], "tags": []}
    tried = (
        probe_tag(tag, known, reachable, state, stations)
        for tag, known, stations in zip(tags, addresses, wanting, strict=True)
    )
    for kind, of_kind in ("anchors", probe_anchors(anchors, state)), ("tags", tried):
        for findings in of_kind:
            results[kind].append(findings)
            if not as_json:
                click.echo(_as_text(findings))
    ok = all(findings.ok for each in results.values() for findings in each)
    boards = [findings for each in results.values() for findings in each]
    assumptions = _assumptions(boards)
    if as_json:
        by_id = {k: {f.id: _as_json(f) for f in each} for k, each in results.items()}
        click.echo(json.dumps({"ok": ok, "host": host, **by_id, "assumptions": assumptions}))
    else:
        counts = (f"{sum(f.ok for f in r)} of {len(r)} {kind}" for kind, r in results.items() if r)
        click.echo(f"\n{' and '.join(counts)} passed.")
        if assumptions:
            click.echo(_report(host, boards, assumptions))
    if not ok:
        raise SystemExit(1)


def _chosen(site: "Site", driver: str, ids: tuple[str, ...]) -> "list[Anchor]":
    from ros_locpower._driver.ownership import owned_anchors

    anchors = owned_anchors(site, driver)
    known = [anchor.id for anchor in anchors]
    for unknown in (each for each in ids if each not in known):
        raise InputError(
            f"{site.path}: no anchor {shown(unknown)} has a port; {suggestion(unknown, known)}"
        )
    return [anchor for anchor in anchors if not ids or anchor.id in ids]


def _chosen_tags(site: "Site", agents: tuple[str, ...]) -> "list[AgentTag]":
    """Unless named, only those whose port is here and theirs alone.

    Robots all call their tag's port alike, and so may this host one of its anchors.
    """
    from ros_locpower._driver.ownership import tagged_agent

    if agents:
        return [tag for name in dict.fromkeys(agents) if (tag := tagged_agent(site, name).tag)]
    tags = [agent.tag for agent in site.agents if agent.tag]
    users = Counter(station.port for station in (*site.anchors, *tags))
    return [tag for tag in tags if tag.port and users[tag.port] == 1 and Path(tag.port).exists()]


def _wanting_levels(
    site: "Site", anchors: "list[Anchor]", tags: "list[AgentTag]"
) -> "list[list[Station]]":
    """For each tag, the boards whose levels it is to confirm: its own, and for one the anchors'."""

    def wants(station: "Station") -> bool:
        return station.radio == "uci" and station.options.levels

    first = next((tag for tag in tags if tag.radio == "uci"), None)
    if not any(map(wants, (*anchors, *tags))):
        raise InputError(
            f"{site.path}: --install-levels: no uci board here has options: {{levels: true}}"
        )
    if first is None:
        raise InputError(
            f"{site.path}: --install-levels: needs a uci tag on this host, to confirm them; plug "
            "one in, and name it with --agent"
        )
    return [list(filter(wants, (*anchors, tag) if tag is first else (tag,))) for tag in tags]


def _assumptions(boards: "list[Findings]") -> dict[str, dict[str, Any]]:
    """For each: the boards on which it held and failed, and what the first to fail showed."""
    table: dict[str, dict[str, Any]] = {}
    for board in boards:
        for name, held, detail in board.assumptions:
            row = table.setdefault(name, {"held": [], "failed": [], "detail": detail})
            if not held and not row["failed"]:
                row["detail"] = detail
            row["held" if held else "failed"].append(board.id)
    return table


def _report(
    host: dict[str, str], boards: "list[Findings]", table: dict[str, dict[str, Any]]
) -> str:
    """It names no port and no chip, so that it can be published as it is."""
    firmwares = Counter(board.firmware for board in boards if board.assumptions)
    lines = [
        "\nAssumptions about the UCI firmware, to paste into a bug report:",
        "  " + ", ".join(f"{name} {value}" for name, value in host.items()),
        *(f"  {counted(count, 'board')} with {firmware}" for firmware, count in firmwares.items()),
    ]
    for name, row in table.items():
        held, failed = len(row["held"]), len(row["failed"])
        verdict = f"{'FAILED' if failed else 'held':<6} on {failed or held} of {held + failed}"
        lines.append(f"  {verdict:<18} {': '.join(filter(None, [name, row['detail']]))}")
    return "\n".join(lines)


def _as_json(findings: "Findings") -> dict[str, Any]:
    assumptions = [each._asdict() for each in findings.assumptions]
    return {"ok": findings.ok, **asdict(findings), "assumptions": assumptions}


def _host() -> dict[str, str]:
    def version_of(package: str) -> str:
        try:
            return version(package)
        except PackageNotFoundError:  # colcon installs no metadata.
            return "unknown"

    return {
        "ros_locpower": version_of("ros_locpower"),
        "pyserial": version_of("pyserial"),
        "Python": platform.python_version(),
        platform.system(): f"{platform.release()} {platform.machine()}",
    }


def _as_text(findings: "Findings") -> str:
    lines = [f"\n{findings.id}: {findings.radio} on {findings.port}"]
    if findings.firmware is not None:
        lines.append(f"  identity {findings.identity or 'unknown'}, firmware {findings.firmware}")
    if findings.remark:
        lines.append(f"  note: {findings.remark}")
    for step in findings.steps:
        latency = "" if step.seconds is None else f"{step.seconds * 1000:.0f} ms"
        lines.append(f"  {step.name:<10} {step.outcome:<8} {latency:>7}  {step.detail}")
    return "\n".join(lines)
