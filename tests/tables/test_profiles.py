import datetime

import numpy as np
import pandas as pd
import pytest

from eedopf import Study, load_study
from eedopf.errors import EedopfWarning, InputError
from eedopf.io.profiles import read_profile
from eedopf.io.study_files import parse_overrides, study_fingerprint, write_study
from eedopf.size_limits import MAX_PERIODS

UNITS = pd.DataFrame({"name": ["Coal", "Wind 1", "Grid"], "p_min_mw": 0, "p_max_mw": 500, "cost_c1": 10})
STUDY = Study(units=UNITS, demand_mw=100)


@pytest.fixture
def read(save):
    def profile(content, **overrides):
        return load_study(STUDY, {"profile": save(content), **overrides}).profile

    return profile


def timed(text):
    """`heading|cell|cell` as a file, with a demand in each row."""
    heading, *rows = text.split("|")
    return "\n".join([f"{heading};demand_mw", *(f"{row};100" for row in rows)])


@pytest.mark.parametrize(
    ("text", "hours", "last_period", "last_label"),
    [
        ("Hour|0|1|2", 1, 2, "2"),
        ("Hour|H1|H2|H3", 1, 3, "3"),
        ("hour|0|4|8", 4, 8, "8"),
        ("hour|22|23|0|1", 1, 1, "1"),
        ("Hour|0-1|1-2|2-4", [1, 1, 2], 2, "2"),
        ("Time (h)|0|0,5|1", 0.5, 3, "1 h"),
        ("minute|0|15|30", 0.25, 30, "30"),
        ("hour;minute|0;30|0;45|1;0", 0.25, 3, "1:00"),
        ("time|23:00|23:30|0:00", 0.5, 3, "00:00"),
        ("Hour|22:00|23:00|24:00", 1, 3, "24:00"),
        ("time|11 AM|12 PM|1:00 p.m.", 1, 3, "13:00"),
        ("time|22:00-23:00|23:00 \u2013 00:00", 1, 2, "23:00"),
        ("from;to|00:00;06:00|06:00;24:00", [6, 18], 2, "06:00"),
        ("timestamp|2030-01-31T23:00:00Z|2030-02-01T00:00:00.000Z", 1, 2, "2030-02-01 00:00+00:00"),
        ("timestamp|2030-01-31 23:00|2030-01-31 24:00|2030-02-01 01:00", 1, 3, "2030-02-01 01:00"),
        ("time|2030-01-31 00:00-01:00|2030-01-31 01:00-02:00", 1, 2, "2030-01-31 01:00"),
        ("time|2030-01-31 00:00-05:00|2030-01-31 01:00-05:00", 1, 2, "2030-01-31 01:00-05:00"),
        ("time|2030-03-31 01:00+01:00|2030-03-31 03:00+02:00", 1, 2, "2030-03-31 03:00+02:00"),
        ("time|27.10.2030 02:00 CEST|27.10.2030 02:00 CET", 1, 2, "2030-10-27 02:00+01:00"),
        ("MTU (CET)|01.02.2030 00:00 - 01.02.2030 00:15", 0.25, 1, "2030-02-01 00:00"),
        ("time|13/01/2030 23:00|14/01/2030", 1, 2, "2030-01-14 00:00"),
        ("time|1/13/30 11:00 PM|1/14/30 12:00 AM", 1, 2, "2030-01-14 00:00"),
        ("time|01/02/2030 22:00|01/02/2030 23:00|02/02/2030 00:00", 1, 3, "2030-02-02 00:00"),
        ("time|01/02/2030 05:00|01/02/2030 06:00", 1, 2, "01/02/2030 06:00"),
        ("time|Mon, 7 Jan 2030 05:00|Jan 7, 2030 7:00", 2, 2, "2030-01-07 07:00"),
        ("time|47497|47497,0416666667", 1, 2, "2030-01-14 01:00"),
        ("timestamp|1893456000|1893457800", 0.5, 2, "2030-01-01 00:30+00:00"),
        ("hour|0000|0030|0100", 0.5, 3, "01:00"),
        ("Year;Month;Day;Hour|2030;1;31;24|2030;2;1;1", 1, 2, "2030-02-01 1"),
        ("date|2030-01-01|2030-01-02", 24, 2, "2030-01-02"),
        ("Datum;Uhrzeit|31.01.2030;23:00|01.02.2030;00:00", 1, 2, "2030-02-01 00:00"),
        ("date;hour|2030-01-01;24|2030-01-02;1|2030-01-02;2", 1, 3, "2030-01-02 2"),
        ("|2030-01-01 00:00:00|2030-01-01 00:30:00", 0.5, 2, "2030-01-01 00:30"),
        ("period;time|7;06:00|8;06:20", 1 / 3, 8, "06:20"),
        ("period;Duration (h)|night;8|day;16", [8, 16], 2, "day"),
        ("time;duration_min|00:00;30|00:30;90|02:00;15", [0.5, 1.5, 0.25], 3, "02:00"),
        ("hour;duration_h|2;2|8;6|12;4", [2, 6, 4], 12, "12"),
    ],
)
def test_times_as_they_are_written(read, text, hours, last_period, last_label):
    profile = read(timed(text), demand_mw=None)
    np.testing.assert_allclose(profile.hours, hours)
    assert (profile.periods[-1], profile.labels[-1], profile.notices) == (last_period, last_label, [])
    assert profile.row_of(last_period) == profile.row_of(last_label) == len(profile) - 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour|1|2|4|5", "row 4, column 'hour': there is a gap"),
        ("period|1|2|4", "row 4.*there is a gap: 4 follows 2"),
        ("hour|1|2|2|3", "row 4.*2 repeats row 3"),
        ("time|00:00|12:00|00:00", "row 4.*repeats row 2"),
        ("time|02:00|01:00|03:00", "row 3.*Sort the rows"),
        ("time|0|15|30", "rise by 15.*hour or minute"),
        ("time|00:00|25:00|02:00", "row 3.*cannot read '25:00'"),
        ("time|00:00||02:00", "row 3.*it is empty"),
        ("time|2030-02-28 00:00|2030-02-30 00:00", "row 3.*cannot read"),
        ("time|2030-03-31 00:00|2030-03-31 01:00|2030-03-31 03:00", "row 4.*gap.*clocks changed"),
        ("time|2030-10-27 02:00|2030-10-27 02:00", "row 3.*repeats.*clocks changed"),
        ("time|2030-01-01 00:00Z|2030-01-01 01:00", "row 3.*no time zone"),
        ("date|01/02/2030|01/03/2030", "day or month first"),
        ("time|00:00-01:00|02:00-03:00", "row 3.*gap"),
        ("time;duration_h|00:00;2|01:00;2", "last 1 h, and the duration says 2 h"),
        ("hour;time|1;00:00|2;00:30", "row 3.*out of step"),
        ("period;hours|1;4|2;8|3;12", "times or lengths"),
        ("duration_h|1|0", "row 3.*above 0"),
        ("duration|1|1", "duration_h or duration_min"),
    ],
)
def test_faulty_times_are_errors_by_row(read, text, message):
    with pytest.raises(InputError, match=message):
        read(timed(text))


