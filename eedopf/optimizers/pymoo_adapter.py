"""pymoo's algorithms behind ask and tell. They are baselines: every default here is ours, not a paper's.

ga     children = ((p1 + p2) +- beta (p1 - p2)) / 2 with a random spread beta, then mutation
de     v = x_r1 + F (x_r2 - x_r3), and each variable comes from v with probability CR
cmaes  x = m + sigma N(0, C), where m, sigma and C follow the best samples
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from eedopf.model.arrays import Floats
from eedopf.optimizers.base import Optimizer
from eedopf.optimizers.parameters import Fraction, Population, PopulationOfFour, Share
from eedopf.size_limits import MAX_POPULATION_VALUES, refuse_above

_DIVERGED = 1e100  # pymoo's arithmetic turns inf into NaN


@dataclass(eq=False, kw_only=True)
class PymooOptimizer(Optimizer):
    """pymoo searches the unit box, so that a variable with equal bounds is no special case."""

    def __post_init__(self) -> None:
        self._span = self.upper - self.lower
        self._batch: Any = None
        self._restart()

    @abstractmethod
    def algorithm(self) -> Any:
        """A new pymoo algorithm."""

    def ask(self) -> Floats:
        self._batch = None if self._running.termination.force_termination else self._running.ask()
        if self._batch is None or not len(self._batch):  # converged, or only duplicates are left to breed
            self._restart()
            self._batch = self._running.ask()
        self._unit_x = np.array([one.X for one in self._batch])
        return self.lower + self._span * self._unit_x[:, : len(self.lower)]

    def tell(self, x: Floats, objective: Floats, violation: Floats) -> None:
        count = len(self.lower)
        np.divide(x - self.lower, self._span, out=self._unit_x[:, :count], where=self._span > 0)
        results = np.minimum(np.column_stack([objective, violation]), _DIVERGED)
        for one, unit_x, result in zip(self._batch, self._unit_x.clip(0, 1), results, strict=True):
            one.X, one.F, one.G, one.CV = unit_x, result[:1], result[1:], result[1:]
        self._running.tell(infills=self._batch)

    def _restart(self) -> None:
        from pymoo.config import Config
        from pymoo.core.problem import Problem
        from pymoo.core.termination import NoTermination

        Config.warnings["not_compiled"] = False  # a notice on standard output
        # CMA-ES needs two variables; a spare one does no harm.
        box = Problem(n_var=max(len(self.lower), 2), n_obj=1, n_ieq_constr=1, xl=0.0, xu=1.0)
        # A generator as the seed is used as it is.
        self._running = self.algorithm().setup(box, termination=NoTermination(), seed=self.rng)


@dataclass(eq=False, kw_only=True)
class Ga(PymooOptimizer):
    """Real-coded: tournament, Deb and Agrawal's simulated binary crossover, polynomial mutation."""

    population: Population = 100
    crossover_rate: Fraction = 0.9
    mutation_rate: Share = 0.9  # the share of offspring that may mutate

    def algorithm(self) -> Any:
        from pymoo.algorithms.soo.nonconvex.ga import GA
        from pymoo.operators.crossover.sbx import SBX
        from pymoo.operators.mutation.pm import PM

        pairs = self.population**2  # pymoo finds duplicates from a matrix of distances
        refuse_above("Optimizer 'ga'", pairs, MAX_POPULATION_VALUES, "pairs", "Lower the population.")
        return GA(self.population, crossover=SBX(prob=self.crossover_rate), mutation=PM(self.mutation_rate))


@dataclass(eq=False, kw_only=True)
class De(PymooOptimizer):
    """Differential evolution, Storn and Price (1997): DE/rand/1/bin by default."""

    population: PopulationOfFour = 50
    variant: Literal["DE/rand/1/bin", "DE/best/1/bin", "DE/rand/1/exp", "DE/best/1/exp"] = "DE/rand/1/bin"
    scale: Annotated[float, Field(gt=0, le=2)] = 0.5  # F
    crossover_rate: Fraction = 0.9  # CR

    def algorithm(self) -> Any:
        from pymoo.algorithms.soo.nonconvex.de import DE

        return DE(self.population, variant=self.variant, F=self.scale, CR=self.crossover_rate)


@dataclass(eq=False, kw_only=True)
class Cmaes(PymooOptimizer):
    """Hansen's CMA-ES, started afresh whenever it has converged."""

    keeps_own_samples = True
    population: PopulationOfFour = 50
    sigma: Share = 0.25  # the first step, as a share of each range

    def algorithm(self) -> Any:
        from pymoo.algorithms.soo.nonconvex.cmaes import SimpleCMAES

        entries = len(self.lower) ** 2
        refuse_above("Optimizer 'cmaes'", entries, MAX_POPULATION_VALUES, "covariances", "Use another one.")
        options = {
            "popsize": self.population,
            "randn": lambda *shape: self.rng.standard_normal(shape),
            "CMA_mirrors": 0,  # mirroring draws from numpy's global generator
            "verbose": -9,
            "verb_log": 0,
            "signals_filename": "",
            "tolfun": 0,  # it is told ranks, which never settle
            "tolfunhist": 0,
            "tolstagnation": 0,
        }
        return SimpleCMAES(self.sigma, options, normalize=False, n_sample_points=self.population)

    def tell(self, x: Floats, objective: Floats, violation: Floats) -> None:
        """CMA-ES knows no constraints and needs only an order. It learns from its own samples, unrepaired."""
        rank = np.lexsort((objective, violation)).argsort().astype(float)
        if not self._running.is_initialized:
            self._running.seed = np.nan  # which leaves numpy's global generator alone
            self._running.opts["seed"] = np.nan
            super().tell(x, rank, np.zeros(len(x)))
            return
        self._batch.set(F=rank[:, None], CV=np.zeros((len(x), 1)))
        self._running.tell(infills=self._batch)
