"""Confirms a run's point and makes it a result."""

import time
from dataclasses import replace

from eedopf.model.study import Study
from eedopf.optimizers.run import Run
from eedopf.pipeline.confirm import confirm
from eedopf.pipeline.prices import priced
from eedopf.pipeline.result import Result
from eedopf.pipeline.schedule import assemble_schedule
from eedopf.pipeline.state_result import assemble_state
from eedopf.problem.problem import Problem


def assemble(
    problem: Problem,
    study: Study,
    run: Run,
    *,
    bound_note: str = "",
    started_s: float | None = None,
) -> Result:
    """`study` is the problem's, with the optimizer's settings as used. `started_s` is a `perf_counter`."""
    problem = problem.restarted(run.flow_start)
    if problem.horizon is not None:
        result = assemble_schedule(problem, study, run, bound_note)
    else:
        result = priced(
            assemble_state(problem, study, run, confirm(problem, run.x), bound_note), problem, run
        )
    return result if started_s is None else replace(result, seconds=time.perf_counter() - started_s)
