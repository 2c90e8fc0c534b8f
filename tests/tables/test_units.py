import datetime

import pandas as pd
import pytest

from eedopf.errors import EedopfWarning, InputError
from eedopf.io.tables.units import load_units

pytestmark = pytest.mark.filterwarnings("error::eedopf.errors.EedopfWarning")

HEADER = "name,p_min_mw,p_max_mw,cost_c0,cost_c1,cost_c2,nox_c1,zones"
BODY = "G1,10,125,1756.5,38.539,0.15,-0.5,20-30.5 60-70\nG2,35,210,451,46,0.1,0.3,\n"
PLAIN = f"{HEADER}\n{BODY}"
ROWS = [
    HEADER.split(","),
    ["G1", 10, 125, 1756.5, 38.539, 0.15, -0.5, "20-30.5 60-70"],
    ["G2", 35, 210, 451, 46, 0.1, 0.3, None],
]
EXPECTED = pd.DataFrame(ROWS[1:], columns=ROWS[0]).fillna("")
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def assert_expected(path):
    pd.testing.assert_frame_equal(load_units(path), EXPECTED, check_dtype=False, check_exact=True)


FORMS = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "semicolons and decimal commas": GERMAN,
    "declared delimiter": "sep=;\n" + GERMAN,
    "tabs": PLAIN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "padded": PLAIN.replace(",", " ,  "),
    "markdown": "|" + PLAIN.replace(",", "|").replace("\n", "|\n|--|--|\n|").rstrip("|"),
    "spaces": PLAIN.replace("20-30.5 60-70", '"20-30.5 60-70"').replace("0.3,", "0.3,-").replace(",", "   "),
    "title": "Table 2: Unit data; bus, area\n\n" + PLAIN,
    "title that is a heading": "Units,,,\n" + PLAIN,
    "blank rows and comments": PLAIN.replace("\n", "\n\n,,,\n# checked\n"),
    "empty margins": "".join(f",{line},,\n" for line in PLAIN.splitlines()),
    "typographic minus": PLAIN.replace("-0.5", "\u22120.5").replace("20-30", "20\u201330"),
    "thousands": PLAIN.replace("1756.5", '"1,756.5"'),
    "unit in a cell": PLAIN.replace("125", "125 MW"),
    "bracketed zones": PLAIN.replace("20-30.5 60-70", '"[20, 30.5], [60, 70]"'),
    "header again": PLAIN.replace("G2", f"{HEADER}\nG2"),
    "upper case": f"{HEADER.upper()}\n{BODY}",
    "spellings": f"Unit,Pmin,P max (MW),Cost C0 ($/h),cost-c1 [$/MWh],CostC2,NOx c1,Prohibited zones\n{BODY}",
    "pandapower": f"name,min_p_mw,max_p_mw,cp0_eur,cp1_eur_per_mw,cp2_eur_per_mw2,nox_c1,POZ\n{BODY}",
    "powers alone": f"Generator,P (min),Pg_max/MW,c0,c1,c2,nox_c1,zones\n{BODY}",
    "row of units": f"{HEADER}\n,MW,MW,$/h,$/MWh,,kg/MWh,MW\n{BODY}",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(save, form):
    assert_expected(save(FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(save, encoding):
    assert_expected(save(GERMAN.replace("-0,5", "\u20130,5"), encoding=encoding))


def test_letters_in_a_code_page_are_read_with_a_warning(save):
    with pytest.warns(EedopfWarning, match="line 2"):
        assert load_units(save(PLAIN.replace("G1", "S\xfcd"), encoding="cp1252"))["name"][0] == "S\xfcd"


@pytest.mark.parametrize(
    "book",
    [
        {"Sheet1": ROWS},
        {"Sheet1": [["Unit data"], [], *([None, *row] for row in ROWS)]},
        {"Read me": [["From a paper"]], "Data": ROWS},
        {"Old": ROWS[:2], "Units": ROWS},
        {"Text": [[None if cell is None else str(cell).replace(".", ",") for cell in row] for row in ROWS]},
    ],
)
def test_workbooks(save, book):
    assert_expected(save(book))


def test_two_likely_sheets_need_a_name(save):
    path = save({"2019": ROWS[:2], "2020": ROWS})
    with pytest.raises(InputError, match="'2019' or '2020'"):
        load_units(path)
    assert_expected(f"{path}#2020")
    with pytest.raises(InputError, match="no sheet '2021'"):
        load_units(f"{path}#2021")


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        (6, "=1+1", "formula with no saved value"),
        (7, datetime.date(2020, 10, 12), "a date"),
        (2, True, "True"),
    ],
)
def test_cells_that_a_workbook_spoils(save, column, cell, message):
    row = [cell if index == column else value for index, value in enumerate(ROWS[2])]
    with pytest.raises(InputError, match=f"row 3.*{message}"):
        load_units(save({"units": [*ROWS[:2], row]}))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cost_c0,cost_c1,cost_c2", "a,b,c", "papers disagree"),
        ("cost_c0,cost_c1,cost_c2", "a ($/h),b_i,\u03b3", "columns a, b_i, \u03b3: papers disagree"),
        ("cost_c0,cost_c1,cost_c2", "c1,c2,c3", "papers disagree"),
        ("nox_c1", "NOx alpha", "papers disagree"),
        ("cost_c2", "cots_c2", "Did you mean 'cost_c2'"),
        ("cost_c2", "cost_2", "Did you mean 'cost_c2'"),
        ("cost_c2,nox_c1", "nox_c2,nxo_c1", "would make a pollutant"),
        ("nox_c1", "valve_ee", "Did you mean 'valve_e'"),
        ("zones", "zonse", "Did you mean 'zones'"),
        ("zones", "zone", "Did you mean 'zones'"),
        ("p_max_mw", "p_mxa_mw", "Did you mean 'p_max_mw'"),
        ("p_max_mw", "Pmax (pu)", "Give the values in mw"),
        ("p_max_mw", "p_max_kw", "Give the values in mw"),
        ("cost_c2", "cost_c2 (x10^-3)", "scaled"),
        ("cost_c1", "cost_c1 ($/kWh)", "not per MW"),
        ("nox_c1", "Pmax", "'p_max_mw' appears twice"),
        ("p_min_mw,p_max_mw", "p_max_mw,p_min_mw", "row 2, column 'p_min_mw'.*swapped"),
        ("G2", "G1", "row 3, column 'name'.*twice"),
        ("0.15", "NaN", "row 2, column 'cost_c2': 'NaN'"),
        ("0.15", "", "row 2, column 'cost_c2': it is empty"),
        ("1756.5", '"1,756"', "could be 1756 or 1.756"),
        ("451,", "1,451,", "row 3: it has 9 cells under 8 headings"),
        ("20-30.5 60-70", "10-Dec", "a date"),
        ("G1,", '"G1,', "row 2: a cell never ends"),
        ("\nG", '\n"G', "row 2: a cell never ends"),
        (HEADER, f"G0,1,2,3,4,5,6,\n{HEADER}", "row 1: it looks like data"),
        (HEADER, "", "no header"),
        (BODY, "", "no units"),
        (PLAIN, "", "is empty"),
        (PLAIN, "name,G1\nPmin,1\nPmax,2\ncost_c1,3\n", "Transpose"),
    ],
)
def test_ambiguity_and_slips_get_a_message(save, old, new, message):
    with pytest.raises(InputError, match=message):
        load_units(save(PLAIN.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("\n", ",coal\n").replace("zones,coal", "zones,fuel"), "left out column 'fuel'"),
        (PLAIN.replace("\n", ",x\n").replace("zones,x", "zones,Comment"), "left out column 'Comment'"),
        (EXPECTED.to_csv(), r"A \(no heading\)"),
        (PLAIN + "Total,45,335,,,,,\n", "row 4.*a total"),
        (PLAIN + "Source: the utility\n", "row 4.*a footnote"),
        (PLAIN.replace("0.3,", "0.3"), "row 3 has fewer cells"),
    ],
)
def test_what_is_left_out_is_warned_of(save, text, message):
    with pytest.warns(EedopfWarning, match=message):
        assert_expected(save(text))


