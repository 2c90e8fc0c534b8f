"""The exact finish: from any dispatch down to a local optimum, across breakpoints where that pays."""

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.optimizers.incumbent import Incumbent
from eedopf.solvers.bounds.cells import Cells
from eedopf.solvers.bounds.program import Program
from eedopf.solvers.bounds.relaxation import descend

_MAX_ROUNDS = 8
_TRUSTED_SHARE = 0.04  # of a piece that is not convex, so that a unit stays on its side of the arch


def finish(program: Program, pieces: Cells, x: Floats, y: Floats, best: Incumbent) -> tuple[Floats, Floats]:
    """Local optima near the rows of x, and their multipliers. `y` is a first guess at those."""
    below, above = pieces.allowed_around(x)
    x, y = np.where(x - below <= above - x, below, above), np.broadcast_to(y, (len(x), y.shape[-1])).copy()
    rows, value = np.arange(len(x)), np.full(len(x), np.inf)
    piece = _downhill_pieces(program, pieces, x, y)
    for turn in range(_MAX_ROUNDS):
        start, end = pieces.low[piece], pieces.high[piece]
        reach = np.where(pieces.convex[piece], np.inf, _TRUSTED_SHARE * 2.0**turn * (end - start))
        low, high = np.clip(x[rows] - reach, start, end), np.clip(x[rows] + reach, start, end)
        found, y[rows] = descend(program, low, high, best)
        near = 1e-9 * (end - start)
        x[rows] = found = np.where(found - low < near, low, np.where(high - found < near, high, found))
        held = ((found == low) & (low > start)) | ((found == high) & (high < end))
        next_piece = _downhill_pieces(program, pieces, found, y[rows])
        slope = program.priced_slope(found, y[rows], (pieces.low + pieces.high)[next_piece] / 2)
        falls = np.sign(next_piece - piece) * slope < -1e-7 * program.usual_y[1]
        before, value[rows] = value[rows], (program.rows(found) * y[rows]).sum(axis=1)
        # A row that trails the best by far more than it gains in a round will not catch up.
        behind = value[rows] - min(value.min(), best.objective if best.feasible else np.inf)
        gains = np.abs(before - value[rows]) > 1e-11 * program.magnitude[0] + behind / 20
        going = (held | falls).any(axis=1) & gains
        rows, piece = rows[going], next_piece[going]
        if not len(rows):
            break
    return x, y


def _downhill_pieces(program: Program, pieces: Cells, x: Floats, y: Floats) -> np.ndarray:
    """Each variable's piece; at a breakpoint, the one in which the Lagrangian rises least."""
    left, right = pieces.beside(x)
    middle = (pieces.low + pieces.high) / 2
    rise = program.priced_slope(x, y, middle[right]) + program.priced_slope(x, y, middle[left])
    return np.where(rise < 0, right, left)
