"""Reads a study file's TOML as editors really save it, and checks its format number."""

import re
import tomllib
from pathlib import Path
from typing import Any

from eedopf.errors import InputError
from eedopf.io.tables.numbers import DASHES
from eedopf.io.tables.text import decode, read_bytes, shown
from eedopf.model.setting_checks import unquoted
from eedopf.model.settings import STUDY_FORMAT
from eedopf.size_limits import MAX_NESTING, MAX_STUDY_FILE_BYTES, refuse_above

_MAX_MARKS = 1_000_000
_DOUBLE_QUOTES, _SINGLE_QUOTES = "\u201c\u201d\u201e\xab\xbb", "\u2018\u2019\u201a"
# A string's closing quote is optional, so that an unclosed one is scanned only once.
_TEXT = re.compile(
    r"#[^\n]*+"
    r'|"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
)
_REPAIRABLE = re.compile(
    rf"{_TEXT.pattern}"
    rf'|[{_DOUBLE_QUOTES}][^{_DOUBLE_QUOTES}"\n]*+[{_DOUBLE_QUOTES}"]?'
    rf"|[{_SINGLE_QUOTES}][^{_SINGLE_QUOTES}'\n]*+[{_SINGLE_QUOTES}']?"
    rf"|[{DASHES}\xa0\u202f\u3000\u200b\ufeff]"
)
_PATH_KEY = re.compile(r"\b(?:network|units|profile|buses|lines|b|b0|ties|ratings)\s*=\s*$")
_LONE_BACKSLASH = re.compile(r'\\(?!u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5}|")')
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING}}}")
_CURES = (
    (f"[{_DOUBLE_QUOTES}{_SINGLE_QUOTES}]", 'Use straight quotes (") at both ends of the text.'),
    (r'"[^"]*\\', "Within double quotes write / in place of each backslash, or use single quotes."),
    (r"=\s*-?\d+,\d|\[-?\d+,\d+[;,]", "Write numbers with a decimal point and no commas, such as 1283.4."),
    (r"[=\[,]\s*-?\.\d|\d\.(?!\d)", "Put a digit on both sides of a decimal point, such as 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*-?[\d.]+\s*[A-Za-z%]+\s*$", "Write the number alone, without its unit."),
    (r"=\s*[A-Za-z./\\]", 'Put text in double quotes, as in model = "kron".'),
    (r"^\s*(;|//|%)", "Start a comment with #."),
    (r"^[\w. ]+:", "Write key = value, with an equals sign."),
)


def read_study_data(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_STUDY_FILE_BYTES), path, "Save it as plain text, in UTF-8.")
    return parse_toml(text, path)


def parse_toml(text: str, source: object) -> dict[str, Any]:
    marks = sum(map(text.count, "=[{\"'#"))
    refuse_above(source, marks, _MAX_MARKS, "brackets, quotes and keys", "Move long lists to table files.")
    text = re.sub(r"\r\r?\n?", "\n", text)
    repaired = _REPAIRABLE.sub(_repair, text)
    _refuse_deep_nesting(_TEXT.sub("s", repaired), source)
    try:
        return tomllib.loads(repaired)
    except ValueError as error:
        raise InputError(f"{source}: {_explain(str(error), text)}") from None


def _repair(match: re.Match[str]) -> str:
    """Mends only what has one meaning: curly quotes round a value, odd spaces and minus signs, and paths."""
    token = match[0]
    if token[0] in _DOUBLE_QUOTES + _SINGLE_QUOTES:
        quote, curly = ('"', _DOUBLE_QUOTES) if token[0] in _DOUBLE_QUOTES else ("'", _SINGLE_QUOTES)
        if len(token) > 1 and token[-1] in curly + quote:
            token = quote + token[1:-1] + quote
    elif token[0] not in "#\"'":
        return "-" if token in DASHES else " "
    is_path = "\\" in token and _PATH_KEY.search(match.string[max(match.start() - 40, 0) : match.start()])
    # TOML would read data\new.csv with a line break in it, and no complaint.
    if is_path and token[0] == '"' and _LONE_BACKSLASH.search(token.replace("\\\\", "")):
        return token.replace("\\", "/")
    return token


def _refuse_deep_nesting(structure: str, source: object) -> None:
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", structure):
        depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
        refuse_above(source, depth, MAX_NESTING, "levels of nesting", "Check the brackets.")
    if _DEEP_KEY.search(structure):
        raise InputError(f"{source}: a dotted key passes the limit of {MAX_NESTING} levels. Shorten it.")


def _explain(message: str, text: str) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    if not place:
        return "a number in it is too long. Shorten it."
    lines = text.rstrip().split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    line, reason = lines[number - 1][:300].strip(), message[: place.start()][:100]
    cures = (cure for pattern, cure in _CURES if re.search(pattern, line))
    cure = next(cures, "Check the quotes, commas and brackets here and just above; a line reads key = value.")
    if reason.startswith("Cannot"):
        cure = "Give each key and each [section] once; a list of tables is written [[section]]."
    return f"line {number}, {shown(line, 70)}: {reason}. {cure}"


def without_format(data: dict[str, Any], source: object) -> dict[str, Any]:
    """Checks and drops the `format` key. A file that states none is in format 1."""
    version = unquoted(data.pop("format", 1))
    if isinstance(version, float) and version.is_integer():
        version = int(version)
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: format: {shown(version)} is not valid. Write format = {STUDY_FORMAT}.")
    if version > STUDY_FORMAT:
        raise InputError(
            f"{source} is in study format {version}, and this eedopf reads up to format {STUDY_FORMAT}. "
            "Upgrade eedopf to read it."
        )
    return data
