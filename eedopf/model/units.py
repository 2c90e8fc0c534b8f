"""The generating units of a study."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eedopf.errors import InputError, raise_faults
from eedopf.model.arrays import Floats, column
from eedopf.model.curves import Curves, Interval
from eedopf.model.fuels import Fuels, with_fuels
from eedopf.model.renewables import renewable_curves, renewable_table, with_renewables
from eedopf.model.terms import ConcaveKink, ConvexKink, Exponential, ValvePoints
from eedopf.model.unit_checks import RawTable, checked_table
from eedopf.model.unit_columns import (
    COST_CURVES,
    CURVE_COLUMN,
    RENEWABLE_PRICES,
    SOLAR_COLUMNS,
    WIND_COLUMNS,
    parse_pairs,
    plain_name,
)


class Units:
    """A validated unit table as read-only arrays and curves, in the table's order."""

    def __init__(
        self,
        table: pd.DataFrame,
        source: object = "the unit table",
        row_labels: Sequence[str] | None = None,
        earlier_faults: Sequence[str] = (),
    ) -> None:
        """A file reader passes its own row labels and faults, so that all are reported as one."""
        self._table = table = checked_table(table, source, row_labels, earlier_faults)
        self.source = str(source)
        self.names: tuple[str, ...] = tuple(table["name"])
        self.areas = self._texts("area")
        self.elements = self._texts("element")
        self.element_index = self._numbers("element_index", np.nan)
        self.bus = self._numbers("bus", np.nan)
        self.p_min_mw = self._numbers("p_min_mw", np.nan)
        self.p_max_mw = self._numbers("p_max_mw", np.nan)
        self.q_min_mvar = self._numbers("q_min_mvar", np.nan)
        self.q_max_mvar = self._numbers("q_max_mvar", np.nan)
        previous_mw = column(table, "p_prev_mw")
        self.ramp_min_mw = np.fmax(previous_mw - column(table, "ramp_down_mw"), -np.inf)
        self.ramp_max_mw = np.fmin(previous_mw + column(table, "ramp_up_mw"), np.inf)
        self.zones = tuple(tuple(sorted(parse_pairs(text, "-") or ())) for text in self._texts("zones"))
        self.cost = table_curves(table, "cost") + _piecewise(self._texts("cost_points"))
        if "fuels" in table:
            self.cost += Curves.of(np.zeros((len(table), 1)), _fuels(self._texts("fuels"), source))
        if table.columns.isin([*RENEWABLE_PRICES, *WIND_COLUMNS, *SOLAR_COLUMNS]).any():
            self.cost += renewable_curves(table, source, RawTable(table, source, row_labels).labels)
        curves = dict.fromkeys(m["curve"] for name in table.columns if (m := CURVE_COLUMN.fullmatch(name)))
        self.q_cost = table_curves(table, "q_cost") if "q_cost" in curves else None
        self.emissions = {name: table_curves(table, name) for name in curves if name not in COST_CURVES}
        allowed = list(map(_outside, self.zones, self.p_min_mw, self.p_max_mw))
        raise_faults(
            source,
            [
                f"unit '{name}', column 'zones': its zones leave it no output. Narrow a zone."
                for name, segments in zip(self.names, allowed, strict=True)
                if not segments
            ],
        )
        window = np.maximum(self.p_min_mw, self.ramp_min_mw), np.minimum(self.p_max_mw, self.ramp_max_mw)
        reached = list(map(_outside, self.zones, *window))
        # Faults only of one period: a schedule's ramps are per hour, and its first period may be longer.
        self.ramp_faults = [
            f"unit '{name}', column 'p_prev_mw': the ramps cannot take the unit from {previous_mw[unit]:g} "
            f"MW to within its P limits of {self.p_min_mw[unit]:g} to {self.p_max_mw[unit]:g} MW"
            f"{' and outside its zones' * bool(self.zones[unit])}; they allow {self.ramp_min_mw[unit]:g} to "
            f"{self.ramp_max_mw[unit]:g} MW. Correct one of them."
            for unit, name in enumerate(self.names)
            if not reached[unit]
        ]
        # What the P limits, the ramps and the zones leave to each unit.
        self.segments_mw = tuple(near or far for near, far in zip(reached, allowed, strict=True))
        self.lowest_mw = np.array([segments[0][0] for segments in self.segments_mw])
        self.highest_mw = np.array([segments[-1][1] for segments in self.segments_mw])

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Units({len(self)} from {self.source})"

    def to_frame(self) -> pd.DataFrame:
        """A copy of the table, from which equal units can be built."""
        table = self._table.copy()
        whole = [name for name in ("bus", "element_index") if name in table]
        return table.astype(dict.fromkeys(whole, "Int64"))

    def _texts(self, name: str) -> tuple[str, ...]:
        return tuple(self._table.get(name, [""] * len(self._table)))

    def _numbers(self, name: str, default: float) -> Floats:
        values = column(self._table, name, default)
        values.flags.writeable = False
        return values


