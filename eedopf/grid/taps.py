"""Tap changers. In pandapower's model each is an ideal transformer at one end of a fixed two-port."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

Pair = tuple[Any, Any]  # real and imaginary parts: floats, arrays or CasADi symbols


class TapLaw(IntEnum):
    """The gain from a branch's terminal voltage to its inner voltage, d steps from neutral."""

    RATIO = 0  # 1 / (1 + d * step)
    STAR_POINT = 1  # 1 + d * step
    ANGLE = 2  # exp(-j d * step), an ideal phase shifter given in degrees
    CHORD = 3  # exp(-2j asin(d * step / 2)), an ideal phase shifter given in percent


@dataclass(frozen=True)
class TapSetting:
    """A working tap changer as its table row describes it."""

    winding: int  # 0 for a two-winding transformer; 0, 1, 2 for hv, mv, lv
    at_from_end: bool
    law: TapLaw
    step: complex
    neutral: float


@dataclass(frozen=True)
class TapChanger(TapSetting):
    """One on a live branch. Its methods use plain arithmetic, so a position may be a CasADi symbol."""

    branch: int  # place in Grid.branches
    position: float  # the net's own; neutral where that is NaN
    neutral_admittances: tuple[complex, complex, complex, complex]  # yff, yft, ytf, ytt

    def gain(self, position: Any) -> Pair:
        steps = position - self.neutral
        real, imag = steps * self.step.real, steps * self.step.imag
        if self.law == TapLaw.RATIO:
            square = (1 + real) ** 2 + imag**2
            return (1 + real) / square, -imag / square
        if self.law == TapLaw.STAR_POINT:
            return 1 + real, imag
        if self.law == TapLaw.ANGLE:
            return (real.cos(), -real.sin()) if hasattr(real, "cos") else (np.cos(real), -np.sin(real))
        return 1 - real**2 / 2, -real * (1 - real**2 / 4) ** 0.5

    def admittances(self, position: Any) -> tuple[Pair, Pair, Pair, Pair]:
        """(g, b) of the branch's yff, yft, ytf and ytt at a tap position."""
        real, imag = self.gain(position)
        square = real**2 + imag**2
        yff, yft, ytf, ytt = self.neutral_admittances
        ff, tt, imag = (square, 1, imag) if self.at_from_end else (1, square, -imag)
        return _times(yff, ff, 0), _times(yft, real, -imag), _times(ytf, real, imag), _times(ytt, tt, 0)


def _times(admittance: complex, real: Any, imag: Any) -> Pair:
    return admittance.real * real - admittance.imag * imag, admittance.real * imag + admittance.imag * real


def read_tap_settings(table: pd.DataFrame, sides: tuple[str, ...]) -> list[TapSetting | str]:
    """Per row of a transformer table, its tap changer or the reason that it has none that can vary."""
    columns = [name for name in table.columns if str(name).startswith("tap_")]
    rows = table[columns].to_dict("records") if columns else [{}] * len(table)
    return [_read_row({key: cell for key, cell in row.items() if not pd.isna(cell)}, sides) for row in rows]


def _read_row(row: dict[Any, Any], sides: tuple[str, ...]) -> TapSetting | str:
    kind, side = row.get("tap_changer_type"), row.get("tap_side")
    percent, degree = row.get("tap_step_percent", 0.0), row.get("tap_step_degree", 0.0)
    at_star_point = len(sides) == 3 and bool(row.get("tap_at_star_point"))
    if row.get("tap_dependency_table"):
        return "its tap follows a characteristic table. Set tap_dependency_table to False, or leave it fixed"
    if kind not in ("Ratio", "Symmetrical", "Ideal"):
        return "it has no tap_changer_type. Set that to 'Ratio', 'Symmetrical' or 'Ideal'"
    if side not in sides:
        return f"it has no tap_side. Set that to one of {', '.join(sides)}"
    if "tap_neutral" not in row:
        return "it has no tap_neutral. Set the position at which the ratio is nominal"
    if not percent and not (kind == "Ideal" and degree):
        return "its tap has no step size. Set tap_step_percent"
    if kind == "Ideal" and (at_star_point or (percent and degree)):
        return (
            "an ideal phase shifter needs one of tap_step_degree and tap_step_percent, and no star-point tap"
        )
    if at_star_point and "tap_step_degree" not in row:
        return "pandapower ignores a star-point tap that has no tap_step_degree. Set that to 0"
    if kind == "Ideal":
        law, step = (TapLaw.ANGLE, np.radians(degree)) if degree else (TapLaw.CHORD, percent / 100)
    else:
        law = TapLaw.STAR_POINT if at_star_point else TapLaw.RATIO
        step = percent / 100 * np.exp(1j * np.radians(degree))
    winding = sides.index(side) if len(sides) == 3 else 0
    return TapSetting(winding, (side == "hv") != at_star_point, law, complex(step), float(row["tap_neutral"]))
