"""The limits after a study's outages, as further limits on a stated dispatch."""

from typing import Any

import numpy as np

from eedopf.analyses.check.statement import Statement
from eedopf.analyses.redispatch import outage_moves
from eedopf.model.arrays import Floats
from eedopf.model.outages import Outage
from eedopf.problem.constraints import Constraint
from eedopf.problem.problem import Problem
from eedopf.problem.state import State

NO_REDISPATCH = (
    "The study allows a redispatch after an outage, and none was stated. Each outage is judged without one, "
    "so one that fails here may still be survived. A result folder of this study brings its redispatch."
)
_NEAR_PU = 0.01  # the verdict, which has the last word, also sees the limits that are further away


def stated_moves(problem: Problem, statement: Statement, x: Floats, notes: list[str]) -> dict[Outage, Floats]:
    """A result's redispatch, as far as this study's units can follow it."""
    assert problem.security is not None
    moves = outage_moves(problem, statement.outages)
    if not problem.security.is_corrective:
        notes += ["The result's redispatch is left out, since this study allows none."] * bool(moves)
        return {}
    outputs = problem.variables.of_kind("p_mw")
    down_mw, up_mw = (problem.lower - x)[outputs], (problem.upper - x)[outputs]
    if moves and max(down_mw.max(), -up_mw.min()) > 1e-6:
        notes.append(
            "Each outage is judged without the result's redispatch, since an output is out of range."
        )
        return {}
    if not statement.outages:
        notes.append(NO_REDISPATCH)
    elif moves:
        notes.append("Each outage is judged after the result's own redispatch, within the units' limits.")
    return {outage: move_mw.clip(down_mw, up_mw) for outage, move_mw in moves.items()}


def near_limits(problem: Problem, x: Floats, moves: dict[Outage, Floats]) -> tuple[Constraint, list[str]]:
    """Those that are broken or nearly so at `x`, read from an intact state; and the outage of each."""
    security, intact = problem.security, problem.model
    assert security is not None
    limits, near = security.limits, dict[Outage, Any]()
    can_move = limits.joined("kind") != "unsupplied"
    for state in security.states(intact, x, security.outages, moves):  # type: ignore[arg-type]
        for outage, excess_pu in zip(state.model.outages, security.excess_pu(state), strict=True):
            if len(found := np.flatnonzero(can_move & (excess_pu > -_NEAR_PU) & (excess_pu < np.inf))):
                near[outage] = found
    started = security.started(intact, intact.solve(x[None]))  # type: ignore[arg-type]
    models = [model for outage in near for model in security.models(started, [outage])]

    def read(before: State) -> Floats:
        readings = []
        for model, (outage, columns) in zip(models, near.items(), strict=True):
            rows, move_mw = before.x[:, : len(x)].copy(), moves.get(outage, np.zeros(0))
            rows[:, : len(move_mw)] += move_mw  # the outputs come first
            readings.append(limits.read(model.solve_each(rows))[:, columns])
        return np.hstack(readings)

    columns = np.concatenate([np.zeros(0, dtype=int), *near.values()])
    indices = [index for limit in limits.limits for index in limit.indices]
    keys = "kind", "elements", "lower", "upper", "unit", "one_pu", "forbidden"
    stated = {key: limits.joined(key)[columns] for key in keys}
    limit = Constraint(indices=[indices[column] for column in columns], quantity=read, columns=None, **stated)
    return limit, [str(outage) for outage, found in near.items() for _ in found]
