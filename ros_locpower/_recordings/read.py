"""Telling what kind of recording a path holds."""

from pathlib import Path

from ros_locpower._files.errors import InputError
from ros_locpower._recordings.bag_journeys import read_bag
from ros_locpower._recordings.recording import Choices, Recording
from ros_locpower._recordings.storage import is_bag
from ros_locpower._recordings.table_journeys import holds_ranges, read_tables, tables_in
from ros_locpower._site import Site
from ros_locpower._site.schema import SiteFile


def read_recording(path: Path, site: Site | None, choices: Choices | None = None) -> Recording:
    """A bag, a folder of tables, or one table. The anchors' positions are not used."""
    choices, site = choices or Choices(), site or _blank_site(path)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not is_bag(path):
        return read_tables({"ranges": path}, site, choices, [])
    notes: list[str] = []
    if path.is_dir() and holds_ranges(tables := tables_in(path, notes)):
        return read_tables(tables, site, choices, notes)
    if choices.columns or choices.units:
        raise InputError(f"{path}: a bag's fields and unit are given by the agent's `ranges` key")
    return read_bag(path, site, choices)


def _blank_site(path: Path) -> Site:
    file = SiteFile()
    return Site(
        path=path,
        files=(),
        frame=file.frame,
        rate=file.rate,
        power_budget_dbm=None,
        channel_share=file.channel_share,
        anchors=(),
        agents=(),
        patterns=(),
        transforms=(),
        walls=(),
    )
