"""File names made from a user's or a radio's text."""

import hashlib
import re
from pathlib import Path


def file_name(text: str, suffix: str) -> str:
    """A name that stays in its folder, and is this text's alone even where case is ignored."""
    plain = re.sub(r"[^a-z0-9_-]", "_", text.lower())[:64]
    if plain != text:
        plain += "." + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
    return plain + suffix


def emulated_port(folder: Path, anchor_id: str) -> Path:
    """Where the bench serves an anchor's radio, and the driver looks for it."""
    return folder / file_name(anchor_id, ".tty")


def emulated_tag_port(folder: Path, agent_id: str) -> Path:
    """The same for an agent's tag. No anchor's port has such a name."""
    return folder / file_name(agent_id, ".tag.tty")
