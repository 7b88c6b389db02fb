"""`locpower probe`: check the radios of a site."""

import json
import platform
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ros_locpower._files.errors import InputError, shown, suggestion

if TYPE_CHECKING:
    from ros_locpower._driver.probe import Findings
    from ros_locpower._site import Anchor


@click.command()
@click.argument("site", type=click.Path(path_type=Path))
@click.option("--anchor", "ids", multiple=True, metavar="ID", help="Only this anchor. Repeatable.")
@click.option("--driver", default="", metavar="NAME", help="Only the anchors of this driver.")
@click.option(
    "--state-dir",
    type=click.Path(path_type=Path, file_okay=False),
    help="The driver's state_dir.  [default: ~/.ros/locpower]",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def probe(
    site: Path, ids: tuple[str, ...], driver: str, state_dir: Path | None, as_json: bool
) -> None:
    """Check each radio of SITE: identify, turn down, switch off and on, restore.

    Each anchor stops ranging for a moment. Only the ports that SITE names are opened.
    Exits with 1 if a step fails.
    """
    from ros_locpower._driver.probe import probe_anchors
    from ros_locpower._driver.records import default_state_folder

    anchors = _chosen(site, driver, ids)
    host = _host()
    if not as_json:
        click.echo(", ".join(f"{name} {value}" for name, value in host.items()))
    results = []
    for findings in probe_anchors(anchors, state_dir or default_state_folder()):
        results.append(findings)
        if not as_json:
            click.echo(_as_text(findings))
    passed = sum(findings.ok for findings in results)
    if as_json:
        by_id = {each.id: {"ok": each.ok, **asdict(each)} for each in results}
        click.echo(json.dumps({"ok": passed == len(results), "host": host, "anchors": by_id}))
    else:
        click.echo(f"\n{passed} of {len(results)} anchors passed.")
    if passed < len(results):
        raise SystemExit(1)


def _chosen(path: Path, driver: str, ids: tuple[str, ...]) -> "list[Anchor]":
    from ros_locpower._driver.ownership import owned_anchors
    from ros_locpower._site import load_site

    anchors = owned_anchors(load_site(path), driver)
    known = [anchor.id for anchor in anchors]
    for unknown in (each for each in ids if each not in known):
        raise InputError(
            f"{path}: no anchor {shown(unknown)} has a port; {suggestion(unknown, known)}"
        )
    return [anchor for anchor in anchors if not ids or anchor.id in ids]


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
