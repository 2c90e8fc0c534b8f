"""Multi-fuel units: one cost curve for each range of output, with a jump from one range to the next."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eedopf.errors import raise_faults, suggest, warn
from eedopf.model.arrays import Bools, Floats, column
from eedopf.model.notices import listed
from eedopf.model.terms import Polynomial, Term, ValvePoints
from eedopf.model.unit_checks import RawTable, checked_table
from eedopf.model.unit_columns import plain_name

BREAK_MW = 5e-7  # an output this near a break is at it
_COLUMNS = ("p_min_mw", "p_max_mw", "valve_e", "valve_f", *(f"cost_c{power}" for power in range(20)))
_SAMPLES = np.linspace(-1.0, 1.0, 41)


@dataclass(frozen=True, eq=False)
class Fuels(Term):
    """Fields after `size` are (units, ranges). At a break, the cheaper side holds."""

    start: Floats  # of each range; infinite in the padding
    coefficients: Floats  # (units, ranges, powers)
    valve_e: Floats
    valve_f: Floats
    switch_mw: Floats  # where each later range takes over: just off its break, on the dearer side
    FEATURE = "several fuels"

    @classmethod
    def of(cls, cells: tuple[str, ...]) -> "Fuels":
        """From the unit table's `fuels` column."""
        units: list[list[dict[str, float]]] = [json.loads(cell) if cell else [] for cell in cells]
        keys = {key for ranges in units for row in ranges for key in row}
        degree = max([2, *(power for power in range(20) if f"cost_c{power}" in keys)])

        def table(key: str, padding: float = 0.0) -> Floats:
            rows = ([row.get(key, 0.0) for row in ranges] for ranges in units)
            return np.array([row + [padding] * (max(1, *map(len, units)) - len(row)) for row in rows])

        coefficients = np.stack([table(f"cost_c{power}") for power in range(degree + 1)], axis=2)
        e, f = np.abs(table("valve_e")), np.abs(table("valve_f"))
        size, start = np.array([1.0 * bool(cell) for cell in cells]), table("p_min_mw", np.inf)
        fuels = cls(size, start, coefficients, e * (f != 0), f, start[:, 1:])
        breaks_mw = np.nan_to_num(start[:, 1:].T, posinf=0.0)
        below, above = (
            sum(term.value(breaks_mw) for term in fuels.on_piece(breaks_mw + way * BREAK_MW))
            for way in (-1, 1)
        )
        return replace(fuels, switch_mw=start[:, 1:] + np.where(below <= above, BREAK_MW, -BREAK_MW).T)

    @cached_property
    def rippled(self) -> Bools:
        return np.asarray(self.active & self.valve_e.any(axis=1))

    def on_piece(self, piece_at: Floats) -> tuple[Polynomial, ValvePoints]:
        at = np.arange(len(self.size)), (piece_at[..., None] >= self.switch_mw).sum(axis=-1)
        origin = np.where(self.valve_f[at], self.start[at], 0.0)
        return Polynomial(self.size[:, None] * self.coefficients[at]), ValvePoints(
            self.size * self.valve_e[at], self.valve_f[at], origin
        )

    def value(self, x: Floats) -> Floats:
        return np.add(*(term.value(x) for term in self.on_piece(x)))

    def slope(self, x: Floats, piece_at: Floats) -> Floats:
        return np.add(*(term.slope(x, piece_at) for term in self.on_piece(piece_at)))

    def curvature(self, x: Floats) -> Floats:
        return np.add(*(term.curvature(x) for term in self.on_piece(x)))

    def curvature_bound(self, low: Floats, high: Floats, extreme: np.ufunc) -> Floats:
        return np.add(*(term.curvature_bound(low, high, extreme) for term in self.on_piece((low + high) / 2)))

    def jumps(self, column: int) -> Floats:
        return self.start[column, 1:]

    def breakpoints(self, column: int, low: float, high: float) -> Floats:
        starts, found = self.start[column], [self.jumps(column)]
        for order in np.flatnonzero(self.valve_e[column]):
            end = min(np.append(starts, np.inf)[order + 1], high)
            found.append(np.arange(starts[order], end - BREAK_MW, np.pi / self.valve_f[column, order]))
        return np.concatenate(found)

    def piece_parameters(self, low: Floats, high: Floats, relaxed: bool) -> list[Floats]:
        middle, half = (low + high) / 2, np.maximum(high - low, 1e-3) / 2
        polynomial, valves = self.on_piece(middle)
        coefficients = polynomial.size.T.copy()
        if relaxed:
            # The nearest parabola over all ranges.
            x = middle + half * _SAMPLES[:, None]
            c, b, a = np.polynomial.polynomial.polyfit(_SAMPLES, self.on_piece(x)[0].value(x), 2)
            a, b, coefficients[3:] = a / half**2, b / half, 0.0
            coefficients[:3] = c - b * middle + a * middle**2, b - 2 * a * middle, a
        return [*valves.piece_parameters(low, high, relaxed), valves.frequency, valves.origin, *coefficients]

    def expression(self, x: Any, piece: list[Any], algebra: Any) -> Any:
        e, f, origin, constant, *rest = piece
        return (
            e * algebra.sin(f * (origin - x))
            + constant
            + sum(c * x**power for power, c in enumerate(rest, 1))
        )


