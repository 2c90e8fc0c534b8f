"""Solves the outages a batch at a time, and keeps only what the tables need."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eedopf.analyses.outages.dispatch import Dispatch
from eedopf.analyses.outages.pickup import Pickup
from eedopf.analyses.outages.severity import Broken, Limits
from eedopf.errors import InputError
from eedopf.model.arrays import Bools, Floats, column
from eedopf.model.outages import BRANCH_ENDS, Outage, outages_of
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.optimizers.run import Progress, report_stage
from eedopf.pipeline.plain_flow import rated_loading_percent
from eedopf.powerflow.outages import splitting
from eedopf.problem.ac_model import AcModel
from eedopf.problem.outage_model import OutageModel
from eedopf.problem.security import Contingencies
from eedopf.problem.state import State

CHOICES = ("branches", "generators", "listed")
_MAX_VIOLATIONS, _MIN_VIOLATIONS_EACH = 30_000, 3  # rows kept
_MAX_HELD = 500_000  # until it is known how many each outage has
_SGENS_A_BATCH = 16


class Extreme:
    """For each column, the highest value of all batches, and the outage that gave it."""

    def __init__(self, size: int) -> None:
        self.value, self.outage = np.full(size, np.nan), np.full(size, -1)

    def add(self, values: Floats, first: int) -> None:
        highest = np.fmax.reduce(values, axis=0)
        columns = np.flatnonzero(~np.isnan(highest) & ~(highest <= self.value))
        self.value[columns] = highest[columns]
        self.outage[columns] = first + (values[:, columns] == highest[columns]).argmax(axis=0)


@dataclass(frozen=True, eq=False)
class Screened:
    """`rows` follow `outages`, to which the extremes and `broken.rows` refer by position."""

    outages: list[Outage]
    listed: set[Outage]
    unlisted_splits: list[Outage]  # which a list of "all" leaves out
    intact: State
    limits: Limits
    rows: pd.DataFrame
    broken: Broken  # the worst of those that an outage breaks or makes worse
    extremes: dict[str, Extreme]


def readings(state: State) -> dict[str, Floats]:
    """What the extremes are taken of. A rated branch has a loading, of the kind that its limit has."""
    flow, network = state.flow, state.model.network
    by_power, table = network.by_power, network.grid.ratings.table
    if by_power.all() or not by_power.any():
        loading = flow.apparent_loading_percent if by_power.any() else flow.loading_percent
    else:
        loading = np.where(by_power, flow.apparent_loading_percent, flow.loading_percent)
    size_mva = np.fmax(column(table, "rating_from_mva"), column(table, "rating_to_mva"))
    is_rated = np.isfinite(rated_loading_percent(network.net, table.assign(loading_percent=size_mva)))
    return {
        "minus_vm_pu": -flow.vm_pu,
        "vm_pu": flow.vm_pu,
        "loading_percent": np.where(is_rated, loading, np.nan),
        "flow_mw": np.fmax(np.abs(flow.p_from_mw), np.abs(flow.p_to_mw)),
    }


def screen(dispatch: Dispatch, only: str | None, shared: bool, progress: Progress | None) -> Screened:
    """No outage is solved if the intact network has no solution."""
    model = dispatch.model
    security = Contingencies(dispatch.study, model, None if dispatch.has_list else ())
    outages, intact = _chosen(dispatch, security, only), model.solve(dispatch.x[None])
    outages = outages if intact.converged[0] else []
    limits, pickup = Limits(dispatch, security, intact), Pickup(intact)
    extremes = {name: Extreme(values.shape[1]) for name, values in readings(intact).items()}
    switched = [outage for outage in outages if outage.element != "sgen"]
    splits = np.zeros(len(outages), dtype=bool)
    splits[: len(switched)] = splitting(model.fleet.flow, switched)
    most = max(_MAX_HELD // max(len(outages), 1), _MIN_VIOLATIONS_EACH)
    redispatch_mw, first = dispatch.redispatch_mw, 0
    parts, kept = [], [_worst(limits.broken(intact), 0)]
    # A network's own set-points are the power flow's base case, whose factors the outages share.
    started = model if dispatch.result is None else security.started(model, intact)
    for batch in _batches(security, started, switched, outages[len(switched) :]):
        count = len(batch.outages)
        x, lost = np.tile(dispatch.x, (count, 1)), np.zeros((count, 2))
        for row, outage in enumerate(batch.outages):
            moves_mw = None
            if splits[first + row] or outage.element not in BRANCH_ENDS:
                gone = pickup.lost(outage, splits[first + row])
                lost[row], moves_mw = gone[:2], pickup.shared_mw(gone) if shared else None
            if planned := redispatch_mw.get(str(outage)):
                moves_mw = np.array([planned.get(name, 0.0) for name in model.units.names])
            if moves_mw is not None:
                columns = model.variables.of_kind("p_mw")
                x[row, columns] += moves_mw[model.variables.owners[columns]]
        state = batch.solve_each(x)
        values, found = readings(state), limits.broken(state)
        for name, extreme in extremes.items():
            extreme.add(values[name], first)
        cut_off = {"lost_buses": lost[:, 0].astype(np.int64), "lost_generation_mw": lost[:, 1]}
        parts.append(_rows(state, values, found, limits) | cut_off)
        worst = _worst(found, most)
        kept.append(worst._replace(rows=worst.rows + first))
        report_stage(progress, "screening outages", first := first + count, len(outages))
    rows = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in (parts or [{}])[0]})
    if parts:
        rows["splits"] = splits
        rows["status"] = _statuses(dispatch, outages, rows)
    joined = Broken(*map(np.concatenate, zip(*kept, strict=True)))
    counts = np.bincount(joined.rows)
    while most > _MIN_VIOLATIONS_EACH and np.minimum(counts, most).sum() > _MAX_VIOLATIONS:
        most = int(min(most, counts.max())) - 1
    listed, broken = set(security.outages), _worst(joined, most)
    return Screened(outages, listed, security.left_out, intact, limits, rows, broken, extremes)


def _chosen(dispatch: Dispatch, security: Contingencies, only: str | None) -> list[Outage]:
    """Static generators come last. Only those that are units count as generators."""
    network, name = dispatch.model.network, dispatch.study.name
    if only == "listed":
        found = list(security.outages)
    else:
        found = outages_of(network.net, *BRANCH_ENDS) if only != "generators" else []
    if only in (None, "generators"):
        fleet = network.fleet
        ext_grids = {int(fleet.indices[unit]) for unit in network.placement.replaced}
        found += [outage for outage in outages_of(network.net, "gen") if outage.label not in ext_grids]
        buses = network.grid.bus_index[fleet.bus_rows]
        sgens = np.flatnonzero(fleet.elements == "sgen")
        found += [Outage("sgen", int(fleet.indices[unit]), (int(buses[unit]),)) for unit in sgens]
    if not found:
        what = {None: "branches or generators", "listed": "listed outages"}.get(only, only)
        raise InputError(f"{name} has no {what} to screen." + " Leave out --only." * bool(only))
    return found


class _WithoutSgens(OutageModel):
    """The power flow has no status for a static generator, so its P and Q are set to zero."""

    def __init__(self, intact: AcModel, outages: Sequence[Outage]) -> None:
        super().__init__(intact, outages, np.full((len(outages), 1), -1))
        self._labels = np.array([outage.label for outage in outages])[:, None]

    def solve_each(self, x: Floats) -> State:
        inputs, fleet, sgen = self.inputs(x), self.fleet, self.fleet.net.sgen
        for name in ("p_mw", "q_mvar"):
            given = inputs.get(f"sgen_{name}", column(sgen, name))
            inputs[f"sgen_{name}"] = np.where(sgen.index.to_numpy() == self._labels, 0.0, given)
        state = self._solved(x, inputs)
        is_lost = (fleet.elements == "sgen") & (fleet.indices == self._labels)
        state.p_mw[is_lost] = state["q_mvar"][is_lost] = np.nan
        return state


def _batches(
    security: Contingencies, intact: AcModel, switched: list[Outage], sgens: list[Outage]
) -> Iterator[OutageModel]:
    yield from security.models(intact, switched)
    for first in range(0, len(sgens), _SGENS_A_BATCH):
        yield _WithoutSgens(intact, sgens[first : first + _SGENS_A_BATCH])


def _rows(state: State, values: dict[str, Floats], found: Broken, limits: Limits) -> dict[str, np.ndarray]:
    def total(weights: Floats | Bools | None) -> np.ndarray:
        return np.bincount(found.rows, weights, len(state.x))

    def highest(name: str) -> Floats:
        return np.fmax.reduce(values[name], axis=1, initial=np.nan)

    lost_load_mw = state.flow.lost_load_mw
    return {
        "solved": state.converged,
        "min_vm_pu": -highest("minus_vm_pu"),
        "max_vm_pu": highest("vm_pu"),
        "max_loading_percent": highest("loading_percent"),
        "lost_load_mw": lost_load_mw,
        "violations": total(None),
        "new_violations": total(found.is_new).astype(np.int64),
        "worse_violations": total(~found.is_new & (found.points > 0)).astype(np.int64),
        "severity": total(found.points) + limits.lost_load_points(lost_load_mw),
    }


def _worst(found: Broken, most: int) -> Broken:
    """Up to so many for each row, the worst first."""
    order = np.flatnonzero(found.points > 0)
    order = order[np.lexsort([-found.points[order], found.rows[order]])]
    rows = found.rows[order]
    order = order[np.arange(len(rows)) - np.searchsorted(rows, rows) < most]
    return Broken._make(np.asarray(values)[order] for values in found)


def _statuses(dispatch: Dispatch, outages: list[Outage], rows: pd.DataFrame) -> np.ndarray:
    """A split that the study names is judged as its result judges it: by the load lost and the limits."""
    named, study = set(dispatch.named), dispatch.study
    is_named = np.array([outage in named for outage in outages])
    loses_load = rows["lost_load_mw"] > TOLERANCE_PU * dispatch.model.network.grid.sn_mva
    holds = rows["solved"] & (rows["violations"] == 0) & ~(loses_load & study.settings.limits.supplied)
    islands = rows["splits"] & (~is_named | ~rows["solved"] | (loses_load & ~holds))
    return np.select([islands, holds, rows["solved"]], ["islands", "secure", "violates"], "diverges")