def test_period_minutes(read):
    assert "one hour" in read(timed("period|1|2"), demand_mw=None).notices[0].text
    assert read(timed("period|1|2"), period_minutes=15).hours.tolist() == [0.25, 0.25]
    for text in ("hour|1|2", "duration_h|1|1", "time|00:00-01:00"):
        with pytest.raises(InputError, match="period_minutes"):
            read(timed(text), period_minutes=15)


@pytest.mark.parametrize("seed", range(8))
def test_any_stretch_of_time_is_read_as_pandas_made_it(seed):
    rng = np.random.default_rng(seed)
    minutes, zone = rng.choice([5, 30, 60, 240]), [None, "Europe/Berlin", "America/New_York"][seed % 3]
    start = pd.Timestamp(rng.choice(["2030-03-09", "2030-03-30", "2030-10-26", "2030-11-02"]).item(), tz=zone)
    times = pd.date_range(start, periods=600, freq=f"{minutes}min")
    frame = pd.DataFrame({"demand_mw": 100.0}, index=times)
    profile, row = STUDY.replace({"profile": frame}).profile, int(rng.integers(2, 598))
    np.testing.assert_allclose(profile.hours, minutes / 60)
    assert profile.row_of(times[row]) == profile.row_of(times[row].isoformat()) == row
    with pytest.raises(InputError, match=f"row {row + 1}, column 'time': there is a gap"):
        STUDY.replace({"profile": frame.drop(times[row])})
    with pytest.raises(InputError, match=r"no period '601'. Give a number from 1 to 600"):
        profile.row_of(601)


def test_one_column_is_enough(read):
    assert read("Grid price\n5\n-6\n").prices[2].tolist() == [5, -6]


def test_a_cell_may_repeat_its_unit(read):
    available_mw = read("Coal (%),Grid\n50%,7 MW\n").available_mw
    assert {unit: values.tolist() for unit, values in available_mw.items()} == {0: [250], 2: [7]}


