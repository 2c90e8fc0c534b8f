"""A result's table of outages, turned back into what a run says of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.outages import Outage
from eedopf.optimizers.run import Secured
from eedopf.problem.problem import Problem

Rows = Sequence[Mapping[Any, Any]]  # of `Result.outages`


def outage_moves(problem: Problem, rows: Rows) -> dict[Outage, Floats]:
    """The change in each P variable, after those of the problem's outages that have any."""
    assert problem.security is not None
    movable = [variable.name for variable in problem.variables if variable.kind == "p_mw"]
    by_name = {row["name"]: row["redispatch_mw"] for row in rows}
    return {
        outage: np.array([moves_mw.get(name, 0.0) for name in movable])
        for outage in problem.security.outages
        if (moves_mw := by_name.get(str(outage)))
    }


def secured_again(problem: Problem, rows: Rows) -> Secured:
    """Its multipliers' snapshots count the rows from 1."""
    assert problem.security is not None
    known = {str(outage): outage for outage in problem.security.outages}
    return Secured(
        outage_moves(problem, rows),
        tuple(known[row["name"]] for row in rows),
        tuple(known[row["name"]] for row in rows if row["binds"]),
        tuple(known[row["name"]] for row in rows if row["finding"] == "unsecurable"),
        {known[row["name"]]: tuple(known[name] for name in row["conflicts"]) for row in rows},
    )
