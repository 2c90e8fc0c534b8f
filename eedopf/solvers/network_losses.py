"""An AC network seen as one power balance, by differences of batched power flows."""

import copy

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.optimizers.incumbent import Incumbent
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.problem import Problem
from eedopf.problem.repair import AreaBalance

# Of a unit's mean output: far above a flow's tolerance, and the losses are nearly quadratic.
_STEP_SHARE = 0.03
_MAX_UNITS_FOR_FULL_B = 100
_BATCH = 256


class NetworkLosses:
    """For a problem whose variables are the P of all units but one slack."""

    def __init__(self, problem: Problem, best: Incumbent) -> None:
        self._problem, self._best = problem, best
        self._step_mw = _STEP_SHARE * max(abs(problem.demand_mw), 1e-3) / len(problem.units)
        self._b: Floats | None = None
        # A slack may have no limits; it never needs more than this.
        far_mw = 10 * (abs(problem.demand_mw) + np.abs([problem.lower, problem.upper]).sum())
        self.segments_mw = tuple(
            tuple((max(low, -far_mw), min(high, far_mw)) for low, high in allowed)
            for allowed in problem.units.segments_mw
        )

    def lossless(self) -> AreaBalance:
        return self._area(self._problem.demand_mw, None)

    def around(self, x: Floats) -> AreaBalance | None:
        """The balance with the network's loss and incremental losses at x; None if a flow diverges."""
        problem, steps_mw = self._problem, self._step_mw * np.eye(len(x))
        self._best.spend(1)
        state = problem.model.solve(x[None])
        p_mw, loss_mw, controlled = state.p_mw[0], state.loss_mw[0], problem.variables.owners
        up_mw, down_mw = (self._generation_mw(x + way * steps_mw) - p_mw.sum() for way in (1, -1))
        if not (state.converged[0] and np.isfinite([up_mw, down_mw]).all()):
            return None
        if self._b is None:
            self._b = np.zeros((len(p_mw), len(p_mw)))
            self._b[np.ix_(controlled, controlled)] = self._curvature(x, p_mw.sum(), up_mw, down_mw) / 2
        b0 = -2 * self._b @ p_mw
        b0[controlled] += (up_mw - down_mw) / (2 * self._step_mw)
        kron = KronFormula(self._b, b0, float(loss_mw - (self._b @ p_mw + b0) @ p_mw))
        return self._area(float(p_mw.sum() - loss_mw), kron)

    def by_bus(self, x: Floats) -> Floats:
        """MW lost for one more MW of load at each row of net.bus; NaN where nothing supplies it."""
        import pandapower

        from eedopf.powerflow.fleet import Fleet

        assert self._problem.network is not None
        base = self._problem.network.fleet
        net, p_mw = copy.deepcopy(base.net), self._problem.model.solve(x[None]).p_mw
        load_mw = np.append(net.load["p_mw"].to_numpy(dtype=float), np.zeros(len(net.bus)))
        pandapower.create_loads(net, net.bus.index, p_mw=0.0)
        fleet, change_mw = Fleet(net, list(base.elements), base.rows), []
        for first in range(len(load_mw) - len(net.bus), len(load_mw), _BATCH):
            steps_mw = self._step_mw * np.eye(min(_BATCH, len(load_mw) - first), len(load_mw), first)
            outputs_mw = np.repeat(p_mw, len(steps_mw), axis=0)
            up, down = (
                fleet.solve(outputs_mw, {"load_p_mw": load_mw + way * steps_mw})[0] for way in (1, -1)
            )
            change_mw.append((up - down).sum(axis=1))
        supplied = base.flow.grid.node_of_bus >= 0
        return np.where(supplied, np.concatenate(change_mw) / (2 * self._step_mw) - 1.0, np.nan)

    def _area(self, demand_mw: float, kron: KronFormula | None) -> AreaBalance:
        return AreaBalance("", np.arange(len(self.segments_mw)), self.segments_mw, demand_mw, 0.0, kron)

    def _generation_mw(self, x: Floats) -> Floats:
        self._best.spend(len(x))
        states = (self._problem.model.solve(x[first : first + _BATCH]) for first in range(0, len(x), _BATCH))
        return np.concatenate([[], *(np.where(s.converged, s.p_mw.sum(axis=1), np.nan) for s in states)])

    def _curvature(self, x: Floats, generation_mw: float, up_mw: Floats, down_mw: Floats) -> Floats:
        """It only steers the iteration, so it is taken once, and made positive semidefinite."""
        second = np.diag(up_mw + down_mw)
        if len(x) > _MAX_UNITS_FOR_FULL_B:
            return 2 * np.abs(second) / self._step_mw**2
        row, col = np.triu_indices(len(x), 1)
        steps_mw = self._step_mw * np.eye(len(x))
        both_mw = self._generation_mw(x + steps_mw[row] + steps_mw[col]) - generation_mw
        second[row, col] = second[col, row] = np.nan_to_num(both_mw - up_mw[row] - up_mw[col])
        values, vectors = np.linalg.eigh(second / self._step_mw**2)
        return np.asarray((vectors * np.maximum(values, 0.0)) @ vectors.T)
