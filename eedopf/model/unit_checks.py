"""Checks of a unit table, which report all of its faults together."""

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from itertools import combinations, groupby, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from eedopf.errors import raise_faults, suggest, warn
from eedopf.model.arrays import Bools, column
from eedopf.model.unit_columns import (
    COST_CURVES,
    COST_HINTS,
    CURVE_COLUMN,
    ELEMENTS,
    LETTER_COLUMN,
    NUMBER_COLUMNS,
    TEXT_COLUMNS,
    format_pairs,
    parse_pairs,
    plain_name,
)
from eedopf.size_limits import MAX_UNITS, refuse_above

_UNBOUNDED_COLUMNS = ("q_min_mvar", "q_max_mvar", "ramp_up_mw", "ramp_down_mw")
_COMMON_POLLUTANTS = {"nox", "no2", "n2o", "sox", "so2", "co", "co2", "cox", "pm", "pm10", "pm2_5"}
_MAX_VALUE = 1e15
_MAX_VALVE_POINTS = 1000


class RawTable(NamedTuple):
    """A table as it was read, with the faults found so far, so that all are reported as one."""

    frame: pd.DataFrame
    source: object
    row_labels: Sequence[str] | None = None
    faults: Sequence[str] = ()

    @property
    def labels(self) -> Sequence[str]:
        return self.row_labels or [f"row {row + 1}" for row in range(len(self.frame))]


class _Faults:
    def __init__(self, row_labels: Sequence[str], earlier: Sequence[str]) -> None:
        self.row_labels = row_labels
        self.messages = list(earlier)

    def add(self, row: int, name: str, message: str) -> None:
        place = f"{self.row_labels[row]}, column '{name}'"
        # The first fault in a cell is the cause; later ones follow from it.
        if len(self.messages) > 200 or not any(known.startswith(place) for known in self.messages):
            self.messages.append(f"{place}: {message}")

    def where(self, rows: Bools, name: str, message: str) -> None:
        for row in np.flatnonzero(rows):
            self.add(int(row), name, message)


def checked_table(
    raw: pd.DataFrame, source: object, row_labels: Sequence[str] | None, earlier_faults: Sequence[str]
) -> pd.DataFrame:
    """A typed copy of the table, with a name for every unit."""
    refuse_above(source, len(raw), MAX_UNITS, "units", "Merge like units into one.")
    labels = [f"row {row + 1}" for row in range(len(raw))] if row_labels is None else row_labels
    faults = _Faults(labels, earlier_faults)
    raw = raw.set_axis([plain_name(str(name)) for name in raw.columns], axis="columns")
    faults.messages += [*_column_faults(raw), *_curve_name_faults(raw)]
    if not len(raw):
        faults.messages.append("it has no units. Add one row a unit.")
    table = _typed(raw.loc[:, ~raw.columns.duplicated()], faults)
    _check_names(table, faults)
    _check_limits(table, faults)
    _check_curves(table, faults)
    _check_lists(table, faults)
    raise_faults(source, faults.messages)
    return table


def _is_known(name: object) -> bool:
    return name in TEXT_COLUMNS + NUMBER_COLUMNS or bool(CURVE_COLUMN.fullmatch(str(name)))


def _column_faults(raw: pd.DataFrame) -> list[str]:
    faults = [f"column '{name}' appears twice. Keep one." for name in raw.columns[raw.columns.duplicated()]]
    unknown = [str(name) for name in raw.columns if not _is_known(name)]
    if letters := [name for name in unknown if LETTER_COLUMN.fullmatch(name)]:
        faults.append(
            f"columns {', '.join(letters)}: papers disagree on which letter is the constant term. Rename "
            "them cost_c0 (constant), cost_c1 (times P), cost_c2 (times P squared), valve_e, valve_f."
        )
    known = [*TEXT_COLUMNS, *NUMBER_COLUMNS, *(f"cost_c{power}" for power in range(4))]
    faults += [
        f"unknown column '{name}'. {suggest(COST_HINTS.get(name, name), known)}"
        for name in unknown
        if name not in letters
    ]
    faults += [f"column '{name}' is missing. Add it." for name in ("p_min_mw", "p_max_mw") if name not in raw]
    has_cost = any(str(name).startswith("cost_") and _is_known(name) for name in raw.columns)
    if not has_cost and not letters:
        faults.append("it has no cost. Add cost_c0, cost_c1 and cost_c2, where ck multiplies P^k.")
    return faults


