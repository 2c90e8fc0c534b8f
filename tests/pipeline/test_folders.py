import errno
import json

import pytest

import eedopf
from eedopf.io import results


@pytest.fixture(scope="module")
def result():
    return eedopf.solve(eedopf.load_study("chen-3unit"))


def test_nothing_is_replaced_unasked(result, tmp_path):
    folder = eedopf.save_result(result, tmp_path / "out", report=False)
    with pytest.raises(eedopf.InputError, match="overwrite"):
        eedopf.save_result(result, folder, report=False)
    eedopf.save_result(result, folder, report=False, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]

    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.tex").write_text("mine")
    with pytest.raises(eedopf.InputError, match="not eedopf's own"):
        eedopf.save_result(result, tmp_path / "thesis", overwrite=True)
    assert (tmp_path / "thesis" / "draft.tex").read_text() == "mine"


def test_a_full_disk_leaves_the_old_result_and_no_new_one(result, tmp_path, monkeypatch):
    old = eedopf.save_result(result, tmp_path / "old", report=False)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(results, "write_csv", full)
    for folder in (old, tmp_path / "new"):
        with pytest.raises(eedopf.InputError, match="No space left"):
            eedopf.save_result(result, folder, overwrite=True)
    assert list(tmp_path.iterdir()) == [old]
    assert eedopf.load_result(old).objective == result.objective


def test_the_working_folder_can_be_the_output(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    eedopf.save_result(result, ".", report=False)
    assert eedopf.load_result(".").objective == result.objective


@pytest.mark.parametrize(("text", "message"), [("{", "damaged"), (json.dumps({"format": 99}), "newer")])
def test_an_unreadable_result_is_explained(result, tmp_path, text, message):
    folder = eedopf.save_result(result, tmp_path / "out", report=False)
    (folder / "result.json").write_text(text)
    with pytest.raises(eedopf.InputError, match=message):
        eedopf.load_result(folder)


def test_a_place_that_cannot_be_written_is_not_called_a_full_disk(result, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(eedopf.InputError, match=r"Cannot write .*\. Choose another place"):
        eedopf.save_result(result, tmp_path / "file" / "out", report=False)
