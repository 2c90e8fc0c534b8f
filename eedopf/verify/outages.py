"""Each listed outage by runpp, on the network with the set-points."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from eedopf.model.arrays import Floats, Net
from eedopf.model.outages import BRANCH_ENDS, Outage, named_outages, outages_of
from eedopf.model.study import Study
from eedopf.verify import network_limits, runpp
from eedopf.verify.ledger import Ledger
from eedopf.verify.rows import in_service, number
from eedopf.verify.tables import branch_rows, results
from eedopf.verify.topology import Connections
from eedopf.verify.units import sign_of
from eedopf.verify.verdict import Verdict

Start = tuple[Floats, Floats]  # magnitudes and angles by row of net.bus


@dataclass(frozen=True, eq=False)
class OutageVerdict:
    outage: Outage
    converged: bool
    splits: bool
    ledger: Ledger
    vm_pu: pd.Series  # by bus; NaN where it is cut off
    max_loading_percent: float
    lost_load_mw: float

    @property
    def status(self) -> str:
        if self.ledger.holds:
            return "secure"
        if self.lost_load_mw > 0 or (self.splits and not self.converged):
            return "islands"
        return "violates" if self.converged else "diverges"


def listed_outages(study: Study) -> list[Outage]:
    if (names := study.settings.security.outages) != "all":
        return named_outages(study.network, names, study.source)  # type: ignore[arg-type]
    connections = Connections(study.network)
    count = len(connections.electrical_buses())
    branches = outages_of(study.network, *BRANCH_ENDS)
    return [outage for outage in branches if len(connections.electrical_buses(outage[:2])) == count]


def judge_outages(
    study: Study,
    intact: Verdict,
    outages: Iterable[Outage],
    redispatch_mw: Mapping[Outage, Mapping[str, float]],
    start_after: Callable[[Outage], Start | None],
) -> Iterator[OutageVerdict]:
    """`redispatch_mw` holds the change in some units' output after some outages, by name."""
    settings = study.settings.security
    net: Net = copy.deepcopy(intact.net)
    if settings.voltage:
        net.bus[["min_vm_pu", "max_vm_pu"]] = settings.voltage
        study = study.replace({"limits.voltage": settings.voltage})
    for table, key in (*((table, "max_loading_percent") for table in BRANCH_ENDS), ("switch", "in_ka")):
        if key in net[table]:
            net[table][key] = pd.to_numeric(net[table][key]) * (settings.rating_percent / 100)
    connections = Connections(net)
    supplied = connections.electrical_buses()
    unsupplied_mw = network_limits.check_supply(Ledger(), study, net, supplied)
    for outage in outages:
        after, buses = copy.copy(net), connections.electrical_buses(outage[:2])
        for table in {outage.element, "dcline", "gen", "sgen", "load", "storage"}:
            after[table] = net[table].copy()
        after[outage.element].loc[outage.label, "in_service"] = False
        for index, line in in_service(after, "dcline"):
            if line["from_bus"] not in buses or line["to_bus"] not in buses:
                after.dcline.loc[index, "in_service"] = False
        ledger, moves_mw = Ledger(), redispatch_mw.get(outage, {})
        _redispatch(ledger, after, intact, moves_mw, settings.redispatch_percent)
        converged = bool(buses) and runpp.run_reference(after, *start_after(outage) or ())
        loadings = []
        if converged:
            loadings = _check(ledger, study, after, intact, buses)
        elif buses:
            ledger.no_solution()
        lost_mw = network_limits.check_supply(ledger, study, after, buses) - unsupplied_mw
        if not buses and ledger.holds:  # a study may allow lost load, but a blackout is no secure state
            ledger.no_solution()
        vm_pu = (
            after.res_bus["vm_pu"].reindex(net.bus.index) if converged else pd.Series(math.nan, net.bus.index)
        )
        most_percent = max(filter(math.isfinite, loadings), default=math.nan)
        yield OutageVerdict(
            outage, converged, len(buses) < len(supplied), ledger, vm_pu, most_percent, lost_mw
        )


def _redispatch(
    ledger: Ledger, net: Net, intact: Verdict, moves_mw: Mapping[str, float], percent: float
) -> None:
    for unit, p_mw in zip(intact.totals.units, intact.totals.p_mw, strict=True):
        if move_mw := moves_mw.get(unit.name):
            point, size_mw = unit.set_point, max(abs(unit.row["p_min_mw"]), abs(unit.row["p_max_mw"]))
            reach_mw = percent / 100 * size_mw if percent else 0.0
            ledger.within(
                "redispatch", ("unit", unit.name), move_mw, (-reach_mw, reach_mw), ("MW", net.sn_mva)
            )
            scaling = net[point.element].at[point.index, "scaling"]
            net[point.element].loc[point.index, "p_mw"] = sign_of(point.element) * (p_mw + move_mw) / scaling


def _check(ledger: Ledger, study: Study, net: Net, intact: Verdict, buses: dict[int, int]) -> list[float]:
    """Gives the rated branches' loadings."""
    units = [
        unit
        for unit in intact.totals.units
        if unit.set_point.bus in buses and net[unit.set_point.element].at[unit.set_point.index, "in_service"]
    ]
    solved = {table: results(net, table) for table in {unit.set_point.element for unit in units}}
    points = [unit.set_point for unit in units]
    p_mw = [sign_of(point.element) * number(solved[point.element][point.index], "p_mw") for point in points]
    ledger.outputs(units, p_mw, net.sn_mva, [math.isnan(point.p_mw) for point in points])
    network_limits.check_injectors(ledger, study, net, units, buses)
    branches = list(branch_rows(net, buses))
    network_limits.check_network(ledger, study, net, branches, buses)
    return [row["loading_percent"] for row in branches if math.isfinite(row["rating_mva"])]
