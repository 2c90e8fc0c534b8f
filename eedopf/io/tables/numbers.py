"""Numbers as people write them. Where `1,234` could be either of two, it is refused."""

import math
import re
from collections.abc import Iterable

from eedopf.io.tables.sheets import Cell, is_error_value
from eedopf.io.tables.text import shown

DASHES = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
_TIDY = str.maketrans(
    dict.fromkeys(DASHES, "-")
    | dict.fromkeys("\xa0\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\ufeff", "")
    | {"\u2019": "'", "\uff0e": ".", "\uff0b": "+", "\u221e": "inf"}
)
_RAISED = "\u2070\xb9\xb2\xb3\u2074\u2075\u2076\u2077\u2078\u2079\u207b\u207a"
_LOWERED = str.maketrans(_RAISED, "0123456789-+")
_BLANKS = ("", "-", "--", "---", "n/a", "na", "n.a.", "none", "null")
_MAX_LENGTH = 400
_NUMBER = re.compile(
    r"'?(?P<sign>[-+]?)[$\u20ac\xa3\u20b9]? ?(?P<digits>[.,]?\d(?:[\d.,]|[ '](?=\d))*)"
    rf"(?: ?[ed](?P<exponent>[-+]?\d+)"
    rf"| ?[x*\xd7\xb7] ?10(?:\^|\*\*|(?=[-+{_RAISED}]))(?P<power>[-+\d{_RAISED}]+))?"
)
_PLAIN = re.compile(r"[-+]?(?:\d+|0\.\d+|\d+\.(?:\d{1,2}|\d{4,}))(?:[eE][-+]?\d+)?")
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_OTHER_MARK = {".": ",", ",": "."}
# By decimal mark; the groups of two are India's.
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?P<group>[ '{other}])(?:\d{{2,3}}(?P=group))*\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_SCALE = re.compile(rf"10 ?(\^|\*\*|[{_RAISED}])|[x*\xd7] ?10|\b10-\d\b|\b1e[-+]?\d")


def tidy(text: str) -> str:
    """With plain minus signs and spaces, and no invisible characters."""
    return text.translate(_TIDY).strip()


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and tidy(cell).lower() in _BLANKS


def looks_numeric(cell: Cell) -> bool:
    return not isinstance(cell, str) or _parts(cell) is not None


def states_scale(text: str) -> bool:
    """Whether a heading or a title holds a factor such as x 10^-4."""
    return bool(_SCALE.search(tidy(text).lower()))


def _parts(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(tidy(text).lower()) if len(text) <= _MAX_LENGTH else None


def _in_doubt(parts: re.Match[str]) -> re.Match[str] | None:
    return None if parts["exponent"] or parts["power"] else _EITHER.fullmatch(parts["digits"])


class NumberReader:
    """Reads the cells of one table, whose other numbers may show what the mark in `1,234` means."""

    def __init__(self, cells: Iterable[Cell], delimiter: str = ",") -> None:
        self._decimal_marks: set[str] = set()
        self._group_marks: set[str] = set()
        for cell in cells:
            if isinstance(cell, str):
                self._learn(cell)
        # Semicolons are the sign of a locale in which a point may group thousands.
        if not self._decimal_marks and not self._group_marks and delimiter != ";":
            self._decimal_marks.add(".")

    def _learn(self, text: str) -> None:
        if "," not in text and ("." not in text or ("." in self._decimal_marks and text.count(".") == 1)):
            return
        if (parts := _parts(text)) and not _in_doubt(parts):
            for mark, pattern in _DIGITS.items():
                if digits := pattern.fullmatch(parts["digits"]):
                    if mark in digits[0]:
                        self._decimal_marks.add(mark)
                    if digits["group"] in _OTHER_MARK:
                        self._group_marks.add(digits["group"])

    def read(self, cell: Cell) -> float:
        """NaN for a blank. Raises ValueError, with the cure, for all that is not one number."""
        if not isinstance(cell, str) or _PLAIN.fullmatch(cell):
            return float(cell)
        if is_blank(cell):
            return math.nan
        if re.fullmatch(r"[-+]?inf(inity)?", text := tidy(cell).lower()):
            return float(text)
        if parts := _parts(cell):
            exponent = (parts["exponent"] or parts["power"] or "0").translate(_LOWERED)
            digits = self._plain_digits(parts, cell)
            if digits and re.fullmatch(r"[-+]?\d+", exponent):
                return float(f"{parts['sign']}{digits}e{exponent}")
        raise ValueError(f"{shown(cell)} is not a number. {_cure(cell)}")

    def _plain_digits(self, parts: re.Match[str], cell: str) -> str | None:
        digits, marks = parts["digits"], ".,"
        if doubt := _in_doubt(parts):
            mark, other = doubt[1], _OTHER_MARK[doubt[1]]
            if self._decimal_marks == {mark} and mark not in self._group_marks:
                marks = mark
            elif self._group_marks == {mark} and mark not in self._decimal_marks:
                marks = other
            else:
                raise ValueError(
                    f"{shown(cell)} could be {digits.replace(mark, '')} or {digits.replace(mark, '.')}. "
                    f"Write {digits.replace(mark, '')} or {digits}0."
                )
        elif _EITHER.fullmatch(digits):  # before an exponent, nobody groups thousands
            return digits.replace(",", ".")
        for mark in marks:
            if _DIGITS[mark].fullmatch(digits):
                return re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
        return None


def _cure(text: str) -> str:
    if text.startswith("="):
        return "It is a formula with no saved value: open the file in a spreadsheet and save it."
    if is_error_value(text):
        return "Mend the formula that gave it."
    if text.lower() == "nan":
        return "Write the value; where there is none, leave the cell empty."
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text):
        return "If it is negative, write a minus sign in front."
    if text.endswith("%"):
        return "Write it without the percent sign, such as 0.05 for a share of 5%."
    if re.match(r"\d{4}-\d\d-\d\d|\d\d?[-. ]+[A-Za-z]{3}$", text):
        return "A spreadsheet may have turned it into a date: format the cell as a number and type it again."
    return "Write one, such as -12.5, with nothing else in the cell."
