"""An audit or a claim in the terminal."""

import math
from collections.abc import Mapping
from typing import Any

from rich.console import Console

from eedopf.analyses.check.api import Audit, against_best, verdict
from eedopf.analyses.check.claim import Claim
from eedopf.report.numbers import formatted
from eedopf.report.page.plain import print_conclusion
from eedopf.report.periods import dated
from eedopf.report.summary import print_dispatch, print_notices
from eedopf.report.terminal import heading, print_pairs, print_section, print_sentence, text
from eedopf.report.wording import limit_sentence, number, totals

_MAX_LIMITS_SHOWN = 200


def print_audit(console: Console, audit: Audit) -> None:
    console.print(text(audit.title, "bold"))
    print_sentence(console, text(verdict(audit), "bold green" if audit.feasible else "bold red"))
    print_notices(console, audit.result)
    console.print()
    print_pairs(console, [*totals(audit.result), *_balance(audit)])
    print_dispatch(console, audit.result)
    enforced = audit.violations["enforced"].astype(bool)
    for title, rows, style in (
        ("Broken limits", audit.violations[enforced], "red"),
        ("Broken, but switched off", audit.violations[~enforced], "yellow"),
        ("Within the rounding of the digits", audit.within_rounding, ""),
    ):
        lines = [_with_allowance(row) for row in dated(audit.result, rows).to_dict("records")]
        print_section(console, title, lines, _MAX_LIMITS_SHOWN, style)
    print_section(console, "Against our best", against_best(audit))
    print_section(console, "Notes", audit.notes)


def print_claim(console: Console, claim: Claim) -> None:
    page = claim._page()
    print_conclusion(console, page)
    console.print()
    print_pairs(console, page.totals)
    for section in page.sections:
        print_section(console, section.title, section.sentences)
        if section.commands:
            heading(console, section.title)
        for sentence, flags in section.commands:
            print_sentence(console, text(sentence), "  ", 2)
            console.print(text(f"    {flags}", "cyan"), soft_wrap=True)


def fault_sentence(row: Mapping[Any, Any]) -> str:
    """One row of an audit's `violations`."""
    needed = row["element"] == "slack" and row["kind"] != "balance"
    return limit_sentence(row) + ", at the output that the network needs" * needed


def _with_allowance(row: Mapping[Any, Any]) -> str:
    allowance = f"{number(row['allowance'], 2)} {row['unit']}".rstrip()
    return fault_sentence(row) + f"; rounding explains up to {allowance}" * bool(row["allowance"])


def _balance(audit: Audit) -> list[tuple[str, str]]:
    rows = []
    if math.isfinite(audit.balance_mw):
        balance = formatted(round(audit.balance_mw, 6), "+.6g")
        worst = " in the worst period" * bool(len(audit.periods))
        rows.append(("Balance", f"{balance} MW{worst} (generation - demand - loss)"))
    for unit in audit.units.to_dict("records"):
        if math.isfinite(needed_mw := unit.get("needed_p_mw", math.nan)):
            stated = f"{number(unit['p_mw'])} MW stated, " * (unit["p_mw"] != needed_mw)
            rows.append((f"Slack {unit['name']}", f"{stated}{number(needed_mw)} MW needed by the network"))
    return rows
