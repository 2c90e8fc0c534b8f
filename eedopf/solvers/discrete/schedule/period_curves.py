"""Curves that may differ from one period to the next, evaluated for all periods at once."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.curves import Curves
from eedopf.model.terms import Term


class PeriodCurves:
    """One function for each period and column."""

    def __init__(self, by_period: Sequence[Curves]) -> None:
        self.periods, self.columns = len(by_period), len(by_period[0])
        width = max(curves.terms[0].size.shape[1] for curves in by_period)
        padding = Curves.of(np.zeros((self.columns, width)))
        terms = [_by_kind(padding + curves) for curves in by_period]
        blanks = {kind: term.scaled(0.0) for known in terms for kind, term in known.items()}
        self._all = Curves(
            tuple(_joined([known.get(kind, blank) for known in terms]) for kind, blank in blanks.items())
        )
        self._by_column = []
        for column in range(self.columns):
            first, *others = self._all.take(np.arange(column, len(self._all), self.columns)).terms
            self._by_column.append(Curves.of(first.size, *others))

    def __call__(self, p_mw: Floats) -> Floats:
        """Of outputs shaped (..., periods, columns)."""
        return self._all(p_mw.reshape(*p_mw.shape[:-2], -1)).reshape(p_mw.shape)

    def of(self, column: int, p_mw: Floats) -> Floats:
        """Of one column's outputs, shaped (periods, any)."""
        return self._by_column[column](np.ascontiguousarray(p_mw.T)).T

    def slope(self, p_mw: Floats, piece_at: Floats) -> Floats:
        return self._all.slope(p_mw.ravel(), piece_at.ravel()).reshape(p_mw.shape)


def _by_kind(curves: Curves) -> dict[tuple[type, int], Term]:
    seen, found = Counter[type](), {}
    for term in curves.terms:
        seen[type(term)] += 1
        found[type(term), seen[type(term)]] = term
    return found


def _joined(terms: Sequence[Term]) -> Term:
    columns = ([getattr(term, field.name) for term in terms] for field in fields(terms[0]))
    return type(terms[0])(*map(np.concatenate, columns))
