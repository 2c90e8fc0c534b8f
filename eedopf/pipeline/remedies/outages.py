"""The cure for a list of outages that cannot be met: the part of it that can."""

from typing import Any

from eedopf.pipeline.remedies.cure import Cure
from eedopf.pipeline.result import Result


def fewer_outages(result: Result) -> dict[str, Any] | None:
    """The remedy that this dispatch is confirmed to meet; None if it breaks a limit before any outage."""
    broken = result.violations[result.violations["enforced"]]
    if not result.converged or (broken["outage"] == "").any():
        return None
    kept = result.outages[result.outages["status"] == "secure"]
    entries = [{element: index} for element, index in zip(kept["element"], kept["index"], strict=True)]
    count = len(result.outages) - len(kept)
    left = "the outage that is" if count == 1 else f"the {count:,} outages that are"
    cure = Cure("", {"security.outages": entries} if entries else {"security": None})
    text = f"Leave out {left} not secured. The dispatch shown is feasible"
    text += (
        f" for the other {len(kept):,}."
        if len(kept) > 1
        else " for the other."
        if entries
        else " without them."
    )
    return {"text": text, "set": cure.assignments}
