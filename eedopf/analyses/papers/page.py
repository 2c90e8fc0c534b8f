"""What the report of a reproduction says."""

from collections.abc import Mapping

import pandas as pd

from eedopf.analyses.papers.claims import FAILS
from eedopf.analyses.papers.runs import CONVERGED_GAP
from eedopf.analyses.papers.setups import Paper
from eedopf.analyses.papers.verdict import (
    NOT_REPRODUCED,
    REPRODUCED,
    claim_verdicts,
    overall_verdict,
    verdict_sentences,
)
from eedopf.report.numbers import p_text
from eedopf.report.page.content import ALL_PLOTS, Page, Section, Table, Tone, table

NAMES = {"case": ("Case", ""), "method": ("Method", "")}
OBJECTIVE_COLUMNS = {
    "printed": ("Printed", ".8g"),
    "audited": ("Audited", ".7g"),
    "mark": ("", ""),
    "best": ("Our best", ".7g"),
    "median": ("Median", ".7g"),
    "feasible": ("Feasible", ""),
    "optimum": ("Optimum", ".7g"),
}
CONVERGENCE_COLUMNS = {
    "done": ("Runs", ""),
    "printed_iterations": ("Printed", "g"),
    "iterations": ("Iterations", "g"),
    "evaluations": ("Evaluations", ".0f"),
    "printed_seconds": ("Printed s", "g"),
    "seconds": ("CPU s", ".3f"),
}
CONVERGENCE_TITLE = f"To come within {CONVERGED_GAP:.2%} of the optimum: medians"
AUDITED = "Audited: the printed dispatch, recomputed. ! marks an infeasible one."
UNDECIDED = "Not shown: these runs neither support nor refute it. More --trials may."
_TONES: dict[str, Tone] = {REPRODUCED: "good", NOT_REPRODUCED: "bad"}


def objective_rows(comparison: pd.DataFrame) -> pd.DataFrame:
    """The count of feasible runs is left empty if all are."""
    counts = comparison[["feasible_runs", "runs"]].to_numpy()
    all_feasible = (counts[:, 0] == counts[:, 1]).all()
    return comparison.assign(
        mark=comparison["audit_feasible"].map({False: "!"}).fillna(""),
        feasible=[None if all_feasible else f"{ok}/{runs}" if runs else "" for ok, runs in counts],
    )


def convergence_rows(convergence: pd.DataFrame) -> pd.DataFrame:
    return convergence.assign(
        done=convergence["converged_runs"].astype(str) + "/" + convergence["runs"].astype(str)
    )


def objective_title(comparison: pd.DataFrame) -> str:
    return f"Objective, {' or '.join(comparison['unit'].unique())}"


def paper_page(paper: Paper, citation: str, tables: Mapping[str, pd.DataFrame]) -> Page:
    comparison, claims, audits, trials = (
        tables[name] for name in ("comparison", "claims", "audits", "trials")
    )
    objectives = objective_rows(comparison)
    audit_columns = NAMES | {"state": ("Feasible", ""), "above": ("Above the optimum (%)", ".4f")}
    audit_rows = audits.assign(
        state=audits["feasible"].map({True: "yes", False: "NO"}),
        above=100 * audits["above_optimum"].where(audits["feasible"]),
    )
    audit_table = table("Audits", audit_rows, audit_columns | {"faults": ("Faults", "")}, ~audits["feasible"])
    sections = [
        Section("claims", "Claims, tested on our runs", tables=_claim_tables(claims), notes=[UNDECIDED]),
        Section(
            "objectives",
            "Printed results beside ours",
            tables=[
                table(
                    objective_title(comparison),
                    objectives,
                    NAMES | OBJECTIVE_COLUMNS,
                    objectives["mark"] != "",
                )
            ],
            notes=[AUDITED],
        ),
        Section("audits", "Printed dispatches, recomputed", tables=[audit_table]),
        Section(
            "plots",
            "The paper's plots, from our runs",
            plots=ALL_PLOTS,
            tables=[
                table(CONVERGENCE_TITLE, convergence_rows(tables["convergence"]), NAMES | CONVERGENCE_COLUMNS)
            ],
        ),
        Section("setup", "The paper and our set-up", [f"{citation}.", *paper.notes]),
    ]
    totals = [("Cases", str(len(paper.cases))), ("Our runs", f"{len(trials):,}, with no polish")]
    totals.append(("Feasible runs", f"{trials['feasible'].sum():,}"))
    tone = _TONES.get(overall_verdict(claims, audits), "caution")
    return Page(paper.title, verdict_sentences(claims, audits, comparison), totals, sections, tone)


def _claim_tables(claims: pd.DataFrame) -> list[Table]:
    joint = claim_verdicts(claims).reset_index()
    columns = {"claim": ("Claim", ""), "verdict": ("Verdict", "")}
    cases = claims.assign(
        claim=claims["claim"].mask(claims["claim"].duplicated(), ""),
        p_value=claims["p_value"].map(p_text, na_action="ignore"),
    )
    details = {"claim": ("Claim", ""), "case": ("Case", ""), "verdict": ("Verdict", "")}
    details |= {"evidence": ("Evidence", ""), "p_value": ("p", ">")}
    return [table("Claims", joint, columns, joint["verdict"] == FAILS), table("Case by case", cases, details)]
