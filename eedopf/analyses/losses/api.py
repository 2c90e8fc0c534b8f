"""`eedopf.compare_losses`: what is lost by trusting a B matrix on a network."""

import math
import numbers
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.findings import Figures, Findings
from eedopf.analyses.losses.assessment import Assessment
from eedopf.analyses.losses.conclusion import conclusion
from eedopf.analyses.losses.drift import Drift, held_schedule
from eedopf.analyses.losses.drift_findings import LossDrift
from eedopf.analyses.losses.files import write_formula
from eedopf.analyses.losses.islands import island_studies
from eedopf.analyses.losses.layout import parts
from eedopf.analyses.losses.runs import REFERENCE_RUNS, Dispatches, formula_settings, solve_models
from eedopf.errors import InputError
from eedopf.io.study_files import load_study
from eedopf.model.notices import Notice, notice
from eedopf.model.study import Study
from eedopf.pipeline.notices import reader_notices
from eedopf.problem.kron.formula import KronFormula
from eedopf.problem.network_setup import NetworkSetup
from eedopf.problem.problem import Problem
from eedopf.report.page.content import Page, Section
from eedopf.size_limits import MAX_RUNS, refuse_above

_NO_OUTAGES = (
    "The outages under [security] are left out, since a loss formula cannot see them. Every dispatch and "
    "every verdict here is for the intact network. For the secure dispatch, use `eedopf run`."
)
_MODEL_RUNS = 4  # three derived formulas, and no losses


