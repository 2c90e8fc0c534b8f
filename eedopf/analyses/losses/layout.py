"""What the terminal and the page both show of one island, in order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eedopf.analyses.losses.assessment import Assessment, Formulas
from eedopf.analyses.losses.conclusion import amount, subject
from eedopf.analyses.losses.tables import MODEL_LABELS, coefficient_table, labelled
from eedopf.report.page.content import Section, table
from eedopf.report.periods import dated
from eedopf.report.prices import price_text
from eedopf.report.terminal import Columns
from eedopf.report.wording import OBJECTIVE_LABELS, limit_sentences

MAX_PRINTED_UNITS = 12


@dataclass(frozen=True, eq=False)
class Part:
    name: str
    title: str
    sentences: Sequence[str] = ()
    tables: Sequence[tuple[str, pd.DataFrame, Columns]] = ()  # each with its title
    plots: Sequence[str] = ()
    faults: Sequence[str] = ()

    def section(self, lead: str = "", suffix: str = "") -> Section:
        plots, tables = [name + suffix for name in self.plots], [table(*shown) for shown in self.tables]
        return Section(
            self.name + suffix, lead + self.title, self.sentences, self.faults, plots=plots, tables=tables
        )


def parts(island: Assessment, base_mva: float, formulas: Sequence[str]) -> Iterator[Part]:
    """`formulas` are those whose coefficients are shown."""
    yield coefficients_part(island, base_mva, formulas)
    yield _accuracy(island)
    yield from consequence_parts(island)
    columns = {"name": ("Branch", ""), "flow_mw": ("Flow MW", ".3f"), "loss_mw": ("Loss MW", ".5f")}
    tables = [("Branches", island.branches, columns | {"share_percent": ("Share %", ".1f")})]
    yield Part("branches", "Where the loss arises, at the base point", (), tables, ["branch_losses"])
    columns = {"name": ("Unit", ""), "bus": ("Bus", "d"), "p_mw": ("P MW", ".2f")}
    columns |= {name: (label, ".4f") for name, label in MODEL_LABELS.items()}
    if len(island.names) > 1:
        sentence = "MW lost for one more MW from each unit, taken back at the slack."
        tables = [("Units", island.incremental, columns)]
        yield Part("incremental", "Incremental losses", [sentence], tables, ["incremental_losses"])


def coefficients_part(island: Formulas, base_mva: float, formulas: Sequence[str]) -> Part:
    base, names = island.base, island.names
    sentences = [
        f"Loss = P'BP + B0.P + B00. Derived at {base['demand_mw']:.6g} MW of demand, with "
        f"{base['description']}; the AC loss there is {price_text(base['ac_loss_mw'], 6)} MW. Voltage "
        "set-points, taps and shunts stay as the network has them."
    ]
    if len(names) > MAX_PRINTED_UNITS:
        return Part(
            "coefficients",
            "Coefficients",
            [*sentences, f"With more than {MAX_PRINTED_UNITS} units, they are only in the files."],
        )
    scales = {base_mva: (f"per unit on {base_mva:g} MVA", "")}
    scales[1.0] = ("per MW" + ", which is per unit on 1 MVA" * (base_mva == 1), " MW")
    tables = []
    for model in formulas:
        formula = island.formulas[model]
        for scale, (unit, constant) in scales.items():
            spec = _decimals(formula.b * scale)
            columns = {"name": ("B", "")} | {f"b_{column}": (name, spec) for column, name in enumerate(names)}
            label = MODEL_LABELS[model][0].upper() + MODEL_LABELS[model][1:]
            table = coefficient_table(formula, names, scale)
            table["b00"] = [price_text(formula.b00_mw / scale), *[""] * (len(names) - 1)]
            columns |= {"b0": ("B0", ".6f"), "b00": (f"B00{constant}", ">")}
            tables.append((f"{label}, {unit}", table, columns))
    return Part("coefficients", "Coefficients", sentences, tables)


def _decimals(values: np.ndarray) -> str:
    """Four significant digits of the largest."""
    return f".{int(np.clip(3 - np.floor(np.log10(np.abs(values).max(initial=0.0) or 1.0)), 1, 12))}f"


def _accuracy(island: Assessment) -> Part:
    error_spec = _decimals(island.accuracy["worst_error_mw"].to_numpy(float))
    columns = {
        "test": ("Test", ""),
        "points": ("Points", "d"),
        "model": ("Formula", ""),
        "mean_error_mw": ("Mean MW", error_spec),
        "worst_error_mw": ("Worst MW", error_spec),
        "mean_error_percent": ("Mean %", ".2f"),
        "worst_error_percent": ("Worst %", ".2f"),
    }
    tables = [("Errors", labelled(island.accuracy), columns)]
    if len(island.sweep) > 1:
        low_mw, high_mw = map(amount, island.sweep["demand_mw"].iloc[[0, -1]])
        percent = island.validity["within_percent"].iloc[0]
        title = f"Demand with an error within {percent:g}%, of the {low_mw} to {high_mw} MW tested"
        spec = _decimals(island.sweep["demand_mw"].to_numpy())
        columns = {"model": ("Formula", ""), "from_mw": ("From MW", spec), "to_mw": ("To MW", spec)}
        tables.append((title, labelled(island.validity), columns))
    return Part("accuracy", "Error of each formula against AC", (), tables, ["demand_sweep", "parity"])


def consequence_parts(island: Formulas) -> Iterator[Part]:
    if not (results := island.dispatches.results):
        return
    label, unit = OBJECTIVE_LABELS[results["ac"].objective_name].lower(), results["ac"].objective_unit
    is_schedule = results["ac"].study.profile is not None
    noun = "schedule" if is_schedule else "dispatch"
    rows, references = labelled(island.consequence), island.references
    shown = {
        name: rows[name].map(lambda value: price_text(value, 7))
        for name in ("planned_objective", "true_objective")
    }
    for name in ("extra_from_losses", "extra_from_limits"):
        shown[name] = rows[name].map(lambda value: amount(value, signed=True))
    columns = {
        "model": ("Model", ""),
        "slack_mismatch_mw": ("Largest slack mismatch, MW" if is_schedule else "Slack mismatch, MW", ".3f"),
        "planned_objective": ("Planned", ">"),
        "true_objective": ("True", ">"),
        "extra_from_losses": ("Due to losses", ">"),
        "extra_from_limits": ("Due to limits", ">"),
        "verdict": ("Verdict", ""),
    }
    objectives = [
        price_text(value, 7) if np.isfinite(value) else "none feasible" for value in references["objective"]
    ]
    tables = [
        ("Schedules" if is_schedule else "Dispatches", rows.assign(**shown), columns),
        (
            "References with AC losses",
            references.assign(objective=objectives),
            {"description": ("Controls and limits", ""), "objective": (label.capitalize(), ">")},
        ),
    ]
    sentences = [
        "Due to losses: the true value less that of P only with no network limits, which is all that a "
        "formula can see. Due to limits: that reference less the full AC row.",
        *[island.dispatches.note] * bool(island.dispatches.note),
    ]
    title = f"Each model's {noun}, replayed on the AC network ({', '.join(filter(None, [label, unit]))})"
    yield Part("consequence", title, sentences, tables, ["consequence"])
    model, violations = subject(island), island.violations
    if len(broken := violations[violations["model"] == model]):
        yield Part(
            "broken",
            f"Limits broken with {MODEL_LABELS[model]}",
            faults=limit_sentences(dated(results["ac"], broken)),
        )