def test_all_faults_come_together_with_the_rows_of_the_file(save):
    text = "Title\n\nname,Pmin,Pmxa,cost_c1\nA,50,10,1\n\nB,x,20,1\nA,1,2,\n"
    with pytest.raises(InputError) as error:
        load_units(save(text))
    places = ["'Pmxa'", "row 4, column 'p_min_mw'", "row 6, column 'p_min_mw'", "row 7, column 'name'"]
    assert all(place in str(error.value) for place in [*places, "row 7, column 'cost_c1'", "has 5 errors"])


def test_pollutants_with_like_names_stay_apart(save):
    units = load_units(save("Pmin,Pmax,cost_c1,SO\u2082 c1,CO2_c1,CO_c1,PM2.5 c1\n1,2,3,4,5,6,7\n"))
    assert units.loc[0, ["so2_c1", "co2_c1", "co_c1", "pm2_5_c1"]].tolist() == [4, 5, 6, 7]


def test_files_that_are_not_tables(save, tmp_path):
    save(PLAIN, "units.csv")
    for path, message in [
        (tmp_path / "unit.csv", "Did you mean 'units.csv'"),
        (tmp_path, "is a folder"),
        (save(b"\xd0\xcf\x11\xe0" + bytes(60), "old.xls"), "Save it as CSV or as .xlsx"),
        (save(b"PK\x03\x04" + bytes(60), "cut.xlsx"), "damaged"),
    ]:
        with pytest.raises(InputError, match=message):
            load_units(path)
