"""Read a MATPOWER .m file as data: literal matrices, and plain assignments to parts of them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from eedopf.errors import InputError
from eedopf.io.matpower.arithmetic import NotUnderstood, evaluate
from eedopf.io.matpower.columns import NAMES
from eedopf.io.matpower.subscripts import assigned, part_of
from eedopf.size_limits import MAX_BUSES, MAX_NESTING, refuse_above

_MAX_LINES = 10 * MAX_BUSES
_MAX_STATEMENTS = 10_000
_MAX_ENTRIES = 150 * MAX_BUSES
_CONTINUED = "\r"  # stands for "..." and its line end: white space that still counts as a line

# A quote straight after a value is MATLAB's transpose.
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_COMMENT_OR_STRING = re.compile(rf"{_STRING}|[%#]|\.\.\.")
_PUNCTUATION = re.compile(rf"{_STRING}|[\[\](){{}};,\n]")
_BRACKET = re.compile(rf"{_STRING}|[\[\](){{}}]")
_NAME = r"[A-Za-z]\w*+"
_FUNCTION = re.compile(
    rf"function\s++(?:\[?\s*+({_NAME})\s*+\]?|\[[\w\s,]*+\])\s*+=\s*+[\w.-]++\s*+(?:\(\s*+\))?"
)
_ASSIGNMENT = re.compile(rf"({_NAME}(?:\.{_NAME})*+)\s*+=(.*)", re.DOTALL)
_PART = re.compile(rf"(?<![\w.])({_NAME}(?:\.{_NAME})*+)\s*+\(([^()]*+)\)")
_LITERAL = re.compile(r"\[([^\[\]]*+)\]('?)")
_TARGET = re.compile(rf"({_NAME}(?:\.{_NAME})*+)\s*+[=({{]")
_WITHOUT_EFFECT = re.compile(r"clc|close all|format(?: \w+){0,2}")
_POWER_FLOW_FIELDS = ("baseMVA", "bus", "gen", "branch", "dcline", "version")
_BUILT_IN_VALUES = {"pi": math.pi, "Inf": math.inf, "inf": math.inf}
_GEN_EXTRAS = "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
_CONSTANTS = {
    name: float(number)
    for names in (
        *(NAMES[table] for table in ("bus", "branch", "gencost")),
        NAMES["gen"] + _GEN_EXTRAS.split(),
        ("PQ", "PV", "REF", "NONE"),
        ("PW_LINEAR", "POLYNOMIAL"),
    )
    for number, name in enumerate(names, start=1)
}
_INDEX_CALL = re.compile(r"\[([\w\s,~]*+)\]\s*+=\s*+(idx_bus|idx_brch|idx_gen|idx_cost)(?:\(\))?")
_INDEX_OUTPUTS = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_cost": [1, 2, *range(1, 6)],
}


@dataclass(frozen=True)
class Unreadable:
    """In place of a field that could not be read, and that a power flow does not need."""

    message: str


def case_from_m_text(text: str, source: str) -> dict[str, Any]:
    """The fields of the case that the text defines, in format version 1 or 2."""
    reader = _Reader(source)
    for count, (line, statement) in enumerate(_statements(_without_comments(text, source), source)):
        refuse_above(source, count, _MAX_STATEMENTS, "statements", "Save the case with savecase.")
        reader.read(statement, line, first=count == 0)
    return reader.case()


def _without_comments(text: str, source: str) -> str:
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{MINUS SIGN}", "-").rstrip("\x1a")
    refuse_above(source, text.count("\n"), _MAX_LINES, "lines", "Use a smaller case.")
    kept = []
    open_blocks = 0
    for line in text.split("\n"):
        mark = line.strip()
        open_blocks += (mark == "%{") - (mark == "%}" and open_blocks > 0)
        kept.append("\n" if open_blocks else _code_of(line))
    return "".join(kept)


def _code_of(line: str) -> str:
    if "%" in line or "#" in line or "..." in line:
        for found in _COMMENT_OR_STRING.finditer(line):
            if found[0][0] not in "'\"":
                return line[: found.start()] + (_CONTINUED if found[0] == "..." else "\n")
    return line + "\n"


def _lines_in(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)


def _statements(code: str, source: str) -> Iterator[tuple[int, str]]:
    """Each statement, with the line on which it starts."""
    start = at = depth = 0
    line = 1
    while found := (_BRACKET if depth else _PUNCTUATION).search(code, at):
        at, mark = found.end(), found[0]
        if mark in "[({":
            depth += 1
            refuse_above(f"{source}, line {line}", depth, MAX_NESTING, "open brackets", "Close them.")
        elif mark in "])}":
            depth = max(depth - 1, 0)
        elif mark in ";,\n":
            if statement := code[start : at - 1].strip():
                yield line, statement
            line += _lines_in(code[start:at])
            start = at
    if depth:
        raise InputError(f"{source}, line {line}: a bracket is never closed. Is the file cut short?")
    if code[start:].strip():
        yield line, code[start:].strip()


class _Reader:
    """The values that the statements so far have given to names."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.struct = "mpc"
        self.values: dict[str, Any] = dict(_BUILT_IN_VALUES)
        self.open_ifs: list[bool] = []
        self.returned = False

    def read(self, statement: str, line: int, first: bool) -> None:
        try:
            return self._read(statement, line, first)
        except InputError as error:
            message = str(error)
        except NotUnderstood:
            shown = " ".join(statement[:70].split())
            message = (
                f"{self.source}, line {line}: cannot read {shown!r}. A case file is never run: only plain "
                "matrices and assignments to their cells, rows and columns are read. Put the result into "
                "the matrices, or load the case in MATPOWER and write it with savecase."
            )
        target = _TARGET.match(statement)
        if not target or not self._is_optional(target[1]):
            raise InputError(message)
        if not isinstance(self.values.get(target[1]), Unreadable):  # the first fault is the cause
            self.values[target[1]] = Unreadable(message)

    def _is_optional(self, name: str) -> bool:
        struct, _, field = name.partition(".")
        if not field:
            return name in ("gencost", "areas")  # of version 1
        return struct == self.struct and field.partition(".")[0] not in _POWER_FLOW_FIELDS

    def _read(self, statement: str, line: int, first: bool) -> None:
        if self.returned or self._read_control(statement) or _WITHOUT_EFFECT.fullmatch(statement):
            return
        if first and (found := _FUNCTION.fullmatch(statement)):
            self.struct = found[1] or self.struct
        elif found := _ASSIGNMENT.fullmatch(statement):
            self.values[found[1]] = self._value(found[1], found[2].strip(), line)
        elif found := _INDEX_CALL.fullmatch(statement):
            names = found[1].replace(",", " ").split()
            self.values.update(zip(names, map(float, _INDEX_OUTPUTS[found[2]]), strict=False))
        elif statement in ("define_constants", "define_constants()"):
            self.values.update(_CONSTANTS)
        elif statement in ("clear", "clear all") and not self.open_ifs:
            self.values = dict(_BUILT_IN_VALUES)
        else:
            self._assign_part(statement, line)

    def case(self) -> dict[str, Any]:
        if self.open_ifs:
            raise InputError(f"{self.source}: an 'if' has no 'end'. Is the file cut short?")
        prefix = f"{self.struct}."
        fields = {
            name[len(prefix) :]: value for name, value in self.values.items() if name.startswith(prefix)
        }
        return fields or self.values  # version 1 has plain variables

    def _read_control(self, statement: str) -> bool:
        """Follow `if flag ... end` and `return`. True if there is nothing more to read in the statement."""
        word = re.split(r"\W", statement, maxsplit=1)[0]
        active = all(self.open_ifs)
        if word == "if":
            self.open_ifs.append(active and evaluate(statement[2:], self.values) != 0)
        elif statement in ("end", "endif", "endfunction"):
            self.open_ifs = self.open_ifs[:-1]
        elif word in ("else", "elseif", "for", "parfor", "while", "switch", "try"):
            raise NotUnderstood
        elif statement == "return" and active:
            self.returned, self.open_ifs = True, []
        else:
            return not active
        return True

    def _value(self, name: str, text: str, line: int) -> Any:
        if name == self.struct:
            if self.values.keys() & {f"{name}.bus", f"{name}.baseMVA"} or text not in ("struct", "struct()"):
                raise NotUnderstood
            return None
        if text.startswith("[") and text.find("]") == len(text) - 1:
            return self._matrix(name, text[1:-1], line)
        if text.startswith("{") and text.endswith("}"):
            if re.search(r"[^\s\d,;.eE+\-\[\]]", re.sub(_STRING, "", text[1:-1])):
                raise NotUnderstood
            return [_unquoted(item) for item in re.findall(_STRING, text)]
        if re.fullmatch(_STRING, text):
            return _unquoted(text)
        value = self._expression(text, line)
        return value.copy() if isinstance(value, np.ndarray) else value

    def _matrix(self, name: str, body: str, first_line: int) -> np.ndarray:
        max_rows = MAX_BUSES if name.rpartition(".")[2] == "bus" else _MAX_LINES
        refuse_above(self.source, body.count(";"), max_rows, f"rows in {name}", "Use a smaller case.")
        rows: list[np.ndarray] = []
        line = first_line
        for text in body.split("\n"):
            for row in text.split(";"):
                entries = row.replace(",", " ").split(maxsplit=_MAX_ENTRIES // 100)
                if not rows and len(entries) == 1 and isinstance(self.values.get(entries[0]), np.ndarray):
                    rows.extend(self.values[entries[0]])  # as in [mpc.gen; a new row]
                elif entries:
                    width = len(rows[0]) if rows else len(entries)
                    place = f"{self.source}, line {line}"
                    if len(entries) != width:
                        raise InputError(
                            f"{place}: this row of {name} has {len(entries)} entries and the first has "
                            f"{width}. Give every row the same number, with points for decimals."
                        )
                    rows.append(self._numbers(entries, place))
                    refuse_above(place, width * len(rows), _MAX_ENTRIES, "entries", "Use a smaller case.")
            line += 1 + text.count(_CONTINUED)
        return np.array(rows) if rows else np.empty((0, 0))

    def _numbers(self, entries: list[str], place: str) -> np.ndarray:
        try:
            return np.array(entries, dtype=float)
        except ValueError:
            return np.array([self._number(entry, place) for entry in entries])

    def _number(self, entry: str, place: str) -> float:
        try:
            return float(entry)
        except ValueError:
            pass
        try:
            return evaluate(entry, self.values)
        except NotUnderstood:
            raise InputError(f"{place}: {entry[:40]!r} is not a number. Write its value there.") from None

    def _assign_part(self, statement: str, line: int) -> None:
        """Apply `matrix(rows, columns) = expression`."""
        left, _, right = statement.partition("=")
        target = _PART.fullmatch(left.strip())
        if not target or not isinstance(matrix := self.values.get(target[1]), np.ndarray):
            raise NotUnderstood
        matrix = assigned(matrix, target[2], self._expression(right, line), self.values)
        refuse_above(
            f"{self.source}, line {line}", matrix.size, _MAX_ENTRIES, "entries", "Use a smaller case."
        )
        self.values[target[1]] = matrix

    def _expression(self, text: str, line: int) -> Any:
        """Arithmetic on scalars, literal matrices and parts of matrices."""
        known = dict(self.values)

        def named(value: np.ndarray) -> str:
            if len(known) - len(self.values) > MAX_NESTING:
                raise NotUnderstood
            known[name := f"_{len(known)}"] = value.item() if value.size == 1 else value
            return f" {name} "

        def part(found: re.Match[str]) -> str:
            matrix = self.values.get(found[1])
            return (
                named(part_of(matrix, found[2], self.values)) if isinstance(matrix, np.ndarray) else found[0]
            )

        def literal(found: re.Match[str]) -> str:
            if " _" in found[1]:  # a part of a matrix, within brackets
                raise NotUnderstood
            matrix = self._matrix("the matrix", found[1], line)
            return named(matrix.T if found[2] else matrix)

        return evaluate(_LITERAL.sub(literal, _PART.sub(part, text)), known, matrices=True)


def _unquoted(text: str) -> str:
    return text[1:-1].replace(text[0] * 2, text[0])
