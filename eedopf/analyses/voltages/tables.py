"""An operating point as rows of a voltage profile's tables."""

from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.voltages.runs import Case
from eedopf.model.arrays import column
from eedopf.pipeline.plain_flow import overloaded, voltage_excess_pu, voltage_violations


def violation_table(case: Case) -> pd.DataFrame:
    enforced = case.result is None or case.result.study.settings.limits.voltage is not False
    return voltage_violations(case.point.buses, enforced)


def case_row(case: Case) -> dict[str, Any]:
    point, result = case.point, case.result
    vm_pu = pd.Series(column(point.buses, "vm_pu"), point.buses["bus"]).dropna()
    on_network = (
        result
        and (case.schedule or result).feasible
        and (result.ac_replay is None or result.ac_replay["feasible"])
    )
    return {
        "case": case.label,
        "converged": point.converged,
        "feasible": on_network,
        "demand_mw": point.demand_mw,
        "loss_mw": point.loss_mw,
        "lowest_vm_pu": vm_pu.min(),
        "lowest_bus": vm_pu.idxmin() if len(vm_pu) else None,
        "highest_vm_pu": vm_pu.max(),
        "highest_bus": vm_pu.idxmax() if len(vm_pu) else None,
        "buses_outside": np.count_nonzero(voltage_excess_pu(point.buses)) if point.converged else None,
        "branches_overloaded": int(overloaded(point.net, point.branches).sum()) if point.converged else None,
    }


def bus_table(case: Case) -> pd.DataFrame:
    buses = case.point.buses
    table = buses[["bus", "kind", "vm_pu", "va_degree", "min_vm_pu", "max_vm_pu"]]
    table = table.assign(excess_pu=np.where(buses["vm_pu"].notna(), voltage_excess_pu(buses), np.nan))
    table.insert(0, "case", case.label)
    return table