def _terms_by_curve(table: pd.DataFrame) -> dict[str, list[str]]:
    terms: dict[str, list[str]] = {}
    for name in table.columns:
        if match := CURVE_COLUMN.fullmatch(name):
            terms.setdefault(match["curve"], []).append(name.removeprefix(match["curve"]))
    return terms


def _curve_name_faults(raw: pd.DataFrame) -> Iterator[str]:
    """Any name makes a pollutant, so a slip in one would silently take a term from its curve."""

    def likeness(first: str, second: str) -> float:
        return 1.0 if sorted(first) == sorted(second) else SequenceMatcher(None, first, second).ratio()

    pollutants = {curve: terms for curve, terms in _terms_by_curve(raw).items() if curve not in COST_CURVES}
    slips = {curve: "cost" for curve in pollutants if "cost" in curve or likeness(curve, "cost") >= 0.75}
    for pair in combinations(pollutants, 2):
        if _COMMON_POLLUTANTS.issuperset(pair):
            continue
        whole, part = sorted(pair, key=lambda curve: -len(pollutants[curve]))
        if not set(pollutants[whole]) & set(pollutants[part]) and likeness(whole, part) > 0.65:
            slips.setdefault(part, whole)
    for curve, meant in slips.items():
        for term in pollutants[curve]:
            yield (
                f"column '{curve}{term}' would make a pollutant '{curve}'. Did you mean '{meant}{term}'? "
                "If not, name the pollutant more distinctly."
            )


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if pd.isna(cell) is True else str(cell).strip()


