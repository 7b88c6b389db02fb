"""From the site file's entries to agents whose tags are known."""

from collections.abc import Collection

from ros_locpower._files.document import Document
from ros_locpower._files.yaml_tree import Location
from ros_locpower._radios.registry import capabilities_of
from ros_locpower._site.anchors import radio_called
from ros_locpower._site.schema import AgentEntry, SiteFile, TagEntry
from ros_locpower._site.site import Agent, AgentTag, Anchor


def read_agents(file: SiteFile, document: Document, anchors: Collection[Anchor]) -> list[Agent]:
    def agent(index: int, entry: AgentEntry) -> Agent:
        location = ("agents", index, "tag")
        tag = entry.tag and _tag(entry.id, entry.tag, anchors, document, location)
        return Agent.model_construct(entry.model_fields_set, **(dict(entry) | {"tag": tag}))

    return [agent(index, entry) for index, entry in enumerate(file.agents)]


def _tag(
    name: str, entry: TagEntry, anchors: Collection[Anchor], document: Document, at: Location
) -> AgentTag:
    radio = radio_called(entry.radio, document, (*at, "radio")).as_tag
    if radio is None:
        raise document.error((*at, "radio"), f"the radio {entry.radio} cannot be a tag")
    peers = [anchor.options for anchor in anchors if anchor.radio == entry.radio]
    if not peers:
        cause = f"a tag ranges only with its own make, and no anchor is a {entry.radio}"
        raise document.error((*at, "radio"), cause)
    options = document.validate(radio.Options, (*at, "options"))
    try:
        options = radio.among(options, peers)
    except ValueError as error:
        raise document.error(at, str(error)) from None
    try:
        capabilities = capabilities_of(radio, options, entry.max_power_dbm)
    except ValueError as error:
        raise document.error((*at, "max_power_dbm"), str(error)) from None
    ranging = radio.ranging(options)
    return AgentTag(
        name, entry.radio, entry.port, entry.max_power_dbm, options, capabilities, ranging
    )
