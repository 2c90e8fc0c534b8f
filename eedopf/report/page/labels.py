"""Bus numbers beside their points, where there is room for them."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from eedopf.model.arrays import Floats
from eedopf.report.page.panels import text_width_in
from eedopf.report.style import literal

_SIDES = np.array([(0, 1), (1, 1), (-1, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (0, -1)], dtype=float)
_DIRECTIONS = _SIDES / np.hypot(*_SIDES.T)[:, None]


def label_points(
    axes: Axes,
    points: Floats,
    labels: Mapping[int, str],
    radius_in: float,
    size_pt: float,
    *,
    clutter: Floats | None = None,
    backed: bool = False,
) -> None:
    """Labels rows of `points` in the order given, once the axes have their final place and limits.

    A label never covers another, or leaves the axes. It covers no point either, unless it is `backed` by a
    white plate. Of the free sides it takes the one with the fewest `clutter` points under it.
    """
    figure = axes.figure
    to_inches = axes.transData - figure.dpi_scale_trans
    points_in = to_inches.transform(points)
    clutter_in = points_in if clutter is None else to_inches.transform(clutter)
    low_in, high_in = axes.bbox.get_points() / figure.dpi
    taken = np.zeros((0, 4))  # centres and half sizes
    plate = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.8} if backed else None
    for row, label in labels.items():
        half = np.array([text_width_in(label, size_pt) / 2 + 0.012, size_pt / 72 * 0.54])
        centres = points_in[row] + _DIRECTIONS * radius_in + _SIDES * half
        free = ((centres - half >= low_in) & (centres + half <= high_in)).all(axis=1)
        free &= _covered(centres, half + taken[:, 2:], taken[:, :2]) == 0
        if not backed:
            free &= _covered(centres, half + 0.65 * radius_in, points_in) == 0
        if free.any():
            centre = centres[free][_covered(centres[free], half + 0.01, clutter_in).argmin()]
            taken = np.vstack([taken, [*centre, *half]])
            shift_in = centre - points_in[row]
            beside = axes.transData + ScaledTranslation(shift_in[0], shift_in[1], figure.dpi_scale_trans)
            x, y = points[row]
            text = axes.text(x, y, literal(label), transform=beside, size=size_pt, bbox=plate, zorder=9)
            text.set_horizontalalignment("center")
            text.set_verticalalignment("center_baseline")


def _covered(centres: Floats, half: Floats, others: Floats) -> Floats:
    return (np.abs(centres[:, None] - others) < half).all(axis=2).sum(axis=1)
