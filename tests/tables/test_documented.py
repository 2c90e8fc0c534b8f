import re
from pathlib import Path

from eedopf.io.study_files import load_study
from eedopf.model import settings
from eedopf.model.unit_columns import NUMBER_COLUMNS, TEXT_COLUMNS

PAGE = (Path(__file__).parents[2] / "docs/file-formats.md").read_text(encoding="utf-8")


def test_every_key_and_column_is_documented():
    sections = [kind for kind in vars(settings).values() if isinstance(kind, type(settings.Section))]
    names = {name for section in sections for name in section.model_fields}
    documented = set(re.findall(r"`\[*(\w+)\]*`", PAGE))
    assert names | {*NUMBER_COLUMNS, *TEXT_COLUMNS} <= documented


def test_the_first_example_loads(save):
    save("Pmin,Pmax,cost_c1,nox_c1\n0,600,1,1\n", "units.csv")
    save("0.0001\n", "b_per_mw.csv")
    assert (
        load_study(save(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1], "study.toml")).loss_model
        == "kron"
    )
