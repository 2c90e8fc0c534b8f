"""A study as a function from a matrix of candidates to objectives and violations."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eedopf.errors import InputError
from eedopf.model.arrays import Floats
from eedopf.model.study import Study
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.evaluation import Evaluation, Quantities
from eedopf.problem.limits import LimitSet
from eedopf.problem.measures import Measure, Measures
from eedopf.problem.plausibility import check_balances
from eedopf.problem.state import State

if TYPE_CHECKING:
    from eedopf.problem.ac_model import AcModel
    from eedopf.problem.network_setup import NetworkSetup


class Problem:
    """`lower`, `upper`, `controls` and `evaluate` are all that an optimizer needs, and all that is public."""

    def __init__(self, study: Study, threads: int = 1) -> None:
        if not isinstance(study, Study):
            raise InputError("Problem needs a Study. Make one with eedopf.load_study or eedopf.Study.")
        self.study, settings = study, study.settings
        self.network: NetworkSetup | None = None
        self.model: AcModel | BalanceModel
        self.units = study.units
        self.demand_mw = settings.demand_mw or sum(area.demand_mw or 0.0 for area in settings.areas)
        if study.network is not None:
            self._build_on_network(threads)
        else:
            self.model = BalanceModel(study, self.units, self.demand_mw, None)
        if isinstance(self.model, BalanceModel):
            check_balances(study, self.model)
        else:
            self.model.check_demand()
        self.measures = Measures(study, self.units, self.demand_mw, self.network)
        self.objective = self._objective()
        self.variables = self.model.variables
        self.lower, self.upper = self.variables.lower, self.variables.upper
        limits = [*self.model.limits(), *(cap.as_limit() for cap in self.measures.caps)]
        if self.network is not None:
            from eedopf.problem.standing_limits import unsupplied_load  # needs pandapower

            limits += unsupplied_load(study, self.network)
        self.limits = LimitSet(limits)
        watched = [limit for limit in limits if limit.enforced and not limit.by_construction]
        self._watched_limits = LimitSet(watched)
        self.searched_limits = LimitSet([limit for limit in watched if not limit.standing])

    @property
    def controls(self) -> pd.DataFrame:
        """One row for each column of X."""
        names = [variable.name for variable in self.variables]
        columns = {"lower": self.lower, "upper": self.upper, "step": self.variables.step}
        return pd.DataFrame({"kind": self.variables.kinds, "name": names, **columns})

    def evaluate(self, x: ArrayLike, *, repair: bool = True) -> Evaluation:
        """Evaluates each row of X.

        The repair first moves each row within its bounds, onto steps, out of zones and, without an
        AC network, onto the power balance. Without it, whatever a row breaks counts as violation.
        """
        x = np.array(x, dtype=float, ndmin=2, copy=None)
        if x.ndim != 2 or x.shape[1] != len(self.lower):
            raise InputError(
                f"X has shape {x.shape}. Give one row a candidate, with {len(self.lower)} columns."
            )
        if repair:
            return self.judge(self.model.solve(self.model.repair(x)), self._watched_limits)
        return self.judge(self.model.solve(x), LimitSet([own for own in self.limits.limits if own.enforced]))

    def judge(self, state: State, limits: LimitSet) -> Evaluation:
        objective, violation = self.objective(state), limits.violation_pu(state)
        if not state.converged.all():
            violation[~state.converged] = np.inf
        return Evaluation(state, self.units, self.measures, self.limits, objective, violation)

    def _build_on_network(self, threads: int) -> None:
        # These bring in pandapower and numba, which a study without a network can do without.
        from eedopf.problem.ac_model import AcModel
        from eedopf.problem.network_setup import NetworkSetup

        study = self.study
        self.network = network = NetworkSetup(study, threads)
        self.units, self.demand_mw = network.units, network.demand_mw
        if study.loss_model == "ac":
            self.model = AcModel(study, network)
            return
        network.require_one_island()
        derived = None
        if study.loss_model == "kron" and study.settings.losses.b is None and not study.settings.areas:
            from eedopf.problem.kron.derivation import derive_formula

            derived = derive_formula(network.fleet, network.units, study.settings.losses.derive)
        self.model = BalanceModel(study, self.units, self.demand_mw, derived)

    def _objective(self) -> Measure:
        study, name = self.study, self.study.settings.objective.minimize
        if name in ("cost", "combined") and not study.has_costs:
            if fault := study.network and study.network.get("cost_fault"):
                raise InputError(fault)
            raise InputError(
                f"{study.source}: the network has no costs. Give a unit table (eedopf init starts one), "
                "or minimize the loss with --set objective.minimize=loss."
            )
        if name != "custom":
            return self.measures[name]
        function = study.objective_function
        if function is None:
            raise InputError(
                f"{study.source}: its objective is a Python function, which no file can hold. Give it again "
                "with study.replace({'objective.minimize': function})."
            )

        def call(state: State) -> Floats:
            values = np.asarray(function(Quantities(state, self.units, self.measures)), dtype=float)
            if values.shape != (len(state.x),):
                raise InputError(
                    f"The objective function gave shape {values.shape} for {len(state.x)} candidates. "
                    "Return one value a candidate, summing over axis 1."
                )
            return values

        return Measure("custom", "", function=call)
