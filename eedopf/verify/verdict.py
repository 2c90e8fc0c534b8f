"""Judges set-points: by runpp on the study's network, or by the power balances."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats, Net
from eedopf.model.notices import Notice
from eedopf.model.set_points import SetPoints
from eedopf.model.study import Study
from eedopf.verify import balance
from eedopf.verify.ledger import Ledger
from eedopf.verify.rows import flag, in_service, limits, number, rows
from eedopf.verify.tables import BRANCH_COLUMNS, BUS_COLUMNS, branch_rows, bus_table, results
from eedopf.verify.topology import electrical_buses
from eedopf.verify.totals import Totals
from eedopf.verify.units import cost_rows, fuel_burnt, network_cost, read_units, sign_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdict:
    converged: bool
    totals: Totals
    demand_mw: float
    violations: pd.DataFrame
    binding: pd.DataFrame
    areas: pd.DataFrame
    ties: pd.DataFrame
    net: Net | None = None  # with the set-points, and runpp's results if it converged
    on_network: dict[str, list[Any]] = field(default_factory=dict)  # further columns of the unit table
    buses: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=BUS_COLUMNS))
    branches: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=BRANCH_COLUMNS))
    notices: list[Notice] = field(default_factory=list)

    @property
    def feasible(self) -> bool:
        return not self.violations["enforced"].any()

    @property
    def other_injection_mw(self) -> float:
        """Of fixed generators, storage, motors and wards, and what ZIP loads draw below their nominal P."""
        totals = self.totals
        supplied_mw = totals.net_demand_mw if totals.q_mvar is None else sum(totals.p_mw) - totals.loss_mw
        return round(self.demand_mw - supplied_mw, 8) + 0.0

    @property
    def units(self) -> pd.DataFrame:
        totals, study = self.totals, self.totals.study
        table: dict[str, Any] = {
            "name": [unit.name for unit in totals.units],
            "bus": [number(unit.row, "bus") for unit in totals.units],
            "p_mw": totals.p_mw,
            "q_mvar": math.nan,
            "vm_pu": math.nan,
            **{key: [unit.row[key] for unit in totals.units] for key in ("p_min_mw", "p_max_mw")},
        }
        if np.isfinite(table["bus"]).all():
            table["bus"] = np.array(table["bus"], dtype=np.int64)
        table |= self.on_network
        if any(study.units.areas):
            table["area"] = [unit.row.get("area", "") for unit in totals.units]
        if any(
            fuels := [
                fuel_burnt(unit.row, p_mw) for unit, p_mw in zip(totals.units, totals.p_mw, strict=True)
            ]
        ):
            table["fuel"] = fuels
        table["fuel_cost"] = totals.unit_costs()
        table |= {f"emission_{name}": totals.unit_emissions(name) for name in study.units.emissions}
        if study.settings.objective.minimize == "combined":
            pollutants = study.settings.objective.pollutants or study.units.emissions
            table |= {f"price_penalty_{name}": totals.price_penalties(name) for name in pollutants}
        # No limit reads NaN, as in pandapower.
        return pd.DataFrame(table).replace([math.inf, -math.inf], math.nan)


def judge_on_network(
    study: Study, set_points: SetPoints, start: tuple[Floats, Floats] | None = None
) -> Verdict:
    """`start` holds magnitudes and angles by row of net.bus, for a flow that runpp's own start misses."""
    # pandapower is imported only for studies that have a network.
    from eedopf.verify import network_limits, runpp
    from eedopf.verify.controls import apply_controls
    from eedopf.verify.study_network import demand_mw, study_network

    units, buses, ledger = read_units(study, set_points), electrical_buses(study.network), Ledger()
    net = study_network(study, units, buses)
    apply_controls(net, study, set_points, buses, ledger)
    converged = runpp.run_reference(net, *start or ())
    notices = runpp.settle_options(net) if converged else []
    bus_frame, branches = bus_table(net, buses), list(branch_rows(net, buses))
    p_mw, on_network = _unit_results(net, set_points)
    costs, dc_results = cost_rows(study.network), results(net, "dcline")
    dispatched = {(point.element, point.index) for point in set_points.units}
    totals = Totals(
        study,
        units,
        p_mw,
        on_network["q_mvar"],
        runpp.reference_loss_mw(net) if converged else math.nan,
        math.fsum(
            draw_mw
            for table, index, row, draw_mw in network_limits.fixed_draws_mw(net)
            if row["bus"] in buses and (table, index) not in dispatched
        ),
        (bus_frame["vm_pu"][bus_frame["kind"] == "load"] - 1).abs().sum() if converged else math.nan,
        math.fsum(
            network_cost(costs.get(("dcline", index), []), number(dc_results.get(index, {}), "p_from_mw"))
            for index, _ in in_service(net, "dcline")
        ),
        runpp.reference_l_index(net, bus_frame["bus"][bus_frame["kind"] == "load"])
        if converged
        else math.nan,
    )
    if converged:
        ledger.outputs(units, p_mw, net.sn_mva, None if study.settings.controls.p else on_network["slack"])
        network_limits.check_injectors(ledger, study, net, units, buses)
        network_limits.check_network(ledger, study, net, list(branches), buses)
        ledger.caps(totals)
    else:
        ledger = Ledger()
        ledger.no_solution()
    network_limits.check_supply(ledger, study, net, buses)
    ties = balance.tie_table(study, [math.nan] * len(study.settings.ties))
    return Verdict(
        converged=converged,
        totals=totals,
        demand_mw=demand_mw(net, units, buses),
        violations=ledger.violations,
        binding=ledger.binding,
        areas=balance.area_table(totals, ties, None),
        ties=ties,
        net=net,
        on_network=on_network,
        buses=bus_frame,
        branches=pd.DataFrame(branches, columns=BRANCH_COLUMNS),
        notices=notices,
    )


