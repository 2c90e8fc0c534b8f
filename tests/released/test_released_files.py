"""Files that a release saved must open, whole, in every later one."""

import json
from pathlib import Path

import pytest

import eedopf

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("format*/*/result.json"))


def assert_contains(now, saved):
    """Later releases may add keys and columns."""
    if isinstance(saved, dict):
        for key, value in saved.items():
            assert_contains(now[key], value)
    elif isinstance(saved, list):
        for now_item, saved_item in zip(now, saved, strict=True):
            assert_contains(now_item, saved_item)
    else:
        assert now == saved


@pytest.mark.filterwarnings("ignore:.*not symmetric")
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_saved_result_opens_whole_and_its_study_means_the_same(folder):
    saved = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    result = eedopf.load_result(folder)
    assert_contains(result.to_dict(), {key: saved[key] for key in saved.keys() - {"format", "columns"}})
    again = eedopf.Problem(eedopf.load_study(folder)).evaluate(result.controls["value"], repair=False)
    assert again.feasible[0]
    assert again.objective[0] == pytest.approx(saved["objective"], rel=1e-8)
