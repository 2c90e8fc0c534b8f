import io
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

from eedopf.errors import InputError
from eedopf.io.matpower import columns as c
from eedopf.io.matpower.mat_file import case_from_mat_bytes
from eedopf.io.matpower.parse import case_from_m_text
from eedopf.io.networks import load_network
from eedopf.io.pandapower_files import net_to_json_text
from eedopf.size_limits import MAX_BUSES
from tests.networks.cases import SMALL_M, mat_bytes, small_case

NEXT_LINE = SMALL_M.count("\n") + 1


def loaded(path, data):
    path.write_bytes(data)
    return net_to_json_text(load_network(path))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    path = tmp_path / "small.M"
    assert loaded(path, SMALL_M.replace("\n", line_end).encode(encoding)) == loaded(path, SMALL_M.encode())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (";\n    ", "\n    "),
        (";\n    ", "; "),
        ("0.01 0.08", "1e-2,\t.08"),
        ("0.01 0.08", "0.01 ... R, then X ]\n 0.08"),
        ("0.01 0.08", "1/100 0.16/sqrt(4)"),
        ("-60", "\N{MINUS SIGN}60"),
        ("mpc.gen = [", "%{\nmpc.baseMVA = 1;\n%}\nmpc.gen = [ % 1 2 3\n% 4 5 6;"),
        ("mpc", "grid"),
        ("mpc.", ""),
        ("function mpc = small\n", ""),
        ("function mpc = small\n", "clear all; clc; format long\n"),
        ("'D'};", "'D'};\nfixed = 0;\nif fixed\n mpc.gen(1, 2) = 0;\nend\nreturn\nanything"),
    ],
)
def test_spellings_of_the_same_case(tmp_path, old, new):
    assert old in SMALL_M
    path = tmp_path / "small.m"
    assert loaded(path, SMALL_M.replace(old, new).encode()) == loaded(path, SMALL_M.encode())


@pytest.mark.parametrize(
    ("statements", "table", "columns", "factor"),
    [
        ("mpc.bus(:, 3:4) = mpc.bus(:, 3:4) ./ 1000", "bus", [c.PD, c.QD], 1e-3),
        ("define_constants; mpc.bus(:,[PD, QD]) = 1e-3 * mpc.bus(:,[PD QD]);", "bus", [c.PD, c.QD], 1e-3),
        (
            "[F, T, ...\n R, X] = idx_brch; V = mpc.bus(1, 10) * 1e3; S = mpc.baseMVA * 1e6;\n"
            "mpc.branch(:, [R X]) = mpc.branch(:, [R X]) / (V^2 / S);",
            "branch",
            [c.BR_R, c.BR_X],
            100 / 230**2,
        ),
    ],
)
def test_unit_conversions(statements, table, columns, factor):
    expected = small_case()[table]
    expected[:, columns] *= factor
    np.testing.assert_allclose(case_from_m_text(SMALL_M + statements, "small.m")[table], expected)


@pytest.mark.parametrize(
    ("statements", "table", "where", "value"),
    [
        ("mpc.gen(1, 2) = sqrt(mpc.bus(4, 3) - 4);", "gen", np.s_[0, 1], 6),
        ("mpc.gen(:,5) = -5;", "gen", np.s_[:, 4], -5),
        ("mpc.bus(2, 3) = 5;", "bus", np.s_[1, 2], 5),
        ("mpc.bus(end, end) = 0.8; mpc.bus(end - 1, 13) = 0.8;", "bus", np.s_[2:, 12], 0.8),
        ("define_constants\nmpc.bus([2, 4], BUS_TYPE) = NONE", "bus", np.s_[[1, 3], 1], 4),
        ("rows = [1 3]; mpc.branch(rows, 6:8) = Inf;", "branch", np.s_[[0, 2], 5:8], np.inf),
        ("mpc.gen(:, 9) = [70; 80];", "gen", np.s_[:, 8], [70, 80]),
        ("mpc.gen(:, 9) = [70 80]';", "gen", np.s_[:, 8], [70, 80]),
        ("mpc.gen(:, 9) = [70, 80] / 2;", "gen", np.s_[:, 8], [35, 40]),
        ("mpc.gen(:, [9 10]) = [70 1; 80 2];", "gen", np.s_[:, 8:], [[70, 1], [80, 2]]),
        ("mpc.gen(:, 5) = -mpc.gen(:, 4);", "gen", np.s_[:, 4], [-60, -100]),
        ("mpc.bus(:, 3) = mpc.bus(:, 3) + 5;", "bus", np.s_[:, 2], [5, 25, 65, 45]),
        ("mpc.gen(:, 2) = mpc.gen(:, 2) .* [2; 3] + mpc.bus(3, 3);", "gen", np.s_[:, 1], [160, 60]),
        ("mpc.gencost(2, :) = mpc.gencost(1, :);", "gencost", np.s_[1], [2, 0, 0, 3, 0.02, 12, 100]),
        ("old = mpc.gen; mpc.gen(:, 9) = 1; mpc.gen(1, 9) = old(2, 9);", "gen", np.s_[:, 8], [200, 1]),
    ],
)
def test_assignments_to_cells_rows_and_columns(statements, table, where, value):
    expected = small_case()
    expected[table][where] = value
    np.testing.assert_equal(case_from_m_text(SMALL_M + statements, "small.m"), expected)


