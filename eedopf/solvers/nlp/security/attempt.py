"""One try at securing some outages, each of which may fail at a high price:

    minimize  objective + PENALTY x sum of s_k  over the controls and s >= 0
    subject to  the limits of the intact network,  and each limit after outage k widened by s_k

This always has a solution. Where every s is 0, it is the secure optimum. Where one is not, the outages whose
multipliers are of the penalty's size are those that stand against each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.outages import Outage
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.problem.constraints import ConstraintSet
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.controls import Box, Controls, Point, power_base_mva

PENALTY = 1e5  # a thousand times the objective's steepest slope
BINDS = 1e-6  # of the penalty: a smaller multiplier is none
VOLTAGE_SHARE = 0.1  # of s: a voltage's whole band is a tenth of a per unit
_DIFFERENCE, _NEGLIGIBLE = 1e-4, 1e-2
SECURE_PU = TOLERANCE_PU / 2


@dataclass(frozen=True, eq=False)
class Attempt:
    x: Floats  # of the intact network, whose limits it keeps
    moves: dict[Outage, Floats] = field(default_factory=dict)
    weights: dict[Outage, float] = field(
        default_factory=dict
    )  # each one's multiplier, as a share of the penalty
    iterations: int = 0
    solved: bool = True


def weights_at(point: Point, outages: Sequence[Outage], widths: slice) -> dict[Outage, float]:
    """`widths` are the places of s among the variables."""
    return dict(zip(outages, (1 + point.answer.bound_multipliers[widths] / PENALTY).tolist(), strict=True))


def box_at(controls: Controls, values: Floats, held: bool) -> Box:
    """If `held`, each control keeps to its smooth piece and its step."""
    if not held:
        return controls.whole_box
    (lower, upper), rounded = controls.piece_box(values), controls.on_steps(values)
    return np.where(controls.step > 0, rounded, lower), np.where(controls.step > 0, rounded, upper)


def worst_excess(
    problem: Problem, at: Attempt, outages: Sequence[Outage], relaxed: bool = False
) -> dict[Outage, tuple[float, int]]:
    """Each outage's largest excess in per unit, and the limit that has it. The relaxation has no zones."""
    security, found = problem.security, dict[Outage, tuple[float, int]]()
    assert security is not None
    for state in security.states(problem.model, at.x, outages, at.moves):  # type: ignore[arg-type]
        excess_pu = np.column_stack([security.excess_pu(state), np.where(state.converged, -np.inf, np.inf)])
        excess_pu[:, np.flatnonzero(security.limits.forbidden & relaxed)] = -np.inf
        pairs = zip(excess_pu.max(axis=1).tolist(), excess_pu.argmax(axis=1).tolist(), strict=True)
        found |= dict(zip(state.model.outages, pairs, strict=True))
    return found


def common_scale(problem: Problem, limits: ConstraintSet) -> Floats:
    """By limit, the s that one per unit of excess needs."""
    assert problem.network is not None
    kinds, by_power = limits.joined("kind"), problem.network.grid.sn_mva / power_base_mva(problem)
    return np.select(
        [kinds == "voltage", np.isin(kinds, ("angle", "cap", "emission_cap"))],
        [1 / VOLTAGE_SHARE, 1.0],
        by_power,
    )


def readings_and_slopes(model: Any, limits: ConstraintSet, x: Floats, span: Floats) -> tuple[Floats, Floats]:
    """By forward differences, in one batch. The slopes are shaped (limits, controls)."""
    free, rows = np.flatnonzero(span > 0), np.tile(x, (int((span > 0).sum()) + 1, 1))
    rows[1 + np.arange(len(free)), free] += _DIFFERENCE * span[free]
    state = model.solve(rows)
    readings, slopes = limits.read(state), np.zeros((len(limits.lower), len(x)))
    slopes[:, free] = ((readings[1:] - readings[0]) / (_DIFFERENCE * span[free, None])).T
    slopes[np.isnan(slopes)] = 0.0
    return np.where(state.converged[0], readings[0], np.nan), slopes


def without_noise(slopes: Floats) -> Floats:
    """Each row without its smallest entries, which together are negligible, so that it is sparse."""
    size = np.abs(slopes)
    ordered = np.sort(size, axis=-1)
    most = _NEGLIGIBLE * np.minimum(size.sum(axis=-1, keepdims=True), 1.0)
    largest_dropped = np.where(ordered.cumsum(axis=-1) <= most, ordered, 0.0).max(
        axis=-1, keepdims=True, initial=0.0
    )
    return np.where(size > largest_dropped, slopes, 0.0)
