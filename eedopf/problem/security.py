"""The outages that a dispatch must survive, and the limits that hold after each of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from eedopf.grid.outages import without_elements
from eedopf.model.arrays import Floats, Ints
from eedopf.model.outages import BRANCH_ENDS, Outage, named_outages, outages_of
from eedopf.model.study import Study
from eedopf.powerflow.outages import outage_numbers, splitting
from eedopf.problem.ac_model import AcModel
from eedopf.problem.constraints import Constraint, ConstraintSet, bounded
from eedopf.problem.outage_model import OutageModel
from eedopf.problem.state import State

Moves = Mapping[Outage, Floats]  # the change in each P variable after an outage
_MAX_READINGS = 1_000_000  # of one candidate in one batch


class Contingencies:
    def __init__(self, study: Study, model: AcModel, outages: Sequence[Outage] | None = None) -> None:
        """`outages` take the place of the study's own list."""
        settings, self._flow, self._terminals = (
            study.settings.security,
            model.fleet.flow,
            model.fleet.dc_terminals,
        )
        self.left_out: list[Outage] = []  # of "all", since they split the network
        if outages is None and settings.outages == "all":
            branches = outages_of(study.network, *BRANCH_ENDS)
            splits = splitting(self._flow, branches)
            self.left_out = [outage for outage, split in zip(branches, splits, strict=True) if split]
            outages = [outage for outage, split in zip(branches, splits, strict=True) if not split]
        elif outages is None:
            outages = named_outages(study.network, settings.outages, study.source)  # type: ignore[arg-type]
        self.outages = tuple(outages)
        self.constraints = tuple(row for row in _after_an_outage(study, model) if len(row.indices))
        self.limits = ConstraintSet([row for row in self.constraints if row.enforced])
        units = model.variables.owners[model.variables.of_kind("p_mw")]
        size_mw = np.maximum(np.abs(model.units.p_min_mw), np.abs(model.units.p_max_mw))[units]
        self.is_corrective = settings.redispatch_percent > 0
        self.reach_mw = (
            size_mw * (settings.redispatch_percent / 100) if self.is_corrective else np.zeros(len(units))
        )
        self._names = [("unit", model.units.names[unit]) for unit in units]

    def models(self, intact: AcModel, outages: Sequence[Outage]) -> Iterator[OutageModel]:
        """As many outages in each as fit in memory."""
        size = max(_MAX_READINGS // (len(self.limits.lower) + len(self._flow.grid.bus_index)), 1)
        for first in range(0, len(outages), size):
            yield OutageModel(intact, part := outages[first : first + size], self._lost(part))

    def states(
        self, intact: AcModel, x: Floats, outages: Sequence[Outage], moves: Moves = MappingProxyType({})
    ) -> Iterator[State]:
        """Of one dispatch, with a row for each of `state.model.outages`. The intact flow is their start."""
        for model in self.models(self.started(intact, intact.solve(x[None])), outages):
            if moves.keys().isdisjoint(model.outages):
                yield model.solve(x[None])
                continue
            rows, still = np.tile(x, (len(model.outages), 1)), np.zeros(len(self.reach_mw))
            moved = slice(len(still))
            planned = rows[:, moved] + [moves.get(outage, still) for outage in model.outages]
            rows[:, moved] = planned.clip(intact.variables.lower[moved], intact.variables.upper[moved])
            yield model.solve_each(rows)

    @staticmethod
    def started(intact: AcModel, state: State) -> AcModel:
        """A copy whose power flows start from the state's, if it has one."""
        return (
            intact.restarted(intact.fleet.node_voltages_pu(state.flow, 0)) if state.converged[0] else intact
        )

    def excess_pu(self, state: State) -> Floats:
        """By row and limit in force; -inf for one on a lost element, and inf where the flow diverged."""
        excess_pu = np.fmax(self.limits.excess_pu(self.limits.read(state)), -np.inf)
        excess_pu[~state.converged] = np.inf
        return excess_pu

    def redispatch_limit(self) -> Constraint:
        span = -self.reach_mw, self.reach_mw
        return bounded("redispatch", "redispatch_mw", self._names, *span, "MW", self._flow.grid.sn_mva)

    def _lost(self, outages: Sequence[Outage]) -> Ints:
        """A DC line stops if either of its ends is cut off."""
        grid, numbers = self._flow.grid, outage_numbers(self._flow, outages)
        lost = np.full((len(outages), 1 + self._terminals.size), -1)
        lost[:, 0] = numbers
        for row in np.flatnonzero(splitting(self._flow, outages)) if self._terminals.size else ():
            is_dead = (without_elements(grid, numbers[row : row + 1]).gen.node[self._terminals] < 0).any(
                axis=1
            )
            stopped = grid.switchable.spans["gen"].start + self._terminals[is_dead].ravel()
            lost[row, 1 : 1 + len(stopped)] = stopped
        return lost[:, : max((lost >= 0).sum(axis=1), default=1)]


def _after_an_outage(study: Study, model: AcModel) -> Iterator[Constraint]:
    """The study's limits on what an outage changes. Its caps are for the intact network."""
    settings, grid = study.settings.security, model.network.grid
    for row in model.constraints():
        if row.kind in ("branch", "current"):
            yield replace(row, upper=row.upper * (settings.rating_percent / 100))
        elif not (row.by_construction or row.standing or (row.kind == "voltage" and settings.voltage)):
            yield row
    if settings.voltage:
        buses = [("bus", bus) for bus in grid.bus_index.tolist()]
        yield bounded("voltage", "vm_pu", buses, *settings.voltage, "pu", 1.0, True, grid.node_of_bus >= 0)
    lost, supplied = [("system", "")], study.settings.limits.supplied
    yield bounded("unsupplied", "lost_load_mw", lost, -np.inf, 0.0, "MW", grid.sn_mva, supplied)
