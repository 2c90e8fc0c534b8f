"""Checks, made before any search, that the units can follow a profile."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Floats
from eedopf.model.study import Study
from eedopf.problem.horizon import Horizon

_SLACK_MW = 1e-6
_LONGEST_SPAN = 48  # periods over which a change in demand is held against the ramps
_AC_LOSS_SHARE = 0.02  # of the demand: so much of a step may come out of the loss


def check_horizon(study: Study, horizon: Horizon, models: Sequence[Any]) -> None:
    assert study.profile is not None
    demand_mw = np.array([model.demand_mw for model in models])
    _check_steps(study, horizon, models, demand_mw)
    storage = horizon.storage
    most_mwh = storage.start_mwh.copy()
    for hours, lowest_mw in zip(horizon.hours, horizon.lowest_mw[:, storage.units], strict=True):
        most_mwh = np.minimum(most_mwh - hours * storage.drawn_mw(lowest_mw), storage.max_mwh)
    for store in np.flatnonzero((most_mwh < storage.end_mwh - _SLACK_MW) & (storage.units >= 0)):
        raise InputError(
            f"{study.source}: storage '{storage.names[store]}' must end with "
            f"{storage.end_mwh[store]:.6g} MWh, and charging all the time brings it to "
            f"{most_mwh[store]:.6g} MWh. Lower its end_soc_percent."
        )
    if (reserve := horizon.reserve) is not None:
        spare_mw = horizon.highest_mw.copy()
        spare_mw[:, reserve.units] = reserve.max_mw
        most_mw = np.minimum(reserve.held_mw(horizon.lowest_mw), spare_mw.sum(axis=1) - demand_mw)
        for row in np.flatnonzero(reserve.required_mw > most_mw + _SLACK_MW):
            raise InputError(
                f"{study.source}: period {study.profile.labels[row]} needs {reserve.required_mw[row]:.6g} MW "
                f"of reserve, and the units can hold at most {most_mw[row]:.6g} MW. Lower the reserve, or "
                "raise p_max_mw or ramp_up_mw."
            )


def _check_steps(study: Study, horizon: Horizon, models: Sequence[Any], demand_mw: Floats) -> None:
    """A change in demand, over one period or several, against all that the units can move in that time."""
    assert study.profile is not None
    low_mw, high_mw, count = horizon.lowest_mw.copy(), horizon.highest_mw.copy(), len(demand_mw)
    for row in range(1, count):
        low_mw[row] = np.maximum(low_mw[row], low_mw[row - 1] - horizon.fall_mw[row - 1])
        high_mw[row] = np.minimum(high_mw[row], high_mw[row - 1] + horizon.rise_mw[row - 1])
    labels, (gain, loss_mw) = study.profile.labels, _loss_allowance(study, models)
    for row, unit in np.argwhere(low_mw > high_mw + _SLACK_MW):
        raise InputError(
            f"{study.source}: the ramps of unit '{models[0].units.names[unit]}' cannot bring it within its "
            f"limits in period {labels[row]}: it needs at least {low_mw[row, unit]:.6g} MW and at most "
            f"{high_mw[row, unit]:.6g} MW. Raise its ramps, or leave them blank."
        )
    ramps_mw = np.zeros((2, *horizon.lowest_mw.shape))
    for span in range(1, min(count, _LONGEST_SPAN + 1)):
        ramps_mw = ramps_mw[:, :-1] + np.array([horizon.rise_mw, horizon.fall_mw])[:, span - 1 :]
        room_mw = high_mw[span:] - low_mw[:-span], high_mw[:-span] - low_mw[span:]
        moves_mw = np.minimum(ramps_mw, room_mw)
        steps_mw = np.multiply.outer([1.0, -1.0], demand_mw[span:] - demand_mw[:-span])
        most_mw = (
            moves_mw.sum(axis=2) + gain * np.abs(moves_mw.clip(-1e12, 1e12)).sum(axis=2) + loss_mw[span:]
        )
        for first, way in np.argwhere((steps_mw > most_mw + _SLACK_MW).T):
            raise InputError(
                f"{study.source}: from period {labels[first]} to period {labels[first + span]}, the demand "
                f"{('rises', 'falls')[way]} by {steps_mw[way, first]:.6g} MW, and the units can ramp "
                f"{('up', 'down')[way]} by only {moves_mw[way, first].sum():.6g} MW. Smooth the profile, "
                f"raise ramp_{('up', 'down')[way]}_mw, or add storage."
            )


def _loss_allowance(study: Study, models: Sequence[Any]) -> tuple[float, Floats]:
    """A fall in the loss can help a step: by a share of the units' moves, and by some MW in each period."""
    if study.loss_model == "ac" or (
        study.loss_model == "kron" and study.settings.losses.b is None and study.network
    ):
        return 0.0, _AC_LOSS_SHARE * np.abs([model.demand_mw for model in models])
    model = models[0]
    low_mw = np.min([model.variables.lower for model in models], axis=0)
    high_mw = np.max([model.variables.upper for model in models], axis=0)
    loss_mw = sum(tie.loss_ratio * tie.max_mw for tie in model.ties)
    gain = 0.0
    for area in (area for area in model.areas if area.kron is not None):
        ends = area.kron.symmetric_b * low_mw[area.units], area.kron.symmetric_b * high_mw[area.units]
        least, most = (2 * side(*ends).sum(axis=1) + area.kron.b0 for side in (np.minimum, np.maximum))
        gain = max(gain, -least.min())
        if most.max() >= 1:  # more output can deliver less, so the ramps bound nothing
            loss_mw = np.inf
    return gain, np.full(len(models), loss_mw)
