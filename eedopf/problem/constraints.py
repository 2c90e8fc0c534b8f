"""Constraints as bounds on quantities, and how far a candidate breaks them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eedopf.model.arrays import Bools, Floats, Ints, row_sums
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.state import State

# Rounding must not count against a value that sits on its bound; nor should a search use up the tolerance.
_SEARCH_TOLERANCE_PU = 1e-9
_ANGLES = "angle_difference_degree"
REPORT_COLUMNS = ["kind", "element", "index", "value", "limit", "unit", "side", "excess_pu", "enforced"]


@dataclass(frozen=True, eq=False)
class Constraint:
    """One kind of limit on several elements, each of which is a column of the quantity."""

    kind: str
    elements: str | Sequence[str]
    indices: Sequence[Any]
    quantity: str | Callable[[Any], Floats]  # a name, or an objective that is capped
    columns: Ints | None
    lower: float | Floats
    upper: float | Floats
    unit: str
    one_pu: float | Floats  # in `unit`
    enforced: bool = True
    by_construction: bool = False  # the variables' own ranges keep it, so a search need not look
    forbidden: bool = False  # the value must stay outside (lower, upper)
    standing: bool = False  # no variable moves it, so a search cannot mend it
    weight: float = 1.0  # in the sum of violations
    periods: Ints | None = None  # of each element, in a link between periods

    def read(self, state: State) -> Floats:
        if isinstance(self.quantity, str):
            return state[self.quantity].take(self.columns, axis=1)  # type: ignore[arg-type]
        return self.quantity(state).reshape(len(state.x), len(self.indices))


def bounded(
    kind: str,
    quantity: str,
    places: Sequence[tuple[str, Any]],
    lower: float | Floats,
    upper: float | Floats,
    unit: str,
    one_pu: float | Floats,
    enforced: bool = True,
    chosen: Bools | bool = True,
) -> Constraint:
    """Arguments are by column, and `places` are elements and indices. Columns with no bound are left out."""
    low, high, base = (np.broadcast_to(values, len(places)) for values in (lower, upper, one_pu))
    columns = np.flatnonzero(chosen & (np.isfinite(low) | np.isfinite(high)))
    elements, indices = ([places[column][part] for column in columns.tolist()] for part in (0, 1))
    return Constraint(
        kind, elements, indices, quantity, columns, low[columns], high[columns], unit, base[columns], enforced
    )


class ConstraintSet:
    """Several limits side by side, one column an element."""

    def __init__(self, limits: Sequence[Constraint]) -> None:
        self.limits = tuple(limit for limit in limits if len(limit.indices))
        self.lower, self.upper, self.one_pu = (self.joined(name) for name in ("lower", "upper", "one_pu"))
        self.forbidden = self.joined("forbidden").astype(bool)
        self.enforced = self.joined("enforced").astype(bool)
        self._to_pu = np.where(self.forbidden, -1.0, 1.0) / self.one_pu
        self._weight = self.joined("weight")
        self._compiled: list[np.ndarray] | None = None

    def read(self, state: State) -> Floats:
        if not self.limits:
            return np.zeros((len(state.x), 0))
        return np.concatenate([limit.read(state) for limit in self.limits], axis=1)

    def excess_pu(self, readings: Floats) -> Floats:
        """How far each reading is beyond its limit; negative within it."""
        excess = np.maximum(readings - self.upper, self.lower - readings)
        excess *= self._to_pu
        return excess

    def violation_pu(self, state: State) -> Floats:
        if state.flow is not None and not state.has_gaps:
            return self._compiled_violation_pu(state)
        excess = self.excess_pu(self.read(state))
        excess -= _SEARCH_TOLERANCE_PU
        (np.fmax if state.has_gaps else np.maximum)(excess, 0.0, out=excess)
        return row_sums(np.multiply(excess, self._weight, out=excess))

    def _compiled_violation_pu(self, state: State) -> Floats:
        """On a network, the readings are many: copying them would cost as much as the power flow."""
        from eedopf.powerflow.excess import add_excess  # needs numba

        if self._compiled is None:
            self._compiled = [_records(limit, state) for limit in self.limits]
        total = np.zeros(len(state.x))
        for limit, records in zip(self.limits, self._compiled, strict=True):
            if limit.quantity == _ANGLES:
                values = state.flow._node_voltages()[1]
            else:
                values = state[limit.quantity] if isinstance(limit.quantity, str) else limit.read(state)
            add_excess(
                (np.asarray(values, float),), records, _SEARCH_TOLERANCE_PU, float(limit.weight), total
            )
        return total

    def worst_pu(self, state: State) -> Floats:
        """The largest excess over a limit in force."""
        largest = np.fmax if state.has_gaps else np.maximum
        return largest.reduce(self.excess_pu(self.read(state))[:, self.enforced], axis=1, initial=0.0)

    def report(self, state: State) -> pd.DataFrame:
        """Every limit beside its reading, for the state's first candidate."""
        value = self.read(state)[0]
        above = (value - self.upper >= self.lower - value) | ~np.isfinite(self.lower)
        indices = [index for limit in self.limits for index in limit.indices]
        return pd.DataFrame(
            {
                "kind": self.joined("kind"),
                "element": self.joined("elements"),
                "index": pd.Series(indices, dtype=object),
                "value": value,
                "limit": np.where(above, self.upper, self.lower),
                "unit": self.joined("unit"),
                "side": np.where(self.forbidden, "edge", np.where(above, "max", "min")),
                "excess_pu": self.excess_pu(value),
                "enforced": self.enforced,
            },
            columns=REPORT_COLUMNS,
        )

    def joined(self, name: str) -> Any:
        parts = [np.broadcast_to(getattr(limit, name), len(limit.indices)) for limit in self.limits]
        return np.concatenate(parts) if parts else np.zeros(0)


def _records(limit: Constraint, state: State) -> np.ndarray:
    from eedopf.powerflow.excess import LIMIT  # needs numba

    records = np.zeros(len(limit.indices), LIMIT)
    records["column"] = limit.columns if isinstance(limit.quantity, str) else np.arange(len(records))
    records["less"], records["lower"], records["upper"] = -1, limit.lower, limit.upper
    records["to_pu"] = (-1.0 if limit.forbidden else 1.0) / limit.one_pu
    if limit.quantity == _ANGLES:
        ends = state.flow._branch_plan.branches[limit.columns]
        records["column"], records["less"] = ends["from_column"], ends["to_column"]
        return records[ends["from_column"] >= 0]
    return records


def broken(report: pd.DataFrame) -> pd.DataFrame:
    """The report's broken limits: those in force first, the worst first."""
    rows = report[report["excess_pu"] > TOLERANCE_PU]
    return rows.sort_values(["enforced", "excess_pu"], ascending=False, kind="stable", ignore_index=True)
