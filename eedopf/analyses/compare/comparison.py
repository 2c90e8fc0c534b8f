"""The optimizers' trials on one study."""

from dataclasses import replace
from typing import Any

import numpy as np

from eedopf.analyses.compare import tables
from eedopf.analyses.compare.conclusions import comparison_conclusion
from eedopf.analyses.compare.paper import PaperFindings
from eedopf.analyses.compare.runs import Trials
from eedopf.analyses.compare.solutions import best_schedule, solution_table, solutions_side_by_side
from eedopf.analyses.compare.statistics import SIGNIFICANCE, rank_tests
from eedopf.analyses.experiment import Experiment
from eedopf.analyses.findings import Figures
from eedopf.analyses.jobs import Runner
from eedopf.report.numbers import amount_format, p_phrase
from eedopf.report.page.content import Page, Section, Table, full_table
from eedopf.report.wording import bound_caveats, number, objective_label, objective_unit

_TARGET_SHARE = 1e-3


class Comparison(PaperFindings, Experiment):
    _KIND = "comparison"
    _TABLES = ("summary", "trials", "tests", "convergence", "solutions")
    _FACTS = ("best_known", "lower_bound", "bound_note", "target", "kruskal_p_value", "resumed")

    def __init__(
        self, planned: Trials, best_known: float | None, target: float | None, runner: Runner
    ) -> None:
        study, labels = planned.study, planned.labels
        runs, reference = planned.run(runner)
        super().__init__(study, runs, runner)
        records, self._best_known_from = [record for _, record in runs], "given"
        if best_known is None:
            labelled = zip([reference, *records], ["auto", *labels], strict=True)
            found = [(record["objective"], label) for record, label in labelled if record.get("feasible")]
            best_known, self._best_known_from = min(found, key=lambda pair: pair[0], default=(None, ""))
        if target is None and best_known is not None:
            target = best_known + _TARGET_SHARE * abs(best_known)
        self.best_known, self.lower_bound, self.target = best_known, reference.get("lower_bound"), target
        self.bound_note = reference.get("bound_note", "")
        self.trials = tables.trial_table(labels, runs, target)
        self.convergence = tables.convergence_table(
            labels, records, study.settings.optimizer.evaluations or 1
        )
        self.summary = tables.summarize(self.trials, self.best_known, self.lower_bound)
        self.kruskal_p_value, self.tests = rank_tests(self.trials)
        self.solutions = solution_table(study, self.trials, runs)
        minimized = study.settings.objective.minimize
        self._label, self._unit = objective_label(study, minimized), objective_unit(study, minimized)

    def _facts(self) -> dict[str, Any]:
        settings = self.study.settings.optimizer
        budget = {"evaluations": settings.evaluations, "polish": settings.polish}
        return budget | {"best_known_from": self._best_known_from} | super()._facts()

    def _paper_tables(self) -> dict[str, Table]:
        objective = tables.objective_columns(amount_format(self.best_known))
        effort = {
            name: column for name, column in tables.EFFORT_COLUMNS.items() if self.summary[name].notna().any()
        }
        tests = full_table("Mann-Whitney tests", tables.worded_tests(self.tests), tables.TEST_COLUMNS)
        return {
            "summary": full_table(f"{self._label}, gaps and effort", self.summary, objective | effort),
            "objective": full_table(f"{self._label}, over feasible trials", self.summary, objective),
            "effort": full_table("Gaps and effort", self.summary, effort),
            "tests": replace(tests, label_columns=2),
            "solutions": solutions_side_by_side(self.solutions),
        } | ({"schedule": best_schedule(self.solutions)} if self.study.profile else {})

    def _page(self) -> Page:
        shown, feasible = self._paper_tables(), self.trials["feasible"]
        overall = []
        if self.kruskal_p_value is not None:
            overall = [f"Kruskal-Wallis test of all optimizers at once: {p_phrase(self.kruskal_p_value)}."]
        how_tested = (
            f"Each pair is tested two-sided at {SIGNIFICANCE:.0%}, with Holm's correction. A trial that is "
            "not feasible ranks last. The chance is that of a trial of the first to beat one of the second."
        )
        how_drawn = "A curve starts once more than half of its trials have a feasible point."
        sections = [
            self._notices(),
            Section("results", "Results", plots=["box_plot"], tables=[shown["objective"], shown["effort"]]),
            Section("convergence", "Convergence", notes=[how_drawn]),
            Section("tests", "Significance", overall, tables=[shown["tests"]], notes=[how_tested]),
            Section(
                "solutions",
                "Best solutions",
                tables=[shown[name] for name in ("solutions", "schedule") if name in shown],
            ),
            Section("failed", "Failed trials", faults=self._failures()),
        ]
        return Page(
            self.title,
            [
                *comparison_conclusion(self.trials, self.summary, self.tests, self._unit),
                *self._bound_caveats(),
            ],
            self._totals(),
            sections,
            tone="neutral" if feasible.all() else "caution" if feasible.any() else "bad",
        )

    def _totals(self) -> list[tuple[str, str]]:
        settings = self.study.settings.optimizer
        totals = [
            ("Trials of each optimizer", f"{self.summary['trials'].iloc[0]}, from seed {settings.seed}"),
            (
                "Evaluations a trial",
                f"{settings.evaluations:,}, {'with' if settings.polish else 'no'} polish",
            ),
        ]
        amounts = {
            f"Best known ({self._best_known_from})": self.best_known,
            "Lower bound": self.lower_bound,
            "Target": self.target,
        }
        known = {name: value for name, value in amounts.items() if value is not None}
        return (
            totals
            + self._scope()
            + [(name, f"{number(value)} {self._unit}".rstrip()) for name, value in known.items()]
        )

    def _bound_caveats(self) -> list[str]:
        if self.lower_bound is None:
            return [f"No lower bound: {self.bound_note}."] * bool(self.bound_note)
        caveats = bound_caveats(self.bound_note)
        return [f"No dispatch is below the lower bound.{caveats}"] * bool(caveats)

    def _failures(self) -> list[str]:
        return [
            f"{label}, seed {job.options['seed']}: {record['error']} {record.get('error_place', '')}".rstrip()
            for label, (job, record) in zip(self.trials["optimizer"], self._runs, strict=True)
            if record.get("error")
        ]

    def _draw(self) -> Figures:
        from eedopf.analyses.compare.figures import Scale, box_plot, convergence_bands

        scale, figures = Scale(self._label, self._unit, self.best_known), {}
        searched = self.convergence[self.convergence["feasible_share"] > 0]
        has_controls = any(np.size(record.get("x", ())) for _, record in self._runs)
        if has_controls and searched["evaluations"].nunique() > 1:
            figures["convergence"] = convergence_bands(
                self.convergence, scale, self.study.settings.optimizer.polish
            )
        if self.trials["feasible"].any():
            figures["box_plot"] = box_plot(self.trials, scale)
        return figures
