"""What `compare_losses` returns for a study with a profile."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from eedopf.analyses.findings import Figures, Findings
from eedopf.analyses.losses.conclusion import amount, cost_sentence, subject
from eedopf.analyses.losses.drift import Drift
from eedopf.analyses.losses.files import write_formula
from eedopf.analyses.losses.layout import Part, coefficients_part, consequence_parts
from eedopf.analyses.losses.runs import formula_settings
from eedopf.analyses.losses.tables import MODEL_LABELS, labelled
from eedopf.errors import InputError
from eedopf.model.notices import Notice
from eedopf.pipeline.notices import reader_notices
from eedopf.report.numbers import counted
from eedopf.report.page.content import Page, Section, Tone

_ACCURACY_COLUMNS = {
    "model": ("Formula", ""),
    "loss_mwh": ("Loss MWh", ".3f"),
    "error_mwh": ("Less AC MWh", "+.3f"),
    "mean_error_mw": ("Mean error MW", ".4f"),
    "worst_error_mw": ("Worst MW", ".4f"),
    "worst_period": ("In period", "d"),
}


class LossDrift(Findings):
    """`periods` has each formula's loss and error in each period, and `results` each model's schedule."""

    _KIND = "losses"
    _TABLES = ("periods", "accuracy", "consequence", "references", "violations", "notices")

    def __init__(self, title: str, drift: Drift, base_mva: float, within_percent: float) -> None:
        self.title, self._drift, self.base_mva, self._within = title, drift, base_mva, within_percent
        self.study, self.units, self.formulas, self.base = (
            drift.study,
            drift.names,
            drift.formulas,
            drift.base,
        )
        self.periods, self.results = drift.periods, drift.dispatches.results
        self.consequence, self.references, self.violations = (
            drift.consequence,
            drift.references,
            drift.violations,
        )
        self.accuracy = pd.DataFrame(map(self._accuracy, self.formulas))
        self.notices = pd.DataFrame(drift.notices, columns=Notice._fields)
        self._ac_mwh = float(self.periods["hours"] @ self.periods["ac_loss_mw"])
        self.conclusion = [*self._error_sentences(), cost_sentence(drift, subject(drift), "schedule")]

    def losses_section(self, model: str = "kron") -> dict[str, Any]:
        """One formula as a study's `[losses]` section, for `study.replace({"losses": ...})`."""
        if model not in self.formulas:
            raise InputError(f"There is no formula '{model}'. Choose from: {', '.join(self.formulas)}.")
        return formula_settings(self.formulas[model])

    def _accuracy(self, model: str) -> dict[str, Any]:
        hours, error_mw = self.periods["hours"], self.periods[f"{model}_error_mw"]
        return {
            "model": model,
            "loss_mwh": hours @ self.periods[f"{model}_loss_mw"],
            "error_mwh": hours @ error_mw,
            "mean_error_mw": hours @ error_mw.abs() / hours.sum(),
            "worst_error_mw": error_mw.abs().max(),
            "worst_period": self.periods["period"][error_mw.abs().idxmax()],
            "within_percent": self._within,
            "periods_within": int((self.periods[f"{model}_error_percent"].abs() <= self._within).sum()),
        }

    def _error_sentences(self) -> list[str]:
        model, base = subject(self._drift), self.base
        row = self._accuracy(model)
        (worst,) = self.periods[self.periods["period"] == row["worst_period"]].to_dict("records")
        derived = (
            f"Kron's B matrix, derived once in period {base['label']} at {amount(base['demand_mw'])} MW,"
        )
        percent = worst[f"{model}_error_percent"]
        share = "" if pd.isna(percent) else f" ({amount(abs(percent))}%)"
        return [
            f"{'Your matrix' if model == 'user' else derived} misses the AC loss by "
            f"{amount(row['mean_error_mw'])} MW on average, and by {amount(row['worst_error_mw'])} MW{share} "
            f"at worst, in period {worst['label']} at {amount(worst['demand_mw'])} MW.",
            f"It is within {self._within:g}% in {row['periods_within']:,} of "
            f"{counted(len(self.periods), 'period')}, and over all of them it counts "
            f"{amount(row['loss_mwh'])} MWh of loss where the network has {amount(self._ac_mwh)} MWh.",
        ]

    def _parts(self) -> Iterator[Part]:
        columns = {
            "label": ("Period", ""),
            "demand_mw": ("Demand MW", ".2f"),
            "ac_loss_mw": ("AC loss MW", ".4f"),
        }
        for name in self.formulas:
            columns[f"{name}_error_mw"] = (f"{MODEL_LABELS[name]}, MW", "+.4f")
            columns[f"{name}_error_percent"] = ("%", "+.2f")
        within = {"periods_within": (f"Periods within {self._within:g}%", "d")}
        tables = [
            ("Each formula's loss less the AC loss", self.periods, columns),
            ("Over all periods", labelled(self.accuracy), _ACCURACY_COLUMNS | within),
        ]
        sentence = f"Every formula is tested at the same outputs: {self._drift.tested_at}."
        yield Part("drift", "Error of each formula against AC, by period", [sentence], tables, ["drift"])
        yield from consequence_parts(self._drift)

    def _facts(self) -> dict[str, Any]:
        coefficients = {
            f"{name}_coefficients".removeprefix("kron_"): {"b": one.b, "b0": one.b0, "b00_mw": one.b00_mw}
            for name, one in self.formulas.items()
        }
        facts = {name: getattr(self, name) for name in ("conclusion", "units", "base_mva", "base")}
        return facts | coefficients | {"consequence_note": self._drift.dispatches.note}

    def _write(self, folder: Path, figures: bool) -> None:
        super()._write(folder, figures)
        for name in self.formulas.keys() - {"user"}:
            write_formula(self.formulas[name], self.units, self.base_mva, folder / name)

    def _draw(self) -> Figures:
        from eedopf.analyses.losses.figures import consequence_figures, drift_figure  # needs matplotlib

        drift = drift_figure(self.periods, self.base["period"], list(self.formulas))
        return {"drift": drift} | consequence_figures(self._drift)

    def _page(self) -> Page:
        as_read = [row.text for row in reader_notices(self.study.network)]  # warnings, in the terminal
        sections = [Section("notices", "Notices", faults=[*as_read, *self.notices["text"]])]
        coefficients = coefficients_part(self._drift, self.base_mva, list(self.formulas))
        sections += [part.section() for part in (*self._parts(), coefficients)]
        demand_mw = self.periods["demand_mw"]
        totals = [
            ("Periods", f"{len(self.periods):,}, over {self.periods['hours'].sum():g} h"),
            ("Demand", f"{demand_mw.min():.6g} to {demand_mw.max():.6g} MW"),
            ("AC loss", f"{self._ac_mwh:.6g} MWh"),
        ]
        tone: Tone = "caution" if "NOT feasible" in self.conclusion[-1] else "neutral"
        return Page(f"One B matrix in every period: {self.title}", self.conclusion, totals, sections, tone)
