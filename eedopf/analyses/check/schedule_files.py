"""Reads a schedule as one statement a period: from a wide or a long table, or from a saved result."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import combinations, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eedopf.analyses.check.dispatch_files import (
    COLUMNS,
    SLACK_MARKS,
    frame_statement,
    is_path,
    solved_statement,
    with_controls,
)
from eedopf.analyses.check.period_matching import match_periods
from eedopf.analyses.check.statement import QUANTITIES, StatedSchedule, Statement
from eedopf.errors import InputError, raise_faults, warn
from eedopf.io.results import is_result, load_result
from eedopf.io.tables.files import open_sheet
from eedopf.io.tables.headings import Column, Vocabulary, squash, without_unit
from eedopf.io.tables.layout import cell_text
from eedopf.io.tables.numbers import NumberReader, looks_numeric
from eedopf.io.tables.reading import scan_table
from eedopf.io.tables.sheets import Row
from eedopf.io.tables.text import PathLike, shown
from eedopf.io.tables.writing import unguard
from eedopf.model import profile_columns
from eedopf.model.notices import listed
from eedopf.model.profile import Profile
from eedopf.model.study import Study
from eedopf.model.timeline import TimeColumn
from eedopf.pipeline.result import Result
from eedopf.size_limits import MAX_PERIODS, MAX_UNITS

_SHEET = "schedule"
_FORMS = "Give a table with a row a period and a column a unit, or with the columns period, name and p_mw."
_LONG = Vocabulary(COLUMNS)
# What a wide table's heading may say beside a name, in letters and digits only.
_WORDS = {
    "p_mw": "(?:p|pg|pgen|unit|gen|generator|output|power)?(?:in)?(?:mw)?",
    "vm_pu": "(?:v|vg|vm|voltage)?(?:pu)?",
    "q_mvar": "(?:q|qg)?(?:mvar)?",
}
_CONTROL = re.compile(
    r"(?P<kind>tap|shunt|tie|dcline|v|vm|voltage)(?:[ _](?:ratio|pos|mvar|step|mw|pu))?[ _:,]+(?P<name>.+)"
)
_CONTROLS = {"tap": "tap", "shunt": "shunt", "tie": "tie_mw", "dcline": "dcline_mw"}
_NUMBERED = re.compile(r"(?:p|pg|g|u|unit|gen|generator)(\d{1,5})(?:mw)?")
_OTHER_POWER = re.compile(r"(?<![a-z])([kg]wh?|mwh|p\.?u|percent)(?![a-z])|%")


def read_schedule(
    dispatch: Any, controls: Mapping[str, Any], study: Study, units: Sequence[str]
) -> StatedSchedule:
    """`controls` holds further values by quantity, which replace the schedule's own in every period."""
    source = str(dispatch) if is_path(dispatch) else "the schedule"
    profile, notes = study.profile, list[str]()
    assert profile is not None
    if is_path(dispatch) and is_result(dispatch):
        dispatch = load_result(dispatch)
    if isinstance(dispatch, Result):
        periods = _from_result(dispatch, source, profile, notes)
    else:
        headings = _Headings(study, units)
        if is_path(dispatch):
            frame, source, delimiter = _file_frame(dispatch, headings)
        else:
            frame, delimiter = _python_frame(dispatch, len(profile)), ","
        periods = _from_table(frame, source, delimiter, headings, profile, notes)
    is_saved = is_path(dispatch) and Path(dispatch).name == "schedule.csv"
    if is_saved and (study.loss_model == "ac" or study.settings.ties) and is_result(Path(dispatch).parent):
        notes.append("A result's schedule.csv has no taps, shunts or ties. Its folder has all controls.")
    given = [QUANTITIES[quantity][1] for quantity, values in controls.items() if values is not None]
    notes += [f"The {listed(given)} that were given apart hold in every period."] * bool(given)
    return StatedSchedule([with_controls(statement, controls) for statement in periods], notes)


class _Headings:
    def __init__(self, study: Study, units: Sequence[str]) -> None:
        self.units, self._by_letters = list(units), defaultdict(list)
        self._of_profile = profile_columns.Headings(study.network, study.units, study.settings)
        for name in units:
            self._by_letters[squash(name)].append(name)

    def time_role(self, heading: str) -> str | None:
        """As in a profile, but that `name` is a unit's."""
        if heading not in self.units and squash(heading) != "name":
            with suppress(ValueError):
                if (meaning := self._of_profile.meaning(heading)) and meaning.is_time:
                    return meaning.quantity
        return None

    def control(self, heading: str) -> tuple[str, str] | None:
        """The quantity and the name in a wide table's heading, such as `G1`, `V G1 (pu)` or `tap 6-9`."""
        if heading in self.units:
            return "p_mw", heading
        letters = squash(heading)
        for text in (letters, squash(without_unit(heading))):
            for start, end in sorted(
                combinations(range(len(text) + 1), 2), key=lambda span: span[0] - span[1]
            ):
                if len(names := self._by_letters.get(text[start:end], [])) == 1:
                    for quantity, words in _WORDS.items():
                        if re.fullmatch(words, text[:start] + text[end:]):
                            return quantity, names[0]
        if parts := _CONTROL.fullmatch(heading.lower()):
            name = re.sub(r"\s*[(\[](pu|mw|mvar)[)\]]$", "", parts["name"])
            return _CONTROLS.get(parts["kind"], "vm_pu"), name
        return None

    def column(self, heading: str) -> Column | None:
        if self.time_role(heading):
            return Column(heading, kind="label")
        is_known = self.control(heading) or _LONG.match(heading) or _NUMBERED.fullmatch(squash(heading))
        return Column(heading, kind="text") if is_known else None


