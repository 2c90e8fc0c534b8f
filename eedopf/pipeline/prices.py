"""A result's prices: lambda, the units' incremental costs and penalty factors, and the shadow prices."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eedopf.model.arrays import Floats
from eedopf.optimizers.run import Multiplier, Run
from eedopf.pipeline.result import Result, plain
from eedopf.problem.balance_model import BalanceModel
from eedopf.problem.problem import Problem
from eedopf.solvers.prices import dispatch_prices

_ESTIMATE = (
    "The units do not meet the coordination equations, so this point is not an optimum. Lambda is only "
    "the best fit to them, and there are no shadow prices."
)
NO_MULTIPLIERS = "This method gave no multipliers. For prices, use the optimizer auto or ipopt."
_SIGNS = {"max": 1.0, "min": -1.0}


def priced(result: Result, problem: Problem, run: Run) -> Result:
    """With AC losses the multipliers are the solver's. Without, they follow from the dispatch itself."""
    model, multipliers, note = problem.model, run.multipliers if result.feasible else None, ""
    if isinstance(model, BalanceModel):
        prices = dispatch_prices(problem, run.x)
        by_area = prices.area_prices if result.feasible else np.full(len(model.areas), np.nan)
        demands_mw = np.array([area.demand_mw for area in model.areas])
        shares = (
            demands_mw / demands_mw.sum() if demands_mw.sum() else np.full(len(by_area), 1 / len(by_area))
        )
        result = replace(
            result,
            marginal_price=plain(shares[shares != 0] @ by_area[shares != 0]),
            units=result.units.assign(
                incremental_cost=_finite(prices.incremental_cost),
                penalty_factor=_finite(prices.penalty_factor),
            ),
            areas=result.areas.assign(marginal_price=by_area) if len(result.areas) else result.areas,
        )
        if result.feasible:
            multipliers, note = (prices.multipliers, "") if prices.is_stationary else (None, _ESTIMATE)
    elif result.feasible and multipliers is None:
        note = NO_MULTIPLIERS
    binding = result.binding.assign(shadow_price=shadow_prices(result.binding, multipliers))
    return replace(result, binding=binding, price_note=note)


def shadow_prices(binding: pd.DataFrame, multipliers: Sequence[Multiplier] | None) -> Floats:
    """Limits that bind as one, such as those of two buses that a switch joins, share their multiplier."""
    prices = np.full(len(binding), np.nan)
    known = defaultdict(list)
    for multiplier in multipliers or ():
        known[multiplier.kind, multiplier.element, multiplier.label].append(multiplier)
    sharing = defaultdict(list)
    for row, limit in enumerate(binding.to_dict("records")):
        for multiplier in known[limit["kind"], limit["element"], limit["index"]]:
            prices[row] = 0.0
            if multiplier.value * _SIGNS.get(limit["side"], multiplier.value) > 0:
                sharing[multiplier.bound].append((row, multiplier))
    for members in sharing.values():
        one_unit = sum(multiplier.one_unit for _, multiplier in members)
        for row, multiplier in members:
            prices[row] += abs(multiplier.value) / one_unit
    return prices


def stored_multipliers(result: Result) -> list[Multiplier] | None:
    """Those that give a result's shadow prices again; None if it has none."""
    if result.price_note:
        return None
    return [
        Multiplier(
            row["kind"], row["element"], row["index"], order, price * _SIGNS.get(row["side"], 1.0), 1.0
        )
        for order, row in enumerate(result.binding.to_dict("records"))
        if np.isfinite(price := row["shadow_price"])
    ]


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)
