"""`eedopf.compare_losses`: what is lost by trusting a B matrix on a network."""

import os
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from eedopf.analyses.findings import Figures, Findings
from eedopf.analyses.losses.runs import BaseCase, formula_settings, solve_base_case, solve_models
from eedopf.analyses.losses.tables import (
    MODEL_LABELS,
    accuracy_table,
    incremental_table,
    labelled,
    loss_table,
    replay_tables,
)
from eedopf.errors import InputError, warn
from eedopf.io.study_files import load_study
from eedopf.io.tables.writing import write_rows
from eedopf.model.arrays import Floats
from eedopf.model.study import Study
from eedopf.problem.kron.derivation import fit_samples, fitted, kron_reduction
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.kron.operating_range import OperatingRange
from eedopf.problem.network_setup import NetworkSetup
from eedopf.problem.problem import Problem
from eedopf.size_limits import MAX_RUNS, refuse_above

_SWEEP_POINTS = 25


def compare_losses(
    study: Study | str | os.PathLike[str],
    *,
    at: Sequence[float] | None = None,
    samples: int = 2000,
    optimize: bool = True,
    threads: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> "LossComparison":
    """Derives B, B0 and B00 from the study's network in two ways, and sets them against AC losses.

    `at` is the dispatch to derive them at, in MW by unit; the slack's own entry is solved for. The
    study's `losses.b`, if it has one, joins as the model "user". `samples` is the number of held-out
    random dispatches. `optimize=False` skips the dispatch with each model.
    """
    loaded = load_study(study)
    if loaded.network is None:
        raise InputError(
            f"{loaded.source} has no network to take AC losses from. Give one with --set network=..."
        )
    if not isinstance(samples, int) or samples < 1:
        raise InputError(f"samples is {samples!r}. Give a whole number, 1 or more.")
    refuse_above("samples", samples, MAX_RUNS, "dispatches", "Ask for fewer.")
    given: dict[str, KronFormula] = {}
    if loaded.settings.losses.b is not None:
        Problem(loaded.replace({"losses.model": "kron"}))  # checks the matrix's scale and symmetry
        given["user"] = KronFormula.from_settings(loaded.settings.losses)
    steps = count(1)
    advance = (lambda: progress(next(steps), 5 + len(given))) if progress else (lambda: None)
    base_case = solve_base_case(loaded, optimize, threads)
    advance()
    return LossComparison(base_case, given, at, samples, advance)


class LossComparison(Findings):
    """`formulas` has `b` (per MW), `b0` and `b00_mw` by model, and `results` each model's dispatch."""

    _KIND = "losses"
    _TABLES = ("accuracy", "consequence", "violations", "sweep", "samples", "incremental")

    def __init__(
        self,
        base_case: BaseCase,
        given: dict[str, KronFormula],
        at: Sequence[float] | None,
        samples: int,
        advance: Callable[[], None],
    ) -> None:
        self.study, self.title, self._base_case = base_case.study, base_case.study.title, base_case
        setup = NetworkSetup(base_case.study, base_case.threads)
        setup.require_one_island()
        operating = OperatingRange(setup.fleet, setup.units)
        base_p_mw, description = operating.default_point() if at is None else _given_point(operating, at)
        self.formulas = {"kron": kron_reduction(operating, base_p_mw)}
        try:
            self.formulas["fit"] = fitted(self.formulas["kron"], fit_samples(operating, base_p_mw))
        except InputError as error:
            warn(str(error))
        self.formulas |= given
        self.base: dict[str, Any] = {
            "description": description,
            "demand_mw": operating.demand_mw,
            "p_mw": base_p_mw.tolist(),
            "ac_loss_mw": float(setup.fleet.solve(base_p_mw)[1].loss_mw[0]),
            **{
                f"{name}_loss_mw": float(formula.loss_mw(base_p_mw))
                for name, formula in self.formulas.items()
            },
        }
        # A stream of its own, so that no seed can draw the fit's dispatches again.
        rng = np.random.default_rng([base_case.study.settings.optimizer.seed, 1])
        held_out = operating.random(base_p_mw, samples, rng, vary_demand=False)
        self.sample_spread = held_out.spread
        self.sweep = loss_table(operating.sweep(base_p_mw, _SWEEP_POINTS), self.formulas)
        self.samples = loss_table(held_out, self.formulas)
        self.accuracy = accuracy_table(
            {"demand sweep": self.sweep, "random dispatches": self.samples}, self.formulas
        )
        self.incremental = incremental_table(operating, setup.units, base_p_mw, self.formulas)
        advance()
        self.results, errors = solve_models(base_case, self.formulas, advance)
        self.consequence, self.violations = replay_tables(self.results, errors)

    def losses_section(self, model: str = "kron") -> dict[str, Any]:
        """One formula as a study's `[losses]` section, for `study.replace({"losses": ...})`."""
        if model not in self.formulas:
            raise InputError(f"There is no formula '{model}'. Choose from: {', '.join(self.formulas)}.")
        return formula_settings(self.formulas[model])

    def _facts(self) -> dict[str, Any]:
        coefficients = {
            name: {"b": formula.b, "b0": formula.b0, "b00_mw": formula.b00_mw}
            for name, formula in self.formulas.items()
        }
        return {
            "base": self.base,
            "coefficients": coefficients.pop("kron"),
            **{f"{name}_coefficients": terms for name, terms in coefficients.items()},
            "consequence_note": self._base_case.note,
            "sample_spread": self.sample_spread,
        }

    def _write(self, folder: Path, figures: bool) -> None:
        super()._write(folder, figures)
        for name in ("kron", "fit"):
            if name in self.formulas:
                section = self.losses_section(name)
                section["b"] = write_rows(section["b"], folder / f"{name}_b_per_mw.csv").name
                lead = f"# Copy this section into a study file, and {section['b']} beside that file.\n"
                (folder / f"{name}_losses.toml").write_text(
                    lead + tomli_w.dumps({"losses": section}), encoding="utf-8"
                )

    def _draw(self) -> Figures:
        from eedopf.analyses.losses import figures

        labels = {name: MODEL_LABELS[name] for name in self.formulas}
        drawn = {
            "demand_sweep": figures.sweep_figure(self.sweep, self.base["demand_mw"], labels),
            "parity": figures.parity_figure(self.samples, labels),
            "incremental_losses": figures.incremental_figure(self.incremental, labels),
        }
        if (optimum := self._base_case.optimum) is not None:
            drawn["consequence"] = figures.consequence_figure(
                labelled(self.consequence), optimum.objective_unit
            )
        return drawn


def _given_point(operating: OperatingRange, at: Sequence[float]) -> tuple[Floats, str]:
    p_mw = np.asarray(at, dtype=float)
    if p_mw.shape != (len(operating.fleet),) or not np.isfinite(p_mw).all():
        raise InputError(
            f"The operating point has {p_mw.size} outputs. Give {len(operating.fleet)} numbers, one a unit."
        )
    (solved_mw,), out = operating.fleet.solve(p_mw)
    if not out.converged[0]:
        raise InputError("The power flow diverges at the given operating point. Give one nearer the demand.")
    return solved_mw, "the given dispatch"