def _from_result(result: Result, source: str, profile: Profile, notes: list[str]) -> list[Statement]:
    if result.study.profile is None:
        raise InputError(f"{source} is one dispatch, and the study has {len(profile)} periods. {_FORMS}")
    periods = result.periods
    times = {
        role: TimeColumn(role, periods[name].astype(str).tolist())
        for role, name in (("time", "label"), ("period", "period"))
    }
    rows = match_periods(
        times, [f"period {label}" for label in periods["label"]], False, profile, source, notes
    )
    outputs, controls = result.schedule.groupby("period"), result.controls
    return [
        solved_statement(outputs.get_group(number), controls[controls["period"] == number], source)
        for number in periods["period"].to_numpy()[np.argsort(rows)].tolist()
    ]


def _file_frame(path: PathLike, headings: _Headings) -> tuple[pd.DataFrame, str, str]:
    """The cells as text under their own headings, the file's name for messages, and its delimiter."""
    sheet = open_sheet(path, _SHEET)
    rows = list(islice(sheet.rows, max(MAX_PERIODS, MAX_UNITS) + 1))
    # A workbook's numbers come back as text with a decimal point.
    named = sheet.source, sheet.delimiter or ","
    if rows and all(looks_numeric(c) or str(c).lower() in SLACK_MARKS for row in rows for c in row.filled):
        labels = [f"row {row.number}" for row in rows]
        return _unheaded([row.filled for row in rows], labels, sheet.source), *named
    if (frame := _units_in_rows(rows, headings)) is not None:
        return frame, *named
    table = scan_table(path, [Column("period", kind="label")], sheet=_SHEET, whole=headings.column)
    raise_faults(table.source, table.faults)
    return table.frame.set_axis(table.row_labels), table.source, named[1]


def _units_in_rows(rows: Sequence[Row], headings: _Headings) -> pd.DataFrame | None:
    """A table with a row a unit and a column a period, turned round."""

    def first(row: Row) -> str:
        return unguard(cell_text(row.cells[0]))

    of_units = [
        place
        for place, row in enumerate(rows)
        if headings.control(first(row)) and any(map(looks_numeric, row.filled[1:]))
    ]
    if not of_units or len({first(rows[place]) for place in of_units}) < len(of_units):
        return None
    table = {first(row): row.cells[1:] for row in rows[of_units[0] :]}
    if of_units[0] and len((header := rows[of_units[0] - 1]).filled) > 1:
        if any(_LONG.match(cell_text(cell)) for cell in header.filled[1:]):
            return None
        table = {first(header) if headings.time_role(first(header)) else "period": header.cells[1:]} | table
    frame = pd.DataFrame(
        {name: pd.Series(map(cell_text, cells), dtype=object) for name, cells in table.items()}
    ).fillna("")
    frame = frame[(frame != "").any(axis="columns")]
    return frame.rename(index=lambda place: f"column {place + 2}")


def _unheaded(rows: Sequence[Any], labels: Sequence[str], source: str) -> pd.DataFrame:
    """Its columns are their own positions."""
    for label, row in zip(labels, rows, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{source}: {label} has {len(row)} values, and {labels[0]} has {len(rows[0])}. {_FORMS}"
            )
    return pd.DataFrame([list(row) for row in rows], index=list(labels), dtype=object)


def _python_frame(values: Any, count: int) -> pd.DataFrame:
    def is_list(item: Any) -> bool:
        return isinstance(item, Iterable) and not isinstance(item, str | bytes)

    if isinstance(values, Mapping) and all(map(is_list, values.values())):
        values = pd.DataFrame(
            {str(name): pd.Series(list(cells), dtype=object) for name, cells in values.items()}
        )
    if isinstance(values, pd.DataFrame):
        if any(values.index.names) or values.index.dtype.kind not in "iu":
            values = values.rename_axis(
                values.index.names if any(values.index.names) else "time"
            ).reset_index(allow_duplicates=True)
        if values.columns.has_duplicates:
            twice = values.columns[values.columns.duplicated()][0]
            raise InputError(f"the schedule: column {shown(twice)} appears twice. Keep one.")
        return values.set_axis([f"row {label}" for label in values.index])
    rows = list(values) if is_list(values) else []
    if not rows or not all(map(is_list, rows)):
        raise InputError(f"The study has {count} periods, so one list of outputs is not enough. {_FORMS}")
    return _unheaded(
        [list(row) for row in rows], [f"row {n}" for n in range(1, len(rows) + 1)], "the schedule"
    )