def joined_units(units: RawTable | None, fuels: RawTable | None, renewables: RawTable | None) -> Units | None:
    """A study's three tables of units as one."""
    if units and (fuels or renewables):
        units = units._replace(frame=units.frame.rename(columns=lambda name: plain_name(str(name))))
    units = with_fuels(units, fuels) if fuels else units
    if renewables:
        renewables = renewable_table(renewables)
        for table in filter(None, (units, renewables)):
            Units(*table)  # alone first, so that an error names its own file
        units = with_renewables(units, renewables) if units else renewables
    return Units(*units) if units else None


def _fuels(cells: tuple[str, ...], source: object) -> Fuels:
    try:
        return Fuels.of(cells)
    except (ValueError, TypeError, AttributeError):
        raise InputError(
            f"{source}: column 'fuels' is eedopf's own. Give the ranges with fuels = \"fuels.csv\"."
        ) from None


def table_curves(table: pd.DataFrame, name: str) -> Curves:
    """From the columns of the cost, the reactive cost or a pollutant."""
    degree = max((power for power in range(20) if column(table, f"{name}_c{power}", 0.0).any()), default=0)
    coefficients = np.column_stack([column(table, f"{name}_c{power}", 0.0) for power in range(degree + 1)])
    growth = Exponential(column(table, f"{name}_exp_coef", 0.0), column(table, f"{name}_exp_rate", 0.0))
    e, f = (np.abs(column(table, key, 0.0)) * (name == "cost") for key in ("valve_e", "valve_f"))
    return Curves.of(
        coefficients, growth, ValvePoints(e * (f != 0), f, np.where(f, column(table, "p_min_mw"), 0))
    )


def _piecewise(cells: Sequence[str]) -> Curves:
    """Straight lines through each unit's points, carried on beyond the first and the last."""
    points = [np.array(parse_pairs(text, ":") or ()) for text in cells]
    kink_mw = np.zeros((len(cells), max(max(map(len, points)) - 2, 0)))
    kink_slope = np.zeros_like(kink_mw)
    line = np.zeros((len(cells), 2 if any(map(len, points)) else 1))
    for unit, pairs in enumerate(points):
        if len(pairs):
            p_mw, cost = pairs.T
            slopes = np.diff(cost) / np.diff(p_mw)
            line[unit] = cost[0] - slopes[0] * p_mw[0], slopes[0]
            kink_mw[unit, : len(pairs) - 2] = p_mw[1:-1]
            kink_slope[unit, : len(pairs) - 2] = np.diff(slopes)
    # Collinear points give kinks of the size of rounding.
    kink_slope[np.abs(kink_slope) < 1e-12 * np.abs(line[:, -1:])] = 0.0
    kinks = [
        kind(side(slope, 0.0), at_mw)
        for slope, at_mw in zip(kink_slope.T, kink_mw.T, strict=True)
        for kind, side in ((ConvexKink, np.maximum), (ConcaveKink, np.minimum))
    ]
    return Curves.of(line, *kinks)


def _outside(zones: Sequence[Interval], low: float, high: float) -> tuple[Interval, ...]:
    """The closed intervals that are left of [low, high] without the open zones."""
    segments = []
    for start, end in zones:
        if start >= high:
            break
        if start >= low:
            segments.append((float(low), start))
        low = max(low, end)
    if low <= high:
        segments.append((float(low), float(high)))
    return tuple(segments)
