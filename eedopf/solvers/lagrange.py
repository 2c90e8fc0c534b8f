"""Lambda iteration with loss penalty factors: the classical method, and the papers' baseline.

    dF_i/dP_i x 1 / (1 - dLoss/dP_i) = lambda,  sum P = demand + loss  (Wood and Wollenberg)

Every unit between its limits runs where its incremental cost times its penalty factor, 1 / (1 - dLoss/dP),
equals one lambda. Each iteration takes the factors at the last dispatch and finds the lambda that meets the
demand. Ties and caps bring further multipliers, which Newton's method finds from the same equations.
"""

from dataclasses import replace

import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Floats
from eedopf.optimizers.incumbent import Incumbent
from eedopf.optimizers.run import Run
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.constraints import broken
from eedopf.problem.problem import Problem
from eedopf.problem.repair import AreaBalance
from eedopf.solvers.bounds.cells import Cells
from eedopf.solvers.bounds.lagrangian import Lagrangian
from eedopf.solvers.bounds.local import finish
from eedopf.solvers.bounds.program import Program
from eedopf.solvers.bounds.relaxation import relax
from eedopf.solvers.bounds.structure import nonconvex_features, unknown_quantity
from eedopf.solvers.network_losses import NetworkLosses
from eedopf.solvers.prices import dispatch_prices

_MAX_ITERATIONS = 100
_MAX_AC_ITERATIONS = 30
_SETTLED = 1e-9  # of the largest unit's range
_SETTLED_AC = 1e-5
_CONTROL_NAMES = {
    "q": "reactive power",
    "vm": "voltages",
    "tap": "taps",
    "shunt": "shunts",
    "dcline": "DC lines",
}
_NETWORK_LIMITS = ("reactive_power", "capability", "voltage", "branch", "current", "angle")
_USE_AUTO = "Use --optimizer auto, which handles that"


def solve_lagrange(problem: Problem) -> Run:
    """The optimum of a convex dispatch. Any other is declined, with the reason."""
    if problem.horizon is not None or len(problem.snapshots) > 1:
        raise _declined(problem, "it is a schedule" if problem.horizon else "it has outages to secure")
    if reason := unknown_quantity(problem):
        raise _declined(problem, f"it has no incremental cost, since {reason}")
    if not isinstance(problem.model, BalanceModel):
        return _solve_on_network(problem)
    program = Program.of(problem)
    pieces = _convex_pieces(problem, program)
    best = Incumbent(problem)
    with program.one_thread():
        path, y, step = _equalize(program, pieces, problem.variables.start, best)
        if problem.evaluate(path[-1]).feasible[0]:
            _check_losses(problem, program, pieces, path[-1], y)
    # Each iterate is shown as the dispatch that it gives once its balance is made exact.
    result = problem.evaluate(np.array(path))
    return _run(result.x[-1], step, best, result.objective.tolist(), y[program.balances])


def _run(x: Floats, step: str, best: Incumbent, objectives: list[float], price: Floats) -> Run:
    best.spend(len(objectives))
    return replace(best.run([step], objectives, marginal_price=price), x=x)


def _declined(problem: Problem, reason: str, cure: str = _USE_AUTO) -> InputError:
    return InputError(f"{problem.study.source}: lagrange cannot solve this study: {reason}. {cure}.")


def _convex_pieces(problem: Problem, program: Program) -> Cells:
    pieces = Cells.pieces(program)
    if features := nonconvex_features(problem, program, pieces):
        listed = " and ".join(f"{feature.name} ({feature.place})" for feature in features)
        raise _declined(problem, f"it needs a convex problem, and this one has {listed}")
    return pieces


