"""The problem, stated once. Nothing here solves: numpy, Ipopt and the bounds each translate this record.

minimize    sum over snapshots of  weight x (curves over the snapshot's quantities)
subject to  each variable within its segments, and on its steps
            each snapshot's network model, and bounds on its quantities
            the links between snapshots that are the periods of a schedule
"""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Floats, Ints
from eedopf.model.curves import Curves
from eedopf.model.outages import Outage
from eedopf.model.periods import period_study
from eedopf.model.settings import over_time
from eedopf.model.study import Study
from eedopf.problem.balance_model import BASE_MVA, BalanceModel
from eedopf.problem.constraints import Constraint
from eedopf.problem.evaluation import Quantities
from eedopf.problem.horizon import Horizon, HorizonSum, horizon_links, horizon_of
from eedopf.problem.horizon_checks import check_horizon
from eedopf.problem.objectives import Objective, Objectives
from eedopf.problem.plausibility import check_balances
from eedopf.problem.state import State
from eedopf.problem.variables import Variable, Variables

if TYPE_CHECKING:
    from eedopf.problem.ac_model import AcModel
    from eedopf.problem.security import Contingencies


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One state of the system. Snapshots that name the same column share that variable."""

    model: "AcModel | BalanceModel"
    columns: Ints  # the model's variables, among the problem's
    objective: Objective
    constraints: tuple[Constraint, ...]
    objectives: Objectives  # every built-in one, for a user's function
    weight: float = 1.0
    capped_over_time: tuple[Objective, ...] = ()  # its parts of the caps on a whole schedule

    @property
    def searched(self) -> list[Constraint]:
        """The constraints that a method has to look after."""
        return [row for row in self.constraints if row.enforced and not (row.by_construction or row.standing)]

    @property
    def caps(self) -> list[Constraint]:
        return [row for row in self.constraints if isinstance(row.quantity, Objective)]

    @property
    def sums(self) -> list[Objective]:
        """The objective, then what each cap limits."""
        return [
            self.objective,
            *(row.quantity for row in self.constraints if isinstance(row.quantity, Objective)),
        ]

    @property
    def unit_curves(self) -> list[Curves]:
        """The curves of P in use. A user's function may use the cost."""
        curves = [
            total.curves["p_mw"] for total in (*self.sums, *self.capped_over_time) if "p_mw" in total.curves
        ]
        return [*curves, self.model.units.cost] if self.objective.function else curves


@dataclass(frozen=True, eq=False)
class Formulation:
    variables: Variables
    snapshots: tuple[Snapshot, ...]
    horizon: Horizon | None = None  # if the snapshots are the periods of a schedule
    links: tuple[Constraint, ...] = ()  # on the quantities of a `HorizonState`
    security: "Contingencies | None" = None  # if the snapshots after the first are outages


def formulate(study: Study, threads: int) -> Formulation:
    if study.profile is not None:
        return _schedule(study, [period_study(study, row) for row in range(len(study.profile))], threads)
    model = _network_model(study, threads)
    intact = snapshot_of(study, model)
    if not study.settings.security.outages or isinstance(model, BalanceModel):
        return Formulation(model.variables, (intact,))
    from eedopf.problem.security import Contingencies  # needs pandapower

    security = Contingencies(study, model)
    after = [
        _after(intact, lost, intact.columns, security.constraints)
        for lost in security.models(model, security.outages)
    ]
    return Formulation(model.variables, (intact, *after), security=security)


def securing(formulation: Formulation, outages: Sequence[Outage]) -> Formulation:
    """With a snapshot for each of these outages alone. If the study is corrective, each has its own P."""
    security, intact = formulation.security, formulation.snapshots[0]
    assert security is not None and not isinstance(intact.model, BalanceModel)
    variables, snapshots = list(intact.model.variables), [intact]
    planned = intact.model.variables.of_kind("p_mw")  # they come first
    for outage in outages:
        (model,) = security.models(intact.model, [outage])
        columns, constraints = intact.columns, security.constraints
        if security.is_corrective:
            columns = np.concatenate([len(variables) + planned, columns[len(planned) :], planned])
            variables += variables[: len(planned)]
            constraints += (security.redispatch_limit(),)
        snapshots.append(_after(intact, model.stated_alone(security.is_corrective), columns, constraints))
    return Formulation(Variables(variables), tuple(snapshots))


def _after(
    intact: Snapshot, model: "AcModel", columns: Ints, constraints: tuple[Constraint, ...]
) -> Snapshot:
    return Snapshot(model, columns, Objective(), constraints, intact.objectives, weight=0.0)


