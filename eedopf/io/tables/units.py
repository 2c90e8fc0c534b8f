"""Reads a unit table."""

import re

import pandas as pd

from eedopf.io.tables.headings import MVAR, MW, Column, UnitFactors, squash
from eedopf.io.tables.numbers import NumberReader, is_blank, tidy
from eedopf.io.tables.reading import Table, scan_table
from eedopf.io.tables.text import PathLike, shown
from eedopf.model.unit_checks import RawTable
from eedopf.model.unit_columns import (
    COST_HINTS,
    CURVE_COLUMN,
    LETTER_COLUMN,
    RENEWABLE_PRICES,
    SOLAR_COLUMNS,
    WIND_COLUMNS,
    plain_name,
)
from eedopf.model.units import Units
from eedopf.size_limits import MAX_UNITS

_RAMP: UnitFactors = {**MW, "mwh": 1.0, "mwhr": 1.0, "mwperh": 1.0}
_MWH: UnitFactors = {"": 1.0, "mwh": 1.0, "kwh": 1e-3}
_PERCENT: UnitFactors = {"": 1.0, "percent": 1.0, "pu": 100.0}


def _limit(name: str, quantity: str, end: str, units: UnitFactors, others: str = "") -> Column:
    ends = {"min": ("min", "minimum"), "max": ("max", "maximum")}[end]
    words = [quantity, f"{quantity}g", f"{quantity}i", f"{quantity}gi", f"{quantity}gen"]
    words += ["power", "output", "gen", "generation"] if quantity == "p" else []
    spellings = [f"{word}_{end} {end}_{word}" for word in words for end in ends]
    return Column(name, " ".join([*spellings, others]), units=units)


def _cost(power: int, spelling: str) -> Column:
    name = f"cost_c{power}"
    return Column(name, spelling, hints=" ".join(word for word in COST_HINTS if COST_HINTS[word] == name))


P_MIN = _limit("p_min_mw", "p", "min", MW, "mw_min min_mw")
P_MAX = _limit("p_max_mw", "p", "max", MW, "mw_max max_mw")
Q_MIN = _limit("q_min_mvar", "q", "min", MVAR, "mvar_min min_mvar")
Q_MAX = _limit("q_max_mvar", "q", "max", MVAR, "mvar_max max_mvar")
UNIT_NAME = Column(
    "name",
    "unit_name gen_name generator_name",
    "text",
    fallbacks="unit units generator gen plant id no unit_no unit_id unit_number gen_no gen_id generator_no",
)
_COLUMNS = (
    UNIT_NAME,
    Column("bus", "bus_no bus_number bus_id bus_index gen_bus node", "whole"),
    P_MIN,
    P_MAX,
    _cost(0, "cp0_eur"),
    _cost(1, "cp1_eur_per_mw"),
    _cost(2, "cp2_eur_per_mw2"),
    _cost(3, "cp3_eur_per_mw3"),
    Q_MIN,
    Q_MAX,
    Column("area", "area_no area_name area_id", "label"),
    Column("valve_e", "valve_point_e"),
    Column("valve_f", "valve_point_f"),
    Column("zones", "poz pozs prohibited_zone prohibited_zones prohibited_operating_zones", "text"),
    Column("p_prev_mw", "p_previous previous_output p_initial p_init p0 pi0", units=MW),
    Column("ramp_up_mw", "up_ramp ramp_up_rate ramp_up_limit ur uri ru", units=_RAMP),
    Column("ramp_down_mw", "down_ramp ramp_dn ramp_down_rate ramp_down_limit dr dri rd", units=_RAMP),
    Column("max_e_mwh", "e_max energy_max max_energy energy_capacity storage_capacity", units=_MWH),
    Column("min_e_mwh", "e_min energy_min min_energy", units=_MWH),
    Column("soc_percent", "state_of_charge initial_soc soc_initial start_soc soc_start soc0", units=_PERCENT),
    Column("end_soc_percent", "soc_end final_soc soc_final", units=_PERCENT),
    Column("efficiency_percent", "round_trip_efficiency", units={"percent": 1.0}),
    Column("charge_efficiency_percent", "charging_efficiency efficiency_charge eta_charge", units=_PERCENT),
    Column(
        "discharge_efficiency_percent",
        "discharging_efficiency efficiency_discharge eta_discharge",
        units=_PERCENT,
    ),
    Column("cost_points", kind="text"),
    Column("element", kind="text"),
    Column("element_index", kind="whole"),
)
_FUEL = Column("fuel", "fuel_type fuel_name fuel_no", "label")
_SPEED: UnitFactors = {"": 1.0, "ms": 1.0, "mps": 1.0}
_RENEWABLE_COLUMNS = (
    *(Column(name) for name in (*RENEWABLE_PRICES, *WIND_COLUMNS[:2], *SOLAR_COLUMNS)),
    Column("v_in", "cut_in cut_in_speed", units=_SPEED),
    Column("v_rated", "rated_speed", units=_SPEED),
    Column("v_out", "cut_out cut_out_speed", units=_SPEED),
)
_TERM = r"(?P<term>c_?1?\d|exp_?(?:coef|coeff|coefficient|rate))"
_CURVE = re.compile(rf"(?P<curve>[^\W\d_]\w*?_|q_?cost|cost|emissions?|[ns]ox|[cs]o2){_TERM}")
_TERM_FIRST = re.compile(r"^(c\d)_(q_cost|cost|emissions?|[ns]ox|[cs]o2)$")
_COST_NAMES = {"costs": "cost", "fuel_cost": "cost", "qcost": "q_cost"}
_NUMBER_IN_TEXT = re.compile(r"\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?")
_BRACKETED_PAIR = re.compile(r"[\[(] *([\d.]+)(?: *[,;-] *| +)([\d.]+) *[\])],? ?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[-. ]+[^\W\d_]{3}|[^\W\d_]{3}[-. ]+\d\d")