def _check_losses(problem: Problem, program: Program, pieces: Cells, x: Floats, y: Floats) -> None:
    """The answer is the optimum if the Lagrangian is convex at its prices, or if the bound meets it."""
    low, high = program.low[None], program.high[None]
    if Lagrangian(program, pieces, low, high, x[None], y[None]).gaps.sum() < 1e-7 * program.magnitude[0]:
        return
    curvature = pieces.min(y[program.curve_rows] @ pieces.least_curvature)
    for block in program.blocks:
        weight, ranging = y @ block.in_rows, (program.high > program.low)[block.units]
        hessian = (2 * weight * block.b + np.diag(curvature[block.units]))[np.ix_(ranging, ranging)]
        if np.linalg.eigvalsh(hessian).min(initial=0.0) < -1e-9 * np.abs(hessian).max(initial=0.0):
            cause = "its B matrix is indefinite" if weight > 0 else "its marginal price is negative"
            raise _declined(problem, f"{cause}, so that the losses make it non-convex")


def _equalize(
    program: Program, pieces: Cells, x: Floats, best: Incumbent
) -> tuple[list[Floats], Floats, str]:
    """The dispatch after each iteration, the last multipliers, and the method in words."""
    path: list[Floats] = []
    y = np.ones(len(program.constant))
    why = "for the multipliers of the ties and caps"
    if program.size == program.unit_count and len(y) == program.balances.stop:
        why = "since lambda iteration did not settle"
        y[1:] = program.usual_y[1:]
        for _ in range(_MAX_ITERATIONS):
            best.spend(1)
            previous, (x, y) = x, _iterate(program, pieces, x, y)
            path.append(x)
            if np.abs(x - previous).max() <= _SETTLED * (program.high - program.low).max():
                factors = " with loss penalty factors" if program.blocks else ""
                return path, y, f"lambda iteration{factors}"
    relaxed = relax(program, pieces.subdivided(), program.low[None], program.high[None], best)
    found, prices = finish(program, pieces, *relaxed, best)
    return [*path, found[0]], prices[0], f"Newton's method on the coordination equations, {why}"


