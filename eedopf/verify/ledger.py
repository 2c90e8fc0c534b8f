"""Sets values beside their limits, and keeps those that break one or sit on one."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from eedopf.model.tolerances import TOLERANCE_PU
from eedopf.model.unit_columns import parse_pairs
from eedopf.verify.rows import number
from eedopf.verify.units import Unit

COLUMNS = ["kind", "element", "index", "value", "limit", "unit", "side", "excess_pu", "enforced"]
_BINDING_PU = 1e-5

Place = tuple[str, Any]  # element and index
Scale = tuple[str, float]  # a unit of measure, and how much of it is one per unit


class Ledger:
    def __init__(self) -> None:
        self._broken: list[tuple[Any, ...]] = []
        self._binding: list[tuple[Any, ...]] = []

    @property
    def violations(self) -> pd.DataFrame:
        """Those in force first, the worst first."""
        return _table(sorted(self._broken, key=lambda row: (not row[-1], -row[-2])))

    @property
    def holds(self) -> bool:
        return not any(enforced for *_, enforced in self._broken)

    @property
    def binding(self) -> pd.DataFrame:
        return _table(self._binding)

    def within(
        self,
        kind: str,
        place: Place,
        value: float,
        limits: tuple[float, float],
        scale: Scale,
        *,
        enforced: bool = True,
        can_bind: bool = True,
    ) -> None:
        """A limited value that cannot be read counts as broken."""
        low, high = limits
        if math.isfinite(low) or math.isfinite(high):
            side, limit = ("max", high) if value - high >= low - value or math.isinf(low) else ("min", low)
            excess_pu = (value - limit if side == "max" else limit - value) / scale[1]
            self._keep((kind, *place, value, limit, scale[0], side, excess_pu, enforced), can_bind)

    def outside(
        self,
        kind: str,
        place: Place,
        value: float,
        zone: tuple[float, float],
        scale: Scale,
        can_bind: bool = True,
    ) -> None:
        edge = zone[1] if value - zone[1] >= zone[0] - value else zone[0]
        excess_pu = min(value - zone[0], zone[1] - value) / scale[1]
        self._keep(
            (kind, *place, value, edge, scale[0], "edge", excess_pu, True),
            can_bind and (edge != 0 or kind == "zone"),
        )

    def no_solution(self) -> None:
        self._broken.append(("power_flow", "network", "", math.nan, math.nan, "", "", math.nan, True))

    def outputs(
        self, units: list[Unit], p_mw: list[float], base_mva: float, moves: list[bool] | None = None
    ) -> None:
        """P limits, ramps and zones. They bind only a unit that `moves`, which by default all do."""
        scale = "MW", base_mva
        for unit, value, can_bind in zip(units, p_mw, moves or [True] * len(units), strict=True):
            row, place = unit.row, ("unit", unit.name)
            self.within(
                "active_power", place, value, (row["p_min_mw"], row["p_max_mw"]), scale, can_bind=can_bind
            )
            previous_mw = number(row, "p_prev_mw", 0.0)
            down_mw, up_mw = (number(row, f"ramp_{way}_mw", math.inf) for way in ("down", "up"))
            self.within(
                "ramp", place, value, (previous_mw - down_mw, previous_mw + up_mw), scale, can_bind=can_bind
            )
            for zone in parse_pairs(row.get("zones", ""), "-") or ():
                self.outside("zone", place, value, zone, scale, can_bind)

    def caps(self, totals: Any, in_unit: Callable[[str], str] = str) -> None:
        """`totals` are those of one dispatch or of a schedule."""
        settings = totals.study.settings

        def cap(kind: str, place: Place, value: float, most: float, unit: str) -> None:
            self.within(kind, place, value, (-math.inf, most), (in_unit(unit), abs(most) or 1.0))

        for capped, most in settings.limits.caps.items():
            value = totals.value(capped, settings.limits.pollutants)
            cap("cap", ("system", capped), value, most, settings.unit_of(capped))
        for area in (None, *settings.areas):
            for name, most in (area or settings.limits).emission_caps.items():
                pairs = zip(totals.units, totals.unit_emissions(name), strict=True)
                value = math.fsum(
                    part for unit, part in pairs if not area or unit.row.get("area") == area.name
                )
                place = f"area {area.name}" if area else "system", name
                cap("emission_cap", place, value, most, settings.emission_unit)

    def _keep(self, row: tuple[Any, ...], can_bind: bool) -> None:
        *_, excess_pu, enforced = row
        if not excess_pu <= TOLERANCE_PU:
            self._broken.append(row)
        elif excess_pu >= -_BINDING_PU and enforced and can_bind:
            self._binding.append(row)


def _table(rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=COLUMNS, dtype=object)
    return table.astype({"value": float, "limit": float, "excess_pu": float, "enforced": bool})
