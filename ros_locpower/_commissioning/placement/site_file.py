"""A site file that may have no anchors yet, and the same with more of them."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from ros_locpower._files.document import read_document
from ros_locpower._site import Site
from ros_locpower._site.load import site_of
from ros_locpower._units import Array


class Draft:
    """`site` has the file's own anchors, and last of all a stand-in for a new one."""

    def __init__(self, path: Path, height: float) -> None:
        self._path, self._height, self._document = path, height, read_document(path)
        data = self._document.data
        listed = data.get("anchors") if isinstance(data, dict) else None
        if not isinstance(data, dict) or not isinstance(listed, list | None):
            site_of(self._document, path)  # Which names the fault.
        self._listed, self._make = listed or [], self._new_make(data)
        self.site = self._read([{"id": "(a new anchor)", "position": [0, 0, height], **self._make}])

    def with_anchors(self, spots: Array) -> tuple[Site, dict[str, Any]]:
        """The site, and the keys of its file. New anchors take free ids and addresses."""
        old = self.site.anchors[:-1]
        ids = _unused((f"a{n}" for n in count()), {anchor.id for anchor in old})
        addresses = _unused(count(1), {anchor.address for anchor in old})
        entries = [
            {"id": name, "position": [x, y, self._height], "address": address, **self._make}
            for (x, y), name, address in zip(spots.tolist(), ids, addresses, strict=False)
        ]
        return self._read(entries), self._document.data | {"anchors": self._listed + entries}

    def text(self, keys: dict[str, Any], output: Path) -> str:
        """For a file at `output`, from where its map and its survey must still be found."""
        for key in keys.keys() & {"map", "survey"}:
            entry = keys[key] if isinstance(keys[key], dict) else {"file": keys[key]}
            if (name := entry["file"]) and not (os.path.isabs(name) or name[0] == "~"):  # noqa: PTH117
                moved = os.path.relpath(
                    (self._path.parent / name).resolve(), output.resolve().parent
                )
                keys = keys | {key: entry | {"file": moved} if len(entry) > 1 else moved}
        return yaml.dump(keys, Dumper=_AsTyped, sort_keys=False, allow_unicode=True, width=200)

    def _read(self, entries: list[dict[str, Any]]) -> Site:
        data = self._document.data | {"anchors": self._listed + entries}
        return site_of(replace(self._document, data=data), self._path)

    def _new_make(self, data: dict[str, Any]) -> dict[str, Any]:
        """Nothing if `defaults` names a radio. Else that of the first anchor, or of a tag."""
        if "radio" in _part(data, "defaults", "anchor"):
            return {}
        likes = (
            _part(data, "anchors", 0),
            _part(data, "survey"),
            _part(data, "defaults", "agent", "tag"),
            _part(data, "agents", 0, "tag"),
        )
        if not (like := next((each for each in likes if "radio" in each), None)):
            hint = "name the new anchors' radio, as in `defaults: {anchor: {radio: uci}}`"
            raise self._document.error(("defaults",), hint)
        return {key: like[key] for key in ("radio", "max_power_dbm") if key in like}


def _part(data: Any, *steps: str | int) -> dict[str, Any]:
    try:
        for step in steps:
            data = data[step]
    except (LookupError, TypeError):
        return {}
    return data if isinstance(data, dict) else {}


def _unused(names: Iterator[Any], taken: set[Any]) -> Iterator[Any]:
    return (name for name in names if name not in taken)


class _AsTyped(yaml.SafeDumper):
    """Values were read as text. Plain numbers go back without quotes, and an entry on one line."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, str) and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?|true|false", data):
            return self.represent_scalar(self.resolve(yaml.ScalarNode, data, (True, False)), data)
        node = super().represent_data(data)
        if isinstance(node, yaml.SequenceNode):
            node.flow_style = not any(isinstance(each, dict) for each in data)
            for item in node.value:
                item.flow_style = True
        return node
