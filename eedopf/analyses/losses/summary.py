"""A comparison of loss models in the terminal."""

from rich.console import Console

from eedopf.analyses.losses.api import LossComparison
from eedopf.analyses.losses.tables import MODEL_LABELS, labelled
from eedopf.report.terminal import heading, print_lines, print_pairs, print_section, print_table, text
from eedopf.report.wording import OBJECTIVE_LABELS, limit_sentences

_MAX_VIOLATIONS = 4


def print_losses(console: Console, found: LossComparison) -> None:
    base, base_case = found.base, found._base_case
    console.print(text(found.title, "bold"))
    console.print(f"Derived at {base['demand_mw']:.6g} MW, with {base['description']}.")
    console.print("Voltage set-points, taps and shunts stay as the network has them.")
    heading(console, "Loss at that point")
    print_pairs(
        console,
        [(MODEL_LABELS[name], f"{base[f'{name}_loss_mw']:.6f} MW") for name in ("ac", *found.formulas)],
    )

    heading(console, "Error of each formula against AC")
    columns = {
        "test": ("Test", ""),
        "points": ("Points", "d"),
        "model": ("Formula", ""),
        "mean_error_mw": ("Mean MW", ".4f"),
        "worst_error_mw": ("Worst MW", ".4f"),
        "mean_error_percent": ("Mean %", ".2f"),
        "worst_error_percent": ("Worst %", ".2f"),
    }
    print_table(console, labelled(found.accuracy), columns)
    if found.sample_spread < 1:
        print_lines(
            console, [f"Random dispatches use {found.sample_spread:.0%} of each range; wider ones diverge."]
        )

    heading(console, "Incremental loss, MW for one more MW taken back at the slack")
    columns = {"name": ("Unit", ""), "bus": ("Bus", "d"), "p_mw": ("P MW", ".2f")}
    print_table(
        console,
        found.incremental,
        columns | {name: (label, ".4f") for name, label in MODEL_LABELS.items()},
        20,
    )

    if base_case.optimum is None:
        print_section(console, "No dispatch was made with these formulas", [base_case.note])
        return
    label, unit = OBJECTIVE_LABELS[base_case.optimum.objective_name].lower(), base_case.optimum.objective_unit
    heading(console, f"Each model's dispatch, replayed on the AC network ({label}, {unit})")
    columns = {
        "model": ("Model", ""),
        "slack_mismatch_mw": ("Slack mismatch, MW", "+.3f"),
        "planned_objective": ("Planned", "#.7g"),
        "true_objective": ("True", "#.7g"),
        "extra": ("Over AC optimum", "+.4g"),
        "verdict": ("Verdict", ""),
    }
    print_table(console, labelled(found.consequence), columns)
    print_lines(console, [base_case.note] if base_case.note else [])
    for name, rows in found.violations.groupby("model", sort=False):
        print_section(
            console, f"Limits broken with {MODEL_LABELS[str(name)]}", limit_sentences(rows), _MAX_VIOLATIONS
        )
