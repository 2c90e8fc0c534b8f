"""One island's loss formulas, and all that is measured about them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from eedopf.analyses.losses import tables
from eedopf.analyses.losses.consequence import consequence_tables
from eedopf.analyses.losses.runs import Dispatches
from eedopf.errors import InputError, warn
from eedopf.model.arrays import Floats
from eedopf.model.notices import Notice, listed
from eedopf.model.study import Study
from eedopf.problem.kron.derivation import derive_at, held_q_notices
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.kron.operating_range import OperatingRange
from eedopf.problem.network_setup import NetworkSetup

_SWEEP_POINTS = 25
_SAME_DISPATCH = 1e-6  # of all output


class Formulas:
    """Loss formulas, where they were derived, and what dispatching with each does on the AC network."""

    names: list[str]
    formulas: dict[str, KronFormula]
    base: dict[str, Any]

    def _derive(
        self, operating: OperatingRange, p_mw: Floats, description: str, given: Mapping[str, KronFormula]
    ) -> None:
        self.formulas = _derived(operating, p_mw) | dict(given)
        self.base = {
            "description": description,
            "demand_mw": operating.demand_mw,
            "p_mw": p_mw.tolist(),
            "ac_loss_mw": float(operating.fleet.solve(p_mw)[1].loss_mw[0]),
            **{f"{name}_loss_mw": float(formula.loss_mw(p_mw)) for name, formula in self.formulas.items()},
        }

    def _weigh(self, dispatches: Dispatches) -> None:
        self.dispatches = dispatches
        self.consequence, self.references, self.violations = consequence_tables(dispatches)


class Assessment(Formulas):
    """`study` is of one island, with P as its only control. `dispatch` solves it with each formula."""

    def __init__(
        self,
        study: Study,
        given: Mapping[str, KronFormula],
        at: Sequence[float] | None,
        samples: int,
        within_percent: float,
        threads: int,
        dispatch: Callable[[Study, Mapping[str, KronFormula]], Dispatches],
    ) -> None:
        self.study, setup = study, NetworkSetup(study, threads)
        self.names, operating = list(setup.units.names), OperatingRange(setup.fleet, setup.units)
        self.slack_bus = int(setup.net.bus.index[setup.fleet.bus_rows[np.argmax(setup.fleet.is_slack)]])
        base_p_mw, description = operating.default_point() if at is None else given_point(operating, at)
        self._derive(operating, base_p_mw, description, given)
        formulas = self.formulas
        # A stream of its own, so that no seed can draw the fit's dispatches again.
        rng = np.random.default_rng([study.settings.optimizer.seed, 1])
        held_out = operating.random(base_p_mw, samples, rng, vary_demand=False)
        moved_mw = np.abs(held_out.p_mw - base_p_mw).max(initial=0.0)
        varies = moved_mw > _SAME_DISPATCH * np.abs(base_p_mw).sum() and _can_trade(operating)
        self.sample_spread = held_out.spread
        self.sweep = tables.loss_table(operating.sweep(base_p_mw, _SWEEP_POINTS), formulas)
        self.samples = tables.loss_table(held_out, formulas).iloc[: None if varies else 0]
        tests = {"demand sweep": self.sweep.iloc[: None if len(self.sweep) > 1 else 0]}
        self.accuracy = tables.accuracy_table(tests | {"random dispatches": self.samples}, formulas)
        self.validity = tables.validity_table(self.sweep, formulas, operating.demand_mw, within_percent)
        self.incremental = tables.incremental_table(operating, setup.units, base_p_mw, formulas)
        self.branches = tables.branch_table(setup.fleet, base_p_mw)
        self.notices = [*held_q_notices(formulas["kron"], setup.units), *self._range_notices(operating)]
        self._weigh(dispatch(study, formulas))

    def _range_notices(self, operating: OperatingRange) -> list[Notice]:
        if not len(self.samples):
            text = "There is no test on random dispatches: at one demand, the units have only one dispatch."
            return [Notice("left_out", [], text)]
        units = np.flatnonzero(operating.is_assumed)
        ranges = [
            f"unit {self.names[unit]} {operating.low_mw[unit]:.4g} to {operating.high_mw[unit]:.4g} MW"
            for unit in units
        ]
        text = f"Where a P limit is missing, a range is assumed for the tests: {listed(ranges)}."
        found = [Notice("assumed", [f"unit {self.names[unit]}" for unit in units], text)] * bool(ranges)
        text = f"Random dispatches use {self.sample_spread:.0%} of each unit's range. Wider ones diverge."
        return found + [Notice("assumed", [], text)] * (self.sample_spread < 1)


def _can_trade(operating: OperatingRange) -> bool:
    """At one demand, output can only move from one unit to another."""
    return bool(np.count_nonzero(operating.high_mw > operating.low_mw) > 1)


def _derived(operating: OperatingRange, base_p_mw: Floats) -> dict[str, KronFormula]:
    formulas = {name: derive_at(operating, base_p_mw, name) for name in ("kron", "held_q")}
    if formulas["held_q"].held_q == formulas["kron"].held_q:
        del formulas["held_q"]
    try:
        formulas["fit"] = derive_at(operating, base_p_mw, "fit")
    except InputError as error:
        warn(str(error))
    return formulas


def given_point(operating: OperatingRange, at: Sequence[float]) -> tuple[Floats, str]:
    (solved_mw,), out = operating.fleet.solve(np.asarray(at, dtype=float))
    if not out.converged[0]:
        raise InputError("The power flow diverges at the given operating point. Give one nearer the demand.")
    return solved_mw, "the given dispatch"
