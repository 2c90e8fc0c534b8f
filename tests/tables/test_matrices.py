import numpy as np
import pandas as pd
import pytest

from eedopf.errors import InputError
from eedopf.io.tables.matrices import read_matrix, read_vector

B = [[0.5, -0.25, 7.1e-05], [0.125, 2.0, 0.0], [0.3, 0.4, 0.6]]
PLAIN = "0.5,-0.25,7.1e-05\n0.125,2,0\n0.3,0.4,0.6\n"
NAMES = ["G1", "G2", "G3"]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "  ").replace(".", ","),
        PLAIN.replace(",", "\t").replace("-", "\u2212"),
        PLAIN.replace(",", ", "),
        "Table 3\n\n" + PLAIN.replace(",", " "),
        "Loss coefficients, 1/MW\n" + PLAIN + "\nFrom the paper\n",
        "[" + PLAIN.replace(",", " ").replace("\n", ";\n") + "];",
        "1,2,3\n" + PLAIN,
        pd.DataFrame(B).to_csv(),
        pd.DataFrame(B).to_csv(header=False),
        pd.DataFrame(B, NAMES, NAMES).to_csv(),
        pd.DataFrame(B, NAMES, NAMES).to_csv(index=False),
        pd.DataFrame(B, [1, 2, 3], [1, 2, 3]).to_csv(index_label="unit"),
        pd.DataFrame(B, NAMES, NAMES).iloc[[2, 0, 1], [1, 0, 2]].to_csv(),
        pd.DataFrame(B, NAMES, NAMES).iloc[[2, 0, 1], [2, 0, 1]].to_csv(index=False),
        {"Notes": [["Per MW"]], "Matrix": [[], *([None, *row] for row in B)]},
    ],
)
def test_every_form_gives_the_same_matrix(save, content):
    assert read_matrix(save(content), NAMES).tolist() == B


@pytest.mark.parametrize("size", [1, 2, 12])
def test_small_and_large_matrices_keep_every_row(save, size):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    for labelled in (False, True):
        frame = pd.DataFrame(matrix, *[[f"U{i}" for i in range(size)]] * 2)
        assert (read_matrix(save(frame.to_csv(index=labelled, header=labelled))) == matrix).all()


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-0.25,0.1\n",
        "0,5;-0,25;0,1\n",
        "b0\n0.5\n-0.25\n0.1\n",
        "0,5\n-0,25\n0,1\n",
        "unit,b0\nG3,0.1\nG1,0.5\nG2,-0.25\n",
        ",0\n0,0.5\n1,-0.25\n2,0.1\n",
    ],
)
def test_vectors(save, text):
    assert read_vector(save(text), NAMES).tolist() == [0.5, -0.25, 0.1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("0.5", "NaN").replace("0.6", "x"), "(?s)row 1, column A.*row 3, column C"),
        (PLAIN.replace(",2,", ",,"), "row 2, column B: it is empty"),
        (PLAIN.replace(",2,", ","), "row 2: it has 2 numbers"),
        ("1.5\n2,3\n4,5,6\n", "triangle"),
        ("B x 10^-4\n" + PLAIN, "states a factor"),
        ("only words\n", "no numbers"),
    ],
)
def test_faults(save, text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(save(text))


def test_a_matrix_is_not_a_vector(save):
    with pytest.raises(InputError, match="3 x 3"):
        read_vector(save(PLAIN))
