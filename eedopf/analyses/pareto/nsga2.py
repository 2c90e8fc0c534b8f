"""A front by pymoo's NSGA-II, on the batched problem."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eedopf.analyses.jobs import Job, Record
from eedopf.analyses.journal import digest
from eedopf.model.arrays import Floats
from eedopf.problem.evaluation import Evaluation

_DIVERGED = 1e30  # pymoo's crowding distance cannot take infinity


@dataclass(frozen=True, eq=False)
class Nsga2Job:
    job: Job
    objectives: tuple[str, ...]
    population: int
    evaluations: int
    seed: int

    @property
    def key(self) -> str:
        return digest("nsga2", self.objectives, self.population, self.evaluations, self.seed)


def run_nsga2(task: Nsga2Job) -> Record:
    """The decision vectors of the last population's feasible, non-dominated members."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.config import Config
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination

    Config.warnings["not_compiled"] = False  # a notice on standard output
    problem = task.job.problem()
    # Variables scaled to [0, 1], since pymoo divides by each one's range.
    span = problem.upper - problem.lower
    box = Problem(n_var=len(span), n_obj=len(task.objectives), n_ieq_constr=1, xl=0.0, xu=1.0)
    algorithm: Any = NSGA2(task.population).setup(box, termination=NoTermination(), seed=task.seed)
    left = task.evaluations
    while left > 0 and (batch := algorithm.ask()) is not None and len(batch):
        batch = batch[:left]
        evaluation = problem.evaluate(problem.lower + span * batch.get("X"))
        violation = np.minimum(evaluation.violation, _DIVERGED)[:, None]
        values = np.column_stack([_values(evaluation, name) for name in task.objectives])
        scaled = np.divide(evaluation.x - problem.lower, span, out=batch.get("X"), where=span > 0)
        batch.set(X=scaled.clip(0, 1), F=np.nan_to_num(values, nan=_DIVERGED), G=violation, CV=violation)
        algorithm.tell(infills=batch)
        left -= len(batch)
    repair = problem.model.repair if problem.horizon is None else problem.horizon_repair
    best = repair(problem.lower + span * algorithm.opt.get("X"))
    return {"x": best[algorithm.opt.get("CV")[:, 0] == 0].tolist()}


def _values(evaluation: Evaluation, name: str) -> Floats:
    is_pollutant = name != "emission" and name in evaluation.emissions
    return evaluation.emissions[name] if is_pollutant else evaluation.measure(name)
