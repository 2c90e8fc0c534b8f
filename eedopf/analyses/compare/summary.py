"""A comparison of optimizers in the terminal."""

from rich.console import Console

from eedopf.analyses.compare.api import Comparison
from eedopf.analyses.compare.statistics import SIGNIFICANCE
from eedopf.analyses.compare.tables import EFFORT_COLUMNS, OBJECTIVE_COLUMNS, TEST_COLUMNS
from eedopf.report.terminal import heading, print_lines, print_section, print_table, text
from eedopf.report.wording import number, objective_label


def print_comparison(console: Console, comparison: Comparison) -> None:
    settings, summary = comparison.study.settings, comparison.summary
    polish = "with polish" if settings.optimizer.polish else "no polish"
    console.print(text(comparison.title, "bold"))
    console.print(
        f"{summary['trials'].iloc[0]} trials at {settings.optimizer.evaluations:,} evaluations, {polish}."
    )
    if comparison.resumed:
        console.print(f"Resumed: {comparison.resumed} finished runs were kept.")
    heading(
        console, f"{objective_label(comparison.study, settings.objective.minimize)}, over feasible trials"
    )
    print_table(console, summary, OBJECTIVE_COLUMNS)
    heading(console, "Reliability and effort")
    print_table(console, summary, EFFORT_COLUMNS | {"gap_to_bound_percent": ("To bound %", ".4f")})
    if comparison.best_known is not None:
        bound = "" if comparison.lower_bound is None else f", lower bound {number(comparison.lower_bound)}"
        best = f"Best known {number(comparison.best_known)} ({comparison._best_known_from}){bound}"
        print_lines(console, [f"{best}, target {number(comparison.target)}."])
    if len(comparison.tests):
        overall = f"Kruskal-Wallis p = {comparison.kruskal_p_value:.2g}"
        heading(console, f"Mann-Whitney tests at {SIGNIFICANCE:.0%} ({overall})")
        tests = comparison.tests.assign(better=comparison.tests["better"].replace("", "not shown"))
        print_table(console, tests, TEST_COLUMNS)
    failed = comparison.trials[comparison.trials["error"] != ""].to_dict("records")
    lines = [f"{row['optimizer']}, seed {row['seed']}: {row['error']}" for row in failed]
    print_section(console, "Failed trials", lines, 5, "red")