def with_fuels(units: RawTable | None, fuels: RawTable) -> RawTable:
    """The unit table with each unit's ranges in its `fuels` cell, in place of its cost."""
    ranges = _checked_ranges(fuels)
    if units is None:
        ends = [(name, rows[0][1]["p_min_mw"], rows[-1][1]["p_max_mw"]) for name, rows in ranges.items()]
        units = RawTable(pd.DataFrame(ends, columns=["name", "p_min_mw", "p_max_mw"]), fuels.source)
    frame, faults = units.frame.reset_index(drop=True), []
    names = [_text(name) or f"G{row + 1}" for row, name in enumerate(frame.get("name", [""] * len(frame)))]
    cells = frame["fuels"].tolist() if "fuels" in frame else [""] * len(frame)
    limits = (
        frame.reindex(columns=["p_min_mw", "p_max_mw"]).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    )
    for name, rows in ranges.items():
        if name not in names:
            faults.append(f"{rows[0][0]}: the unit table has no unit '{name}'. {suggest(name, names)}")
            continue
        (low_mw, high_mw), first, last = limits[names.index(name)], rows[0], rows[-1]
        for (label, _), uncovered, limit in (
            (first, first[1]["p_min_mw"] > low_mw, low_mw),
            (last, last[1]["p_max_mw"] < high_mw, high_mw),
        ):
            if uncovered:
                faults.append(
                    f"{label}: the fuels of {name} do not reach its limit of {limit:g} MW. Widen the range."
                )
        cells[names.index(name)] = json.dumps([row for _, row in rows])
    raise_faults(fuels.source, faults)
    if frame.columns.intersection([*_COLUMNS[4:], "cost_points"]).empty:
        frame = frame.assign(cost_c0=np.nan)  # a unit without fuels is then asked for its cost
    frame, burns = frame.assign(fuels=cells), np.isin(names, list(ranges))
    costs = frame.columns.intersection([*_COLUMNS[2:], "cost_points"])
    priced = burns & ~frame[costs].astype(object).map(_text).isin(["", "0", "-0"]).all(axis=1).to_numpy()
    if priced.any():
        replaced = listed(np.array(names)[priced].tolist())
        warn(f"{fuels.source}: these fuels replace the cost of unit {replaced} in {units.source}.")
    for key in costs:
        frame[key] = frame[key].astype(object).mask(burns, "" if key == "cost_points" else 0.0)
    return units._replace(frame=frame)


def fuel_table(units: pd.DataFrame) -> pd.DataFrame:
    """The reverse: one row a range."""
    cells = zip(units["name"], units.get("fuels", ()), strict=False)
    return pd.DataFrame([{"name": name} | row for name, cell in cells if cell for row in json.loads(cell)])


def _text(cell: object) -> str:
    return "" if pd.isna(cell) is True else f"{cell:g}" if isinstance(cell, float) else str(cell).strip()


def _checked_ranges(fuels: RawTable) -> dict[str, list[tuple[str, dict[str, Any]]]]:
    """By unit and in rising order: each row's label, and its cells."""
    frame = fuels.frame.rename(columns=lambda name: plain_name(str(name))).reset_index(drop=True)
    labels, known = fuels.labels, ["name", "fuel", *_COLUMNS]
    names, kinds = ([_text(cell) for cell in frame.get(key, [""] * len(frame))] for key in known[:2])
    faults = [
        f"column '{key}' has no place among fuels. {suggest(key, known[:9])}"
        for key in frame
        if key not in known
    ]
    faults += [
        f"{label}, column 'name': it is empty. Name the unit."
        for label, name in zip(labels, names, strict=True)
        if not name
    ]
    table = checked_table(
        frame[frame.columns.intersection(_COLUMNS)], fuels.source, labels, [*fuels.faults, *faults]
    )
    numbers = {key: column(table, key, 0.0).tolist() for key in table if key != "name"}
    ranges: dict[str, list[tuple[str, dict[str, Any]]]] = {name: [] for name in names}
    for row in np.lexsort((numbers["p_max_mw"], numbers["p_min_mw"])):
        rows, cells = ranges[names[row]], {key: values[row] for key, values in numbers.items()}
        start_mw, reached_mw = cells["p_min_mw"], rows[-1][1]["p_max_mw"] if rows else cells["p_min_mw"]
        if start_mw == cells["p_max_mw"]:
            faults.append(f"{labels[row]}: its range is empty. Give a p_max_mw above {start_mw:g}.")
        elif start_mw != reached_mw:
            fault = "leaves a gap after" if start_mw > reached_mw else "overlaps"
            cure = "; if the unit cannot run there, put the break inside a zone" * (start_mw > reached_mw)
            faults.append(
                f"{labels[row]}: the range of {names[row]} from {start_mw:g} MW {fault} that of "
                f"{rows[-1][0]}, which ends at {reached_mw:g} MW. "
                f"Start each range where the last one ends{cure}."
            )
        rows.append((labels[row], {"fuel": kinds[row] or str(len(rows) + 1)} | cells))
    raise_faults(fuels.source, faults)
    return ranges
