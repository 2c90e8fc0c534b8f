import csv

import numpy as np
import pandas as pd
import pytest

from eedopf.errors import InputError
from eedopf.io.tables.headings import MW, Column
from eedopf.io.tables.reading import scan_table
from eedopf.io.tables.writing import write_csv

COLUMNS = [Column("name", kind="text"), Column("p_mw", units=MW)]


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "'=quoted", "plain"]
    frame = pd.DataFrame({"name": names, "p_mw": [-1.5, 0.1 + 0.2, 1e-300, np.nan, np.inf, 1.234]})
    path = write_csv(frame, tmp_path / "out.csv")
    rows = list(csv.reader(path.read_text().splitlines()))
    assert [row[0] for row in rows[1:]] == ["'=1+1", "'+x", "'-x", "'@x", "''=quoted", "plain"]
    assert rows[1][1] == "-1.5"
    table = scan_table(path, COLUMNS)
    assert not table.faults
    pd.testing.assert_frame_equal(table.frame, frame, check_exact=True)


def test_excel_is_told_of_utf8(tmp_path):
    path = write_csv(pd.DataFrame({"name": ["S\xfcd"]}), tmp_path / "out.csv")
    assert path.read_bytes() == b"\xef\xbb\xbfname\r\nS\xc3\xbcd\r\n"


def test_a_failed_write_leaves_nothing(tmp_path):
    (tmp_path / "taken.csv").mkdir()
    with pytest.raises(InputError, match="cannot write"):
        write_csv(pd.DataFrame({"p_mw": [1]}), tmp_path / "taken.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["taken.csv"]
