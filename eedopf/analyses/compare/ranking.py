"""The same optimizers on several studies, ranked."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from eedopf.analyses.compare import tables
from eedopf.analyses.compare.comparison import Comparison
from eedopf.analyses.compare.conclusions import ranking_conclusion
from eedopf.analyses.compare.paper import PaperFindings
from eedopf.analyses.compare.statistics import SIGNIFICANCE, friedman_tests, optimizer_ranks
from eedopf.analyses.findings import Figures
from eedopf.report.numbers import amount_format, counted, formatted
from eedopf.report.page.content import Page, Section, Table, full_table


def study_folders(names: Iterable[str]) -> dict[str, Path]:
    """Where each study's comparison goes, within the ranking's folder."""
    taken: dict[str, str] = {}
    for name in names:
        slug = re.sub(r"[^\w-]+", "-", name).strip("-").lower()[:60] or "study"
        while slug in taken:
            slug += "_"
        taken[slug] = name
    return {name: Path("studies", slug) for slug, name in taken.items()}


class Ranking(PaperFindings):
    """`comparisons` holds each study's own, by name. `summary` and `trials` stack theirs."""

    _KIND = "ranking"
    _TABLES = ("ranks", "tests", "summary", "trials")
    _FACTS = ("friedman_statistic", "friedman_p_value", "resumed")

    def __init__(self, comparisons: Mapping[str, Comparison]) -> None:
        self.comparisons = dict(comparisons)
        self.title = f"Optimizers ranked over {counted(len(comparisons), 'study', 'studies')}"
        self.resumed = sum(found.resumed for found in comparisons.values())
        self._ranks = pd.DataFrame(
            {name: optimizer_ranks(found.trials) for name, found in comparisons.items()}
        ).T
        self.trials = self._stacked("trials")
        self.summary = self._stacked("summary").assign(rank=self._ranks.to_numpy().ravel())
        self.ranks = pd.DataFrame(
            {
                "mean_rank": self._ranks.mean(),
                "first_places": self._ranks.eq(self._ranks.min(axis=1), axis=0).sum(),
                "feasible_rate": self.trials.groupby("optimizer", sort=False)["feasible"].mean(),
            }
        )
        self.ranks = self.ranks.sort_values("mean_rank", kind="stable").rename_axis("optimizer").reset_index()
        self.friedman_statistic, self.friedman_p_value, self.tests = friedman_tests(self._ranks)
        # Every study lists the pairs in the same order.
        winners = pd.DataFrame({name: found.tests["better"] for name, found in comparisons.items()})
        for column, winner in (("wins", self.tests["first"]), ("ties", ""), ("losses", self.tests["second"])):
            self.tests[column] = winners.eq(winner, axis=0).sum(axis=1)

    def _stacked(self, table: str) -> pd.DataFrame:
        parts = {name: found.tables[table] for name, found in self.comparisons.items()}
        return pd.concat(parts, names=["study"]).reset_index("study").reset_index(drop=True)

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {
            "studies": {name: found.to_dict() for name, found in self.comparisons.items()}
        }

    def _paper_tables(self) -> dict[str, Table]:
        columns = {"optimizer": ("Optimizer", ""), "mean_rank": ("Mean rank", ".2f")}
        columns |= {"first_places": ("First places", "d"), "feasible_rate": ("Feasible", ".0%")}
        ranks = self.ranks.copy()
        for place, name in enumerate(self.comparisons):
            ranks[str(place)] = ranks["optimizer"].map(self._ranks.loc[name])
            columns[str(place)] = (name, "g")
        tests = full_table("Post-hoc tests", tables.worded_tests(self.tests), tables.POST_HOC_COLUMNS)
        return {
            "ranks": full_table("Friedman ranks, and the rank on each study", ranks, columns),
            "tests": replace(tests, label_columns=2),
            "summary": replace(self._summary_table(), label_columns=2),
        }

    def _summary_table(self) -> Table:
        """Each study has its own scale, and so its own decimals."""
        shown = self.summary.copy()
        specs = [amount_format(self.comparisons[name].best_known) for name in shown["study"]]
        for name in tables.STATISTICS:
            cells = zip(shown[name], specs, strict=True)
            shown[name] = [None if pd.isna(value) else formatted(value, spec) for value, spec in cells]
        units = {
            name: f"{name} ({found._unit})".removesuffix(" ()") for name, found in self.comparisons.items()
        }
        shown["study"] = shown["study"].map(units).mask(shown["study"].duplicated(), "")
        columns = {"study": ("Study", "")} | tables.objective_columns(">")
        return full_table("Objective, over feasible trials", shown, columns)

    def _page(self) -> Page:
        shown, feasible = self._paper_tables(), self.trials["feasible"]
        how_ranked = (
            "On each study, rank 1 has the lowest median. A trial that is not feasible counts as worst, and "
            "equal medians share their ranks."
        )
        how_tested = (
            f"Each pair's mean ranks are tested two-sided at {SIGNIFICANCE:.0%}, with Holm's correction. "
            "Wins, ties and losses count the studies on which a Mann-Whitney test finds the first better, "
            "neither, or the second."
        )
        pages = {name: found._page() for name, found in self.comparisons.items()}
        links = [
            (name, (folder / "report.html").as_posix(), pages[name].conclusion[0])
            for name, folder in study_folders(pages).items()
        ]
        failures = [
            f"{name}, {line}" for name, found in self.comparisons.items() for line in found._failures()
        ]
        sections = [
            Section("ranks", "Ranks", tables=[shown["ranks"]], notes=[how_ranked]),
            Section("tests", "Significance", tables=[shown["tests"]], notes=[how_tested]),
            Section("studies", "Each study", links=links, plots=["gaps"], tables=[shown["summary"]]),
            Section("failed", "Failed trials", faults=failures),
        ]
        totals = [("Studies", str(len(pages))), ("Optimizers", str(len(self.ranks)))]
        totals += [("Trials of each, a study", str(self.summary["trials"].iloc[0]))]
        totals += [("Feasible trials", f"{feasible.sum():,} of {len(feasible):,}")]
        return Page(
            self.title,
            ranking_conclusion(self.ranks, self.tests, self.friedman_p_value, self.trials),
            totals,
            sections,
            tone="neutral" if feasible.all() else "caution" if feasible.any() else "bad",
        )

    def _draw(self) -> Figures:
        from eedopf.analyses.compare.figures import gap_plot, rank_plot

        figures = {"ranks": rank_plot(self._ranks)} if len(self.ranks) > 1 else {}
        if self.summary["gap_percent"].notna().any():
            figures["gaps"] = gap_plot(self.summary)
        return figures

    def _write_overview(self, folder: Path, figures: bool) -> None:
        """Enough for the experiment's own folder, where each comparison has already written itself."""
        super()._write(folder, figures)

    def _write(self, folder: Path, figures: bool) -> None:
        self._write_overview(folder, figures)
        for name, subfolder in study_folders(self.comparisons).items():
            self.comparisons[name].save(folder / subfolder, figures=figures)