def test_a_workbook_with_its_own_times(read):
    day = datetime.datetime(2030, 1, 1)
    for times in (
        [day + datetime.timedelta(hours=hour) for hour in (23, 24)],
        [datetime.time(23), datetime.timedelta(days=1)],
    ):
        profile = read({"notes": [["x"]], "profile": [["Time", "Load (MW)"], [times[0], 1], [times[1], 2.5]]})
        assert (profile.hours.tolist(), profile.demand_mw.tolist()) == ([1, 1], [1, 2.5])


@pytest.mark.parametrize(
    ("heading", "quantity", "value"),
    [
        ("Load (MW)", "demand", 2),
        ("System demand [GW]", "demand", 2000),
        ("load_kw", "demand", 0.002),
        ("Load (%)", "demand", 0.02),
        ("Spinning reserve (MW)", "reserve", 2),
        ("wind1", "available", 2),
        ("Wind 1 (kW)", "available", 0.002),
        ("available_WIND_1_mw", "available", 2),
        ("Wind1AvailableMW", "available", 2),
        ("Grid price ($/MWh)", "price", 2),
        ("price_grid_eur_per_kwh", "price", 2000),
        ("Grid tariff (p/kWh)", "price", 20),
        ("Grid price (SEK/MWh)", "price", 2),
    ],
)
def test_headings_and_their_units(read, heading, quantity, value):
    (series,) = read(f"Day ahead, Monday, north\n\nhour;{heading}\n1;2,0\n").series.values()
    assert (series.meaning.quantity, series.values.tolist()) == (quantity, [pytest.approx(value)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,demnad\n1,2", "Did you mean 'demand_mw'"),
        ("load,Wnid 1\n1,2", "Did you mean 'Wind 1'"),
        ("load,Solar available\n1,2", "no unit or sgen has that name"),
        ("Load (MVA),Coal\n1,2", "no unit that is read"),
        ("load,load 3\n1,2", "no such element"),
        ("load,price\n1,2", "no ext_grids.*'Grid price'"),
        ("load,Coal,coal_mw\n1,2,3", "mean the same"),
        ("load,Coal (MWh)\n1,2", "its unit is not one that is read"),
        ("load,Coal (pu)\n1,80", "row 2.*too large for a factor"),
        ("load,Coal\n1,-2\n0,\nx,1", "(?s)4 errors.*row 4.*not a number.*row 3.*above 0.*0 or more.*empty"),
        ("hour,Verbrauch\n1,2", "none of its columns"),
        ("hour,load\n", "no periods"),
        ("load\n" + "1\n" * (MAX_PERIODS + 1), "limit of .* periods. Split it"),
    ],
    ids=lambda value: value[:30],
)
def test_faulty_columns(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_saved_study_keeps_its_profile(save, tmp_path):
    path = save(
        "Zeit;Load (kW);Wind 1 (%);Grid price;Temperature;Note\n"
        "01.02.2030 00:00;90000,5;10;-3,25;4,5;=cold\n01.02.2030 00:15;1e5;0;1;5;\n"
    )
    study = load_study(STUDY, parse_overrides([f"profile={path}"]))
    assert any("column 'Temperature' and 'Note'." in notice.text for notice in study.profile.notices)
    for other in (
        load_study(write_study(study, tmp_path / "saved")),
        Study(units=UNITS, demand_mw=100, profile=study.profile.to_frame()),
        load_study(study, {"title": ""}),
    ):
        pd.testing.assert_frame_equal(other.profile.to_frame(), study.profile.to_frame())
        assert other.profile.notices == study.profile.notices
        assert study_fingerprint(other) == study_fingerprint(study)
    changed = study.profile.to_frame().assign(**{"Grid price": 2})
    assert study_fingerprint(study.replace({"profile": changed})) != study_fingerprint(study)
    assert study_fingerprint(load_study(study, {"profile": None})) == study_fingerprint(STUDY)


def test_a_sweep_takes_rows_that_are_no_timeline(save):
    rows = "".join(f"case {row % 7},{row + 1},x\n" for row in range(MAX_PERIODS + 5))
    with pytest.warns(EedopfWarning, match="left out column 'price'"):
        frame = read_profile(save(f"name,Load (MW),price\n{rows}"))
    assert frame.iloc[-1].to_dict() == {
        "label": f"case {(MAX_PERIODS + 4) % 7}",
        "demand_mw": MAX_PERIODS + 5,
    }