def compare_losses(
    study: Study | str | os.PathLike[str],
    *,
    at: Sequence[float] | None = None,
    samples: int = 2000,
    within_percent: float = 5.0,
    optimize: bool = True,
    period: object = None,
    threads: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Any:
    """Derives B, B0 and B00 for each island of the study's network, and sets them against AC losses.

    `at` is the dispatch to derive them at, in MW by unit; the slack's own entry is solved for. The
    study's `losses.b`, if it has one, joins as the model "user". `samples` is the number of held-out
    random dispatches. `within_percent` is the error in the loss for which a range of demand is given.
    `optimize=False` skips the dispatch with each model. It returns a `LossComparison`.

    A study with a profile gives a `LossDrift`: the formulas are derived once, in `period` (by default the
    one nearest the mean demand), and tested in every period in place of random dispatches.
    """
    loaded = load_study(study)
    _check_arguments(loaded, samples, within_percent)
    if period is not None and loaded.profile is None:
        raise InputError(f"{loaded.source} has no profile, so it has no periods. Leave the period out.")
    left_out = [Notice("left_out", ["security"], _NO_OUTAGES)] * bool(loaded.settings.security.outages)
    loaded = loaded.replace({"security": None}) if left_out else loaded
    full = loaded.replace({"losses": {"model": "ac"}, "ties": None})
    if loaded.profile is not None:
        return _over_profile(loaded, full, period, at, within_percent, optimize, threads, progress)
    setup = NetworkSetup(full, threads)
    studies, at_mw = island_studies(full, setup), _outputs_by_name(setup, at)
    given = _given_formula(loaded, len(studies))
    steps, total = count(1), len(studies) * (REFERENCE_RUNS + _MODEL_RUNS + len(given))

    def advance() -> None:
        if progress:
            progress(next(steps), total)

    def dispatch(held: Study, formulas: Mapping[str, KronFormula]) -> Dispatches:
        if why := _why_no_dispatch(loaded, optimize, len(studies)):
            return Dispatches(why)
        return solve_models(held, full if len(studies) == 1 else None, formulas, threads, advance)

    islands = []
    for held in studies:
        point = at_mw and [at_mw[name] for name in held.units.names]
        islands.append(Assessment(held, given, point or None, samples, within_percent, threads, dispatch))
    if progress:
        progress(total, total)
    base_mva = loaded.settings.losses.base_mva or setup.grid.sn_mva
    return LossComparison(
        loaded.title, setup.units.names, islands, base_mva, left_out + _network_notices(setup, islands)
    )


def _over_profile(
    study: Study,
    full: Study,
    period: object,
    at: Sequence[float] | None,
    within_percent: float,
    optimize: bool,
    threads: int,
    progress: Callable[[int, int], None] | None,
) -> LossDrift:
    held = Problem(held_schedule(full, threads), threads)
    assert held.network is not None
    given, at_mw = _given_formula(study, 1), _outputs_by_name(held.network, at)
    steps, total = count(1), REFERENCE_RUNS + _MODEL_RUNS + len(given)

    def advance() -> None:
        if progress:
            progress(next(steps), total)

    why = _why_no_dispatch(study, optimize, 1)
    drift = Drift(held, full, given, period, list(at_mw.values()) or None, why, advance)
    if progress:
        progress(total, total)
    return LossDrift(
        study.title, drift, study.settings.losses.base_mva or held.network.grid.sn_mva, within_percent
    )


class LossComparison(Findings):
    """`formulas` has `b` (per MW), `b0` and `b00_mw` by model, and `results` each model's dispatch.

    With several islands, `islands` has such a comparison for each. The tables then have a column
    `island`, and each of `formulas` is the sum of the islands' formulas, over all units.
    """

    _KIND = "losses"
    _BY_ISLAND = (
        *("accuracy", "validity", "consequence", "references", "violations"),
        *("sweep", "samples", "incremental", "branches"),
    )
    _TABLES = (*_BY_ISLAND, "notices")

    def __init__(
        self,
        title: str,
        names: Sequence[str],
        islands: Sequence[Assessment],
        base_mva: float,
        notices: Sequence[Notice] = (),
    ) -> None:
        self.title, self.units, self._islands, self.base_mva = title, list(names), islands, base_mva
        first, several = islands[0], len(islands) > 1
        self.study, self.sample_spread = first.study, min(island.sample_spread for island in islands)
        self.results = {} if several else first.dispatches.results
        self.islands = [
            LossComparison(f"{title}, island {number}", island.names, [island], base_mva)
            for number, island in enumerate(islands if several else (), 1)
        ]
        self.formulas, self.base = _summed(islands, self.units) if several else (first.formulas, first.base)
        for name in self._BY_ISLAND:
            setattr(self, name, _joined([getattr(island, name) for island in islands]))
        self.conclusion, found = list[str](), list(notices)
        for lead, island in self._named_islands():
            error, cost = conclusion(island)
            self.conclusion += [lead + error, cost]
            found += [row._replace(text=lead + row.text) for row in island.notices]
        self.notices = pd.DataFrame(found, columns=Notice._fields)

    def losses_section(self, model: str = "kron") -> dict[str, Any]:
        """One formula as a study's `[losses]` section, for `study.replace({"losses": ...})`."""
        if self.islands:
            raise InputError("Each island has its own formula. Use islands[0].losses_section(), and so on.")
        if model not in self.formulas:
            raise InputError(f"There is no formula '{model}'. Choose from: {', '.join(self.formulas)}.")
        return formula_settings(self.formulas[model])

    def _named_islands(self) -> Iterator[tuple[str, Assessment]]:
        for number, island in enumerate(self._islands, 1):
            yield f"Island {number} (slack at bus {island.slack_bus}): " * bool(self.islands), island

    def _suffix(self, number: int) -> str:
        return f"_island_{number}" * bool(self.islands)

    def _facts(self) -> dict[str, Any]:
        coefficients = {
            name: {"b": formula.b, "b0": formula.b0, "b00_mw": formula.b00_mw}
            for name, formula in self.formulas.items()
        }
        return {
            "conclusion": self.conclusion,
            "units": self.units,
            "base_mva": self.base_mva,
            "base": self.base,
            "coefficients": coefficients.pop("kron"),
            **{f"{name}_coefficients": terms for name, terms in coefficients.items()},
            "consequence_note": self._islands[0].dispatches.note,
            "sample_spread": self.sample_spread,
            "islands": [island._facts() for island in self.islands],
        }

    def _write(self, folder: Path, figures: bool) -> None:
        super()._write(folder, figures)
        for number, island in enumerate(self._islands, 1):
            for name in island.formulas.keys() - {"user"}:
                stem = folder / f"{name}{self._suffix(number)}"
                write_formula(island.formulas[name], island.names, self.base_mva, stem)

    def _draw(self) -> Figures:
        from eedopf.analyses.losses.figures import island_figures  # needs matplotlib

        return {
            name + self._suffix(number): figure
            for number, island in enumerate(self._islands, 1)
            for name, figure in island_figures(island).items()
        }

    def _page(self) -> Page:
        as_read = [row.text for row in reader_notices(self.study.network)]  # warnings, in the terminal
        sections = [Section("notices", "Notices", faults=[*as_read, *self.notices["text"]])]
        for number, (lead, island) in enumerate(self._named_islands(), 1):
            shown = parts(island, self.base_mva, list(island.formulas))
            sections += [part.section(lead, self._suffix(number)) for part in shown]
        totals = [
            (label, f"{self.base[key]:.6g} MW")
            for label, key in (("Demand", "demand_mw"), ("AC loss", "ac_loss_mw"))
        ]
        tone: Any = "caution" if any("NOT feasible" in line for line in self.conclusion) else "neutral"
        return Page(f"B matrices against AC losses: {self.title}", self.conclusion, totals, sections, tone)

    def _repr_html_(self) -> str:
        lines = [*self.conclusion, *self.notices["text"]]
        return self._notebook_html(lines, {"Accuracy": self.tables["accuracy"]})


def _check_arguments(study: Study, samples: Any, within_percent: Any) -> None:
    if study.network is None:
        raise InputError(
            f"{study.source} has no network to take AC losses from. Give one with --set network=..."
        )
    if not isinstance(samples, int) or samples < 1:
        raise InputError(f"samples is {samples!r}. Give a whole number, 1 or more.")
    refuse_above("samples", samples, MAX_RUNS, "dispatches", "Ask for fewer.")
    if not isinstance(within_percent, numbers.Real) or not 0 < float(within_percent) < math.inf:
        raise InputError(f"The accepted error is {within_percent!r}. Give a percentage above 0, such as 5.")


def _outputs_by_name(setup: NetworkSetup, at: Sequence[float] | None) -> dict[str, float]:
    if at is None:
        return {}
    p_mw, names = np.asarray(at, dtype=float), setup.units.names
    if p_mw.shape != (len(names),) or not np.isfinite(p_mw).all():
        raise InputError(
            f"The operating point has {p_mw.size} outputs. Give {len(names)} numbers, one a unit."
        )
    return dict(zip(names, p_mw.tolist(), strict=True))


def _given_formula(study: Study, islands: int) -> dict[str, KronFormula]:
    if study.settings.losses.b is None:
        return {}
    if islands > 1:
        raise InputError(
            f"{study.source}: the network has {islands} islands, and one matrix cannot be tested on them. "
            "Leave the matrix out, or take the other islands' buses out of service."
        )
    Problem(study.replace({"losses.model": "kron"}))  # checks the matrix's scale and symmetry
    return {"user": KronFormula.from_settings(study.settings.losses)}


def _why_no_dispatch(study: Study, optimize: bool, islands: int) -> str:
    settings = study.settings
    if not optimize:
        return "it was not asked for."
    if not study.has_costs and settings.objective.minimize in ("cost", "combined"):
        return "the units have no costs. Give a unit table, or --set objective.minimize=loss."
    if not settings.controls.p:
        return "controls.p = false holds every output."
    if settings.areas:
        return "one matrix cannot stand for a study with areas."
    if islands > 1 and (settings.limits.caps or settings.limits.emission_caps or study.objective_function):
        return "a cap or a Python objective cannot be divided among islands."
    return ""


def _network_notices(setup: NetworkSetup, islands: Sequence[Assessment]) -> list[Notice]:
    found = notice("left_out", setup.cut_off, "No slack reaches {}. Any load there is left out.")
    lines = [f"dcline {index}" for index in setup.dc_lines.indices] if len(islands) > 1 else []
    return found + notice("held", lines, "The flow of {} is held, and its loss is in no island's formula.")


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if len(tables) == 1:
        return tables[0]
    numbered = [rows.assign(island=number) for number, rows in enumerate(tables, 1)]
    return pd.concat([rows for rows in numbered if len(rows)] or numbered[:1], ignore_index=True)


def _summed(islands: Sequence[Assessment], names: list[str]) -> tuple[dict[str, KronFormula], dict[str, Any]]:
    """The formulas that every island has, as one each, and the base point of the whole network."""
    models = [name for name in islands[0].formulas if all(name in island.formulas for island in islands)]
    members = [np.array([names.index(name) for name in island.names]) for island in islands]
    formulas, p_mw = {}, np.zeros(len(names))
    for model in models:
        b, b0 = np.zeros((len(names), len(names))), np.zeros(len(names))
        for units, island in zip(members, islands, strict=True):
            b[np.ix_(units, units)], b0[units] = island.formulas[model].b, island.formulas[model].b0
            p_mw[units] = island.base["p_mw"]
        formulas[model] = KronFormula(b, b0, sum(island.formulas[model].b00_mw for island in islands))
    keys = ["demand_mw", *(f"{model}_loss_mw" for model in ("ac", *models))]
    described = "; ".join(dict.fromkeys(island.base["description"] for island in islands))
    base = {key: sum(island.base[key] for island in islands) for key in keys}
    return formulas, {"description": described, "p_mw": p_mw.tolist(), **base}
