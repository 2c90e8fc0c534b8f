import re
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eedopf.catalog import bundled_studies
from eedopf.errors import InputError
from eedopf.io.study_files import load_study, parse_overrides, study_fingerprint, write_study
from eedopf.model.study import Study

UNITS = "name,p_min_mw,p_max_mw,cost_c1,NOx_c1\nA,0,100,2,1\nB,0,100,3,2\n"
STUDY = """\
format = 1
title = "Two units"
units = "data/units.csv"  # the units' table
demand_mw = 150.5

[losses]
model = "kron"
b = "data/b.csv"
b00_mw = -0.5

[limits]
emission_caps = { NOx = 300 }
"""


@pytest.fixture
def study_file(save):
    save(UNITS, "case/data/units.csv")
    save("0.0001,0\n0,0.0002\n", "case/data/b.csv")
    return lambda text=STUDY, encoding="utf-8": save(text, "case/study.toml", encoding)


def assert_equal_studies(first, second):
    assert first.settings == second.settings
    assert first.has_costs == second.has_costs
    pd.testing.assert_frame_equal(first.units.to_frame(), second.units.to_frame(), check_exact=True)
    assert study_fingerprint(first) == study_fingerprint(second)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (STUDY, "utf-8"),
        (STUDY, "utf-8-sig"),
        (STUDY.replace("\n", "\r\n"), "utf-16"),
        (STUDY.replace("/", "\\"), "utf-8"),
        (STUDY.replace("/", "\\\\"), "utf-8"),
        (STUDY.replace('"data/b.csv"', "'data\\b.csv'"), "utf-8"),
        (STUDY.replace("data/b", "d\\u0061ta/b"), "utf-8"),
        (STUDY.replace('= "', "= \u201c").replace('"', "\u201d").replace("/", "\\"), "cp1252"),
        (STUDY.replace('"kron"', "\u2018kron\u2019").replace("-0.5", "\u22120.5"), "utf-8"),
        (STUDY.replace(" = ", "\xa0=\xa0"), "utf-8"),
        (STUDY.replace('"data/b.csv"', "[[0.0001, 0], [0, 0.0002]]"), "utf-8"),
    ],
)
def test_windows_editors(study_file, text, encoding):
    study = load_study(study_file(text, encoding).parent)
    assert (study.name, study.title, study.units.names) == ("case", "Two units", ("A", "B"))
    assert study.settings.losses.b == ((0.0001, 0), (0, 0.0002))
    assert study.settings.losses.b00_mw == -0.5
    assert study.settings.limits.emission_caps == {"nox": 300}


def test_text_is_not_repaired(study_file):
    title = "\u201cA\u201d \u2013 b = \u2018c\u2019 [[[ # \xa0"
    assert load_study(study_file(STUDY.replace("Two units", title))).title == title


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format 2.*Upgrade eedopf"),
        ("format = 1", "format = true", "Write format = 1"),
        ("150.5", "150,5", "line 4.*decimal point"),
        ("150.5", "150 MW", "without its unit"),
        ("150.5", "9" * 5000, "too long"),
        ("150.5", "nan", "demand_mw"),
        ('"kron"', "kron", "line 7.*double quotes"),
        ('"kron"', '"kron\u201d', "straight quotes"),
        ("[limits]", "[limits]\nangle = False", "lower case"),
        ("[limits]", "[losses]", "once"),
        ("demand_mw", "demnad_mw", "Did you mean 'demand_mw'"),
        ("[limits]", '[limits]\nunits = "x.csv"', "top of the file"),
        ("units.csv", "unit.csv", "Did you mean 'units.csv'"),
        ('"data/units.csv"', "5", "units: '5' is not a path"),
        ('"data/b.csv"', "[[1.0]]", "1 x 1, for 2 units"),
        ("NOx", "SOx", "no pollutant 'sox'"),
        ("title", 'network = "ieee31"\ntitle', "Did you mean 'ieee3"),
        ("title", 'network = { bus = "x.csv" }\ntitle', "Did you mean 'buses'"),
    ],
)
def test_faults_name_the_cure(study_file, old, new, message):
    with pytest.raises(InputError, match=message):
        load_study(study_file(STUDY.replace(old, new)))


def test_faults_of_all_files_come_together(study_file, save):
    path = study_file(STUDY.replace("demand_mw", "demand"))
    save(UNITS.replace("100,3", "x,3"), "case/data/units.csv")
    save("0,0\n0,y\n", "case/data/b.csv")
    with pytest.raises(InputError, match=r"(?s)units\.csv: row 3.*b\.csv: row 2.*demand: unknown key"):
        load_study(path)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("chen-6units", "'chen-6unit'"),
        ("IEEE118", "'ieee118'"),
        ("no/such.toml", "no such file"),
        (5, "not a study"),
    ],
)
def test_unknown_sources(source, message):
    with pytest.raises(InputError, match=message):
        load_study(source)


def test_parse_overrides():
    texts = ["demand_mw = 300", "losses.model=none", "a.b=[0.9, 1.1]", "title=2024", r"units=C:\new\u.csv"]
    assert parse_overrides([*texts, "x=false", "note=a=b", "losses.b=", 'y="1"']) == {
        "demand_mw": 300,
        "losses.model": "none",
        "a.b": [0.9, 1.1],
        "title": "2024",
        "units": r"C:\new\u.csv",
        "x": False,
        "note": "a=b",
        "losses.b": None,
        "y": "1",
    }
    with pytest.raises(InputError, match="key=value"):
        parse_overrides(["demand_mw"])


