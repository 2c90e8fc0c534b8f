"""`eedopf.reproduce`: one paper's experiments, run again and set beside what it printed."""

from dataclasses import asdict
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from eedopf.analyses.findings import Figures, Findings
from eedopf.analyses.papers import afandi, chen, dpso, humena, pitono, tables
from eedopf.analyses.papers.claims import HOLDS, Claim
from eedopf.analyses.papers.page import paper_page
from eedopf.analyses.papers.runs import Runs, run_paper
from eedopf.analyses.papers.verdict import claim_verdicts, overall_verdict
from eedopf.errors import InputError, suggest
from eedopf.io.folders import staged_folder
from eedopf.model.notices import listed
from eedopf.report.page.content import Page, Section
from eedopf.report.progress import ProgressChoice, shown_progress

PAPERS = {module.PAPER.name: module for module in (pitono, chen, afandi, humena, dpso)}
_MAX_TRIALS = 10_000


def reproduce(
    paper: str,
    *,
    trials: int | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: ProgressChoice = None,
) -> "Reproduction":
    """Reruns the experiments of "pitono", "chen", "afandi", "humena" or "dpso", and tests its claims.

    Each search runs `trials` times without polish, with seeds from `seed` up; the default depends on the
    paper. `progress` is called with the runs done and their total.
    """
    module = PAPERS[paper_name(paper)]
    if trials is not None and not (isinstance(trials, Integral) and 1 <= trials <= _MAX_TRIALS):
        raise InputError(f"trials is {trials!r}. Give a whole number from 1 to {_MAX_TRIALS:,}.")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    with shown_progress(module.PAPER.name, progress) as update:
        runs = run_paper(module.PAPER, trials, int(seed), workers, update)
    return Reproduction(runs, module.claims(runs), int(seed))


def paper_name(paper: object) -> str:
    name = str(paper).lower()
    if name not in PAPERS:
        raise InputError(f"There is no paper {paper!r:.60}. {suggest(name.partition('-')[0], PAPERS)}")
    return name


class Reproduction(Findings):
    """In the tables, `audited` is the printed dispatch recomputed, and `ours` is our best feasible run."""

    _KIND = "reproduction"
    _TABLES = (
        "comparison",
        "claims",
        "audits",
        "totals",
        "dispatches",
        "convergence",
        "trials",
        "areas",
        "ties",
        "voltages",
        "variations",
    )
    _FACTS = ("paper", "verdict", "citation", "seed", "notes")

    def __init__(self, runs: Runs, claims: list[Claim], seed: int) -> None:
        self._runs, self.seed = runs, seed
        self.paper, self.title, self.citation = runs.paper.name, runs.paper.title, runs.printed.citation
        self.notes = list(runs.paper.notes)
        self.comparison, self.totals = tables.comparison_table(runs), tables.totals_table(runs)
        self.claims = pd.DataFrame(map(asdict, claims)).astype({"p_value": float})
        self.audits, self.dispatches = tables.audit_table(runs), tables.dispatch_table(runs)
        self.convergence, self.trials = tables.convergence_table(runs), tables.trial_table(runs)
        self.areas, self.ties = tables.area_table(runs), tables.tie_table(runs)
        self.voltages = tables.voltage_table(runs)
        self.variations = tables.variation_table(runs)
        self.verdict = overall_verdict(self.claims, self.audits)

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"setups": [asdict(case) for case in self._runs.paper.cases]}

    def _draw(self) -> Figures:
        from eedopf.analyses.papers.figures import draw_paper

        return draw_paper(self._runs)

    def _page(self) -> Page:
        return paper_page(self._runs.paper, self.citation, self.tables)


class Reproductions(dict[str, Reproduction]):
    """Several papers by name, each saved in a folder of that name."""

    def to_dict(self) -> dict[str, Any]:
        return {"format": 1, "papers": {name: found.to_dict() for name, found in self.items()}}

    def save(self, folder: Path, *, figures: bool, overwrite: bool) -> Path:
        with staged_folder(folder, overwrite) as stage:
            for name, found in self.items():
                found.save(stage / name, figures=figures)
            if figures:
                from eedopf.report.page.writing import write_page  # needs jinja2

                write_page(self._page(), {}, stage)
                (stage / "figures").rmdir()
        return folder

    def _page(self) -> Page:
        names: dict[str, list[str]] = {}
        for name, found in self.items():
            names.setdefault(found.verdict.capitalize(), []).append(name)
        verdict = " ".join(f"{verdict}: {listed(papers, len(papers))}." for verdict, papers in names.items())
        claims = pd.concat([claim_verdicts(found.claims) for found in self.values()])
        audits = pd.concat([found.audits["feasible"] for found in self.values()])
        counts = (
            f"{(claims == HOLDS).sum()} of {len(claims)} claims hold in every case, and {audits.sum()} of "
            f"{len(audits)} printed dispatches are feasible."
        )
        links = [
            (found.title, f"{name}/report.html", found._page().conclusion[0]) for name, found in self.items()
        ]
        return Page(
            "The papers, rerun", [verdict, counts], sections=[Section("papers", "Each paper", links=links)]
        )
