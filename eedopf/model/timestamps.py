"""Reads dates and clock times as people and programs write them."""

import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

_NO_DATE = datetime(2000, 1, 1)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Hours east of Greenwich. Only differences between rows matter, so a name with two meanings does no harm.
_ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
    "ist": 5.5,
    "wib": 7,
    "jst": 9,
    "kst": 9,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR = r"(?P<year>\d{4}|\d\d(?![\d:]))"
_DATES = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})[-/.\u5e74] ?(?P<month>\d\d?)[-/.\u6708] ?(?P<day>\d\d?)\u65e5?",
        r"(?P<year>(19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}",
        rf"(?P<day>\d\d?)(st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{{3,9}})[-/., ]*{_YEAR}",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(st|nd|rd|th)?,? (?P<year>\d{4})",
    )
]
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:h|uhr|(?P<half>[ap])\.? ?m\.?)? ?"
    r"\(?(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[-+])(?P<east>[01]?\d):?(?P<east_minutes>[0-5]\d)?)?\)?"
)
_SPREADSHEET_DAY = re.compile(r"^(?:1 day, |1900-01-01 )0?0:00:00$")  # what a workbook makes of 24:00


class Stamp(NamedTuple):
    at: datetime  # on a stand-in day if it has no date
    has_date: bool
    has_clock: bool

    @property
    def seconds(self) -> float:
        offset = self.at.utcoffset() or timedelta()
        return (self.at.replace(tzinfo=None) - _NO_DATE - offset).total_seconds()

    def is_at(self, other: "Stamp") -> bool:
        """What one of the two leaves out, its date or its zone, does not count."""
        if not (self.has_date and other.has_date):
            return (
                str(self) == str(other)
                if not self.has_date + other.has_date
                else self.at.time() == other.at.time()
            )
        if self.at.tzinfo and other.at.tzinfo:
            return self.at == other.at
        return self.at.replace(tzinfo=None) == other.at.replace(tzinfo=None)

    def __str__(self) -> str:
        day, clock = self.at.isoformat(" ", "seconds" if self.at.second else "minutes").split(" ")
        if not self.has_date:
            return clock if self.at.date() == _NO_DATE.date() else f"24{clock[2:]}"
        return f"{day} {clock}" if self.has_clock else day


def tidy_time(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:200]).lower()
    return _SPREADSHEET_DAY.sub("24:00", " ".join(re.sub("[\u2010-\u2015\u2212]", "-", text).split()))


def read_stamp(text: str, day_first: bool) -> Stamp | None:
    """A date, a clock time or both; None for anything else, such as a plain number."""
    text = _WEEKDAY.sub("", tidy_time(text))
    date = next(filter(None, (pattern.match(text) for pattern in _DATES)), None)
    rest = re.sub(r"^(t|[ ,_:]+(at |- )?)", "", text[date.end() :]) if date else text
    clock = _CLOCK.fullmatch(rest)
    if (rest and not clock) or not (date or re.search(r"\d[:h]\d\d|[ap]\.? ?m", rest)):
        return None
    try:
        at = _day(date.groupdict(), day_first) if date else _NO_DATE
        return Stamp(_at_clock(at, clock) if clock else at, bool(date), bool(clock))
    except (ValueError, KeyError, OverflowError):
        return None


def from_serial(text: str) -> str:
    """A spreadsheet's count of days, or Unix seconds, as a timestamp. Any other text stays."""
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text):
        minutes = round(float(text.replace(",", ".")) * 1440)
        return f"{_SPREADSHEET_EPOCH + timedelta(minutes=minutes):%Y-%m-%d %H:%M}"
    if re.fullmatch(r"1\d{9}(000)?", text):
        return datetime.fromtimestamp(int(text[:10]), UTC).isoformat(" ")
    return text


def _day(parts: dict[str, str], day_first: bool) -> datetime:
    if "first" in parts:
        parts["day"], parts["month"] = (parts["first"], parts["second"])[:: 1 if day_first else -1]
    month = int(parts["month"]) if parts["month"].isdecimal() else _MONTHS.index(parts["month"][:3]) + 1
    return datetime(int(parts["year"]) + 2000 * (len(parts["year"]) == 2), month, int(parts["day"]))


def _at_clock(day: datetime, clock: re.Match[str]) -> datetime:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = round(float((clock["second"] or "0").replace(",", ".")))  # spreadsheets leave 00:59:59.997
    if hour > (12 if clock["half"] else 23) and (clock["half"] or (hour, minute, second) != (24, 0, 0)):
        raise ValueError("no such hour")
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    if clock["sign"]:
        offset = timedelta(hours=int(clock["east"]), minutes=int(clock["east_minutes"] or 0))
        day = day.replace(tzinfo=timezone(offset if clock["sign"] == "+" else -offset))
    elif clock["zone"]:
        day = day.replace(tzinfo=timezone(timedelta(hours=_ZONES[clock["zone"]])))
    return day + timedelta(hours=hour, minutes=minute, seconds=second)