def test_paths_in_overrides_start_at_the_working_folder(study_file, save, tmp_path, monkeypatch):
    path = study_file()
    save(UNITS.replace("A,", "Other,"), "data/units.csv")
    save("0.5,0\n0,0.5\n", "data/b.csv")
    monkeypatch.chdir(tmp_path)
    for source in (path, load_study(path)):
        study = load_study(source, {"units": "data/units.csv"})
        assert (study.units.names[0], study.settings.losses.b[0][0]) == ("Other", 0.0001)
        study = load_study(source, {"losses.b": "data/b.csv", "limits.emission_caps.NOX": 5})
        assert (study.units.names[0], study.settings.losses.b[0][0]) == ("A", 0.5)
        assert study.settings.limits.emission_caps == {"nox": 5}


def test_overrides_reach_into_tables_and_take_python_objects(study_file):
    assert load_study("chen-4area", {"ties.2.max_mw": 7}).settings.ties[1].max_mw == 7
    losses = {"model": "kron", "b": np.eye(2) / 1e4}
    assert load_study(study_file(), {"losses": losses}).settings.losses.b == ((1e-4, 0), (0, 1e-4))


def test_ties_and_ratings_are_checked_by_row(save):
    ties = save("From;To;Min (MW);Max (MW);Loss ratio\n1;2;70;60;0,1\n2;1;5;60;13\n")
    with pytest.raises(InputError, match=r"(?s)row 2, column 'min_mw'.*row 3, column 'loss_ratio'"):
        load_study("chen-4area", {"ties": ties})
    with pytest.raises(InputError, match="row 2, column 'rating_mva'"):
        load_study("ieee30-opf", {"limits.ratings": save("from,to,rating\n1,2,-5\n")})


@pytest.mark.filterwarnings("ignore:sulselbar28")
@pytest.mark.parametrize("name", [*bundled_studies(), "ieee14"])
def test_a_written_study_stands_alone(tmp_path, name):
    study = load_study(name)
    write_study(study, tmp_path / "first")
    shutil.move(tmp_path / "first", tmp_path / "moved")
    assert_equal_studies(study, load_study(tmp_path / "moved"))


def test_bundled_studies_carry_their_credit():
    for path in bundled_studies().values():
        text = path.read_text()
        assert all(f"\n{key} = " in text for key in ("title", "note", "cost_unit"))


def test_a_network_without_costs_is_written_without_units(tmp_path):
    net = load_study("ieee14").network
    net.poly_cost = net.poly_cost.iloc[:0]
    study = load_study(net, {"objective.minimize": "loss"})
    assert study.network is not net
    assert_equal_studies(study, load_study(write_study(study, tmp_path)))
    assert not (tmp_path / "units.csv").exists()


def test_units_from_a_network_follow_the_network():
    assert len(load_study(load_study("ieee14"), {"network": "ieee30"}).units) == 6


HOSTILE = [
    "=1+1",
    "'-x",
    "a,b;c\t",
    'q"',
    "a\r\nb",
    "NaN",
    "-",
    "007",
    "1.0",
    "Total",
    "#1",
    "name",
    "\u2212",
    "MW",
]


@pytest.mark.filterwarnings("ignore::eedopf.errors.EedopfWarning")
@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(st.sampled_from(HOSTILE) | st.text(min_size=1), min_size=1, max_size=5, unique_by=str.strip),
    st.floats(0, 1e12),
)
def test_any_names_and_digits_survive(tmp_path_factory, names, number):
    units = pd.DataFrame(
        {"name": names, "p_min_mw": 0, "p_max_mw": number, "cost_c1": -number, "NOx_c2": 1.234}
    )
    study = Study(units=units, demand_mw=1, title=names[0], note=names[-1])
    assert_equal_studies(study, load_study(write_study(study, tmp_path_factory.mktemp("study"))))


def test_the_fingerprint_follows_the_content():
    study = load_study("ieee30-opf")
    net, units = load_study("ieee30").network, study.units.to_frame()
    net.line.loc[3, "x_ohm_per_km"] *= 1 + 1e-15
    units.loc[0, "cost_c1"] += 1e-12
    changes = [{"title": study.title}, {"network": net}, {"units": units}, {"optimizer.seed": 1}]
    prints = [study_fingerprint(load_study(study, change)) for change in changes]
    assert prints[0] == study_fingerprint(study)
    assert len(set(prints)) == 4


def test_choices_in_any_case_and_numbers_in_quotes(save):
    save("Pmin,Pmax,cost_c1,nox_c1\n0,600,1,1\n", "units.csv")
    text = """format = {1}
units = "units.csv"
title = "2024"
demand_mw = {300}
losses = {{ model = "{fixed}", loss_mw = {1e1} }}
objective = {{ minimize = "{combined}", price_penalty = "{max-min}" }}
limits = {{ branch = "{off}", voltage = [{0.9}, {1.1}], caps = {{ {emission} = {700} }} }}
optimizer = {{ name = "{mipso}", seed = {3}, variant = "{constriction}", c1 = {2.1} }}
"""

    def settings(spell):
        filled = re.sub(r"\{([\w.-]+)\}", lambda found: spell(found[1]), text)
        return load_study(save(filled.replace("{{", "{").replace("}}", "}"), "study.toml")).settings

    loose = settings(lambda word: f'" {word}"' if word[0].isdigit() else word.upper().replace("-", "_"))
    assert loose == settings(str)
    assert (loose.title, loose.losses.model, loose.optimizer.parameters["c1"]) == ("2024", "fixed", 2.1)


@pytest.mark.parametrize(
    ("key", "meant"),
    [("losses.b00", "b00_mw"), ("losses.B00", "b00_mw"), ("losses.loss", "loss_mw"), ("demand", "demand_mw")],
)
def test_a_key_without_its_unit_gets_the_right_suggestion(key, meant):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        load_study("ieee14", {key: 1.0})
