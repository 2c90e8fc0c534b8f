"""A loss formula as labelled files that a study can use."""

import re
from collections.abc import Sequence
from pathlib import Path

import tomli_w

from eedopf.analyses.losses.runs import formula_settings
from eedopf.io.tables.writing import write_rows
from eedopf.problem.kron.formula import KronFormula

# A matrix file's reader would take any other name for a number, or trim it.
_WORD = re.compile(r"(?!(nan?|inf|infinity|none|null)$)[^\W\d][\w .-]*", re.IGNORECASE)


def write_formula(formula: KronFormula, names: Sequence[str], base_mva: float, stem: Path) -> None:
    """B per MW and per unit, all coefficients in one table, and the `[losses]` section."""
    if not all(map(_WORD.fullmatch, names)):
        names = [f"unit {name}" for name in names]
    header = ["unit", *names]
    per_mw, per_unit = (
        [[name, *row] for name, row in zip(names, formula.b * scale, strict=True)] for scale in (1, base_mva)
    )
    matrix = write_rows([header, *per_mw], f"{stem}_b_per_mw.csv")
    write_rows(
        [
            [f"per unit on {base_mva:g} MVA", *names],
            *([f"B {name}", *row] for name, *row in per_unit),
            ["B0", *formula.b0],
            ["B00", formula.b00_mw / base_mva],
        ],
        f"{stem}_per_unit.csv",
    )
    lead = f"# Copy this section into a study file, and {matrix.name} beside that file.\n"
    lead += "# b is per MW. b0 has no unit, and is in the order of that file's rows.\n"
    section = tomli_w.dumps({"losses": formula_settings(formula) | {"b": matrix.name}})
    Path(f"{stem}_losses.toml").write_text(lead + section, encoding="utf-8")
