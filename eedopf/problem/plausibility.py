"""Checks, made before any search, that demand, capacity and losses can belong together."""

import numpy as np

from eedopf.errors import InputError, warn
from eedopf.model.arrays import Floats
from eedopf.model.study import Study
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.repair import AreaBalance

_ABSURD_LOSS_SHARE = 0.3
_DOUBTFUL_LOSS_SHARE = 0.15
_NEGLIGIBLE_LOSS_SHARE = 1e-3


def check_capacity(
    place: str, demand_mw: float, units_mw: tuple[float, float], extra_mw: tuple[float, float]
) -> None:
    """`extra_mw` is what the units supply beyond the demand, at their least and at their most."""
    (least_mw, most_mw), (extra_low_mw, extra_high_mw) = units_mw, extra_mw
    if demand_mw + extra_high_mw > most_mw + 1e-6:
        raise InputError(
            f"{place}: the demand of {demand_mw:.6g} MW{_besides(extra_high_mw)} is above the units' "
            f"capacity of {most_mw:.6g} MW. Lower demand_mw, or raise p_max_mw or the ramps."
        )
    if demand_mw + extra_low_mw < least_mw - 1e-6:
        raise InputError(
            f"{place}: the demand of {demand_mw:.6g} MW{_besides(extra_low_mw)} is below the sum of the "
            f"units' minima, {least_mw:.6g} MW. Raise demand_mw, or lower p_min_mw or remove a unit."
        )


def check_balances(study: Study, model: BalanceModel) -> None:
    tie_max_mw = np.array([tie.max_mw for tie in model.ties])
    sections = study.settings.areas or (study.settings.losses,)
    for area, gain, data in zip(model.areas, model.tie_gain, sections, strict=True):
        place = f"{study.source}, area {area.name}" if area.name else study.source
        low_mw, high_mw = model.variables.lower[area.units], model.variables.upper[area.units]
        if data.b is not None:
            _check_matrix(place, area, low_mw, high_mw, data.base_mva)
        loss_mw = float(area.loss_mw(low_mw)), float(area.loss_mw(high_mw))
        if area.kron is not None:
            b = area.kron.symmetric_b
            # Where more output can deliver less, the ends of the ranges bound nothing.
            if (2 * np.maximum(b * low_mw, b * high_mw).sum(axis=1) + area.kron.b0 >= 1).any():
                loss_mw = np.inf, 0.0
        exports_mw, imports_mw = -np.minimum(gain, 0) @ tie_max_mw, np.maximum(gain, 0) @ tie_max_mw
        extra_mw = loss_mw[0] + exports_mw, loss_mw[1] - imports_mw
        check_capacity(place, area.demand_mw, (low_mw.sum(), high_mw.sum()), extra_mw)
    if model.ties:
        demand_mw = sum(area.demand_mw for area in model.areas)
        check_capacity(study.source, demand_mw, (-np.inf, model.units.highest_mw.sum()), (0.0, 0.0))


def _besides(extra_mw: float) -> str:
    if abs(extra_mw) < 1e-9:
        return ""
    return f" (with {extra_mw:+.6g} MW for losses and transfers)"


def _check_matrix(
    place: str, area: AreaBalance, low_mw: Floats, high_mw: Floats, base_mva: float | None
) -> None:
    if area.kron is None:
        return
    b = area.kron.b
    row, col = np.unravel_index(np.abs(b - b.T).argmax(), b.shape)
    if abs(b[row, col] - b[col, row]) > 1e-9 * np.abs(b).max():
        warn(
            f"{place}: the B matrix is not symmetric (row {row + 1}, column {col + 1} is {b[row, col]:g}, "
            f"its mirror {b[col, row]:g}). It is used as given; check it for a misprint."
        )
    share = np.clip((area.demand_mw - low_mw.sum()) / max((high_mw - low_mw).sum(), 1e-9), 0.0, 1.0)
    p_mw = low_mw + share * (high_mw - low_mw)
    loss_mw, output_mw = float(area.loss_mw(p_mw)), float(p_mw.sum())
    finding = f"{place}: the B matrix gives a loss of {loss_mw:.4g} MW on {output_mw:.6g} MW generated."
    cure = "Check its scale." if base_mva else "If it is per unit, give its base with base_mva = 100."
    if abs(loss_mw) > _ABSURD_LOSS_SHARE * output_mw > 0:
        raise InputError(f"{finding} {cure}")
    if loss_mw > _DOUBTFUL_LOSS_SHARE * output_mw or loss_mw < 0:
        warn(f"{finding} {cure}")
    elif base_mva and 0 < loss_mw < _NEGLIGIBLE_LOSS_SHARE * output_mw:
        warn(f"{finding} If it is already per MW, remove base_mva.")