def _schedule(study: Study, periods: Sequence[Study], threads: int) -> Formulation:
    models = [_network_model(period, threads) for period in periods]
    horizon, network = horizon_of(study, periods, models), models[0].network
    check_horizon(study, horizon, models)
    snapshots, variables = [], list[Variable]()
    for period, model, hours in zip(periods, models, horizon.hours.tolist(), strict=True):
        alone = snapshot_of(period, model)
        snapshots.append(replace(alone, columns=len(variables) + alone.columns, weight=hours))
        variables += model.variables
    base_mva = network.grid.sn_mva if network and study.loss_model == "ac" else BASE_MVA
    links = [row for row in horizon_links(horizon, models[0].units.names, base_mva) if len(row.indices)]
    # The study's caps bound the sum over all periods.
    for caps in zip(*(_caps(study, snapshot.objectives) for snapshot in snapshots), strict=True):
        total = HorizonSum(tuple(cap.quantity for cap in caps))
        links.append(replace(caps[0], quantity=total, unit=over_time(caps[0].unit)))
        snapshots = [
            replace(row, capped_over_time=(*row.capped_over_time, part))
            for row, part in zip(snapshots, total.parts, strict=True)
        ]
    return Formulation(Variables(variables), tuple(snapshots), horizon, tuple(links))


def snapshot_of(study: Study, model: "AcModel | BalanceModel") -> Snapshot:
    objectives = Objectives(study, model)
    constraints = [*model.constraints(), *_caps(study, objectives)]
    if model.network is not None:
        from eedopf.problem.standing_limits import unsupplied_load  # needs pandapower

        constraints += unsupplied_load(study, model.network)
    stated = tuple(row for row in constraints if len(row.indices))
    return Snapshot(model, np.arange(len(model.variables)), _objective(study, objectives), stated, objectives)


def _network_model(study: Study, threads: int) -> "AcModel | BalanceModel":
    network = derived = None
    if study.network is not None:
        # These bring in pandapower and numba, which a study without a network can do without.
        from eedopf.problem.ac_model import AcModel
        from eedopf.problem.kron.derivation import derive_formula
        from eedopf.problem.network_setup import NetworkSetup

        network = NetworkSetup(study, threads)
        if study.loss_model == "ac":
            ac_model = AcModel(study, network)
            if not network.cut_off:  # or else the verdict names the cause
                with network.explaining_imbalance():
                    ac_model.check_demand()
            return ac_model
        network.require_one_island()
        if study.loss_model == "kron" and study.settings.losses.b is None and not study.settings.areas:
            derived = derive_formula(network.fleet, network.units, study.settings.losses.derive)
    model = BalanceModel(study, network, derived)
    with network.explaining_imbalance() if network else nullcontext():
        check_balances(study, model)
    return model


def _caps(study: Study, objectives: Objectives) -> Iterator[Constraint]:
    settings, model = study.settings, objectives.model

    def cap(kind: str, element: str, name: str, total: Objective, most: float, unit: str) -> Constraint:
        # A cap has no per-unit base, so its tolerance is relative.
        return Constraint(kind, element, [name], total, None, -np.inf, most, unit, abs(most) or 1.0)

    capped = objectives.counting(settings.limits.pollutants)
    for objective, most in settings.limits.caps.items():
        yield cap("cap", "system", objective, capped[objective], most, settings.unit_of(objective))
    for area in (None, *settings.areas):
        counted = 1.0 * (np.array(model.units.areas) == area.name) if area else 1.0
        for name, most in (area or settings.limits).emission_caps.items():
            element, total = f"area {area.name}" if area else "system", objectives.emitted({name: counted})
            yield cap("emission_cap", element, name, total, most, settings.emission_unit)


def _objective(study: Study, objectives: Objectives) -> Objective:
    name, function = study.settings.objective.minimize, study.objective_function
    if study.settings.objective.parts(name) & {"cost", "combined"} and not study.has_costs:
        raise InputError(
            (study.network or {}).get("cost_fault")
            or f"{study.source}: the network has no costs. Give a unit table (eedopf init starts one), "
            "or minimize the loss with --set objective.minimize=loss."
        )
    if name != "custom":
        return objectives[name]
    if function is None:
        raise InputError(
            f"{study.source}: its objective is a Python function, which no file can hold. Give it again "
            "with study.replace({'objective.minimize': function})."
        )

    def call(state: State) -> Floats:
        values = np.asarray(function(Quantities(state, objectives)), dtype=float)
        if values.shape != (len(state.x),):
            raise InputError(
                f"The objective function gave shape {values.shape} for {len(state.x)} candidates. "
                "Return one value a candidate, summing over axis 1."
            )
        return values

    return Objective(name=name, function=call)


def restarted(formulation: Formulation, voltage: np.ndarray) -> Formulation:
    """With every power flow starting from these node voltages."""
    snapshots = (replace(row, model=row.model.restarted(voltage)) for row in formulation.snapshots)  # type: ignore[union-attr]
    return replace(formulation, snapshots=tuple(snapshots))