@pytest.mark.parametrize("statement", ["mpc.gen(end+1, :) = [{}];", "mpc.gen = [mpc.gen; {}];"])
def test_rows_are_added_and_deleted(statement):
    row = [4, 1, 0, 9, -9, 1, 100, 1, 20, 0]
    text = SMALL_M + statement.format(" ".join(map(str, row))) + "mpc.gen(1, :) = [];"
    np.testing.assert_equal(case_from_m_text(text, "small.m")["gen"], [small_case()["gen"][1], row])


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus(7) = 5;",
        "mpc.bus(0, 3) = 5;",
        "mpc.bus(2, 3) = [];",
        "mpc.bus(:, 3) = [1 2 3];",
        "mpc.bus(mpc.bus(:, 3) > 30, 3) = 5;",
        "mpc.bus(1:2:3, 3) = 5;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) ^ 2;",
        "mpc.bus(:, 3) = 1 / mpc.bus(:, 3);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * unknown;",
        "mpc.bus(:, 3) = mpc.bus(:, 14) * 2;",
        "mpc.bus(1e9, 3) = 1;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) / 0;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * 2^3^2;",
        "mpc.gen = [1 2] * [3 4];",
        "mpc = scale_load(2, mpc);",
        "disp('hello');",
        "for k = 1:3",
        "x = open('written', 'w');",
        "if 1, mpc.gen(1, 2) = rand; end",
    ],
)
def test_other_statements_are_refused_by_line(statement):
    with pytest.raises(InputError, match=f"small.m, line {NEXT_LINE}:"):
        case_from_m_text(SMALL_M + statement, "small.m")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL_M.replace("60 20", "60"), "line 8: this row of mpc.bus has 12 entries"),
        (SMALL_M.replace("60 20", "6O 20"), "line 8: '6O' is not a number"),
        (SMALL_M[:200], "line 5: a bracket is never closed"),
        ("x = " + "[" * 100, "open brackets is above the limit"),
        ("mpc.bus = [" + "1;" * (MAX_BUSES + 1) + "]", "above the limit"),
    ],
    ids=["ragged", "letter", "cut", "nested", "large"],
)
def test_damaged_matrices(text, message):
    with pytest.raises(InputError, match=message):
        case_from_m_text(text, "small.m")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("as_struct", [False, True])
def test_mat_file_equals_m_file(tmp_path, compressed, as_struct):
    from_mat = loaded(tmp_path / "small.mat", mat_bytes(compressed, as_struct))
    assert from_mat == loaded(tmp_path / "small.m", SMALL_M.encode())


def test_mat_refusals():
    with pytest.raises(InputError, match="-v7"):
        case_from_mat_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "new.mat")
    savemat(two := io.BytesIO(), {"before": {"bus": 1.0}, "after": {"bus": 2.0}})
    with pytest.raises(InputError, match="several cases"):
        case_from_mat_bytes(two.getvalue(), "two.mat")
    packed = zlib.compress(struct.pack("<II", 14, 2**31))
    with pytest.raises(InputError, match="bytes unpacked is above the limit"):
        case_from_mat_bytes(mat_bytes()[:128] + struct.pack("<II", 15, len(packed)) + packed, "large.mat")
