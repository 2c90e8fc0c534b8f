"""The prices at which caps on the whole horizon enter the search's objective."""

from dataclasses import replace

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.solvers.discrete.schedule.moves import Pricing


class CapPrices:
    """Each price rises while its cap is passed and falls while it is not, in steps that halve at each turn.

    The smooth relaxation gives only the first: with valve points the price may be many times as high.
    """

    def __init__(self, pricing: Pricing) -> None:
        self._model = model = pricing.model
        slopes = [np.abs(cap.curves.slope(model.p_mw, model.p_mw)).mean() or 1.0 for cap in model.caps]
        self._step = 0.1 * np.maximum(pricing.cap_prices, model.steepness / np.array(slopes))
        self._least_step, self._way = self._step / 100, np.zeros(len(slopes))
        self._has_turned = np.zeros(len(slopes), dtype=bool)

    def beside(self, pricing: Pricing) -> list[Pricing]:
        prices = (pricing.cap_prices + share * self._step for share in (-1.0, -0.3, 0.3, 1.0))
        return [replace(pricing, cap_prices=np.maximum(row, 0.0)) for row in prices]

    def adjusted(self, pricing: Pricing, p_mw: Floats) -> Pricing:
        way = np.sign(pricing.model.cap_excess(p_mw))
        way[(way < 0) & (pricing.cap_prices == 0)] = 0.0
        self._has_turned |= way * self._way < 0
        growth = np.select(
            [way * self._way < 0, way * self._way == 0, self._has_turned], [0.5, 1.0, 1.2], 3.0
        )
        # A cap that no schedule meets must not drive its price past every bound.
        self._step, self._way = np.clip(self._step * growth, self._least_step, 1e5 * self._least_step), way
        return replace(pricing, cap_prices=np.maximum(pricing.cap_prices + way * self._step, 0.0))

    @property
    def are_bracketed(self) -> bool:
        """Whether no price is still on its first way up or down."""
        return bool((self._has_turned | (self._way == 0)).all())

    def worst_excess(self, p_mw: Floats) -> float:
        """As a share of its cap."""
        sizes = np.array([abs(cap.most) or 1.0 for cap in self._model.caps])
        return float((self._model.cap_excess(p_mw) / sizes).max())

    def merit(self, pricing: Pricing, p_mw: Floats) -> float:
        """A finish leaves the breakpoints, so it pays twice the price for an excess and gains only half."""
        excess, prices = pricing.model.cap_excess(p_mw), pricing.cap_prices
        return pricing.total(p_mw) + float(np.where(excess > 0, prices + self._step, -prices / 2) @ excess)
