"""The exact finish: from any dispatch down to a local optimum, across corners where that pays."""

import numpy as np

from eedopf.exact.dispatch.cells import Cells
from eedopf.exact.dispatch.effort import Effort
from eedopf.exact.dispatch.program import Program
from eedopf.exact.dispatch.relaxation import descend
from eedopf.model.arrays import Floats

_MOST_ROUNDS = 8
_TRUSTED_SHARE = 0.04  # of a piece that is not convex, so that a unit stays on its side of the arch


def finish(program: Program, pieces: Cells, x: Floats, y: Floats, effort: Effort) -> tuple[Floats, Floats]:
    """Local optima near the rows of x, and their multipliers. `y` is a first guess at those."""
    below, above = pieces.allowed_around(x)
    x, y = np.where(x - below <= above - x, below, above), np.broadcast_to(y, (len(x), y.shape[-1])).copy()
    rows = np.arange(len(x))
    piece = _downhill_pieces(program, pieces, x, y)
    for turn in range(_MOST_ROUNDS):
        start, end = pieces.low[piece], pieces.high[piece]
        reach = np.where(pieces.convex[piece], np.inf, _TRUSTED_SHARE * 1.5**turn * (end - start))
        low, high = np.clip(x[rows] - reach, start, end), np.clip(x[rows] + reach, start, end)
        found, y[rows] = descend(program, low, high, effort)
        near = 1e-9 * (end - start)
        x[rows] = found = np.where(found - low < near, low, np.where(high - found < near, high, found))
        held = ((found == low) & (low > start)) | ((found == high) & (high < end))
        next_piece = _downhill_pieces(program, pieces, found, y[rows])
        slope = program.priced_slope(found, y[rows], (pieces.low + pieces.high)[next_piece] / 2)
        falls = np.sign(next_piece - piece) * slope < -1e-7 * program.usual_y[1]
        going = (held | falls).any(axis=1)
        rows, piece = rows[going], next_piece[going]
        if not len(rows):
            break
    return x, y


def _downhill_pieces(program: Program, pieces: Cells, x: Floats, y: Floats) -> np.ndarray:
    """Each variable's piece; at a corner, the one in which the Lagrangian rises least."""
    left, right = pieces.beside(x)
    middle = (pieces.low + pieces.high) / 2
    rise = program.priced_slope(x, y, middle[right]) + program.priced_slope(x, y, middle[left])
    return np.where(rise < 0, right, left)
