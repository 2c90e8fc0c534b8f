"""What a reader left out or assumed. It is warned of, and kept on the net to be shown with each result."""

from collections.abc import Iterable
from typing import Any, Literal

from eedopf.errors import NoticeWarning, warn
from eedopf.model.arrays import Net
from eedopf.model.notices import Notice

Kind = Literal["left_out", "assumed"]


def add_notice(net: Net, source: object, kind: Kind, elements: Iterable[str], text: str) -> None:
    warn(f"{source}: {text}", NoticeWarning)
    notice = Notice(kind, list(elements), text)._asdict()
    if notice not in net.setdefault("notices", []):
        net["notices"].append(notice)


def set_cost_fault(net: Net, message: str) -> None:
    """Drops the net's costs. The message becomes an error only in a study that needs them."""
    warn(f"{message}\nThe network's costs are left out. To dispatch it as it is, add a unit table.")
    net["cost_fault"] = message
    for table in ("poly_cost", "pwl_cost"):
        net[table] = net[table].iloc[:0]


def repeat_notices(net: Net, source: object) -> None:
    """Warns again of what a saved net carries, and drops entries of those names that are not ours."""
    saved = net.pop("notices", None)
    for notice in filter(_is_notice, saved if isinstance(saved, list) else ()):
        add_notice(net, source, notice["kind"], map(str, notice["elements"]), notice["text"])
    fault = net.pop("cost_fault", None)
    if isinstance(fault, str) and not len(net.poly_cost) + len(net.pwl_cost):  # or costs were added since
        set_cost_fault(net, fault)


def _is_notice(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and value.get("kind") in ("left_out", "assumed")
        and isinstance(value.get("elements"), list)
        and isinstance(value.get("text"), str)
    )
