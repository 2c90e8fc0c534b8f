"""Has every listed outage confirmed, and adds their verdicts to a result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eedopf.errors import DisagreementError
from eedopf.model.notices import Notice, notice
from eedopf.model.outages import Outage
from eedopf.optimizers.run import Progress, Run, Secured, report_stage
from eedopf.pipeline.confirm import agree
from eedopf.pipeline.prices import shadow_prices
from eedopf.pipeline.result import Result, joined_tables
from eedopf.pipeline.state_result import named
from eedopf.problem.problem import Problem
from eedopf.verify.verdict import Verdict

_SAME_VM_PU = 1e-5
_LINEARIZED = (
    "The outages that bind were too many to state in full. The objective may be a little above the secure "
    "optimum, and there are no prices."
)


def with_outages(
    result: Result, problem: Problem, run: Run, intact: Verdict, progress: Progress | None
) -> Result:
    security, secured = problem.security, run.secured or Secured({})
    assert security is not None
    movable = [variable.name for variable in problem.variables if variable.kind == "p_mw"]
    moves_mw = {
        outage: {name: move for name, move in zip(movable, moves.tolist(), strict=True) if move}
        for outage, moves in secured.moves.items()
    }
    rows, broken, binding = [], [result.violations.assign(outage="")], [result.binding.assign(outage="")]
    verdicts, unconfirmed = [], security.outages[:0]
    try:
        for verdict in _verdicts(problem, run, intact, moves_mw, progress):
            verdicts.append(verdict)
    except KeyboardInterrupt:
        if run.secured is None and not run.evaluations:  # no solve's work would be lost
            raise
        result, unconfirmed = replace(result, stop_reason="interrupted"), security.outages[len(verdicts) :]
    for verdict in verdicts:
        outage, status = verdict.outage, verdict.status
        bound = _binding(verdict, result, run, secured)
        binds = outage in secured.binding if secured.binding is not None else bool(len(bound))
        binding += (
            [named(bound, result.branches).assign(outage=str(outage))] if binds and status == "secure" else []
        )
        if len(violations := verdict.ledger.violations):
            broken.append(named(violations, result.branches).assign(outage=str(outage)))
        conflicts = () if status == "secure" else secured.conflicts.get(outage, ())
        is_unsecurable = status != "secure" and outage in secured.unsecurable
        rows.append(
            {
                **outage.row,
                "status": status,
                "min_vm_pu": verdict.vm_pu.min(),
                "max_vm_pu": verdict.vm_pu.max(),
                "max_loading_percent": verdict.max_loading_percent,
                "lost_load_mw": verdict.lost_load_mw,
                "binds": binds and status == "secure",
                "finding": "unsecurable" if is_unsecurable else "conflicts" * bool(conflicts),
                "conflicts": list(map(str, conflicts)),
                "redispatch_mw": moves_mw.get(outage, {}),
            }
        )
    blank = {"binds": False, "finding": "", "conflicts": [], "redispatch_mw": {}}
    blank |= dict.fromkeys(("min_vm_pu", "max_vm_pu", "max_loading_percent", "lost_load_mw"), np.nan)
    rows += [{**outage.row, "status": "unconfirmed", **blank} for outage in unconfirmed]
    feasible = result.feasible and all(row["status"] == "secure" for row in rows)
    plain_objective = run.plain_objective
    if plain_objective is not None and result.feasible:
        plain_objective = min(plain_objective, result.objective)
    order = ["enforced", "excess_pu"]
    is_linearized = bool(secured.binding) and not secured.stated and not run.interrupted
    notices = [*[Notice("assumed", [], _LINEARIZED)] * is_linearized, *_notices(problem, rows)]
    return replace(
        result,
        feasible=feasible,
        plain_objective=plain_objective,
        outages=pd.DataFrame(rows) if rows else result.outages,
        violations=joined_tables(broken).sort_values(
            order, ascending=False, kind="stable", ignore_index=True
        ),
        binding=joined_tables(binding),
        price_note="" if is_linearized else result.price_note,
        notices=pd.DataFrame([*notices, *result.notices.itertuples(index=False)], columns=Notice._fields),
    )


def _verdicts(
    problem: Problem,
    run: Run,
    intact: Verdict,
    moves_mw: dict[Outage, dict[str, float]],
    progress: Progress | None,
) -> Iterator[Any]:
    """Each is held against the search's own power flow."""
    from eedopf.verify.outages import judge_outages, listed_outages  # needs pandapower

    security = problem.security
    assert security is not None
    if (listed := listed_outages(problem.study)) != list(security.outages):
        odd = next(iter(set(listed) ^ set(security.outages)), "the order")
        raise DisagreementError(f"the search and the check differ on the list of outages, in {odd}")
    if not intact.converged:
        return
    moves, starts = run.secured.moves if run.secured else {}, dict[Outage, Any]()
    verdicts = judge_outages(problem.study, intact, listed, moves_mw, lambda outage: starts.get(outage))
    done = 0
    for state in security.states(problem.model, run.x, listed, moves):  # type: ignore[arg-type]
        flows = zip(state.model.outages, state.converged, state.flow.vm_pu, state.flow.va_degree, strict=True)
        starts = {outage: (vm_pu, va_degree) for outage, converged, vm_pu, va_degree in flows if converged}
        for outage in state.model.outages:
            report_stage(progress, "confirming outages", done := done + 1, len(listed))
            verdict = next(verdicts)
            if verdict.converged and outage in starts:
                agree(f"a bus voltage without {outage}", starts[outage][0], verdict.vm_pu, _SAME_VM_PU)
            yield verdict