def load_units(path: PathLike) -> pd.DataFrame:
    """A checked unit table from a CSV or xlsx file, under the standard column names."""
    return read_units(path).to_frame()


def read_units(path: PathLike) -> Units:
    return Units(*scan_units(path))


def scan_units(path: PathLike, sheet: str = "units") -> RawTable:
    """The table of units, of fuels or of renewables."""
    columns = (*_COLUMNS, *([_FUEL] if sheet == "fuels" else _RENEWABLE_COLUMNS))
    table = scan_table(path, columns, sheet=sheet, other=_curve_column, max_rows=MAX_UNITS)
    if "c0" in table.frame:  # with a c0, the digits can only be powers
        table.frame = table.frame.rename(columns=lambda name: re.sub(r"^(?=c\d$)", "cost_", name))
    for name in ("zones", "cost_points"):
        if name in table.frame:
            table.frame[name] = [_pairs(text, row, name, table) for row, text in enumerate(table.frame[name])]
    return RawTable(table.frame, table.source, table.row_labels, table.faults)


def _curve_column(heading: str) -> Column | None:
    name = _TERM_FIRST.sub(r"\2_\1", plain_name(heading))
    if not CURVE_COLUMN.fullmatch(name) and (parts := _CURVE.fullmatch(name)):
        term = squash(parts["term"])
        term = term if term[0] == "c" else "exp_rate" if term.endswith("rate") else "exp_coef"
        name = f"{parts['curve'].rstrip('_')}_{term}"
    if parts := CURVE_COLUMN.fullmatch(name):
        curve = parts["curve"]
        return Column(_COST_NAMES.get(curve, curve) + name.removeprefix(curve))
    # Passed on for the unit checks to refuse: as an unknown column it would only be warned of.
    return Column(name) if LETTER_COLUMN.fullmatch(name) else None


def _pairs(text: str, row: int, name: str, table: Table) -> str:
    """`[210, 240] [350, 380]`, or dashes and decimal commas, as `210-240 350-380`."""
    if is_blank(text):
        return ""
    if _DATE.match(text):
        cure = "Format the column as text, and type it again as 10-12."
        table.add_fault(row, name, f"{shown(text)} is what a spreadsheet makes of a range: a date. {cure}")
        return ""
    text = tidy(text)
    if name == "zones":
        text = _BRACKETED_PAIR.sub(r"\1-\2 ", text).replace(" to ", "-")
    text = text.replace(", ", " ")
    numbers = NumberReader(_NUMBER_IN_TEXT.findall(text))
    try:
        return _NUMBER_IN_TEXT.sub(lambda n: repr(numbers.read(n[0])) if "," in n[0] else n[0], text).strip()
    except ValueError as error:
        table.add_fault(row, name, f"{error} Put a space between two pairs.")
        return ""