def judge_balances(study: Study, set_points: SetPoints, replay: Verdict | None = None) -> Verdict:
    """`replay` is the same dispatch on the study's network, which then gives the demand."""
    settings, units, ledger = study.settings, read_units(study, set_points), Ledger()
    listed_mw = settings.demand_mw or sum(area.demand_mw or 0.0 for area in settings.areas)
    losses_mw, ties = (
        balance.area_losses_mw(study, units, set_points),
        balance.tie_table(study, set_points.tie_mw),
    )
    loss_mw = math.fsum([*losses_mw.values(), *(ties["sent_mw"] - ties["received_mw"])])
    p_mw = [point.p_mw for point in set_points.units]
    totals = Totals(study, units, p_mw, None, loss_mw, replay.totals.net_demand_mw if replay else listed_mw)
    areas = balance.area_table(totals, ties, losses_mw)
    ledger.outputs(units, p_mw, balance.BASE_MVA)
    balance.check_balances(ledger, totals, areas, ties)
    ledger.caps(totals)
    if replay:
        from eedopf.verify.network_limits import check_supply  # needs pandapower

        check_supply(ledger, study, replay.net, electrical_buses(replay.net))
    found: dict[str, Any] = {"converged": True, "totals": totals, "areas": areas, "ties": ties}
    found |= {"violations": ledger.violations, "binding": ledger.binding}
    return replace(replay, **found) if replay else Verdict(demand_mw=listed_mw, **found)


def _unit_results(net: Net, set_points: SetPoints) -> tuple[list[float], dict[str, list[Any]]]:
    """Each unit's P, and the unit table's columns that a network adds."""
    tables = {
        table: (rows(net, table), results(net, table)) for table in {p.element for p in set_points.units}
    }
    at_bus, p_mw, found = results(net, "bus"), [], []
    for point in set_points.units:
        elements, solved = tables[point.element]
        row, sign = elements[point.index], sign_of(point.element)
        is_slack = flag(row, "slack", point.element == "ext_grid")
        result = solved.get(point.index, {} if is_slack else row)
        p_mw.append(sign * number(result, "p_mw"))
        q_min_mvar, q_max_mvar = sorted(sign * limit for limit in limits(row, "q_mvar"))
        found.append(
            {
                "bus": point.bus,
                "q_mvar": sign * number(result, "q_mvar"),
                "vm_pu": number(at_bus.get(point.bus, {}), "vm_pu"),
                "q_min_mvar": q_min_mvar,
                "q_max_mvar": q_max_mvar,
                "slack": is_slack,
                "element": point.element,
                "element_index": point.index,
            }
        )
    return p_mw, {key: [row[key] for row in found] for key in found[0]}