def _iterate(program: Program, pieces: Cells, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """One lambda for each area, from the incremental costs and penalty factors at x."""
    slopes, rows = program.network_slopes(x[None])[0], program.rows(x[None])[0]
    # The factors move with the dispatch. Leaning on the last one by this much keeps the iteration stable.
    damping = np.zeros(program.size)
    for block in program.blocks:
        reach = np.maximum(block.b.diagonal(), 0.6 * np.abs(block.b).sum(axis=1))
        damping[block.units] = 2 * abs(y @ block.in_rows) * reach
    # A unit fills its pieces in order; on each, its incremental cost is taken as a straight line.
    curves, at = pieces.curves[0], np.clip(pieces.spread(x), pieces.low, pieces.high)
    rise = np.maximum(curves.curvature(at), 0.0) + pieces.spread(damping)
    incremental = curves.slope(at, (pieces.low + pieces.high) / 2) + pieces.spread(slopes[0])
    incremental += pieces.spread(damping) * (at - pieces.spread(x))
    rise = np.maximum(rise, 1e-12 * program.usual_y[1])
    filled, y = at.copy(), y.copy()
    for row, area in enumerate(program.areas, start=1):
        in_area = np.isin(pieces.owner, area.units)
        delivered = -pieces.spread(slopes[row])[in_area]  # the inverse of the penalty factor
        lines = at[in_area] - incremental[in_area] / rise[in_area], delivered / rise[in_area]
        wanted_mw = rows[row] + delivered @ at[in_area]
        limits = pieces.low[in_area], pieces.high[in_area]
        y[row], filled[in_area] = _find_lambda(*lines, *limits, delivered, wanted_mw)
    return program.low + pieces.sum(filled - pieces.low), y


def _find_lambda(
    start: Floats, per_lambda: Floats, low: Floats, high: Floats, delivered: Floats, wanted_mw: float
) -> tuple[float, Floats]:
    """Outputs are clip(start + per_lambda * lambda). Bisects among the lambdas at which one meets a limit."""
    moving = per_lambda != 0
    turns = np.unique([(limit - start)[moving] / per_lambda[moving] for limit in (low, high)])
    if not len(turns):
        return 0.0, np.clip(start, low, high)

    def outputs(turn: int) -> Floats:
        if turn in (0, len(turns) - 1):
            return np.where(
                moving, np.where((per_lambda > 0) == (turn > 0), high, low), start.clip(low, high)
            )
        return np.clip(start + per_lambda * turns[turn], low, high)

    below, above = 0, len(turns) - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if delivered @ outputs(middle) < wanted_mw else (below, middle)
    least, most = outputs(below), outputs(above)
    share = np.clip(
        (wanted_mw - delivered @ least) / max(float(delivered @ (most - least)), 1e-300), 0.0, 1.0
    )
    return turns[below] + share * (turns[above] - turns[below]), least + share * (most - least)


def _solve_on_network(problem: Problem) -> Run:
    """Each iteration takes the losses around the last dispatch from AC power flows, and equalizes on them."""
    _check_controls(problem)
    best = Incumbent(problem)
    losses = NetworkLosses(problem, best)
    controlled, area = problem.variables.owners, losses.lossless()
    x, history = problem.variables.start, []
    p_mw = np.array([(allowed[0][0] + allowed[-1][1]) / 2 for allowed in losses.segments_mw])
    for iteration in range(_MAX_AC_ITERATIONS):
        program = Program.of(problem, losses.segments_mw, [area], np.zeros((1, 0)))
        with program.one_thread():
            path, y, _ = _equalize(program, _convex_pieces(problem, program), p_mw, best)
        p_mw = path[-1]
        step_mw = p_mw[controlled] - x
        x, area = _step_that_converges(problem, losses, x, step_mw)
        history.append(float(problem.evaluate(x).objective[0]))
        if iteration and np.abs(step_mw).max(initial=0.0) <= _SETTLED_AC * np.abs(p_mw).max():
            break
    else:
        raise _declined(problem, "the penalty factors from the AC power flows do not settle")
    _check_network_limits(problem, x)
    price = y[1] + (y @ program.loss_in_rows[0]) * losses.by_bus(x)
    run = _run(x, "lambda iteration with penalty factors from AC power flows", best, history, price)
    prices = dispatch_prices(problem, x, area)
    return replace(run, multipliers=prices.multipliers if prices.is_stationary else None)


def _step_that_converges(
    problem: Problem, losses: NetworkLosses, x: Floats, step_mw: Floats
) -> tuple[Floats, AreaBalance]:
    for share in (1.0, 0.5, 0.25, 0.1, 0.0):
        if (area := losses.around(x + share * step_mw)) is not None:
            return x + share * step_mw, area
    raise _declined(problem, "the power flow diverges, so that there are no penalty factors")


def _check_controls(problem: Problem) -> None:
    kinds = sorted(
        {_CONTROL_NAMES[kind.partition("_")[0]] for kind in problem.variables.kinds if kind != "p_mw"}
    )
    if kinds:
        cure = f"{_USE_AUTO}, or hold them fixed (controls.voltage = false, and no taps, shunts or dclines)"
        raise _declined(problem, f"it moves P alone, and the study also controls {' and '.join(kinds)}", cure)
    if len(problem.units) - len(problem.variables) != 1:
        raise _declined(problem, "its penalty factors need a single slack, and the network has several")


def _check_network_limits(problem: Problem, x: Floats) -> None:
    """Network limits play no part in the method, so its answer stands only if it keeps those in force."""
    for limit in broken(problem.limits.report(problem.model.solve(x[None]))).to_dict("records"):
        if limit["enforced"] and limit["kind"] in _NETWORK_LIMITS:
            where = f"{limit['kind'].replace('_', ' ')} limit of {limit['element']} {limit['index']}"
            cure = f"{_USE_AUTO}, or switch the limit off under [limits]"
            raise _declined(problem, f"it knows no network limits, and its answer breaks the {where}", cure)
