"""Objectives and caps as smooth expressions: each term of a curve states itself in CasADi's symbols."""

from collections.abc import Callable
from types import SimpleNamespace

import casadi
import numpy as np

from eedopf.model.arrays import Floats, Ints
from eedopf.model.curves import FAR, Curves
from eedopf.model.terms import Term
from eedopf.problem.objectives import Objective
from eedopf.solvers.nlp.algebra import Algebra, Symbols, constant, take, total
from eedopf.solvers.nlp.controls import Box

_FUNCTIONS = {name: getattr(casadi, name) for name in ("sin", "exp", "log", "erf", "fmin", "fmax")}


class Expressions:
    """Of one snapshot. Terms that are not convex depend on parameters, which name the piece in force."""

    def __init__(
        self, algebra: Algebra, quantity: Callable[[str], Symbols], outputs: Ints, base_mva: float
    ) -> None:
        self._algebra, self._quantity, self._outputs, self._base_mva = algebra, quantity, outputs, base_mva
        self._known: dict[Objective, Symbols] = {}
        self.parameters: list[Symbols] = []
        self._pieced: list[tuple[Term, Ints]] = []  # each with the controls that it is a function of

    def __getitem__(self, objective: Objective) -> Symbols:
        if objective not in self._known:
            self._known[objective] = sum(self._sum(name, curves) for name, curves in objective.curves.items())
        return self._known[objective]

    def parameter_values(self, box: Box, relaxed: bool) -> list[Floats]:
        low, high = np.clip(box, -FAR, FAR)
        return [row for term, at in self._pieced for row in term.piece_parameters(low[at], high[at], relaxed)]

    def _sum(self, quantity: str, curves: Curves) -> Symbols:
        scale = self._base_mva if quantity.endswith(("_mw", "_mvar")) else 1.0
        algebra = SimpleNamespace(
            constant=constant,
            positive_part=lambda x: scale * self._algebra.positive_part(x / scale),
            **_FUNCTIONS,
        )
        values, found = self._quantity(quantity), casadi.MX(0.0)
        for term in curves.terms:
            if len(columns := np.flatnonzero(term.active)):
                term, zeros = term.take(columns), np.zeros(len(columns))
                piece = [
                    casadi.MX.sym("piece", len(columns)) for _ in term.piece_parameters(zeros, zeros, False)
                ]
                self.parameters += piece
                self._pieced += [(term, self._outputs[columns])] if piece else []
                found += total(term.expression(take(values, columns), piece, algebra))
        return found
