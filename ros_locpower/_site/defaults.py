"""The site file's `defaults`: keys that every anchor or agent takes unless it has its own."""

from dataclasses import replace
from typing import Any

from ros_locpower._files.document import Document
from ros_locpower._files.errors import shown, suggestion
from ros_locpower._files.yaml_tree import Location
from ros_locpower._site.schema import AgentEntry, AnchorEntry, RadioEntry

_SHARED = {
    "anchor": [key for key in AnchorEntry.model_fields if key not in ("id", "position", "address")],
    "agent": [key for key in AgentEntry.model_fields if key not in ("id", "topic")],
}
_OF_ONE_MAKE = ("options", "max_power_dbm")


def with_defaults(document: Document) -> Document:
    """The document as if each entry had been written out. An error still names the default."""
    if not isinstance(data := document.data, dict) or "defaults" not in data:
        return document
    data, origins = dict(data), dict[Location, Location]()
    defaults = _checked(data.pop("defaults"), list(_SHARED), document, ("defaults",))
    for kind, allowed in _SHARED.items():
        source = "defaults", kind
        shared = _checked(defaults.get(kind), allowed, document, source)
        is_surveyed = kind == "anchor" and data.get("survey") is not None
        if is_surveyed:  # It passes them on to the anchors that it places.
            survey = {"file": data["survey"]} if isinstance(data["survey"], str) else data["survey"]
            known = {key: shared[key] for key in RadioEntry.model_fields if key in shared}
            data["survey"] = _merged(survey, known, ("survey",), source, origins)
        if isinstance(entries := data.get(f"{kind}s"), list):
            data[f"{kind}s"] = [
                entry
                if is_surveyed and isinstance(entry, dict) and "position" not in entry
                else _merged(entry, shared, (f"{kind}s", index), source, origins)
                for index, entry in enumerate(entries)
            ]
    return replace(document, data=data, origins=origins)


def _checked(part: Any, allowed: list[str], document: Document, at: Location) -> dict[str, Any]:
    if part is not None and not isinstance(part, dict):
        raise document.error(at, f"expected keys and values, found {shown(part)}")
    for key in (part or {}).keys() - set(allowed):
        raise document.error((*at, key), f"cannot be a default; {suggestion(key, allowed)}")
    return part or {}


def _merged(
    own: Any,
    shared: dict[str, Any],
    at: Location,
    source: Location,
    origins: dict[Location, Location],
) -> Any:
    """Key by key, at any depth. A key that is left empty stays so, and takes no default."""
    if not isinstance(own, dict):
        return own
    is_other_make = "radio" in shared and own.get("radio", shared["radio"]) != shared["radio"]
    merged = dict(own)
    for key, value in shared.items():
        if is_other_make and key in _OF_ONE_MAKE:
            continue
        if key not in own:
            merged[key], origins[(*at, key)] = value, (*source, key)
        elif isinstance(value, dict):
            merged[key] = _merged(own[key], value, (*at, key), (*source, key), origins)
    return merged
