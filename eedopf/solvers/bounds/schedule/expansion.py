"""A period's rows as one parabola a variable, with limits on the error. With d = x - z, in each area

    d'Bd = m (sum of d)^2 + sum_i (B_ii - m) d_i^2 + d'Rd

where m is the median of B off its diagonal. The balance holds the sum of d to a narrow range, and R is small.
"""

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.solvers.bounds.program import Program


class Expansion:
    """The rows without their curves. Each limit holds wherever the balances do."""

    def __init__(self, program: Program, z: Floats) -> None:
        self.z, areas = z, len(program.areas)
        self.at_z = program.rows(z[None], np.zeros(program.size, dtype=bool))[0]
        self.slopes = program.network_slopes(z[None])[0]
        # An area's d'Bd is between the two ends of: shared + squares . d^2
        self.squares, self.shared = np.zeros((2, areas, program.size)), np.zeros((2, areas))
        # and also of: remainder + diagonal . d^2
        self.diagonal, self.remainder = np.zeros((areas, program.size)), np.zeros((2, areas))
        ends = np.array([program.low - z, program.high - z])
        reach = np.abs(ends).max(axis=0)
        for index, area in enumerate(program.areas):
            if area.kron is None:
                continue
            b, units, row = area.kron.symmetric_b, area.units, 1 + index
            is_off = ~np.eye(len(b), dtype=bool)
            is_tied = program.linear[row, program.unit_count :].any()
            median = float(np.median(b[is_off])) if len(b) > 1 and not is_tied else 0.0
            rest, radius = (b - median) * is_off, reach[units]
            eigenvalues = np.linalg.eigvalsh(rest)
            rounding = 1e-14 * len(b) * np.abs(b).max() * np.array([-1.0, 1.0])
            self.diagonal[index, units] = np.diag(b) - median
            self.squares[:, index, units] = np.diag(b) - median + (eigenvalues[[0, -1]] + rounding)[:, None]
            # The sum of d is the row at z, plus the change in the loss.
            linear = np.sort((self.slopes[row, units] + 1.0) * ends[:, units], axis=0).sum(axis=1)
            total = self.at_z[row] + linear + radius @ np.abs(b) @ radius * np.array([-1.0, 1.0])
            self.shared[:, index] = np.sort(
                median * np.array([np.clip(0.0, *total), np.abs(total).max()]) ** 2
            )
            self.remainder[:, index] = self.shared[:, index] + radius @ np.abs(rest) @ radius * np.array(
                [-1, 1]
            )
