"""All that is worked out about the cases besides their voltages, and what a reader must be told of it."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from eedopf.analyses.voltages.base_case import base_case
from eedopf.analyses.voltages.feeders import FEEDER_COLUMNS, feeder_table
from eedopf.analyses.voltages.generators import GENERATOR_COLUMNS, generator_table, limit_notices
from eedopf.analyses.voltages.margins import ASSUMPTIONS, CURVE_COLUMNS, MARGIN_COLUMNS, load_margin
from eedopf.analyses.voltages.runs import Case
from eedopf.analyses.voltages.sensitivities import MAX_QUICK_NODES, WEAK_COLUMNS, weak_buses
from eedopf.grid.compile import compile_grid
from eedopf.model.notices import Notice


class Details:
    """`generators`, `feeders` and `weak_buses` are the main case's. Each case has its own margin."""

    def __init__(self, cases: Sequence[Case], margin: bool, enforce_q_limits: bool) -> None:
        self.generators = pd.DataFrame(columns=GENERATOR_COLUMNS)
        self.feeders, self.weak_buses = (
            pd.DataFrame(columns=FEEDER_COLUMNS),
            pd.DataFrame(columns=WEAK_COLUMNS),
        )
        self.margin_asked, notices, margins = margin, [], []
        told = [case for case in cases if not case.is_before]
        for case in cases:
            notices += [
                row._replace(text=f"{case.label}: " * (len(told) > 1) + row.text) for row in case.notices
            ]
        for case in (case for case in cases if case.point.converged):
            point, is_main, found = case.point, case is cases[0], list[Notice]()
            base = base_case(point) if is_main or margin else None
            if is_main or case.result is None:
                grid = base.grid if base else compile_grid(point.net)
                generators = generator_table(point, grid)
                # A result's own verdict names what it breaks.
                found += limit_notices(generators, point) if case.result is None else []
            if is_main:
                self.generators, self.feeders = generators, feeder_table(point, grid)
                with suppress(RuntimeError):  # a singular matrix, which the notice below covers
                    self.weak_buses = weak_buses(base, point.buses, margin) if base else self.weak_buses
                found += self._weak_bus_notices(point.buses)
            if margin:
                traced = base and load_margin(case, base, enforce_q_limits or point.q_limits_enforced)
                margins += [traced] if traced else []
                text = "There is no load margin: no load can grow, or no solution keeps the Q limits."
                found += [Notice("left_out", [], text)] * (not traced)
            lead = f"{case.label}: " * (len(cases) > 1)
            notices += [row._replace(text=lead + row.text) for row in found]
        notices += [Notice("assumed", [], ASSUMPTIONS)] * bool(margins)
        self.notices = pd.DataFrame(notices, columns=Notice._fields)
        self.margins = pd.DataFrame([row for row, _ in margins], columns=MARGIN_COLUMNS)
        curves = [curve for _, curve in margins] or [pd.DataFrame(columns=CURVE_COLUMNS)]
        self.pv_curves = pd.concat(curves, ignore_index=True)

    def _weak_bus_notices(self, buses: pd.DataFrame) -> list[Notice]:
        if not len(self.weak_buses) and buses["kind"].eq("load").any():
            return [Notice("left_out", [], "The L-index and dV/dQ could not be worked out at this point.")]
        text = f"dV/dQ is given only for the {MAX_QUICK_NODES} buses of highest L-index. --margin gives all."
        return [Notice("left_out", [], text)] * bool(self.weak_buses["dv_dq_pu_per_mvar"].isna().any())
