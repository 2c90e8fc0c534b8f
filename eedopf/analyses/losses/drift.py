"""One set of loss formulas, derived in one period of a profile and used in all of them."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.losses.assessment import Formulas, given_point
from eedopf.analyses.losses.islands import island_studies
from eedopf.analyses.losses.runs import Dispatches, formula_settings, solve_references, with_models
from eedopf.errors import InputError
from eedopf.model.arrays import Floats, Net
from eedopf.model.notices import Notice
from eedopf.model.periods import period_study
from eedopf.model.storage import storage_notices
from eedopf.model.study import Study
from eedopf.problem.kron.derivation import held_q_notices
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.kron.operating_range import OperatingRange
from eedopf.problem.network_setup import NetworkSetup
from eedopf.problem.problem import Problem

_Q_LIMITS = ["q_min_mvar", "q_max_mvar"]
_HELD_SGENS = (
    "Static generators give all that they have, as a formula cannot curtail them. Only the AC optimum does."
)


def held_schedule(study: Study, threads: int) -> Study:
    """With P as its only control, and the study's own limits."""
    first = period_study(study, 0)
    setup = NetworkSetup(first, threads)
    alone, *others = island_studies(first, setup)
    if others:
        raise InputError(
            f"{study.source}: the network has {len(others) + 1} islands, and one matrix cannot serve them. "
            "Remove the profile, or take the other islands' buses out of service."
        )
    net: Net = copy.deepcopy(study.network)
    for name in setup.net.bus.columns.intersection(["min_vm_pu", "max_vm_pu"]):
        net.bus[name] = setup.net.bus[name]
        for table in ("gen", "ext_grid"):  # the buses' limits now hold theirs
            net[table] = net[table].drop(columns=name, errors="ignore")
    units, pinned = study.units.to_frame(), alone.units.to_frame().set_index("name")
    is_pinned = units["name"].isin(pinned.index[~setup.fleet.holds_voltage])
    if is_pinned.any():
        units.loc[is_pinned, _Q_LIMITS] = pinned[_Q_LIMITS].loc[units["name"][is_pinned]].to_numpy()
    changes = {"controls": {"voltage": False, "dclines": False}}
    return study._on_network(net, units).replace(changes | {"limits.voltage": alone.settings.limits.voltage})


class Drift(Formulas):
    """`held` has P as its only control. `why` is the reason to solve no schedule, if there is one."""

    def __init__(
        self,
        held: Problem,
        full: Study,
        given: Mapping[str, KronFormula],
        period: object,
        at: Sequence[float] | None,
        why: str,
        advance: Callable[[], None],
    ) -> None:
        self.study, self.names, profile = held.study, list(held.units.names), held.study.profile
        assert profile is not None
        networks: list[Any] = [snapshot.model.network for snapshot in held.snapshots]
        ranges = [OperatingRange(network.fleet, network.units) for network in networks]
        demand_mw = np.array([operating.demand_mw for operating in ranges])
        nearest = int(np.abs(demand_mw - np.average(demand_mw, weights=profile.hours)).argmin())
        row = nearest if period is None else profile.row_of(period)
        found = Dispatches(why) if why else solve_references(held.study, full, held.threads, advance)
        outputs_mw, self.tested_at = _test_points(found, ranges)
        base_mw, description = (
            (outputs_mw[row], self.tested_at) if at is None else given_point(ranges[row], at)
        )
        self._derive(ranges[row], base_mw, description, given)
        self.base |= {"period": profile.periods[row], "label": profile.labels[row]}
        ac_mw = np.array(
            [each.fleet.solve(p_mw)[1].loss_mw[0] for each, p_mw in zip(ranges, outputs_mw, strict=True)]
        )
        self.periods = pd.DataFrame(
            {"period": profile.periods, "label": profile.labels, "hours": profile.hours}
            | {"demand_mw": demand_mw, "ac_loss_mw": ac_mw}
        )
        for name, formula in self.formulas.items():
            self.periods[f"{name}_loss_mw"] = loss_mw = formula.loss_mw(outputs_mw)
            self.periods[f"{name}_error_mw"] = loss_mw - ac_mw
            share = np.divide(loss_mw - ac_mw, ac_mw, out=np.full(len(ac_mw), np.nan), where=ac_mw > 1e-9)
            self.periods[f"{name}_error_percent"] = 100 * share
        sections = {name: formula_settings(formula) for name, formula in self.formulas.items()}
        found = with_models(
            found, held.study, sections | {"by_period": {"model": "kron"}}, held.threads, advance
        )
        self._weigh(found)
        self.notices = [*profile.notices, *storage_notices(full)]
        self.notices += held_q_notices(self.formulas["kron"], held.units)
        self.notices += [Notice("held", [], _HELD_SGENS)] * full.settings.controls.sgens


def _test_points(found: Dispatches, ranges: Sequence[OperatingRange]) -> tuple[Floats, str]:
    """Each period's outputs, in balance on the AC network; and what they are."""
    reference = found.references.get("unlimited")
    if reference is not None and reference.converged:
        outputs_mw = reference.schedule["p_mw"].to_numpy().reshape(len(ranges), -1)
        return outputs_mw, "the best schedule of P with AC losses and no network limits"
    points = [operating.default_point() for operating in ranges]
    return np.array([p_mw for p_mw, _ in points]), " or ".join(dict.fromkeys(text for _, text in points))
