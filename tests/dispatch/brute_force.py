"""An oracle that imports nothing from eedopf: a dense grid, balanced in closed form.

It reads a unit table and settings as a study file states them, for a study without a network.
"""

import re
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import pandas as pd

BALANCE_MW = 1e-6


def brute_force(units: pd.DataFrame, settings: dict, points: int = 40_000) -> float:
    """The least objective on the grid: at or above the optimum. Each unit takes its turn as slack."""
    rows = [{key: cell for key, cell in row.items() if not pd.isna(cell)} for row in units.to_dict("records")]
    ties = settings.get("ties", [])
    areas = _areas(rows, settings)
    axes = [_unit_axis(row) for row in rows] + [_tie_axis(tie) for tie in ties]
    best = np.inf
    for slacks in product(*(area.members for area in areas)):
        free = [index for index in range(len(axes)) if index not in slacks]
        each = int(points ** (1 / max(len(free), 1)))
        grid = np.array(list(product(*(axes[index].values(each) for index in free))))
        x = np.zeros((len(grid), len(axes)))
        x[:, free] = grid
        for area, slack in zip(areas, slacks, strict=True):
            x[:, slack] = area.balancing_mw(x, slack)
        allowed = [axis.allows(values) for axis, values in zip(axes, x.T, strict=True)]
        x = x[np.all(allowed + [abs(area.surplus_mw(x)) <= BALANCE_MW for area in areas], axis=0)]
        best = min(best, _objective_within_caps(x, rows, areas, settings).min(initial=np.inf))
    return float(best)


@dataclass
class Axis:
    """A unit's output or a tie's flow."""

    low: float
    high: float
    gaps: list  # open intervals that are forbidden
    breakpoints: list

    def values(self, count):
        values = np.unique(
            [*np.linspace(self.low, self.high, count), *np.ravel(self.gaps), *self.breakpoints]
        )
        return values[self.allows(values)]

    def allows(self, mw):
        outside = [(mw <= start) | (mw >= end) for start, end in self.gaps]
        return np.all([mw >= self.low, mw <= self.high, *outside], axis=0)


def _unit_axis(row):
    previous = row.get("p_prev_mw", 0.0)
    low = max(row["p_min_mw"], previous - row.get("ramp_down_mw", np.inf))
    high = min(row["p_max_mw"], previous + row.get("ramp_up_mw", np.inf))
    breakpoints = [mw for mw, _ in _pairs(row, "cost_points", ":")]
    if row.get("valve_e") and row.get("valve_f"):
        breakpoints += list(np.arange(row["p_min_mw"], high, np.pi / abs(row["valve_f"])))
    return Axis(low, high, _pairs(row, "zones", "-"), breakpoints)


def _tie_axis(tie):
    return Axis(0.0, tie["max_mw"], [(0.0, tie.get("min_mw", 0.0))], [])


def _pairs(row, name, joint):
    return [tuple(map(float, pair.split(joint))) for pair in row.get(name, "").split()]


@dataclass
class Area:
    data: dict  # its demand, losses and emission caps
    loss_model: str
    members: list
    gains: np.ndarray  # MW that it gains for each MW of each unit and tie

    def loss_mw(self, x):
        if self.loss_model != "kron":
            return np.full(len(x), self.data.get("loss_mw", 0.0) if self.loss_model == "fixed" else 0.0)
        p, b = x[:, self.members], np.array(self.data["b"]) / self.data.get("base_mva", 1.0)
        return ((p @ b + self.data.get("b0", 0.0)) * p).sum(axis=1) + self.data.get("b00_mw", 0.0)

    def surplus_mw(self, x):
        return x @ self.gains - self.data["demand_mw"] - self.loss_mw(x)

    def balancing_mw(self, x, slack):
        """The surplus is a quadratic in the slack's output, so three readings fix it."""
        is_slack = np.arange(x.shape[1]) == slack
        below, c, above = (self.surplus_mw(np.where(is_slack, mw, x)) for mw in (-100.0, 0.0, 100.0))
        a, b = (above + below - 2 * c) / 2e4, (above - below) / 200
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(-2 * c / (b + np.sqrt(b * b - 4 * a * c)), nan=-1.0)


def _areas(rows, settings):
    losses, ties = settings.get("losses", {}), settings.get("ties", [])
    assert not (settings.get("areas") and "demand_mw" in settings), "the oracle does not scale areas' demands"
    areas = []
    for data in settings.get("areas") or [losses | {"demand_mw": settings["demand_mw"]}]:
        name = data.get("name")
        inside = [name is None or row["area"] == name for row in rows]
        imports = [
            (tie["to_area"] == name) * (1 - tie.get("loss_ratio", 0.0)) - (tie["from_area"] == name)
            for tie in ties
        ]
        gains = np.array(inside + imports, dtype=float)
        areas.append(Area(data, losses.get("model", "none"), list(np.flatnonzero(inside)), gains))
    return areas


def _curve(row, name, mw):
    """A polynomial, and for a pollutant an exponential term."""
    polynomial = sum(row.get(f"{name}_c{power}", 0.0) * mw**power for power in range(20))
    return polynomial + row.get(f"{name}_exp_coef", 0.0) * np.exp(row.get(f"{name}_exp_rate", 0.0) * mw)


def _cost(row, mw):
    cost = _curve(row, "cost", mw)
    cost += abs(row.get("valve_e", 0.0) * np.sin(row.get("valve_f", 0.0) * (row["p_min_mw"] - mw)))
    piecewise = np.zeros(len(mw))
    # The first and the last piece go on beyond their points.
    for piece, ((start, first), (end, last)) in enumerate(pairwise(_pairs(row, "cost_points", ":"))):
        line = first + (last - first) / (end - start) * (mw - start)
        piecewise = np.where((mw >= start) | (piece == 0), line, piecewise)
    return cost + piecewise


def _objective_within_caps(x, rows, areas, settings):
    objective, limits = settings.get("objective", {}), settings.get("limits", {})
    assert "pollutants" not in objective | limits, "the oracle counts every pollutant"
    curves = {
        found[1] for row in rows for key in row if (found := re.fullmatch(r"(.+)_(c\d+|exp_coef)", key))
    }

    def emitted(pollutant, members):
        return sum(_curve(rows[unit], pollutant, x[:, unit]) for unit in members)

    def total(name):
        if name == "cost":
            return sum(_cost(row, x[:, unit]) for unit, row in enumerate(rows))
        if name == "emission":
            return sum(emitted(pollutant, range(len(rows))) for pollutant in sorted(curves - {"cost"}))
        if name == "loss":
            ratios = [tie.get("loss_ratio", 0.0) for tie in settings.get("ties", [])]
            return sum(area.loss_mw(x) for area in areas) + x[:, len(rows) :] @ ratios
        price, weight = objective["price_penalty"], objective.get("weight")
        assert name == "combined" and isinstance(price, int | float), "the oracle takes one plain price"
        assert not any("price_penalty" in area.data for area in areas), "the oracle takes one plain price"
        on_cost, on_emission = (1.0, 1.0) if weight is None else (weight, 1 - weight)
        return on_cost * total("cost") + on_emission * price * total("emission")

    within = [total(name) <= cap for name, cap in limits.get("caps", {}).items()]
    for data, members in [(limits, range(len(rows))), *((area.data, area.members) for area in areas)]:
        within += [emitted(name, members) <= cap for name, cap in data.get("emission_caps", {}).items()]
    return total(objective.get("minimize", "cost"))[np.all([np.ones(len(x), bool), *within], axis=0)]
