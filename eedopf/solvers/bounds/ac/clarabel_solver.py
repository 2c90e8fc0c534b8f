"""Clarabel (Goulart and Chen, 2024), on one thread and stopped cleanly by Ctrl-C. It solves

    minimize c'z + |F z|^2  subject to  A z in the cones,  low <= z <= high

Its own objective values are no bound, so each answer goes through the certificate.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from math import isqrt
from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np
import threadpoolctl
from scipy import sparse

from eedopf.model.arrays import Floats
from eedopf.solvers.bounds.ac.certificate import Certificate
from eedopf.solvers.bounds.ac.cones import Block, ConicProgram, Quadratic
from eedopf.solvers.interrupts import deferred_interrupt

MAX_ITERATIONS = 150
_SETTINGS = {
    "verbose": False,
    "max_threads": 1,
    "chordal_decomposition_enable": False,
    "presolve_enable": False,
    "static_regularization_constant": 1e-7,  # with less, the last steps fail on most networks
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
    sizes = tuple((block.size, block.count) for block in program.blocks if block.kind == "hermitian")
    embedding, free = _real_form(sizes)
    real_count, hermitian_count = embedding.shape
    others = sparse.vstack([matrix[hermitian_count:], box])
    others.resize(others.shape[0], width + free.shape[1])
    rows = sparse.vstack([sparse.hstack([embedding @ matrix[:hermitian_count], free]), others]).tocsc()
    squares = (2 * roots.T @ roots).tocsc()
    squares.resize(rows.shape[1], rows.shape[1])
    settings = clarabel.DefaultSettings()
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    for name, value in (_SETTINGS | tolerances | {"max_iter": MAX_ITERATIONS}).items():
        setattr(settings, name, value)
    solver = clarabel.DefaultSolver(
        sparse.triu(squares[1:, 1:], format="csc"),
        (np.pad(costs, (0, free.shape[1])) + squares[:, [0]].toarray()[:, 0])[1:],
        -rows[:, 1:],
        rows[:, [0]].toarray()[:, 0],
        [*(cone for block in program.blocks for cone in _cones(block)), *box_cones],
        settings,
    )
    answer, interrupted = _run(solver)
    if answer is None:
        return Solution(-np.inf, interrupted=interrupted)
    z, y = np.append(1.0, answer.x)[:width], np.array(answer.z)
    y = np.append(embedding.T @ y[:real_count], y[real_count:])[: matrix.shape[0]]
    certificate, is_ray = Certificate(program, matrix), "Infeasible" in str(answer.status)
    if "Solved" not in str(answer.status) and certificate.bound(np.zeros(width), y) > 0:
        return Solution(np.inf, interrupted=interrupted)
    bound = certificate.bound(objective.tangent(z), y)
    if is_ray or not np.isfinite(z).all():
        return Solution(bound, interrupted=interrupted)
    return Solution(bound, z, y, interrupted)


@lru_cache(maxsize=4)
def _real_form(blocks: tuple[tuple[int, int], ...]) -> tuple[Any, Any]:
    """For Hermitian blocks of these sizes and counts, Clarabel's rows are the first matrix times the
    program's rows, plus the second times new free variables.
    """
    parts = [[sparse.coo_array((0, 0))] * 2]
    for size, count in blocks:
        parts.append(
            [sparse.kron(sparse.eye_array(count // size), part, "coo") for part in _embedding(isqrt(size))]
        )
    embedding, free = (sparse.block_diag(matrices, "csr") for matrices in zip(*parts, strict=True))
    return embedding, free


def _embedding(order: int) -> tuple[sparse.coo_array, sparse.coo_array]:
    """A Hermitian matrix is semidefinite if it is a sum of terms (x + jy)(x + jy)*, with each y[0] = 0.

    Clarabel gets the real matrix, the sum of (x, y)(x, y)', as its upper triangle by columns. That matrix
    can have rank one, which the usual [[Re, -Im], [Im, Re]] cannot, so the solver ends nearer the optimum.
    """
    column, row = np.tril_indices(2 * order - 1)
    given, free = np.zeros((len(row), order, order)), np.zeros((len(row), 2, order, order))
    for place, (a, b) in enumerate(zip(row.tolist(), column.tolist(), strict=True)):
        i, j = (index if index < order else index - order + 1 for index in (a, b))
        if b < order:  # x_i x_j = Re - y_i y_j
            given[place, i, j], free[place, 0, i, j] = 1.0, -1.0
        elif a >= order:
            free[place, 0, i, j] = 1.0
        else:  # x_i y_j - x_j y_i = Im of entry (j, i)
            given[place, max(i, j), min(i, j)] = np.sign(j - i) * (0.5 if i else 1.0)
            free[place, 1, min(i, j), max(i, j)] = 1.0
    first, second = np.triu_indices(order - 1)
    scale = np.where(row == column, 1.0, np.sqrt(2))[:, None]
    parts = given, free[:, :, first + 1, second + 1]
    embedding, added = (sparse.coo_array(part.reshape(len(row), -1) * scale) for part in parts)
    return embedding, added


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
    if block.kind == "hermitian":
        return [clarabel.PSDTriangleConeT(2 * isqrt(block.size) - 1)] * (block.count // block.size)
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
