"""Each unit's limits and curves, read cell by cell from the unit table or the net's cost tables."""

import json
import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

from eedopf.errors import DisagreementError
from eedopf.model.arrays import Net
from eedopf.model.set_points import SetPoints, UnitSetPoint
from eedopf.model.study import Study
from eedopf.model.unit_columns import parse_pairs
from eedopf.verify.rows import Row, limits, number, rows

_POLY_COST_COLUMN = re.compile(r"c([pq])(\d+)_eur(_per_(mw|mvar)\d*)?")
_MAX_POWER = 19
_BREAK_MW = 5e-7  # an output this near a break between fuels is at it
# Of a static generator that states none: IEEE 1547's reactive range, and the power factor that it means.
_Q_SHARE_OF_RATING, _POWER_FACTOR = 0.44, 0.9


def sign_of(element: str) -> float:
    """A unit's output is this times pandapower's `p_mw`."""
    return -1.0 if element in ("load", "storage") else 1.0


@dataclass(frozen=True)
class Unit:
    set_point: UnitSetPoint
    row: Row  # in the unit table's columns
    cost_rows: list[Row] = field(default_factory=list)  # of poly_cost and pwl_cost, in place of the row's
    max_mva: float = math.inf

    @property
    def name(self) -> str:
        return self.set_point.name

    def cost(self, p_mw: float, q_mvar: float | None = None) -> float:
        if self.cost_rows:
            sign = sign_of(self.set_point.element or self.row["element"])  # without AC, a point has none
            return network_cost(self.cost_rows, sign * p_mw, None if q_mvar is None else sign * q_mvar)
        row = self.row
        cost = _burnt(row, p_mw) + (_cheapest_fuel(row, p_mw)[0] if row.get("fuels") else 0.0)
        if math.isfinite(number(row, "direct_cost")):
            from eedopf.verify.renewables import expected_cost  # needs scipy

            cost += expected_cost(row, p_mw)
        if points := parse_pairs(row.get("cost_points", ""), ":"):
            cost += _through(points, p_mw)
        return cost if q_mvar is None else cost + _polynomial(row, "q_cost", q_mvar)

    def emission(self, pollutant: str, p_mw: float) -> float:
        value = _polynomial(self.row, pollutant, p_mw)
        if coefficient := number(self.row, f"{pollutant}_exp_coef", 0.0):
            value += coefficient * math.exp(min(self.row[f"{pollutant}_exp_rate"] * p_mw, 700.0))
        return value


def read_units(study: Study, set_points: SetPoints) -> list[Unit]:
    """In the order of the set-points."""
    table = {row["name"]: row for row in study.units.to_frame().to_dict("records")}
    costs = {} if study.network is None else cost_rows(study.network)
    sgens = rows(study.network, "sgen") if study.settings.controls.sgens else {}
    units = []
    for point in set_points.units:
        if row := table.get(point.name):
            key = row.get("element"), row.get("element_index")
            units.append(Unit(point, row, [] if study.has_unit_table else costs.get(key, [])))
        elif point.element == "sgen" and point.index in sgens:
            units.append(_static_generator(point, sgens[point.index], costs.get(("sgen", point.index), [])))
        else:
            raise DisagreementError(f"the search has a unit '{point.name}', and the study has none")
    return units


def _static_generator(point: UnitSetPoint, sgen: Row, costs: list[Row]) -> Unit:
    """Under `controls.sgens`, its set-point is the power available."""
    available_mw, (low_mw, high_mw) = sgen["p_mw"] * sgen["scaling"], limits(sgen, "p_mw")
    row = {"p_min_mw": max(low_mw, 0.0), "p_max_mw": min(high_mw, available_mw)}
    stated_q = [math.isfinite(limit) for limit in limits(sgen, "q_mvar")]
    if all(stated_q) or number(sgen, "reactive_capability_curve", 0.0):
        return Unit(point, row, costs)
    rating_mva = number(sgen, "sn_mva", 0.0)
    rating_mva = rating_mva if rating_mva >= available_mw else available_mw / _POWER_FACTOR
    (low_mvar, high_mvar), reach_mvar = limits(sgen, "q_mvar"), _Q_SHARE_OF_RATING * rating_mva
    row["q_min_mvar"] = low_mvar if stated_q[0] else min(-reach_mvar, high_mvar)
    row["q_max_mvar"] = high_mvar if stated_q[1] else max(reach_mvar, low_mvar)
    return Unit(point, row, costs, rating_mva)


def cost_rows(net: Net) -> dict[tuple[object, object], list[Row]]:
    """By table and index."""
    found: dict[tuple[object, object], list[Row]] = defaultdict(list)
    for table in ("poly_cost", "pwl_cost"):
        for row in rows(net, table).values():
            found[row["et"], row["element"]].append(row)
    return dict(found)


def network_cost(costs: list[Row], p_mw: float, q_mvar: float | None = None) -> float:
    """With P and Q as the element's result table signs them."""
    total = 0.0
    for row in costs:
        if "points" in row:
            start_mw, _, slope = row["points"][0]
            points = [(start_mw, start_mw * slope + number(row, "offset_eur", 0.0))]
            for start_mw, end_mw, slope in row["points"]:
                points.append((end_mw, points[-1][1] + (end_mw - start_mw) * slope))
            total += _through(points, p_mw)
        for key in row:
            if (match := _POLY_COST_COLUMN.fullmatch(key)) and (coefficient := number(row, key, 0.0)):
                value = p_mw if match[1] == "p" else q_mvar
                total += 0.0 if value is None else coefficient * value ** int(match[2])
    return total


def fuel_burnt(row: Row, p_mw: float) -> str:
    return _cheapest_fuel(row, p_mw)[1] if row.get("fuels") else ""


def _burnt(row: Row, p_mw: float) -> float:
    ripple = number(row, "valve_e", 0.0) * number(row, "valve_f", 0.0)
    valve = abs(row["valve_e"] * math.sin(row["valve_f"] * (row["p_min_mw"] - p_mw))) if ripple else 0.0
    return _polynomial(row, "cost", p_mw) + valve


def _cheapest_fuel(row: Row, p_mw: float) -> tuple[float, str]:
    """The cost and the fuel. Beyond all ranges, the nearest one is carried on."""
    ranges = json.loads(row["fuels"])
    at_mw = min(max(p_mw, ranges[0]["p_min_mw"]), ranges[-1]["p_max_mw"])
    open_to = [
        fuel for fuel in ranges if fuel["p_min_mw"] - _BREAK_MW <= at_mw <= fuel["p_max_mw"] + _BREAK_MW
    ]
    return min(((_burnt(fuel, p_mw), fuel["fuel"]) for fuel in open_to), default=(math.nan, ""))


def _polynomial(row: Row, curve: str, value: float) -> float:
    terms = ((power, number(row, f"{curve}_c{power}", 0.0)) for power in range(_MAX_POWER + 1))
    return sum((coefficient * value**power for power, coefficient in terms if coefficient), 0.0)


def _through(points: list[tuple[float, float]], at: float) -> float:
    """Straight lines through the points, carried on beyond the first and the last."""
    pieces = list(pairwise(points))
    (x0, y0), (x1, y1) = next((piece for piece in pieces if at <= piece[1][0]), pieces[-1])
    return y0 + (y1 - y0) * (at - x0) / (x1 - x0)
