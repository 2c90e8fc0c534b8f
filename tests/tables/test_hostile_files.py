"""Any bytes give a result or our own error, and oversized files are refused in little memory."""

import io
import random
import struct
import tracemalloc
import zipfile

import pytest

from eedopf.catalog import STUDIES_DIR
from eedopf.errors import InputError
from eedopf.io.network_tables import read_network_tables
from eedopf.io.study_files import load_study, parse_overrides
from eedopf.io.tables.matrices import read_matrix, read_vector
from eedopf.io.tables.units import load_units
from eedopf.size_limits import MAX_TABLE_FILE_BYTES, MAX_UNITS
from tests.tables.test_network_tables import BUSES, LINES, PRINTED_BUSES
from tests.tables.test_units import GERMAN, PLAIN, ROWS

pytestmark = pytest.mark.filterwarnings("ignore::eedopf.errors.EedopfWarning", "error::RuntimeWarning")

ROUNDS = 90
PIECES = [
    *(bytes([byte]) for byte in b",;\t\n\r \"'[]{}=#\\.-0\x00\xff"),
    *b"nan inf -inf 1e999 1e-320 true [] {} 1,234 Total MW \xff\xfe \xe2\x80\x9c 1979-05-27 sep=;".split(),
    b"9" * 400,
    b"",
]
SHEET = "xl/worksheets/sheet1.xml"


def mutants(sample, rounds=None):
    yield sample
    generator = random.Random(sample[-80:])
    for _ in range(rounds or ROUNDS):
        data = sample if generator.random() < 0.95 else generator.randbytes(40)
        for _ in range(generator.choice([1, 1, 2, 6])):
            start = generator.randint(0, len(data))
            end = start + generator.choice([0, 1, 1, 3, 12, len(data)])
            data = data[:start] + generator.choice([*PIECES, data[end : end + 20]]) + data[end:]
        yield data


def assert_both_outcomes(read, paths):
    """Any other exception fails the test; so does a sample that was unreadable to begin with."""
    outcomes = set()
    for path in paths:
        try:
            read(path)
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def repacked(path, changes):
    packed = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, changes.get(name) or old.read(name))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("read", "sample"),
    [
        (load_units, PLAIN + "Total,45,335,,,,,\n"),
        (load_units, GERMAN),
        (read_matrix, "B\n,G1,G2\nG1,0.5,0.1\nG2,0.1,0.3\n"),
        (read_matrix, "1 2 3\n0,5 1 2\n3 4 5\n6 7 8\n"),
        (read_vector, "0,5\n0,25\n1,5\n"),
    ],
)
def test_fuzzed_tables(save, read, sample):
    assert_both_outcomes(read, map(save, mutants(sample.encode())))


def test_fuzzed_network_tables(save):
    buses, lines = save(BUSES, "buses.csv"), save(LINES, "lines.csv")
    few = ROUNDS // 3
    assert_both_outcomes(
        lambda p: read_network_tables(p, lines), map(save, mutants(PRINTED_BUSES.encode(), few))
    )
    assert_both_outcomes(lambda p: read_network_tables(buses, p), map(save, mutants(LINES.encode(), few)))


def test_fuzzed_workbooks(save):
    book = save({"units": ROWS}, "book")
    with zipfile.ZipFile(book) as archive:
        sheets = [repacked(book, {SHEET: xml}) for xml in mutants(archive.read(SHEET))]
    assert_both_outcomes(load_units, map(save, [*sheets, *mutants(book.read_bytes(), 50)]))


def test_fuzzed_studies(save):
    folder = STUDIES_DIR / "chen-4area-capped"
    text = (folder / "study.toml").read_text().replace('"../', f'"{STUDIES_DIR.as_posix()}/')
    text = "format = 1\n" + text[text.index("units =") :]
    save(PLAIN, "units.csv")
    small = (
        'units = "units.csv"\ndemand_mw = 90\n[losses]\nmodel = "kron"\nb = [[0, 0], [0, 0]]\nb0 = [0, 0]\n'
    )
    samples = [*mutants(text.encode(), ROUNDS // 3), *mutants(small.encode())]
    assert_both_outcomes(load_study, (save(data, "study.toml") for data in samples))


def test_any_value_under_any_key():
    study = load_study("chen-4area")
    keys = (
        "network units losses losses.b losses.b0 areas areas.1 areas.1.name areas.1.b areas.9.b ties ties.1"
    )
    keys += " limits limits.ratings limits.emission_caps objective objective.pollutants optimizer.x title.a"
    values = [
        "",
        "1",
        "nan",
        "x",
        '""',
        "[]",
        "[[]]",
        "[1, 'a']",
        "{}",
        "{a = 1}",
        "true",
        "1979-05-27",
        "9" * 400,
    ]
    assignments = [f"{key}={value}" for key in keys.split() for value in values]
    assert_both_outcomes(lambda text: load_study(study, parse_overrides([text])), assignments)


def assert_refused_cheaply(read, path, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 50 * 2**20
    finally:
        tracemalloc.stop()


def test_a_huge_file_is_not_read(save):
    path = save("")
    with path.open("wb") as file:
        file.truncate(MAX_TABLE_FILE_BYTES + 1)
    assert_refused_cheaply(load_units, path, "bytes is above the limit")


@pytest.mark.parametrize(
    ("start", "piece", "count", "message"),
    [
        ("Pmin,Pmax,cost_c1\n", "1,2,3\n", 900_000, "20,000 units"),
        ("Pmin,Pmax,cost_c1\n", "\n", 3_000_000, "rows"),
        ("Pmin,Pmax,cost_c1", ",", 3_000_000, "characters in a line"),
    ],
)
def test_oversized_tables(save, start, piece, count, message):
    assert_refused_cheaply(load_units, save(start + piece * count), message)


@pytest.mark.parametrize(("start", "piece"), [("a = ", "["), ("a = ", "{a = "), ("a", ".a"), ("[a", '."a"')])
def test_deep_study_files(save, start, piece):
    assert_refused_cheaply(load_study, save(start + piece * 50_000, "study.toml"), "levels")


@pytest.mark.parametrize(
    ("start", "piece", "count", "message"),
    [
        (b"<a>", b" ", MAX_TABLE_FILE_BYTES, "when unpacked"),
        (b"<a>", b"<c/>", 5_000_000, "XML tags"),
        (b"<row>", b"<c/>", 300_000, "XML elements"),
        (b"", b"<a>", 1000, "nesting"),
        (b'<!DOCTYPE a [<!ENTITY b "bb">]><a>', b"&b;", 10, "document type"),
    ],
)
def test_zip_bombs(save, start, piece, count, message):
    bomb = repacked(save({"units": ROWS}), {SHEET: start + piece * count})
    assert_refused_cheaply(load_units, save(bomb, "bomb.xlsx"), message)


def test_a_zip_bomb_that_understates_its_size(save):
    size = MAX_TABLE_FILE_BYTES
    bomb = repacked(save({"units": ROWS}), {SHEET: b" " * size})
    assert_refused_cheaply(
        load_units, save(bomb.replace(struct.pack("<I", size), struct.pack("<I", 99))), "damaged"
    )


def test_the_most_units_allowed_are_read(save):
    rows = "".join(f"{unit},{unit + 1},2.5\n" for unit in range(MAX_UNITS))
    assert load_units(save(f"Pmin,Pmax,cost_c1\n{rows}"))["p_min_mw"].tolist() == list(range(MAX_UNITS))
