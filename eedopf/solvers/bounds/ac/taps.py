"""A tap that varies, as an ideal transformer from its terminal to an inner node: V_inner = gain V."""

from dataclasses import dataclass

import numpy as np

from eedopf.grid.taps import TapChanger, TapLaw
from eedopf.model.arrays import Floats
from eedopf.problem.variables import Target

_SAMPLES = 401


@dataclass(frozen=True, eq=False)
class Tap:
    control: int
    target: Target
    changer: TapChanger

    def gain_ranges(self, low: float, high: float) -> tuple[float, float, float, float]:
        """The least and greatest magnitude, then angle, with the control between two values."""
        law, step = self.changer.law, self.changer.step
        steps = np.sort(self._positions(np.array([low, high]))) - self.changer.neutral
        if law in (TapLaw.ANGLE, TapLaw.CHORD):
            turn = steps * step.real
            angles = -turn if law == TapLaw.ANGLE else -2 * np.arcsin(np.clip(turn / 2, -1, 1))
            return 1.0, 1.0, angles.min(), angles.max()
        # 1 + d step is a straight line, whose point nearest to 0 may lie between the ends.
        line = 1 + np.append(steps, np.clip(-step.real / abs(step) ** 2, *steps)) * step
        gains = 1 / line if law == TapLaw.RATIO else line
        return np.abs(gains).min(), np.abs(gains).max(), np.angle(gains).min(), np.angle(gains).max()

    def setting(self, gain: complex, low: float, high: float) -> float:
        """The control's value whose gain is nearest to this one."""
        values = np.linspace(low, high, _SAMPLES)
        real, imag = self.changer.gain(self._positions(values))
        return float(values[np.abs(real + 1j * imag - gain).argmin()])

    def _positions(self, values: Floats) -> Floats:
        return self.target.offset + self.target.gain * values
