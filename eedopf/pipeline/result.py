"""A confirmed answer, and its form as plain JSON data."""

import copy
import html
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from eedopf.errors import InputError
from eedopf.model.arrays import Net
from eedopf.model.network_units import warn_of_unstated_costs
from eedopf.model.study import Study

RESULT_FORMAT = 1
TABLES = (
    *("units", "buses", "branches", "controls", "areas", "ties", "violations", "binding", "history"),
    *("notices", "remedies", "schedule", "periods", "storage", "outages"),
)
_LATER_TABLES = {  # not in every file
    "notices": ["kind", "elements", "text"],
    "remedies": ["text", "set"],
    "schedule": ["period", "name", "p_mw"],
    "periods": ["period", "label", "hours"],
    "storage": ["period", "name", "p_mw", "stored_mwh"],
    "outages": ["element", "index", "from_bus", "to_bus", "status"],
}
_TEXT_COLUMNS = {"name", "area", "element", "index", "kind", "side", "unit", "from_area", "to_area"}
_TEXT_COLUMNS |= {
    "elements",
    "text",
    "set",
    "fuel",
    "label",
    "status",
    "outage",
    "finding",
    "conflicts",
    "redispatch_mw",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Every figure comes from the independent re-solve, and is NaN where that has no solution."""

    study: Study  # with the optimizer's settings as they were used
    feasible: bool
    converged: bool
    objective: float
    objective_name: str
    objective_unit: str
    fuel_cost: float
    emissions: dict[str, float]
    loss_mw: float
    demand_mw: float
    voltage_deviation_pu: float | None
    lower_bound: float | None
    bound_note: str  # the bound's method, or why there is none
    objective_before_polish: float | None
    feasible_before_polish: bool | None
    optimizer: str
    parameters: dict[str, Any]
    seed: int
    evaluations: int
    polish_evaluations: int
    iterations: int
    diverged: int  # candidates whose power flow had no solution
    stop_reason: str
    steps: list[str]
    seconds: float
    versions: dict[str, str]
    ac_replay: dict[str, Any] | None  # a dispatch made without AC losses, run on the study's network
    units: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    controls: pd.DataFrame
    areas: pd.DataFrame
    ties: pd.DataFrame
    violations: pd.DataFrame  # `enforced` is false for a limit that the study switched off
    binding: pd.DataFrame
    history: pd.DataFrame
    l_index: float | None = None  # the largest over the load buses
    other_injection_mw: float = 0.0  # net, of what is neither a unit nor demand
    marginal_price: float | None = None  # lambda, without AC losses
    proven_infeasible: bool = False  # no dispatch keeps every limit; `bound_note` gives the proof
    price_note: str = ""  # why prices are missing, or only estimated
    notices: pd.DataFrame = field(default_factory=lambda: _table([], _LATER_TABLES["notices"]))
    remedies: pd.DataFrame = field(default_factory=lambda: _table([], _LATER_TABLES["remedies"]))
    # With a profile: each unit in each period, each period's rates, and each store at each period's end.
    schedule: pd.DataFrame = field(default_factory=lambda: _table([], _LATER_TABLES["schedule"]))
    periods: pd.DataFrame = field(default_factory=lambda: _table([], _LATER_TABLES["periods"]))
    storage: pd.DataFrame = field(default_factory=lambda: _table([], _LATER_TABLES["storage"]))
    # With outages to secure: each one's verdict, and the optimum without them.
    outages: pd.DataFrame = field(default_factory=lambda: _table([], _LATER_TABLES["outages"]))
    plain_objective: float | None = None
    _net: Net | None = field(default=None)
    _in_period: "Callable[[Result, object], Result] | None" = None  # makes one period of a schedule

    @property
    def price_of_security(self) -> float | None:
        """By how much the secured outages raise the objective."""
        return None if self.plain_objective is None else max(self.objective - self.plain_objective, 0.0)

    @property
    def gap(self) -> float | None:
        """The share of the objective by which the optimum may be lower."""
        if self.lower_bound is None or not self.feasible:
            return None
        return max(self.objective - self.lower_bound, 0.0) / (abs(self.objective) or 1.0)

    def to_pandapower(self, period: object = None) -> Net:
        """A copy of the network with the set-points and results. `runpp` on it gives this result.

        A schedule needs the period: its number in `periods`, or its label.
        """
        if (profile := self.study.profile) is not None and self._in_period and self.study.network is not None:
            if period is None:
                first, last = profile.periods[0], profile.periods[-1]
                raise InputError(f"{self.study.title} is a schedule. Give a period, from {first} to {last}.")
            return self._in_period(self, period).to_pandapower()
        if period is not None and profile is None:
            raise InputError(
                f"{self.study.title} has no profile, so it has no periods. Leave the period out."
            )
        if self._net is None:
            raise InputError(f"{self.study.title} has no network. Its dispatch is in result.units.")
        warn_of_unstated_costs(self._net)
        return copy.deepcopy(self._net)

    def to_dict(self) -> dict[str, Any]:
        """What `result.json` holds."""
        head = {"format": RESULT_FORMAT, "title": self.study.title, "name": self.study.name}
        body = {name: getattr(self, name) for name in _stored_fields()}
        columns = {name: list(body[name].columns) for name in TABLES}
        return plain(
            head
            | {
                "loss_model": self.study.loss_model,
                "gap": self.gap,
                "price_of_security": self.price_of_security,
            }
            | body
            | {"columns": columns}
        )

    @classmethod
    def _from_dict(cls, data: Mapping[str, Any], study: Study, net: Net | None) -> Self:
        columns = _LATER_TABLES | data["columns"]
        data = {**dict.fromkeys(_LATER_TABLES, ()), "other_injection_mw": 0.0, "l_index": None, **data}
        data = {
            "marginal_price": None,
            "price_note": "",
            "proven_infeasible": False,
            "plain_objective": None,
            **data,
        }
        values: dict[str, Any] = {name: data[name] for name in _stored_fields()}
        values |= {name: _table(data[name], columns[name]) for name in TABLES}
        values |= {
            name: math.nan
            for name in ("objective", "fuel_cost", "loss_mw", "other_injection_mw")
            if data[name] is None
        }
        values["emissions"] = {
            name: math.nan if amount is None else amount for name, amount in data["emissions"].items()
        }
        if study.profile is None:
            values["buses"].index = values["buses"]["bus"].to_numpy()
        return cls(study=study, _net=net, **values)

    @property
    def _headline(self) -> str:
        verdict = (
            "feasible" if self.feasible else "proven infeasible" if self.proven_infeasible else "NOT feasible"
        )
        return f"{verdict}, {self.objective_name} {self.objective:.8g} {self.objective_unit}".rstrip()

    def __repr__(self) -> str:
        counts = {"notices": len(self.notices), "remedies": len(self.remedies)}
        more = "".join(f", {count} in .{name}" for name, count in counts.items() if count)
        return f"Result({self.study.title!r}: {self._headline}, loss {self.loss_mw:.5g} MW{more})"

    def _repr_html_(self) -> str:
        totals = [
            f"Loss {self.loss_mw:.5g} MW",
            *(f"{name} {amount:.6g}" for name, amount in self.emissions.items()),
        ]
        details = f"{', '.join(totals)}. {self.optimizer}, seed {self.seed}."
        lead = (
            f"<b>{html.escape(self.study.title)}</b>: {html.escape(self._headline)}<br>{html.escape(details)}"
        )
        lead += "".join(f"<br>{html.escape(text)}" for text in self.notices["text"])
        lead += "".join(f"<br>Remedy: {html.escape(text)}" for text in self.remedies["text"])
        return notebook_html(
            lead, {"Broken limits": self.violations, "Units": self.units, "Periods": self.periods}
        )


def notebook_html(lead_html: str, tables: Mapping[str, pd.DataFrame]) -> str:
    parts = [f"<p>{lead_html}</p>"]
    for title, table in tables.items():
        if len(table):
            shown = table.dropna(axis=1, how="all")
            rows = shown.to_html(index=False, max_rows=30, na_rep="", float_format=_written_out)
            parts.append(f"<p><b>{html.escape(title)}</b></p>{rows}")
    # Jupyter would typeset whatever lies between two dollar signs.
    body = "".join(parts).replace("$", "<span>$</span>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _written_out(value: float) -> str:
    digits = 7 if abs(value) < 1e7 else None
    return np.format_float_positional(
        round(value, 10 if digits else 0) + 0.0, digits, fractional=False, trim="-"
    )


def _stored_fields() -> list[str]:
    return [stored.name for stored in fields(Result) if stored.name not in ("study", "_net", "_in_period")]


def plain(value: Any) -> Any:
    """Strict JSON data: tables become lists of rows, and NaN and infinity become null."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if value is pd.NA else value


def _table(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows), columns=columns)
    for name in set(columns) - _TEXT_COLUMNS:
        if table[name].dtype == object:
            table[name] = table[name].astype(bool if name == "enforced" else float)
    return table


def joined_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """An empty table has no say in the columns' types."""
    filled = [table for table in tables if len(table)] or tables[:1]
    columns = list(dict.fromkeys(name for table in tables for name in table))
    return pd.concat(filled, ignore_index=True).reindex(columns=columns)
