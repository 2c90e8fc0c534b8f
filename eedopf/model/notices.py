"""Notices: what a study held fixed, assumed, left out or left without a limit."""

from collections.abc import Sequence
from typing import NamedTuple


class Notice(NamedTuple):
    kind: str  # held, assumed, left_out, unlimited, above_rating, switched_off or no_controls
    elements: list[str]
    text: str


def listed(items: Sequence[object], most: int = 4) -> str:
    """The first few names, and a count of the rest."""
    names = [str(item) for item in items]
    if len(names) > most + 1:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def notice(kind: str, elements: Sequence[str], text: str) -> list[Notice]:
    """One notice about all the elements, which stand at the text's `{}`; none if there are none."""
    return [Notice(kind, list(elements), text.replace("{}", listed(elements), 1))] if len(elements) else []
