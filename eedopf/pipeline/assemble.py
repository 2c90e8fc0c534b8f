"""Confirms a run's point and makes it a result."""

import time
from dataclasses import replace

from eedopf.model.study import Study
from eedopf.optimizers.run import Progress, Run
from eedopf.pipeline.confirm import confirm
from eedopf.pipeline.prices import priced
from eedopf.pipeline.result import Result
from eedopf.pipeline.schedule import assemble_schedule
from eedopf.pipeline.security import with_outages
from eedopf.pipeline.state_result import assemble_state
from eedopf.problem.problem import Problem


def assemble(
    problem: Problem,
    study: Study,
    run: Run,
    *,
    bound_note: str = "",
    started_s: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """`study` is the problem's, with the optimizer's settings as used. `started_s` is a `perf_counter`."""
    problem = problem.restarted(run.flow_start)
    if problem.horizon is not None:
        result = assemble_schedule(problem, study, run, bound_note, progress)
    else:
        confirmed = confirm(problem, run.x)
        own = run.multipliers and [row for row in run.multipliers if not row.snapshot]
        result = assemble_state(problem, study, run, confirmed, bound_note)
        result = priced(result, problem, replace(run, multipliers=own))
        if problem.security is not None:
            result = with_outages(result, problem, run, confirmed.verdict, progress)
    return result if started_s is None else replace(result, seconds=time.perf_counter() - started_s)
