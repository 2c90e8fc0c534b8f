"""A reproduction in the terminal."""

import pandas as pd
from rich.console import Console

from eedopf.analyses.papers.api import Reproduction, Reproductions
from eedopf.analyses.papers.claims import FAILS, HOLDS
from eedopf.analyses.papers.page import (
    AUDITED,
    CONVERGENCE_COLUMNS,
    CONVERGENCE_TITLE,
    NAMES,
    OBJECTIVE_COLUMNS,
    UNDECIDED,
    convergence_rows,
    objective_rows,
    objective_title,
)
from eedopf.report.numbers import p_phrase, percent_text
from eedopf.report.page.plain import print_conclusion
from eedopf.report.terminal import heading, print_lines, print_section, print_sentence, print_table, text

_SIDES = {
    "printed": ("Printed", ".8g"),
    "audited": ("Audited", ".6g"),
    "ours": ("Our best", ".6g"),
    "optimum": ("Optimum", ".6g"),
}
_COLOURS = {HOLDS: "green", FAILS: "red"}
_MAX_ROWS = 100
_WIDE_COLUMNS = 104


def print_reproductions(console: Console, papers: Reproductions) -> None:
    print_conclusion(console, papers._page())
    for found in papers.values():
        console.line(2)
        print_reproduction(console, found)


def print_reproduction(console: Console, found: Reproduction) -> None:
    print_conclusion(console, found._page())
    console.print()
    print_sentence(console, text(f"{found.citation}."))
    heading(console, objective_title(found.comparison))
    _print(console, objective_rows(found.comparison), OBJECTIVE_COLUMNS)
    print_lines(console, [AUDITED])
    heading(console, "Audit of the printed dispatches")
    print_lines(console, [_audit_line(row) for row in found.audits.to_dict("records")], _MAX_ROWS)
    _print_details(console, found)
    _print_claims(console, found.claims)
    print_section(console, "Our set-up", found.notes)


def _audit_line(row: dict) -> str:
    place = f"{row['case']}, {row['method']}"
    if not row["feasible"]:
        return f"{place}: NOT feasible. {row['faults']}."
    above = row["above_optimum"]
    distance = f"{percent_text(100 * above)} above the optimum" if above > 0 else "at the optimum"
    return f"{place}: feasible within its rounding, and {distance}."


def _print_details(console: Console, found: Reproduction) -> None:
    losses = found.totals[found.totals["quantity"] == "loss_mw"].dropna(subset="printed")
    priced = found.totals[found.totals["quantity"].str.startswith("priced_")].dropna(subset="printed")
    priced = priced.assign(quantity=priced["quantity"].str.removeprefix("priced_"))
    areas = found.areas[found.areas["quantity"] == "emission_nox"].dropna(subset="printed")
    for title, rows, names in (
        ("Loss, MW", losses, {}),
        ("Cost by pollutant", priced, {"quantity": ("Pollutant", "")}),
        ("NOx by area, kg/h", areas, {"area": ("Area", "")}),
    ):
        if len(rows):
            heading(console, title)
            _print(console, rows, names | _SIDES)
    table = found.convergence
    if table["printed_iterations"].notna().any():
        heading(console, CONVERGENCE_TITLE)
        _print(console, convergence_rows(table), CONVERGENCE_COLUMNS)


def _print(console: Console, rows: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> None:
    """A case is named once: beside its first row, or above it where the terminal is narrow."""
    if console.width >= _WIDE_COLUMNS:
        shown = rows.assign(case=rows["case"].mask(rows["case"].duplicated(), ""))
        print_table(console, shown, NAMES | columns, _MAX_ROWS)
        return
    columns = {name: column for name, column in columns.items() if rows[name].notna().any()}
    lines = []
    for case, group in rows.groupby("case", sort=False):
        lines.append(dict.fromkeys(columns, _Blank()) | {"method": case})
        lines += group.assign(method="  " + group["method"]).to_dict("records")
    print_table(console, pd.DataFrame(lines), {"method": ("", "")} | columns, _MAX_ROWS)


class _Blank:
    """An empty cell in a column of any format."""

    def __format__(self, spec: str) -> str:
        return ""


def _print_claims(console: Console, claims: pd.DataFrame) -> None:
    heading(console, "Claims, tested on our runs")
    for claim, rows in claims.groupby("claim", sort=False):
        print_lines(console, [str(claim)])
        for row in rows.to_dict("records"):
            p_value = "" if pd.isna(row["p_value"]) else f" ({p_phrase(row['p_value'])})"
            verdict = text(row["verdict"].capitalize(), _COLOURS.get(row["verdict"], "yellow"))
            evidence = text(f" on {row['case']}: {row['evidence']}{p_value}.", "default")
            print_sentence(console, verdict + evidence, "    ", 6)
    if not claims["verdict"].isin([HOLDS, FAILS]).all():
        print_lines(console, [UNDECIDED])
