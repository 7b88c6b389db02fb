"""From the site file's entries and survey to anchors whose radios are known."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from ros_locpower._files.document import Document
from ros_locpower._files.errors import InputError, shown, suggestion
from ros_locpower._files.yaml_tree import Location
from ros_locpower._models.link import RealLink
from ros_locpower._radios import registry
from ros_locpower._radios.base import Radio
from ros_locpower._site.schema import MAX_ANCHORS, AnchorEntry, RadioEntry, SiteFile
from ros_locpower._site.site import Anchor, Currents
from ros_locpower._site.survey import read_survey, survey_path


@dataclass(frozen=True)
class _Placed:
    """An entry, and where the user wrote it."""

    entry: AnchorEntry
    document: Document
    location: Location

    def error(self, key: str, cause: str) -> InputError:
        return self.document.error((*self.location, key), cause)


def read_anchors(file: SiteFile, document: Document, folder: Path) -> tuple[Anchor, ...]:
    listed = _by_id(
        [_Placed(entry, document, ("anchors", index)) for index, entry in enumerate(file.anchors)]
    )
    entries = _surveyed(file, folder, listed) | listed
    if not 1 <= len(entries) <= MAX_ANCHORS:
        cause = f"a site has from 1 to a limit of {MAX_ANCHORS:,} anchors, not {len(entries):,}"
        cause += "; `locpower place` adds them to a draft" * (not entries)
        raise document.error(("anchors",), cause)
    anchors = _agreed([_anchor(placed, file, document) for placed in entries.values()])
    _refuse_shared_ports(anchors, entries)
    _refuse_shared_addresses(anchors, entries, file)
    return anchors


def _by_id(entries: list[_Placed]) -> dict[str, _Placed]:
    found: dict[str, _Placed] = {}
    for placed in entries:
        if found.setdefault(placed.entry.id, placed) is not placed:
            raise placed.error("id", f"duplicate id {shown(placed.entry.id)}")
    return found


def _surveyed(file: SiteFile, folder: Path, listed: dict[str, _Placed]) -> dict[str, _Placed]:
    """The survey's anchors. Those that are `listed` as well are completed in place."""
    if file.survey is None:
        return {}
    rows = read_survey(survey_path(file.survey, folder), file.survey)
    surveyed = _by_id([_Placed(entry, row, ()) for entry, row in rows])
    defaults = {key: getattr(file.survey, key) for key in RadioEntry.model_fields}
    for name, row in surveyed.items():
        values = defaults | _given(row.entry)
        own = listed.get(name)
        radio = (own and own.entry.radio) or values["radio"]
        if file.survey.radio not in (None, radio):
            values["options"] = None  # They are another make's.
        if own:
            if own.entry.position is not None:
                raise own.error("position", f"the survey places {shown(name)} too; keep one")
            listed[name] = replace(
                own, entry=own.entry.model_copy(update=values | _given(own.entry))
            )
        surveyed[name] = replace(row, entry=row.entry.model_copy(update=values))
    return surveyed


def _given(entry: AnchorEntry) -> dict[str, object]:
    return {key: getattr(entry, key) for key in entry.model_fields_set}


def _anchor(placed: _Placed, file: SiteFile, document: Document) -> Anchor:
    entry = placed.entry
    if entry.position is None:
        raise placed.error("position", "is missing")
    if entry.radio is None:
        raise placed.error(
            "radio", "is missing; expected one of: " + ", ".join(registry.radio_names())
        )
    radio = radio_called(entry.radio, placed.document, (*placed.location, "radio"))
    from_survey = file.survey and entry.options is not None and entry.options is file.survey.options
    if from_survey:
        options = document.validate(radio.Options, ("survey", "options"))
    else:
        options = placed.document.validate(radio.Options, (*placed.location, "options"))
    if entry.radio in _makes_of_tags(file):
        options = options.with_tags()
    try:
        options = options if entry.address is None else options.with_address(entry.address)
    except ValueError as error:
        raise placed.error("address", str(error)) from None
    try:
        capabilities = registry.capabilities_of(radio, options, entry.max_power_dbm)
    except ValueError as error:
        raise placed.error("max_power_dbm", str(error)) from None
    if battery := entry.battery:
        ranging, waking, off = Currents.of(capabilities, battery)[:3]
        if off > max(ranging, waking) or not max(ranging, waking, battery.board_ma):
            cause = f"{off * 1e3:g} mA while off and {waking * 1e3:g} mA while on make no sense"
            raise placed.error("battery", cause)
    link = file.link.model_dump() | entry.link.model_dump(exclude_unset=True)
    link["sensitivity_dbm"] = link["sensitivity_dbm"] or capabilities.sensitivity_dbm
    return Anchor(
        id=entry.id,
        position=entry.position,
        radio=entry.radio,
        port=entry.port,
        address=options.air_address,
        max_power_dbm=entry.max_power_dbm,
        options=options,
        capabilities=capabilities,
        driver=entry.driver,
        range_offset=link.pop("offset"),
        link=RealLink(**link),
        battery=entry.battery,
    )


def _agreed(anchors: list[Anchor]) -> tuple[Anchor, ...]:
    for name in {anchor.radio for anchor in anchors}:
        radio = registry.radio_type(name)
        places = [index for index, anchor in enumerate(anchors) if anchor.radio == name]
        agreed = radio.agreed([anchors[index].options for index in places])
        for index, options in zip(places, agreed, strict=True):
            if options is not (anchor := anchors[index]).options:
                capabilities = registry.capabilities_of(radio, options, anchor.max_power_dbm)
                anchors[index] = replace(anchor, options=options, capabilities=capabilities)
    return tuple(anchors)


def radio_called(name: str, document: Document, location: Location) -> type[Radio]:
    try:
        return registry.radio_type(name)
    except KeyError:
        hint = suggestion(name, registry.radio_names())
        raise document.error(location, f"unknown radio {shown(name)}; {hint}") from None
    except ValueError as error:
        raise document.error(location, str(error)) from None


def _makes_of_tags(file: SiteFile) -> set[str]:
    return {agent.tag.radio for agent in file.agents if agent.tag}


def _refuse_shared_addresses(
    anchors: tuple[Anchor, ...], entries: dict[str, _Placed], file: SiteFile
) -> None:
    """Addresses that only the options imply may repeat, as long as no tag of ours needs them."""
    tagged = _makes_of_tags(file)
    holders: dict[tuple[str, int], Anchor] = {}
    for anchor in anchors:
        if anchor.address is None:
            continue
        first = holders.setdefault((anchor.radio, anchor.address), anchor)
        stated = [entries[each.id].entry.address is not None for each in (first, anchor)]
        if first is not anchor and (any(stated) or anchor.radio in tagged):
            cause = (
                f"the address {anchor.address} ({anchor.address:#06x}) is also {shown(first.id)}'s"
            )
            raise entries[anchor.id].error("address" if stated[1] else "options", cause)


def _refuse_shared_ports(anchors: tuple[Anchor, ...], entries: dict[str, _Placed]) -> None:
    on_port = defaultdict(list)
    for anchor in anchors:
        if anchor.port is not None:
            on_port[anchor.driver, anchor.port].append(anchor)
    for first, *others in on_port.values():
        radios = [(anchor.radio, anchor.options) for anchor in (first, *others)]
        if others and (cause := registry.port_conflict(radios)):
            raise entries[others[-1].id].error("port", f"is also {shown(first.id)}'s: {cause}")
