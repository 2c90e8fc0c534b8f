"""A heading is read as the column that it means, or not at all."""

import random
import re
from pathlib import Path

import pandas as pd
import pytest

import eedopf
from eedopf.errors import EedopfWarning, InputError
from eedopf.io.study_parts import _RATING_COLUMNS, _TIE_COLUMNS
from eedopf.io.tables import units
from eedopf.io.tables.headings import UNIT_WORDS, Vocabulary
from eedopf.io.tables.network_columns import bus_columns, line_columns

PAGE = (Path(__file__).parents[2] / "docs/file-formats.md").read_text(encoding="utf-8")
TABLES = {
    "unit": Vocabulary(units._COLUMNS, units._curve_column),
    "bus": Vocabulary(bus_columns(100.0)),
    "line": Vocabulary(line_columns(100.0, 20.0)),
    "tie": Vocabulary(_TIE_COLUMNS),
    "rating": Vocabulary(_RATING_COLUMNS),
}
UNIT_FORMS = ("{} ({})", "{} [{}]", "{}_{}", "{}, {}", "{} in {}", "{} (in {})", "{}_in_{}", "{}/{}")
LINES = "from,to,r,x\n1,2,0.03,0.1\n"

# By table and column: spellings as the manual and the textbooks print them, and each unit's factor.
POWER, REACTIVE = {"MW": 1, "kW": 1e-3, "pu": 100, "p.u.": 100}, {"Mvar": 1, "kvar": 1e-3, "pu": 100}
VOLTAGE, IMPEDANCE = {"pu": 1, "p.u.": 1, "per unit": 1}, {"pu": 1, "%": 0.01, "ohm": 0.25}
MEANINGS = {
    ("bus", "vm_pu"): ("V|Vm|Voltage|V set|Voltage magnitude", VOLTAGE),
    ("bus", "min_vm_pu"): ("Vmin|V min|Vm min|Min voltage", VOLTAGE),
    ("bus", "max_vm_pu"): ("Vmax|V max|Vm max|Max voltage", VOLTAGE),
    ("bus", "va_degree"): ("Angle|Va|Voltage angle", {"deg": 1, "degrees": 1}),
    ("bus", "load_p_mw"): ("Pd|Load P|P demand|Load", POWER),
    ("bus", "load_q_mvar"): ("Qd|Load Q|Q demand", REACTIVE),
    ("bus", "gen_p_mw"): ("Pg|Gen P|Generation P|Generation", POWER),
    ("bus", "gen_q_mvar"): ("Qg|Gen Q|Generation Q", REACTIVE),
    ("bus", "p_min_mw"): ("Pmin|P min|Pg min", POWER),
    ("bus", "p_max_mw"): ("Pmax|P max|Pg max", POWER),
    ("bus", "q_min_mvar"): ("Qmin|Q min|Qg min", REACTIVE),
    ("bus", "q_max_mvar"): ("Qmax|Q max|Qg max", REACTIVE),
    ("bus", "shunt_mvar"): ("Bs|Shunt|Shunt Q", REACTIVE),
    ("bus", "shunt_mw"): ("Gs|Shunt G", POWER),
    ("line", "r_pu"): ("R|Resistance", IMPEDANCE),
    ("line", "x_pu"): ("X|Reactance", IMPEDANCE),
    ("line", "b_pu"): ("B|Total B|Line charging", {"pu": 1, "%": 0.01}),
    ("line", "half_b_pu"): ("B/2|Half B|Half charging", {"pu": 1, "%": 0.01}),
    ("line", "rating_mva"): ("Rating|rateA|Line limit", {"MVA": 1, "pu": 100}),
    ("unit", "p_min_mw"): ("Pmin|P min|Minimum output", {"MW": 1}),
    ("unit", "p_max_mw"): ("Pmax|P max|Maximum output", {"MW": 1}),
    ("unit", "q_min_mvar"): ("Qmin|Q min", {"Mvar": 1}),
    ("unit", "p_prev_mw"): ("P0|P prev", {"MW": 1}),
    ("unit", "ramp_up_mw"): ("UR|Ramp up", {"MW": 1, "MW/h": 1}),
    ("unit", "ramp_down_mw"): ("DR|Ramp down", {"MW": 1, "MW/h": 1}),
}


def meaning(table, heading):
    match = TABLES[table].match(heading)
    return (match.column.name, match.factor) if match and not match.fault else None


@pytest.mark.parametrize(("table", "name"), MEANINGS)
def test_each_spelling_with_each_unit_and_in_either_order(table, name):
    spellings, factors = MEANINGS[table, name]
    for spelling in spellings.split("|"):
        for words in (spelling, " ".join(reversed(spelling.split()))):
            for unit, factor in factors.items():
                for form in UNIT_FORMS:
                    assert meaning(table, form.format(words, unit)) == (name, factor), form.format(
                        words, unit
                    )


