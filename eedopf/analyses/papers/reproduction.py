"""`reproduce`: one paper's experiments, run again and set beside what it printed."""

import html
from collections.abc import Callable
from dataclasses import asdict
from numbers import Integral
from typing import TYPE_CHECKING, Any

import pandas as pd

from eedopf.analyses.check.audit import fault_sentence
from eedopf.analyses.findings import Findings
from eedopf.analyses.papers import afandi, chen, dpso, humena, pitono, tables
from eedopf.analyses.papers.claims import Claim
from eedopf.analyses.papers.runs import Runs, run_paper
from eedopf.errors import InputError, suggest
from eedopf.pipeline.result import notebook_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPERS = {module.PAPER.name: module for module in (pitono, chen, afandi, humena, dpso)}
_MAX_TRIALS = 10_000


def reproduce(
    paper: str,
    *,
    trials: int | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: Callable[[int, int], None] | None = None,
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
    runs = run_paper(module.PAPER, trials, int(seed), workers, progress)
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
    )

    def __init__(self, runs: Runs, claims: list[Claim], seed: int) -> None:
        self._runs, self.seed = runs, seed
        self.paper, self.title, self.citation = runs.paper.name, runs.paper.title, runs.printed.citation
        self.notes = list(runs.paper.notes)
        self.comparison, self.totals = tables.comparison_table(runs), tables.totals_table(runs)
        self.claims = pd.DataFrame(map(asdict, claims)).astype({"p_value": float})
        self.audits, self.dispatches = _audit_table(runs), tables.dispatch_table(runs)
        self.convergence, self.trials = tables.convergence_table(runs), tables.trial_table(runs)
        self.areas, self.ties = tables.area_table(runs), tables.tie_table(runs)
        self.voltages = tables.voltage_table(runs)

    def _facts(self) -> dict[str, Any]:
        setups = [asdict(case) for case in self._runs.paper.cases]
        facts = {"paper": self.paper, "citation": self.citation, "seed": self.seed}
        return facts | {"notes": self.notes, "setups": setups}

    def _draw(self) -> "dict[str, Figure]":
        from eedopf.analyses.papers.figures import draw_paper

        return draw_paper(self._runs)

    def _repr_html_(self) -> str:
        lead = f"<b>{html.escape(self.title)}</b><br>{html.escape(self.citation)}"
        with pd.option_context("display.max_colwidth", None):
            return notebook_html(lead, {"Comparison": self.comparison, "Claims": self.claims})


def _audit_table(runs: Runs) -> pd.DataFrame:
    rows = []
    for (case, method), audit in runs.audits.items():
        faults = audit.violations[audit.violations["enforced"].astype(bool)].to_dict("records")
        printed = runs.printed.rows[case, method]["objective"]
        rows.append(
            {
                "case": case,
                "method": method,
                "feasible": audit.feasible,
                "balance_mw": audit.facts["balance_mw"],
                "printed_less_audited": printed - audit.objective,
                "above_optimum": audit.objective / runs.optima[case].objective - 1,
                "faults": "; ".join(map(fault_sentence, faults)),
            }
        )
    return pd.DataFrame(rows)
