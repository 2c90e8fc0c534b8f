"""Clarabel (Goulart and Chen, 2024), on one thread and stopped cleanly by Ctrl-C. It solves

    minimize c'z + |F z|^2  subject to  A z in the cones,  low <= z <= high

Its own objective values are no bound, so each answer goes through the certificate.
"""

from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np
import threadpoolctl
from scipy import sparse

from eedopf.model.arrays import Floats
from eedopf.solvers.bounds.ac.certificate import Certificate
from eedopf.solvers.bounds.ac.cones import Block, ConicProgram, Quadratic, matrix_order
from eedopf.solvers.interrupts import deferred_interrupt

MAX_ITERATIONS = 150
_SETTINGS = {
    "verbose": False,
    "max_threads": 1,
    "chordal_decomposition_enable": False,
    "presolve_enable": False,
}
_NARROW = 1e-9  # a variable with less room is held, since the solver needs an interior


@dataclass(frozen=True, eq=False)
class Solution:
    bound: float  # certified; infinite if the program is proven infeasible
    z: Floats | None = None  # None unless the solver came near an optimum
    y: Floats | None = None
    interrupted: bool = False


def minimize(program: ConicProgram, objective: Quadratic, tolerance: float = 1e-8) -> Solution:
    low, high, width = program.low, program.high, len(program.low)
    if (low > high + _NARROW).any():
        return Solution(np.inf)
    matrix, roots = program.matrix(), objective.roots.matrix(width)
    costs = objective.linear.matrix(width).toarray()[0]
    box, box_cones = _box_rows(low, high)
    rows, squares = sparse.vstack([matrix, box], format="csc"), (2 * roots.T @ roots).tocsc()
    settings = clarabel.DefaultSettings()
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    for name, value in (_SETTINGS | tolerances | {"max_iter": MAX_ITERATIONS}).items():
        setattr(settings, name, value)
    solver = clarabel.DefaultSolver(
        sparse.triu(squares[1:, 1:], format="csc"),
        (costs + squares[:, [0]].toarray()[:, 0])[1:],
        -rows[:, 1:],
        rows[:, [0]].toarray()[:, 0],
        [*(cone for block in program.blocks for cone in _cones(block)), *box_cones],
        settings,
    )
    answer, interrupted = _run(solver)
    if answer is None:
        return Solution(-np.inf, interrupted=interrupted)
    z, (y, box_y) = np.append(1.0, answer.x), np.split(np.array(answer.z), [matrix.shape[0]])
    certificate, box_prices = Certificate(program, matrix), box.T @ box_y
    is_ray = "Infeasible" in str(answer.status)
    if "Solved" not in str(answer.status) and certificate.bound(np.zeros(width), y, box_prices) > 0:
        return Solution(np.inf, interrupted=interrupted)
    # Each square is above its tangent.
    at = np.nan_to_num(roots @ z)
    costs += 2 * roots.T @ at
    costs[0] -= at @ at
    bound = certificate.bound(costs, y, box_prices)
    if is_ray or not np.isfinite(z).all():
        return Solution(bound, interrupted=interrupted)
    return Solution(bound, z, y, interrupted)


def _box_rows(low: Floats, high: Floats) -> tuple[sparse.csr_array, list[Any]]:
    varies = np.arange(len(low)) > 0
    held = varies & (high - low < _NARROW)
    groups = [np.flatnonzero(chosen) for chosen in (held, *(varies & ~held & np.isfinite([low, high])))]
    columns, sign = np.concatenate(groups), np.repeat([1.0, 1.0, -1.0], [len(group) for group in groups])
    edges, rows = np.where(sign > 0, low[columns], high[columns]), np.arange(len(columns))
    places = np.tile(rows, 2), np.append(columns, 0 * columns)
    matrix = sparse.csr_array((np.append(sign, -sign * edges), places), shape=(len(rows), len(low)))
    return matrix, [clarabel.ZeroConeT(len(groups[0])), clarabel.NonnegativeConeT(len(rows) - len(groups[0]))]


def _cones(block: Block) -> list[Any]:
    if block.kind == "second_order":
        return [clarabel.SecondOrderConeT(block.size)] * (block.count // block.size)
    if block.kind == "semidefinite":
        return [clarabel.PSDTriangleConeT(matrix_order(block.size))] * (block.count // block.size)
    return [(clarabel.ZeroConeT if block.kind == "zero" else clarabel.NonnegativeConeT)(block.count)]


def _run(solver: Any) -> tuple[Any, bool]:
    """The answer so far, and whether Ctrl-C ended it."""
    stop, answer = SimpleNamespace(wanted=False), None
    solver.set_termination_callback(lambda _: stop.wanted)
    try:
        with _blas().limit(limits=1), deferred_interrupt(stop):
            answer = solver.solve()
    except KeyboardInterrupt:
        return answer, True
    except BaseException as error:
        # Clarabel panics if an eigenvalue decomposition fails. The class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
    return answer, False


@cache
def _blas() -> Any:
    """Clarabel calls scipy's BLAS, whose sums would depend on the number of threads."""
    import scipy.linalg  # noqa: F401

    return threadpoolctl.ThreadpoolController()