@pytest.mark.parametrize(
    ("table", "start"), [("unit", "Column"), ("bus", "Bus column"), ("line", "Line column")]
)
def test_a_documented_spelling_never_leaves_its_row_whatever_unit_follows(table, start):
    rows = re.search(rf"\| {start} \| Also spelt.*?\n\n", PAGE, re.DOTALL)[0].strip().split("\n")[2:]
    assert len(rows) > 8
    for row in rows:
        names, others = (re.findall(r"`([^`<]+)`(?=,| if|;| *$)", cell) for cell in row.split("|")[1:3])
        for spelling in names + others if names else ():
            if not re.fullmatch(r"c\d", spelling):
                assert meaning(table, spelling)[0] in (*names, "cost_c1"), spelling
            for unit in UNIT_WORDS:
                found = meaning(table, f"{spelling} ({unit})")
                assert not found or found[0] in (*names, spelling, "cost_c1"), (spelling, unit)


@pytest.mark.parametrize("table", TABLES)
def test_random_typography_keeps_the_meaning_of_every_listed_spelling(table):
    rng, columns = random.Random(1), TABLES[table].columns
    for column in (
        column for column in columns if column.name != "shunt"
    ):  # which only catches a missing unit
        for spelling in column.spellings.split():
            for unit, factor in (column.units or {"": 1.0}).items():
                words = spelling.split("_")
                if len(words) == 2 and max(map(len, words)) > 1 and rng.random() < 0.5:
                    words.reverse()
                heading = rng.choice(" _-.").join(words)
                heading = rng.choice(UNIT_FORMS).format(heading, unit) if unit else heading
                heading = rng.choice([str.upper, str.lower, str.title])(heading)
                assert meaning(table, heading) == (column.name, factor), heading


@pytest.mark.parametrize(
    ("table", "heading", "expected"),
    [
        ("bus", "Load (kvar)", ("load_q_mvar", 1e-3)),
        ("bus", "Mvar Generation", ("gen_q_mvar", 1)),
        ("bus", "VmInPu", ("vm_pu", 1)),
        ("bus", "VMINPU", ("min_vm_pu", 1)),
        ("bus", "LOADINMW", ("load_p_mw", 1)),
        ("bus", "V (pu) min", ("min_vm_pu", 1)),
        ("line", "%X", ("x_pu", 0.01)),
        ("line", "Line in service", ("in_service", 1)),
        ("unit", "c1 NOx", ("nox_c1", 1)),
    ],
)
def test_headings_that_are_easily_mistaken(table, heading, expected):
    assert meaning(table, heading) == expected


@pytest.mark.parametrize(
    ("table", "headings"),
    [
        ("unit", "RgMax|Rg min (MW)|Smax|Vmax|Tmin|marginal_cost|ramp_limit_up|Generator (MW)|p_mw|ramp_10"),
        ("bus", "Bus (kV)|baseMVA|Pdmax|Qcmax|S_G|Generator type|zone|mu_Vmax"),
        ("line", "rateB|RATE_C|Rate B (MVA)|Imax|r0_pu|x0|2 B|X/R|From (kV)|angmin|tap_max"),
        ("rating", "rateB|rateC"),
    ],
)
def test_other_quantities_are_neither_read_nor_taken_for_slips(table, headings):
    for heading in headings.split("|"):
        assert (TABLES[table].match(heading), TABLES[table].misspelt(heading, [])) == (None, None), heading


def test_voltage_limits_in_per_unit_are_not_the_set_point(save):
    save(LINES, "lines.csv")
    rows = "1,slack,0,20,0.94,1.06{0}\n2,pq,30,20,0.94,1.06{0}\n"
    path = save("Bus,Type,Pd,kV,Vmin (pu),Vmax (pu),V (pu)\n" + rows.format(",1.01"), "buses.csv")
    net = eedopf.load_network(path.parent)
    assert (net.ext_grid.vm_pu[0], net.bus.min_vm_pu[2], net.bus.max_vm_pu[2]) == (1.01, 0.94, 1.06)
    save("Bus,Type,Pd,kV,Vmin (pu),Vmax (pu)\n" + rows.format(""), "buses.csv")
    with pytest.raises(InputError, match="needs its voltage set-point"):
        eedopf.load_network(path.parent)


def test_a_marginal_cost_is_suggested_and_not_read(save):
    with (
        pytest.warns(EedopfWarning, match="'marginal_cost' is 'cost_c1'"),
        pytest.raises(InputError, match="no cost"),
    ):
        eedopf.load_units(save("Pmin,Pmax,marginal_cost\n0,50,12\n"))
    table = pd.DataFrame({"p_min_mw": [0], "p_max_mw": [50], "marginal_cost": [12]})
    with pytest.raises(InputError, match="Did you mean 'cost_c1'"):
        eedopf.load_study("ieee14", {"units": table})


def test_repeated_cost_points_and_an_element_in_capitals(save):
    table = eedopf.load_units(
        save("element,element_index,Pmin,Pmax,cost_points\nGen,0,0,50,0:0 0:0 50:600\n")
    )
    assert (table.element[0], table.cost_points[0]) == ("gen", "0.0:0.0 50.0:600.0")
