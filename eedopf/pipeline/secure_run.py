"""The methods on a study with outages: the plain optimum first, then the secure one."""

from dataclasses import replace

from eedopf.errors import InputError
from eedopf.model.settings import Optimizer
from eedopf.optimizers.run import Progress, Run
from eedopf.pipeline.auto import run_auto, run_interior
from eedopf.pipeline.network_bound import bounded_on_network
from eedopf.pipeline.search import run_search
from eedopf.problem.problem import Problem
from eedopf.solvers.nlp.security.search import solve_secure


def run_secure(
    problem: Problem, method: str | type, settings: Optimizer, bound: bool, progress: Progress | None
) -> tuple[Run, str]:
    """Also gives the bound's method, or why there is none. The bound is that of the plain problem."""
    plain, is_formula = problem.securing(()), problem.objective.function is None
    found, note = None, "none was asked for"
    if method not in ("auto", "ipopt") or (method == "auto" and not (settings.polish and is_formula)):
        found = _search(problem, method, settings, progress)
        if found.interrupted or not is_formula:
            return (
                found,
                "the run was interrupted" if found.interrupted else "the objective is a Python function",
            )
        if not (bound or settings.polish):
            return found, note
    defaults = Optimizer(seed=settings.seed, prove=settings.prove, prove_nodes=settings.prove_nodes)
    first = (run_interior if method == "ipopt" else run_auto)(
        plain, defaults if found else settings, None if found else progress
    )
    if bound:
        first, note = bounded_on_network(plain, first, defaults if found else settings, progress)
    best = plain.restarted(first.flow_start).evaluate(first.x)
    facts = {"lower_bound": first.lower_bound, "proven_infeasible": first.proven_infeasible}
    if first.interrupted or not best.feasible[0]:
        stop_reason = (first if first.interrupted else found or first).stop_reason
        return replace(found or first, **facts, stop_reason=stop_reason), note  # type: ignore[arg-type]
    facts["plain_objective"] = float(best.objective[0])
    if found is None or settings.polish:
        secure = solve_secure(problem, replace(first, x_before_polish=None), settings, progress)
        found = secure if found is None else _polished(problem, found, secure)
    return replace(found, **facts), note  # type: ignore[arg-type]


def _search(problem: Problem, method: str | type, settings: Optimizer, progress: Progress | None) -> Run:
    assert problem.security is not None
    if problem.security.is_corrective:
        raise InputError(
            f"{problem.study.source}: a metaheuristic takes only preventive studies, and "
            "security.redispatch_percent makes this one corrective. Use the optimizer auto with a built-in "
            "objective and optimizer.polish = true, or set that key to 0."
        )
    if method == "auto":
        return run_auto(problem, settings, progress)
    return run_search(problem, method, settings, progress)


def _polished(problem: Problem, search: Run, secure: Run) -> Run:
    """The search's own point stays if it is secure and the solver's is no better."""
    pair = problem.restarted(secure.flow_start).evaluate([search.x, secure.x])
    if secure.interrupted:
        search = replace(search, stop_reason="interrupted")
    if pair.feasible[0] and not (pair.feasible[1] and pair.objective[1] <= pair.objective[0]):
        return replace(search, steps=(*search.steps, "the interior-point method found no better point"))
    kept = ("x", "marginal_price", "multipliers", "flow_start", "secured", "solver_iterations")
    return replace(
        search,
        **{name: getattr(secure, name) for name in kept},
        steps=(*search.steps, "polish: the plain optimum", *secure.steps[-1:]),
        x_before_polish=search.x,
        polish_evaluations=secure.evaluations + secure.polish_evaluations,
    )