def _from_table(
    frame: pd.DataFrame, source: str, delimiter: str, headings: _Headings, profile: Profile, notes: list[str]
) -> list[Statement]:
    is_unheaded = isinstance(frame.columns, pd.RangeIndex)
    if is_unheaded and frame.shape[1] == len(headings.units) + 1:
        frame = frame.rename(columns={0: "period"})
        notes.append(
            "The table has no header. Its first column is taken for the period, and the rest for the units."
        )
    frame, times = frame.rename(columns=str), dict[str, TimeColumn]()
    for heading in map(str, frame.columns):
        if role := headings.time_role(heading):
            times.setdefault(
                role, TimeColumn(heading, list(map(profile_columns.cell_text, frame.pop(heading))))
            )
    long = {} if is_unheaded else _long_columns(frame, headings, source)
    labels = list(frame.index)
    if long:
        if not times:
            raise InputError(f"{source} has no column of periods, and the study has {len(profile)}. {_FORMS}")
        cells = frame[list(long)].rename(columns=long)
        for name in cells.columns.intersection(["name", "kind"]):
            cells[name] = cells[name].map(profile_columns.cell_text)
        rows = np.array(match_periods(times, labels, True, profile, source, notes))
    else:
        wide = (
            dict.fromkeys(frame, ("p_mw", ""))
            if is_unheaded
            else _wide_columns(frame, headings, source, notes)
        )
        rows = np.repeat(match_periods(times, labels, False, profile, source, notes), len(wide))
        cells = pd.DataFrame(
            [(*wide[name], row[name]) for row in frame.to_dict("records") for name in wide],
            [
                f"{label}, column {shown(name)}" if not is_unheaded else label
                for label in labels
                for name in wide
            ],
            ["kind", "name", "value"],
            dtype=object,
        )
    numbers = NumberReader(
        cells.drop(columns=["name", "kind"], errors="ignore").to_numpy().ravel(), delimiter
    )
    return [frame_statement(cells[rows == row], source, numbers) for row in range(len(profile))]


def _long_columns(frame: pd.DataFrame, headings: _Headings, source: str) -> dict[str, str]:
    """Our name for each heading of a table that has a row for each period and unit; none of a wide one."""
    matches = {
        str(name): match for name in frame if name not in headings.units and (match := _LONG.match(str(name)))
    }
    names = [match.column.name for match in matches.values()]
    if "name" not in names or not {"p_mw", "value"} & set(names):
        return {}
    faults = [f"column {shown(heading)}: {match.fault}" for heading, match in matches.items() if match.fault]
    faults += [
        f"column '{name}' appears twice. Keep one." for name in dict.fromkeys(names) if names.count(name) > 1
    ]
    raise_faults(source, faults)
    return dict(zip(matches, names, strict=True))


def _wide_columns(
    frame: pd.DataFrame, headings: _Headings, source: str, notes: list[str]
) -> dict[Any, tuple[str, str]]:
    """The quantity and the name under each heading."""
    names = list(map(str, frame.columns))
    found = {name: control for name in names if (control := headings.control(name))}
    if not any(quantity == "p_mw" for quantity, _ in found.values()):
        # Papers number the units as P1, P2, ..., whatever their names.
        numbered = {name: int(parts[1]) for name in names if (parts := _NUMBERED.fullmatch(squash(name)))}
        if sorted(numbered.values()) != list(range(1, len(headings.units) + 1)):
            raise InputError(
                f"{source}: no column is named after a unit ({listed(headings.units, 8)}). {_FORMS}"
            )
        found |= {name: ("p_mw", headings.units[number - 1]) for name, number in numbered.items()}
        pairs = [f"{shown(name)} for {found[name][1]}" for name in numbered]
        notes.append(f"The columns are taken by their numbers, in the units' order: {listed(pairs)}.")
    faults, owners = [], dict[tuple[str, str], str]()
    for name, (quantity, unit) in found.items():
        if quantity == "p_mw" and _OTHER_POWER.search(name.lower().replace(unit.lower(), "")):
            faults.append(f"column {shown(name)}: its values are not in MW. Give them in MW.")
        if (first := owners.setdefault((quantity, unit), name)) != name:
            faults.append(f"columns {shown(first)} and {shown(name)} mean the same. Keep one.")
    raise_faults(source, faults)
    if others := [shown(name) for name in names if name not in found]:
        warn(
            f"{source}: left out column {listed(others, 12)}. To use one, name it after a unit of the study."
        )
    return found
