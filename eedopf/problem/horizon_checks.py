"""Checks, made before any search, that the units can follow a profile."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eedopf.errors import InputError
from eedopf.model.arrays import Floats, Ints
from eedopf.model.study import Study
from eedopf.problem.horizon import Horizon

_SLACK_MW = 1e-6
_LONGEST_SPAN = 48  # periods over which a change in demand is held against the ramps
_AC_LOSS_SHARE = 0.02  # of the demand: so much of a step may come out of the loss


def check_horizon(study: Study, horizon: Horizon, models: Sequence[Any]) -> None:
    assert study.profile is not None
    demand_mw = np.array([model.demand_mw for model in models])
    _check_steps(study, horizon, models)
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


def _check_steps(study: Study, horizon: Horizon, models: Sequence[Any]) -> None:
    """A change in demand, over one period or several, against all that the units can move in that time."""
    assert study.profile is not None
    low_mw, high_mw, count = horizon.lowest_mw.copy(), horizon.highest_mw.copy(), len(models)
    for row in range(1, count):
        low_mw[row] = np.maximum(low_mw[row], low_mw[row - 1] - horizon.fall_mw[row - 1])
        high_mw[row] = np.minimum(high_mw[row], high_mw[row - 1] + horizon.rise_mw[row - 1])
    labels, (gain, drag, loss_mw) = study.profile.labels, _loss_allowance(study, models)
    for row, unit in np.argwhere(low_mw > high_mw + _SLACK_MW):
        raise InputError(
            f"{study.source}: the ramps of unit '{models[0].units.names[unit]}' cannot bring it within its "
            f"limits in period {labels[row]}: it needs at least {low_mw[row, unit]:.6g} MW and at most "
            f"{high_mw[row, unit]:.6g} MW. Raise its ramps, or leave them blank."
        )
    ramps_mw, balances = np.zeros((2, *horizon.lowest_mw.shape)), list(_balances(study, models))
    for span in range(1, min(count, _LONGEST_SPAN + 1)):
        ramps_mw = ramps_mw[:, :-1] + np.array([horizon.rise_mw, horizon.fall_mw])[:, span - 1 :]
        room_mw = high_mw[span:] - low_mw[:-span], high_mw[:-span] - low_mw[span:]
        moves_mw = np.minimum(ramps_mw, room_mw)
        # A unit that must move against the step takes its part of the loss with it.
        delivered_mw = moves_mw + np.where(moves_mw > 0, gain, -drag) * moves_mw.clip(-1e12, 1e12)
        for what, units, demand_mw, ties_mw in balances:
            steps_mw = np.multiply.outer([1.0, -1.0], demand_mw[span:] - demand_mw[:-span])
            most_mw = delivered_mw[:, :, units].sum(axis=2) + ties_mw + loss_mw[span:]
            for first, way in np.argwhere((steps_mw > most_mw + _SLACK_MW).T):
                ties = f", with {ties_mw:.6g} MW more by its ties" if ties_mw else ""
                raise InputError(
                    f"{study.source}: from period {labels[first]} to period {labels[first + span]}, {what} "
                    f"{('rises', 'falls')[way]} by {steps_mw[way, first]:.6g} MW, and the units can ramp "
                    f"{('up', 'down')[way]} by only {moves_mw[way, first, units].sum():.6g} MW{ties}. Smooth "
                    f"the profile, raise ramp_{('up', 'down')[way]}_mw, or add storage."
                )


def _balances(study: Study, models: Sequence[Any]) -> Iterator[tuple[str, Ints, Floats, float]]:
    """The system's and each area's: its demand in words, its units, that demand, and its ties' range."""
    first, demand_mw = models[0], np.array([model.demand_mw for model in models])
    is_net = first.network and np.ptp(demand_mw - [model.network.load_mw for model in models]) > _SLACK_MW
    what = "the demand less fixed generation" if is_net else "the demand"
    yield what, np.arange(len(first.units)), demand_mw, 0.0
    for place, area in enumerate(first.areas if study.settings.areas and study.loss_model != "ac" else ()):
        ties_mw = float(np.abs(first.tie_gain[place]) @ [tie.max_mw for tie in first.ties])
        demand_mw = np.array([model.areas[place].demand_mw for model in models])
        yield f"the demand of area {area.name}", area.units, demand_mw, ties_mw


def _loss_allowance(study: Study, models: Sequence[Any]) -> tuple[float, float, Floats]:
    """The loss can help a step: by a share of the moves with it and against it, and by some MW a period."""
    if study.loss_model == "ac" or (
        study.loss_model == "kron" and study.settings.losses.b is None and study.network
    ):
        sizes_mw = [max(abs(model.demand_mw), model.network.load_mw) for model in models]
        return 0.0, 0.0, _AC_LOSS_SHARE * np.array(sizes_mw)
    model = models[0]
    low_mw = np.min([model.variables.lower for model in models], axis=0)
    high_mw = np.max([model.variables.upper for model in models], axis=0)
    loss_mw = sum(tie.loss_ratio * tie.max_mw for tie in model.ties)
    gain = drag = 0.0
    for area in (area for area in model.areas if area.kron is not None):
        ends = area.kron.symmetric_b * low_mw[area.units], area.kron.symmetric_b * high_mw[area.units]
        least, most = (2 * side(*ends).sum(axis=1) + area.kron.b0 for side in (np.minimum, np.maximum))
        gain, drag = max(gain, -least.min()), max(drag, most.max())
        if most.max() >= 1:  # more output can deliver less, so the ramps bound nothing
            loss_mw = np.inf
    return gain, drag, np.full(len(models), loss_mw)
