"""Kron's loss formula: loss = P'BP + B0.P + B00, with P in MW."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from eedopf.model.arrays import Floats, row_sums
from eedopf.model.settings import LossData


@dataclass(frozen=True, eq=False)
class KronFormula:
    b: Floats  # per MW
    b0: Floats
    b00_mw: float
    held_q: tuple[int, ...] = ()  # the units whose Q the reduction held, in place of their power factor

    @classmethod
    def from_settings(cls, data: LossData) -> Self:
        b = np.array(data.b, dtype=float) / (data.base_mva or 1.0)
        b0 = np.zeros(len(b)) if data.b0 is None else np.array(data.b0, dtype=float)
        return cls(b, b0, data.b00_mw or 0.0)

    @cached_property
    def symmetric_b(self) -> Floats:
        """The part of B that the loss depends on."""
        return (self.b + self.b.T) / 2

    def times_b(self, p_mw: Floats) -> Floats:
        # Not BLAS, whose rounding depends on the batch size and the thread count.
        return np.einsum("...i,ij->...j", p_mw, self.symmetric_b)

    def loss_mw(self, p_mw: Floats) -> Floats:
        """For P of shape (..., units)."""
        return row_sums((self.times_b(p_mw) + self.b0) * p_mw) + self.b00_mw

    def incremental_loss(self, p_mw: Floats) -> Floats:
        """MW lost for one more MW from each unit."""
        return 2 * self.times_b(p_mw) + self.b0