def _binding(verdict: Any, result: Result, run: Run, secured: Secured) -> pd.DataFrame:
    """What the outage itself brings to a limit: no set-point, and nothing that costs nothing."""
    if secured.binding is not None and verdict.outage not in secured.binding:
        return result.binding.iloc[:0]
    rows, multipliers = verdict.ledger.binding, None
    if run.multipliers is not None and verdict.outage in secured.stated:
        place = 1 + secured.stated.index(verdict.outage)
        multipliers = [row for row in run.multipliers if row.snapshot == place]
    rows = rows.assign(shadow_price=shadow_prices(rows, multipliers))
    before = set(
        zip(result.binding["kind"], result.binding["index"], result.binding["value"].round(9), strict=True)
    )
    is_same = [key in before for key in zip(rows["kind"], rows["index"], rows["value"].round(9), strict=True)]
    return rows[~np.array(is_same, dtype=bool) | (rows["shadow_price"] > 0)]


def _notices(problem: Problem, rows: list[dict[str, Any]]) -> Iterator[Notice]:
    from eedopf.problem.regulated import on_pq_buses  # needs pandapower

    security, net = problem.security, problem.study.network
    assert security is not None and net is not None
    if not security.outages:
        yield Notice("left_out", [], "No outage is secured, since every branch splits the network.")
    yield from notice(
        "left_out",
        list(map(str, security.left_out)),
        "Left out of the outages, since each splits the network: {}. To secure one, name it in "
        "security.outages.",
    )
    yield from notice(
        "switched_off",
        [row["name"] for row in rows if row["status"] == "secure" and row["lost_load_mw"] > 0],
        "Load is cut off without {}. That counts as secure only because limits.supplied = false.",
    )
    yield from notice(
        "assumed",
        [
            str(outage)
            for outage in (*security.outages, *security.left_out)
            if "parallel" in net[outage.element] and net[outage.element].at[outage.label, "parallel"] > 1
        ],
        "An outage takes out all parallel circuits of {}. To lose one at a time, give each its own row in "
        "the network.",
    )
    yield from notice(
        "assumed",
        [] if problem.study.settings.security.hold_q else list(on_pq_buses(net)["name"]),
        "After an outage, unit {} keeps its Q, as the case file says PQ bus. With controls.voltage = true "
        "it holds its voltage instead.",
    )
    yield from notice(
        "assumed",
        [row["name"] for row in rows if row["element"] == "gen" and row["status"] != "islands"],
        "The slack picks up the power of {} when it is lost"
        + (
            ", less what the others are redispatched."
            if security.is_corrective
            else ". For other units to help, set security.redispatch_percent."
        ),
    )
