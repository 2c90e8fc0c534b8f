import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eedopf.io.tables.numbers import NumberReader


def read(cell, others=(), delimiter=","):
    return NumberReader([cell, *others], delimiter).read(cell)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("\u22120.5", -0.5),
        ("\u2013 0,5", -0.5),
        ("+.5", 0.5),
        ("5.", 5),
        ("0,123", 0.123),
        ("1234,567", 1234.567),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1.234.567", 1234567),
        ("1\xa0234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,23,456.5", 123456.5),
        ("7,1E\u221205", 7.1e-5),
        ("1,234e-3", 1.234e-3),
        ("1.5D-3", 1.5e-3),
        ("1.5\xd710\u207b\xb3", 1.5e-3),
        ("1.5 x 10^2", 150),
        ("1.5x10-3", 1.5e-3),
        ("$240", 240),
        ("'-3", -3),
        ("-Inf", -math.inf),
    ],
)
def test_spellings(cell, value):
    assert read(cell) == value


@pytest.mark.parametrize(
    "cell",
    [
        "NaN",
        "1_000",
        "10\xb2",
        "1.2.3",
        "1,2,3",
        "12 34",
        "5%",
        "(5)",
        "5-",
        "0x10",
        "2x105",
        "1e",
        "1-2",
        "#REF!",
    ],
)
def test_other_text_is_refused(cell):
    with pytest.raises(ValueError, match="is not a number"):
        read(cell)


@pytest.mark.parametrize(
    ("cell", "others", "delimiter", "value"),
    [
        ("1,234", ["0,5"], ";", 1.234),
        ("1,234", ["2,345.6"], ",", 1234),
        ("1.234", ["2.345,6"], ";", 1234),
        ("1.234", ["0.5"], ";", 1.234),
        ("1.234", ["7"], ",", 1.234),
    ],
)
def test_other_cells_settle_the_mark(cell, others, delimiter, value):
    assert read(cell, others, delimiter) == value


@pytest.mark.parametrize(
    ("cell", "others", "delimiter"),
    [
        ("1,234", [], ","),
        ("1,234", ["7", "2,500"], ";"),
        ("1.234", ["7"], ";"),
        ("1,234", ["0.5"], "\t"),
        ("1.234", ["0,5"], ";"),
        ("1,234", ["0,5", "0.5"], ";"),
    ],
)
def test_a_mark_in_doubt_is_never_guessed(cell, others, delimiter):
    with pytest.raises(ValueError, match=r"could be 1234 or 1\.234"):
        read(cell, others, delimiter)
    assert read(cell + "0", others, delimiter) == 1.234  # the cure that the message offers


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.floats(allow_nan=False))
def test_every_float_keeps_its_digits(value):
    assert read(repr(value)) == value
    assert read(repr(value).replace(".", ","), ["0,5"], ";") == value