def _typed(raw: pd.DataFrame, faults: _Faults) -> pd.DataFrame:
    columns: dict[str, object] = {"name": [""] * len(raw)}
    for name in filter(_is_known, raw.columns):
        if name in TEXT_COLUMNS:
            columns[name] = [_text(cell) for cell in raw[name]]
            continue
        numbers = pd.to_numeric(raw[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        for row in np.flatnonzero(np.isnan(numbers) & raw[name].notna().to_numpy()):
            if cell := _text(raw[name].iloc[row]):
                faults.add(int(row), name, f"'{cell[:40]}' is not a number. Write one, such as 12.5.")
        # A network's own slack may have no P limits.
        unbounded = name in _UNBOUNDED_COLUMNS or (name in ("p_min_mw", "p_max_mw") and "element" in raw)
        huge = (np.abs(numbers) > _MAX_VALUE) & ~(np.isinf(numbers) & unbounded)
        faults.where(huge, name, "the value is too large. Write a finite number, with P in MW.")
        columns[name] = np.where(huge, np.nan, numbers)
    return pd.DataFrame(columns)


def _check_names(table: pd.DataFrame, faults: _Faults) -> None:
    table["name"] = [name or f"G{row + 1}" for row, name in enumerate(table["name"])]
    for row in np.flatnonzero(table["name"].duplicated()):
        faults.add(int(row), "name", f"'{table['name'][row]}' is used twice. Give each unit its own name.")
    for name in ("bus", "element_index"):
        values = column(table, name, 0.0)
        faults.where(values != np.round(values), name, "it must be a whole number.")
    if "element" in table:
        table["element"] = [plain_name(element) for element in table["element"]]
        wrong = ~table["element"].isin([*ELEMENTS, ""]).to_numpy()
        faults.where(wrong, "element", f"it must be one of {', '.join(ELEMENTS)}, or empty.")
        unplaced = (table["element"] != "").to_numpy() & np.isnan(column(table, "element_index"))
        faults.where(unplaced, "element_index", "it is empty. Give the element's index in its table.")


def _check_limits(table: pd.DataFrame, faults: _Faults) -> None:
    for name in ("p_min_mw", "p_max_mw"):
        if name in table:
            faults.where(np.isnan(column(table, name)), name, "it is empty or NaN. Give the limit in MW.")
    for low, high in (("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")):
        lows, highs = column(table, low), column(table, high)
        for row in np.flatnonzero(lows > highs):
            faults.add(int(row), low, f"{lows[row]:g} is above {high} ({highs[row]:g}). Are they swapped?")
    for name in ("ramp_up_mw", "ramp_down_mw"):
        faults.where(column(table, name) < 0, name, "it is negative. Give the size of the ramp.")


def _check_curves(table: pd.DataFrame, faults: _Faults) -> None:
    costs = [name for name in table.columns if name.startswith("cost_c")]
    has_points = (table["cost_points"] != "").to_numpy() if "cost_points" in table else False
    for name in costs:
        # An empty cubic term is plainly zero; an empty lower term is more often a slip.
        if name in ("cost_c0", "cost_c1", "cost_c2"):
            empty = np.isnan(column(table, name)) & ~np.asarray(has_points)
            faults.where(empty, name, "it is empty or NaN. Write the coefficient, or 0.")
    for curve, terms in _terms_by_curve(table).items():
        if curve not in COST_CURVES:
            # A unit that emits nothing leaves the whole curve empty.
            lower = [curve + term for term in terms if term in ("_c0", "_c1", "_c2")]
            emits = table[lower].notna().any(axis="columns").to_numpy()
            for name in lower:
                empty = emits & np.isnan(column(table, name))
                faults.where(empty, name, "it is empty or NaN. Write the coefficient, or 0.")
        coef, rate = f"{curve}_exp_coef", f"{curve}_exp_rate"
        if curve in COST_CURVES and (coef in table or rate in table):
            faults.messages.append(f"column '{coef}': only a pollutant has an exponential term. Remove it.")
        _check_together(table, coef, rate, faults)
        exponent = column(table, rate, 0.0) * np.nan_to_num(column(table, "p_max_mw", 0.0), posinf=0.0)
        faults.where(
            exponent > 100, rate, "exp(rate x P) is astronomical. Give the rate per MW, not per unit."
        )
    _check_together(table, "valve_e", "valve_f", faults)
    with np.errstate(invalid="ignore"):
        turns = np.abs(column(table, "valve_f", 0.0)) * (
            column(table, "p_max_mw") - column(table, "p_min_mw")
        )
    faults.where(
        turns / np.pi > _MAX_VALVE_POINTS,
        "valve_f",
        f"it gives over {_MAX_VALVE_POINTS} valve points. Give it in radians per MW; are e and f swapped?",
    )


def _check_together(table: pd.DataFrame, size: str, rate: str, faults: _Faults) -> None:
    for given, needed in ((size, rate), (rate, size)):
        alone = (column(table, given, 0.0) != 0) & np.isnan(column(table, needed))
        faults.where(alone, needed, f"it is missing, and {given} needs it. Give both or neither.")


def _check_lists(table: pd.DataFrame, faults: _Faults) -> None:
    lows, highs = column(table, "p_min_mw"), column(table, "p_max_mw")
    for row, text in enumerate(table.get("zones", ())):
        zones = parse_pairs(text, "-")
        if zones is None or not np.isfinite(zones).all():
            faults.add(row, "zones", f"cannot read '{text[:40]}'. Write zones in MW as 210-240 350-380.")
        elif any(low >= high for low, high in zones):
            faults.add(row, "zones", f"a zone in '{text[:40]}' ends before it starts. Write low-high.")
        elif any(high <= lows[row] or low >= highs[row] for low, high in zones) and lows[row] < highs[row]:
            warn(f"Unit '{table['name'][row]}': a zone in '{text[:40]}' is outside its P limits.")
    for row, text in enumerate(table.get("cost_points", ())):
        points = parse_pairs(text, ":")
        if points is None or len(points) == 1 or not np.isfinite(points).all():
            faults.add(row, "cost_points", f"cannot read '{text[:40]}'. Write MW:cost pairs as 0:0 50:900.")
            continue
        distinct = [point for point, _ in groupby(points)]  # a repeated point only pads the list
        if len(distinct) == 1 or any(after[0] <= before[0] for before, after in pairwise(distinct)):
            faults.add(row, "cost_points", "the outputs do not rise. Sort the points by MW.")
        elif distinct != points:
            table.loc[row, "cost_points"] = format_pairs(distinct, ":")
