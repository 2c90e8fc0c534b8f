"""The numbers, labels and lengths of a profile's periods, from whichever columns state them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from eedopf.model.arrays import Floats
from eedopf.model.notices import Notice
from eedopf.model.timestamps import Stamp, from_serial, read_stamp, tidy_time

_HOUR, _DAY = 3600.0, 86400.0
_SECONDS_IN = {"hour": _HOUR, "minute": 60.0}
_NUMBER = re.compile(r"(?:[a-z]{1,8}[ _]?)??(-?\d{1,15}(?:[.,]\d+)?)\.? ?(?:h|hrs?|min)?")
_RANGE = re.compile(r"(.+?) (?:-|to) (.+)|(\d\d?|.*\d:\d\d) ?[-~] ?(\d\d?(?::\d\d)?)")
_SHARE = 4e-3  # 0.333 h is 20 minutes


class TimeColumn(NamedTuple):
    heading: str
    cells: list[str]


@dataclass(frozen=True)
class Timeline:
    periods: tuple[int, ...]
    labels: tuple[str, ...]
    hours: Floats
    readings: list[list[Stamp]]  # the rows' times; twice if day and month can be read either way
    unused: list[str]  # headings
    notices: list[Notice]


@dataclass
class _Axis:
    """One account of when each row is."""

    heading: str
    labels: list[str]
    at: Floats  # in seconds if `is_timed`, or else counted
    is_timed: bool = True
    lengths: Floats | None = None  # in seconds, if each row states its end
    stamps: list[Stamp] = field(default_factory=list)


class _Reader:
    def __init__(self, rows: Sequence[str], stated: Floats | None, stated_by: str) -> None:
        self.rows, self.stated, self.stated_by = rows, stated, stated_by
        self.faults: list[str] = []
        self.unused: list[str] = []
        self.words: list[TimeColumn] = []

    def fault(self, row: int, heading: str, text: str) -> None:
        self.faults.append(f"{self.rows[row]}, column '{heading}': {text}")

    def axes(self, columns: Mapping[str, TimeColumn], day_first: bool) -> list[_Axis]:
        """The most telling first. Hours or periods that start again each day are joined to the date."""
        read = {role: self._axis(role, given, day_first) for role, given in columns.items()}
        found = {role: axis for role, axis in read.items() if axis}
        if self.faults:
            return []
        days, ends = found.pop("date", None), found.pop("end", None)
        if ends and "time" not in found:
            found["time"] = ends
        elif ends and ends.stamps and found["time"].stamps:
            found["time"].lengths = _span(found["time"], ends.at)
        elif ends:
            self.unused.append(ends.heading)
        if "hour" in found and "minute" in found and len(set(found["hour"].at)) < len(self.rows):
            hours, minutes = found["hour"], found.pop("minute")
            clocks = [f"{h}:{m:0>2}" for h, m in zip(hours.labels, minutes.labels, strict=True)]
            found["hour"] = replace(hours, labels=clocks, at=hours.at + minutes.at)
        axes = sorted(found.values(), key=lambda axis: (not axis.stamps, not axis.is_timed))
        if days and (not axes or any(stamp.has_clock for stamp in days.stamps)):
            axes.insert(0, days)
        elif days and not (axes[0].stamps and axes[0].stamps[0].has_date):
            axes[0] = _on_days(days, axes[0])
        elif axes and axes[0].is_timed and not any(stamp.has_date for stamp in axes[0].stamps):
            # Times of day pass midnight. One that comes round again is a repeat.
            wraps = np.r_[0, np.cumsum(np.diff(axes[0].at) < -_DAY / 2 + 1)]
            if len(set(axes[0].labels)) == len(self.rows) and np.ptp(axes[0].at) <= _DAY:
                axes[0].at = axes[0].at + _DAY * wraps
        return axes

    def compare(self, main: _Axis, other: _Axis) -> None:
        """A further column that rises must keep step. One that does not, as an hour of the day, is left."""
        steps = np.diff(other.at)
        if not (steps > 0).all():
            self.unused.append(other.heading)
            return
        usual = np.diff(main.at) if other.is_timed else 1.0
        for row in np.flatnonzero(~_same(steps, usual, other.is_timed))[:1].tolist():
            text = f"{other.labels[row + 1]} follows {other.labels[row]}, out of step with column"
            self.fault(row + 1, other.heading, f"{text} '{main.heading}'. Correct one, or remove it.")

    def _axis(self, role: str, given: TimeColumn, day_first: bool) -> _Axis | None:
        """None for a column of words, which only label the rows."""
        heading, cells = given
        texts = [tidy_time(cell) for cell in cells]
        if role in ("time", "end") and all(from_serial(text) != text for text in texts):
            texts = [from_serial(text) for text in texts]
        elif role in ("time", "end", "hour") and _are_hhmm(texts):
            texts = [f"{int(text) // 100}:{int(text) % 100:02}" for text in texts]
        spans = [_RANGE.fullmatch(text) for text in texts]
        pairs = [[part for part in span.groups() if part] for span in spans if span]
        # In 07:00-05:00 the end may be an offset from UTC, which changes seldom.
        if all(spans) and len({end for _, end in pairs}) > min(len(pairs) - 1, 2):
            parts = zip(*pairs, strict=True)
            start, end = (self._axis(role, TimeColumn(heading, list(part)), day_first) for part in parts)
            if start and end and start.is_timed and end.is_timed and len(set(start.at)) > (len(pairs) > 1):
                start.lengths = _span(start, end.at)
                return start
        stamps = [read_stamp(text, day_first) for text in texts]
        numbers = [_NUMBER.fullmatch(text) for text in texts]
        if all(stamps):
            read = [stamp for stamp in stamps if stamp]
            for what, has in (
                ("date", [stamp.has_date for stamp in read]),
                ("time zone", [stamp.at.tzinfo is not None for stamp in read]),
            ):
                if any(has) and not all(has):
                    row = has.index(False)
                    self.fault(row, heading, f"'{cells[row]}' has no {what}, and other rows have. Add it.")
            if any(stamp.has_clock for stamp in read):  # spreadsheets drop the time at midnight
                read = [stamp._replace(has_clock=True) for stamp in read]
            return _Axis(heading, list(map(str, read)), np.array([s.seconds for s in read]), stamps=read)
        if all(numbers):
            values = np.array([float(number[1].replace(",", ".")) for number in numbers if number])
            unit = role == "hour" and (values % 1).any()  # so as not to pass for period numbers
            labels = [f"{value:.6g} h" if unit else f"{value:.15g}" for value in values]
            if heading.lower() == "hours" and (np.diff(values) != 1).any():
                self.fault(0, heading, "these may be times or lengths. Name the column hour or duration_h.")
            return _Axis(heading, labels, values * _SECONDS_IN.get(role, 1.0), role in _SECONDS_IN)
        if not any(stamps) and not any(re.search(r"^\d+$" if role == "period" else r"\d", t) for t in texts):
            self.words.append(given)
        else:
            are_numbers = sum(map(bool, numbers)) > sum(map(bool, stamps))
            cure = "Write a number, such as 7." if are_numbers else "Write 2030-01-31 07:00, or 07:00."
            for row, is_read in enumerate(numbers if are_numbers else stamps):
                if not is_read:
                    what = f"cannot read '{cells[row][:40]}' as a time" if cells[row] else "it is empty"
                    self.fault(row, heading, f"{what}. {cure}")
        return None

    def lengths(self, axis: _Axis) -> Floats | None:
        """In seconds, if anything states them."""
        steps, stated = np.diff(axis.at), self.stated if axis.is_timed else None
        if not self._is_in_order(axis):
            return None
        if axis.lengths is not None:
            for row in np.flatnonzero(~_same(axis.lengths, stated))[:1] if stated is not None else ():
                self._contradiction(row, axis, axis.lengths[row])
            stated = axis.lengths
        if stated is not None and np.ptp(stated):
            # A time may mark the start of its period, or the end.
            usual = max(stated[:-1], stated[1:], key=lambda lengths: _same(steps, lengths).sum())
        elif not len(steps):
            return stated
        else:
            counts = Counter(steps.round(1).tolist())
            step = min(counts, key=lambda step: (-counts[step], step)) if axis.is_timed else 1.0
            if stated is not None and axis.lengths is None and not _same(steps, stated[0]).any():
                self._contradiction(0, axis, step)
                return None
            usual = np.full(len(steps), step if stated is None else stated[0])
        if not axis.is_timed and len(steps) > 1 and not np.ptp(steps) and steps[0] != 1:
            cure = "If they are times, name the column hour or minute."
            self.fault(1, axis.heading, f"its numbers rise by {steps[0]:g}, and periods count by 1. {cure}")
            return None
        for row in np.flatnonzero(~_same(steps, usual, axis.is_timed)).tolist():
            self._uneven(row + 1, axis, steps[row], usual[row])
        if stated is not None or not axis.is_timed:
            return stated
        return np.full(len(axis.at), float(round(steps.mean())) or steps.mean())

    def _is_in_order(self, axis: _Axis) -> bool:
        first: dict[float, int] = {}
        before = len(self.faults)
        for row, at in enumerate(axis.at.tolist()):
            label = axis.labels[row]
            if (earlier := first.setdefault(at, row)) != row:
                cure = "Remove one, or add a date column if the profile has several days."
                text = f"{label} repeats {self.rows[earlier]}. {_clock_change(axis, row) or cure}"
                self.fault(row, axis.heading, text)
            elif row and at < axis.at[row - 1]:
                self.fault(row, axis.heading, f"{label} comes after {axis.labels[row - 1]}. Sort the rows.")
        return len(self.faults) == before

    def _contradiction(self, row: int, axis: _Axis, seconds: float) -> None:
        assert self.stated is not None
        text = f"its periods last {_spoken(seconds)}, and {self.stated_by} says {_spoken(self.stated[row])}."
        self.fault(row, axis.heading, f"{text} Correct one, or remove it.")

    def _uneven(self, row: int, axis: _Axis, step: float, usual: float) -> None:
        before, label = axis.labels[row - 1 : row + 1]
        if not axis.is_timed:
            text = f"there is a gap: {label} follows {before}. Add the missing row, or renumber the rows."
        else:
            text = f"{label} is {_spoken(step)} after {before}, and a period lasts {_spoken(usual)}."
            cure = "Add the missing row" if step > usual else "Correct it"
            text = f"{'there is a gap: ' * bool(step > usual)}{text} {cure}"
            text += "." if self.stated is not None else ", or give each period's length in duration_h."
            text += f" {_clock_change(axis, row)}".rstrip() * bool(step - usual == _HOUR)
        self.fault(row, axis.heading, text)


def _clock_change(axis: _Axis, row: int) -> str:
    at = axis.stamps[row].at if axis.stamps and axis.stamps[row].has_date else None
    if at is None or at.tzinfo or at.hour > 4 or at.month not in (3, 4, 9, 10, 11):
        return ""
    return "If the clocks changed, write each time with its offset, as in 02:00+01:00, or in UTC."


def _are_hhmm(texts: list[str]) -> bool:
    """Clock times without a colon: 0000, 0030, 0100, or 100, 200, 300."""
    if len(texts) < 2 or not all(re.fullmatch(r"0|[0-2]?\d[0-5]\d", text) for text in texts):
        return False
    values = np.array(texts, dtype=int)
    return bool(
        (np.diff(values) != 1).all() and (any(t.startswith("0") for t in texts) or not (values % 100).any())
    )


def _span(start: _Axis, ends: Floats) -> Floats:
    """An end with no date is the next such clock time."""
    lengths = ends - start.at
    return np.where(lengths > 0, lengths, lengths % _DAY)


def _on_days(days: _Axis, within: _Axis) -> _Axis:
    if len(set(days.at)) == 1 and not within.stamps:
        return within
    labels = [f"{day} {time}" for day, time in zip(days.labels, within.labels, strict=True)]
    count = (days.at - days.at[0]) / (_DAY if days.stamps else 1.0)
    at = within.at + count * (_DAY if within.is_timed else np.ptp(within.at) + 1)
    stamps = [read_stamp(label, True) for label in labels] if days.stamps and within.stamps else []
    return replace(within, labels=labels, at=at, stamps=[stamp for stamp in stamps if stamp])


def _same(first: Floats, second: Floats | float, is_timed: bool = True) -> np.ndarray:
    return np.isclose(first, second, rtol=_SHARE * is_timed, atol=0.0)


def _spoken(seconds: float) -> str:
    return f"{seconds / _HOUR:.6g} h" if seconds >= _HOUR else f"{seconds / 60:.6g} min"


def time_role(cells: Sequence[str]) -> str:
    """`date` or `time` if that is what all the cells hold."""
    stamps = (read_stamp(cell, True) or read_stamp(cell, False) for cell in cells)
    read = list(takewhile(bool, stamps))
    return "" if len(read) < len(cells) else "time" if any(s and s.has_clock for s in read) else "date"


def read_timeline(
    columns: Mapping[str, TimeColumn],
    duration_h: Floats | None,
    period_minutes: float | None,
    rows: Sequence[str],
) -> tuple[Timeline, list[str]]:
    """With its faults. The columns are by role, such as hour, time or date."""
    stated, stated_by, faults = None, "period_minutes", []
    if period_minutes is not None:
        stated = np.full(len(rows), 60.0 * period_minutes)
    if duration_h is not None:
        faults += [
            f"{rows[row]}: it lasts {_spoken(_HOUR * duration_h[row])}, and period_minutes is "
            f"{period_minutes:g}. Remove that key."
            for row in (np.flatnonzero(~_same(_HOUR * duration_h, stated))[:1] if stated is not None else ())
        ]
        stated, stated_by = _HOUR * duration_h, "the duration"
    times = {role: given for role, given in columns.items() if role not in ("label", "year", "month")}
    calendar = [columns[role] for role in ("year", "month", "date") if role in columns]
    if is_split := len(calendar) == 3 and all(cell.isdecimal() for part in calendar for cell in part.cells):
        days = zip(*(part.cells for part in calendar), strict=True)
        times["date"] = TimeColumn(calendar[2].heading, list(map("-".join, days)))
    readings = []
    for day_first in (True, False):
        reader = _Reader(rows, stated, stated_by)
        axes = reader.axes(times, day_first)
        readings.append((reader.faults, axes, reader.lengths(axes[0]) if axes else None))
        for other in () if reader.faults else axes[1:]:
            reader.compare(axes[0], other)
        unused = reader.unused
    readings.sort(key=lambda reading: (bool(reading[0]), not reading[1], len(reading[0])))
    (found, axes, lengths), (other_faults, other_axes, other_lengths) = readings
    stamps = [axes[0].stamps] if axes else []
    words = [given for role, given in columns.items() if role == "label" or given in reader.words]
    labels = axes[0].labels if axes else [str(row + 1) for row in range(len(rows))]
    if axes and not other_faults and other_axes[0].labels != labels:
        stamps.append(other_axes[0].stamps)
        dated = [times[role].cells for role in ("date", "time", "end", "hour", "period") if role in times][:2]
        labels = (
            dated[0] if len(set(dated[0])) == len(rows) else list(map(" ".join, zip(*dated, strict=True)))
        )
        if lengths is not None and other_lengths is not None and (lengths != other_lengths).any():
            found.append(f"{rows[0]}: '{labels[0]}' may be day or month first. Write dates as 2030-01-31.")
    if words and not any(stamps) and all(words[0].cells) and len(set(words[0].cells)) == len(rows):
        labels = words.pop(0).cells
    unused += [given.heading for given in words]
    unused += [columns[role].heading for role in ("year", "month") if role in columns and not is_split]
    notices = []
    if (lengths := stated if lengths is None else lengths) is None:
        lengths = np.full(len(rows), _HOUR)
        column = "duration_h" if len(rows) == 1 else "time"
        text = f"Each period is taken to last one hour. Set period_minutes, or add a {column} column."
        notices.append(Notice("assumed", ["profile"], text))
    faults += found or [
        f"{rows[row]}: it ends as it starts. Correct it." for row in np.flatnonzero(lengths <= 0).tolist()
    ]
    return Timeline(
        _numbers(axes, len(rows)), tuple(labels), lengths / _HOUR, stamps, unused, notices
    ), faults


def _numbers(axes: Sequence[_Axis], count: int) -> tuple[int, ...]:
    """The file's own whole numbers if they rise, or else from 1."""
    for axis in sorted(axes, key=lambda axis: axis.is_timed):
        if all(re.fullmatch(r"-?\d+", label) for label in axis.labels) and (np.diff(axis.at) > 0).all():
            return tuple(map(int, axis.labels))
    return tuple(range(1, count + 1))
