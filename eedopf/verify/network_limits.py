"""Every limit column of every element table, against runpp's results."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from eedopf.model.arrays import Net
from eedopf.model.network_facts import states_infinity
from eedopf.model.study import Study
from eedopf.verify.ledger import Ledger, Place
from eedopf.verify.rows import Row, flag, in_service, limits, number, rows
from eedopf.verify.study_network import is_held, moves_dcline
from eedopf.verify.tables import results, voltage_limits
from eedopf.verify.units import Unit, sign_of

_INJECTORS = ("ext_grid", "gen", "sgen", "load", "storage", "motor", "ward", "xward", "shunt")
_GENERATORS = ("sgen", "asymmetric_sgen", "gen")


def fixed_draws_mw(net: Net) -> Iterator[tuple[str, int, Row, float]]:
    """What each element in service takes at 1 pu, by its own table. Shunts count as loss."""
    for table in ("load", "storage", "motor", "asymmetric_load", "ward", "xward", *_GENERATORS):
        for index, row in in_service(net, table):
            if table == "motor":
                p_mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
            elif table.startswith("asymmetric"):
                p_mw = row["p_a_mw"] + row["p_b_mw"] + row["p_c_mw"]
            else:
                p_mw = row["ps_mw" if table.endswith("ward") else "p_mw"]
            yield table, index, row, p_mw * number(row, "scaling", 1.0) * (-1 if table in _GENERATORS else 1)


def check_supply(ledger: Ledger, study: Study, net: Net, buses: dict[int, int]) -> float:
    """Load at a bus in service that no slack reaches. A controllable load needs only its minimum."""
    cut_off = {bus for bus, _ in in_service(net, "bus") if bus not in buses}
    lost_mw: dict[int, float] = defaultdict(float)
    for table, _, row, draw_mw in fixed_draws_mw(net) if cut_off else ():
        if row["bus"] in cut_off and table not in _GENERATORS:
            lost_mw[row["bus"]] += max(limits(row, "p_mw")[0] if flag(row, "controllable") else draw_mw, 0.0)
    enforced, scale = study.settings.limits.supplied, ("MW", net.sn_mva)
    for bus, value in lost_mw.items():
        ledger.within(
            "unsupplied", ("bus", bus), value, (-math.inf, 0.0), scale, enforced=enforced, can_bind=False
        )
    return math.fsum(lost_mw.values())


def check_injectors(ledger: Ledger, study: Study, net: Net, units: list[Unit], buses: dict[int, int]) -> None:
    """A unit's powers count as generation; any other element's as its result table has them."""
    placed = {(unit.set_point.element, unit.set_point.index): unit for unit in units}
    reactive, in_mw, in_mvar = study.settings.limits.reactive, ("MW", net.sn_mva), ("Mvar", net.sn_mva)
    for table in _INJECTORS:
        solved, stated = results(net, table), {} if study.settings.controls.p else rows(study.network, table)
        for index, row in in_service(net, table):
            if row["bus"] not in buses or (table != "gen" and row.get("scaling") == 0):
                continue
            unit, p_mw, q_mvar = placed.get((table, index)), solved[index]["p_mw"], solved[index]["q_mvar"]
            place: Place = ("unit", unit.name) if unit else (table, index)
            if unit is None or is_held(unit, row):
                ledger.within("active_power", place, p_mw, limits(row, "p_mw"), in_mw, can_bind=False)
            if unit and not study.settings.controls.p and not flag(row, "slack", table == "ext_grid"):
                given = stated.get(index, {"p_mw": 0.0, "scaling": 1.0})
                ledger.within(
                    "active_power",
                    place,
                    p_mw,
                    (given["p_mw"] * given["scaling"],) * 2,
                    in_mw,
                    can_bind=False,
                )
            sign, (low, high) = sign_of(table) if unit else 1.0, limits(row, "q_mvar")
            span, moves = (low, high) if sign > 0 else (-high, -low), bool(unit) or table == "gen"
            ledger.within(
                "reactive_power", place, sign * q_mvar, span, in_mvar, enforced=reactive, can_bind=moves
            )
            if flag(row, "reactive_capability_curve"):
                low, high = _capability_mvar(net, row, p_mw)
                beyond_mvar, span = max(q_mvar - high, low - q_mvar), (-math.inf, 0.0)
                ledger.within(
                    "capability", place, beyond_mvar, span, in_mvar, enforced=reactive, can_bind=moves
                )
            if unit:
                s_mva, span, scale = math.hypot(p_mw, q_mvar), (-math.inf, unit.max_mva), ("MVA", net.sn_mva)
                ledger.within("apparent_power", place, s_mva, span, scale, enforced=reactive)
    solved = results(net, "dcline")
    for index, line in in_service(net, "dcline"):
        result, span = solved[index], limits(line, "p_mw")
        # Without min_p_mw, as in pandapower, the limit is on the power sent in either direction.
        signed = math.isfinite(span[0]) or states_infinity(net) or line["p_mw"] > 0
        p_mw = result["p_from_mw"] if signed else result["p_to_mw"]
        moves = moves_dcline(study, line) and study.settings.controls.p
        ledger.within("active_power", ("dcline", index), p_mw, span, in_mw, can_bind=moves)
        for end in ("from", "to"):
            # The limits are on what the terminal gives to its bus; the result is what it takes.
            q_mvar, span = -result[f"q_{end}_mvar"], limits(line, f"q_{end}_mvar")
            ledger.within(
                "reactive_power", (f"dcline {end}", index), q_mvar, span, in_mvar, enforced=reactive
            )


def _capability_mvar(net: Net, row: Row, p_mw: float) -> tuple[float, float]:
    points = sorted(
        (point["p_mw"], point["q_min_mvar"], point["q_max_mvar"])
        for point in rows(net, "q_capability_curve_table").values()
        if point["id_q_capability_curve"] == row["id_q_capability_characteristic"]
    )
    at_mw, low_mvar, high_mvar = zip(*points, strict=True)
    return float(np.interp(p_mw, at_mw, low_mvar)), float(np.interp(p_mw, at_mw, high_mvar))


def check_network(ledger: Ledger, study: Study, net: Net, branches: list[Any], buses: dict[int, int]) -> None:
    """Bus voltages, branch loadings and angles, and switch currents."""
    switches, solved = study.settings.limits, results(net, "bus")
    for bus, row in rows(net, "bus").items():
        if bus in buses:
            vm_pu, enforced = solved[bus]["vm_pu"], switches.voltage is not False
            ledger.within("voltage", ("bus", bus), vm_pu, voltage_limits(row), ("pu", 1.0), enforced=enforced)
    enforced = switches.branch != "off"
    for row in (row for row in branches if row["live"]):
        place = f"{row['element']} {row['side']}".strip(), row["index"]
        span = -math.inf, number(row, "max_loading_percent", math.inf)
        scale = "%", 100 * net.sn_mva / row["rating_mva"]
        ledger.within("branch", place, row["loading_percent"], span, scale, enforced=enforced)
        span, scale = (row["min_angle_degree"], row["max_angle_degree"]), ("degree", math.degrees(1.0))
        ledger.within("angle", place, row["angle_difference_degree"], span, scale, enforced=switches.angle)
    solved = results(net, "switch")
    for index, row in rows(net, "switch").items():
        if (
            row["closed"]
            and number(row, "in_ka") > 0
            and math.isfinite(i_ka := number(solved[index], "i_ka"))
        ):
            scale = "kA", net.sn_mva / (math.sqrt(3) * net.bus.at[row["bus"], "vn_kv"])
            ledger.within(
                "current", ("switch", index), i_ka, (-math.inf, row["in_ka"]), scale, enforced=enforced
            )
