"""A schedule's lower bound, and proofs that it is infeasible."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eedopf.errors import InputError
from eedopf.model.settings import Optimizer
from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.optimizers.run import Multiplier, Progress, Run
from eedopf.problem.constraints import ConstraintSet
from eedopf.problem.evaluation import Evaluation
from eedopf.problem.horizon import HorizonState
from eedopf.problem.problem import Problem
from eedopf.solvers.bounds.schedule.balances import bound_on_balances
from eedopf.solvers.bounds.schedule.links import Links
from eedopf.solvers.bounds.schedule.search import Search
from eedopf.solvers.bounds.structure import caveat_sentences, unknown_quantity


def bounded_schedule(
    problem: Problem, run: Run, settings: Optimizer, progress: Progress | None, *, lenient: bool = False
) -> tuple[Run, str]:
    """The run with its lower bound, and that bound's method or why there is none.

    With full AC, a `lenient` bound allows each limit its tolerance, and assumes no search range.
    """
    if run.interrupted:
        return run, "the run was interrupted"
    given = problem.restarted(run.flow_start).evaluate(run.x, repair=False)
    objective = float(given.objective[0]) if given.feasible[0] else np.inf
    if objective == np.inf and _breaks_standing_limit(problem, given):
        return replace(run, proven_infeasible=True), "a limit is broken that no control can mend"
    if problem.study.loss_model == "ac":
        # These need pandapower.
        from eedopf.solvers.bounds.ac.bound import MAX_DEFAULT_BUSES, is_too_large
        from eedopf.solvers.bounds.ac.network import QUANTITIES
        from eedopf.solvers.bounds.ac.relaxation import refusal
        from eedopf.solvers.bounds.schedule.network import bound_on_network

        if is_too_large(problem) and not settings.prove:
            reason = f"a network of more than {MAX_DEFAULT_BUSES} buses gets one only with --prove"
            return run, f"{reason}. Without one, the answer is a local optimum at best"
        links, reason, raise_bound = Links(problem, QUANTITIES), refusal(problem.objective), bound_on_network
    else:
        links, raise_bound = Links(problem, ("p_mw", "loss_mw")), bound_on_balances
        reason = (reason := unknown_quantity(problem)) and f"no bound, since {reason}"
    if reason:
        return run, reason

    def report(done: int, most: int) -> None:
        if progress is not None:
            progress(done, most, objective, float(objective == np.inf))

    search = Search(links, links.prices(()), run.x, objective, report, lenient)
    try:
        search.prices = links.prices(_link_multipliers(problem, run))
        raise_bound(search, settings.prove, settings.prove_nodes)
    except KeyboardInterrupt:
        run = replace(run, stop_reason="interrupted")
    return _concluded(problem, run, search)


def _breaks_standing_limit(problem: Problem, given: Evaluation) -> bool:
    if any(row.standing and row.enforced for snapshot in problem.snapshots for row in snapshot.constraints):
        return True
    assert problem.horizon is not None
    state: Any = HorizonState(problem.horizon, given.x, given.states)
    standing = ConstraintSet([row for row in problem.formulation.links if row.standing])
    return bool((standing.excess_pu(standing.read(state)) > TOLERANCE_PU).any())


def _link_multipliers(problem: Problem, run: Run) -> Sequence[Multiplier]:
    """Those of the smooth relaxation: the multipliers of a point on valve points say little about others."""
    from eedopf.solvers.nlp.controls import Controls
    from eedopf.solvers.nlp.program import Program  # needs CasADi

    if all(row.standing for row in problem.formulation.links):
        return ()
    if run.multipliers is not None and not Controls(problem).is_nonconvex:
        return run.multipliers
    try:
        program = Program(problem)
    except InputError:  # a limit for which Ipopt has no formula
        return ()
    for strategy in ("cold", "careful"):
        point = program.solve(program.controls.whole_box, program.start(), strategy, relaxed=True)
        if point.solved:
            return program.multipliers(point)
    return ()


def _concluded(problem: Problem, run: Run, search: Search) -> tuple[Run, str]:
    bound, caveats = search.bound, caveat_sentences(search.assumptions, search.links.left_out)
    if bound == np.inf and search.objective == np.inf:
        assert problem.study.profile is not None
        row, labels = search.infeasible_period, problem.study.profile.labels
        what = "schedule" if row is None else f"dispatch of period {labels[row]}"
        return replace(
            run, proven_infeasible=True
        ), f"no {what} keeps every limit, by the {search.method}{caveats}"
    if bound == np.inf:
        return run, "the limits can be kept only by their tolerance"
    if bound == -np.inf and run.interrupted:
        return run, "the run was interrupted"
    if bound == -np.inf:
        cure = ". Give every unit both limits of P and of Q" * (problem.study.loss_model == "ac")
        return run, f"the relaxation gave no finite value{cure}"
    if problem.objective.name == "voltage_deviation":
        bound = max(bound, 0.0)
    note = search.method + ", interrupted" * run.interrupted
    if search.is_unfinished and not run.interrupted:
        note += "; raise optimizer.prove_nodes to narrow the gap"
    return replace(run, lower_bound=bound), note + caveats
