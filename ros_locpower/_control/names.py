"""Two robots under one name: which of them the name's tag and ranges are taken to belong to."""

from ros_locpower._control.agent_state import AgentState
from ros_locpower._site import Site


def enrol(state: AgentState, tracks: dict[str, AgentState], site: Site) -> None:
    """Add it to `tracks`. Of two with one name, the later gives way, unless the id denotes it."""
    named = (each for each in tracks.values() if each.ros_name == state.ros_name)
    holder = next((each for each in named if not each.namesake), None)
    if holder and holder.agent.id == state.agent.id and site.denotes(state.agent):
        tracks[state.agent.id] = state
        state, holder = holder, state
    if holder:
        state.namesake = holder.agent
    if (agent := state.agent).id in tracks:
        state.agent = agent.named(f"{agent.id} ({agent.topic})", agent.topic)
        state.forget_tag()
    tracks[state.agent.id] = state
