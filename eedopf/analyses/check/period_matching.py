"""Which period of a profile each row of a schedule's table belongs to."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from eedopf.errors import InputError, raise_faults
from eedopf.model.notices import listed
from eedopf.model.profile import Profile
from eedopf.model.timeline import TimeColumn, read_timeline
from eedopf.report.numbers import counted

_NAMED = 8


def match_periods(
    times: Mapping[str, TimeColumn],
    places: Sequence[str],
    is_long: bool,
    profile: Profile,
    source: str,
    notes: list[str],
) -> list[int]:
    """The profile's row for each of `places`. Every period must be there; only once, unless `is_long`."""
    if not times or not places:
        if len(places) != len(profile):
            rest = listed(profile.labels[len(places) :], _NAMED)
            what = f"Add period {rest}" if rest else f"Remove {listed(places[len(profile) :], _NAMED)}"
            raise InputError(
                f"{source} has {counted(len(places), 'period')}, and the study has {len(profile)}. {what}."
            )
        return list(range(len(places)))
    keys = list(zip(*(column.cells for column in times.values()), strict=True))
    distinct = list(dict.fromkeys(keys))
    # A period is named by one of the columns, or by a date and a time together.
    readings = [*zip(*distinct, strict=True), *[tuple(map(" ".join, distinct))] * (len(times) > 1)]
    found = [(texts, [_row_of(profile, text) for text in texts]) for texts in readings]
    texts, rows = max(found, key=lambda pair: len(set(pair[1]) - {None}))
    if set(rows) != set(range(len(profile))) and _is_other_count(times, distinct, texts, rows, profile):
        rows = list(range(len(profile)))
        ours = f"{profile.labels[0]} to {profile.labels[-1]}"
        notes.append(f"The schedule's periods {texts[0]} to {texts[-1]} are taken for the study's {ours}.")
    elif "time" in times and None not in rows:
        notes += _other_times(readings[list(times).index("time")], rows, profile)  # type: ignore[arg-type]
    place_of = {key: place for place, key in enumerate(distinct)}
    faults, first = [], dict[int, int]()
    if missing := [profile.labels[row] for row in sorted(set(range(len(profile))) - set(rows))]:  # type: ignore[arg-type]
        faults.append(f"it lacks the study's period {listed(missing, _NAMED)}. Give every period.")
    if surplus := [f"'{text[:40]}'" for text, row in zip(texts, rows, strict=True) if row is None and text]:
        span = f"{profile.labels[0]} to {profile.labels[-1]}"
        faults.append(
            f"the study has no period {listed(surplus, _NAMED)}: its periods are {span}. Remove it."
        )
    matched = [rows[place_of[key]] for key in keys]
    for at, (key, row) in enumerate(zip(keys, matched, strict=True)):
        if not texts[place_of[key]]:
            faults.append(f"{places[at]}: its period is empty. Fill it in.")
        elif (
            row is not None
            and (before := first.setdefault(row, at)) != at
            and not (is_long and keys[before] == key)
        ):
            faults.append(
                f"{places[at]}: period {profile.labels[row]} is already in {places[before]}. Keep one."
            )
    raise_faults(source, faults)
    return [row for row in matched if row is not None]


def _other_times(times: Sequence[str], rows: Sequence[int], profile: Profile) -> list[str]:
    """Periods that match by their numbers may be of another day, or of another length."""
    for time, row in zip(times, rows, strict=True):
        label = profile.labels[row]
        if label != str(profile.periods[row]) and time not in label and _row_of(profile, time) != row:
            return [
                f"The periods are matched by their numbers, and their times differ: the schedule's "
                f"'{time[:40]}' is taken for the study's {label}."
            ]
    return []


def _row_of(profile: Profile, text: str) -> int | None:
    # A clock's 24:00 would pass for the midnight at which a dated profile starts.
    if text in profile.labels or not text.startswith("24:"):
        with suppress(InputError):
            return profile.row_of(text)
    return None


def _is_other_count(
    times: Mapping[str, TimeColumn],
    distinct: Sequence[tuple[str, ...]],
    texts: Sequence[str],
    rows: Sequence[int | None],
    profile: Profile,
) -> bool:
    """Whether these are the profile's periods in order, but counted from 0 for 1, or timed another way."""
    if len(distinct) != len(profile):
        return False
    by_role = zip(times.items(), zip(*distinct, strict=True), strict=True)
    columns = {role: TimeColumn(column.heading, list(cells)) for (role, column), cells in by_role}
    timeline, faults = read_timeline(columns, None, None, list(texts))
    is_timed = not timeline.notices and len(profile) > 1
    if faults or (is_timed and any(timeline.readings) and not np.allclose(timeline.hours, profile.hours)):
        return False
    if any(timeline.readings):  # clock times, which must not contradict the profile's own
        return profile.labels == tuple(map(str, profile.periods))
    return set(rows) == {None} or {timeline.periods[0], profile.periods[0]} <= {0, 1}
