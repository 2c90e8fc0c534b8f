"""How a branch is named to people."""

from collections.abc import Mapping
from typing import Any


def branch_name(row: Mapping[Any, Any]) -> str:
    """Of a row of `branches`, as in "line 3 (2-6)" or "trafo3w 0 mv"."""
    place = row["side"] or f"({row['from_bus']:.0f}-{row['to_bus']:.0f})"
    return f"{row['element']} {row['index']} {place}"
