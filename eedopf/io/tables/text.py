"""Turns a user's file into bytes and text: the one place that knows about encodings."""

import codecs
import locale
import os
import re
from pathlib import Path

from eedopf.errors import InputError, suggest, warn
from eedopf.size_limits import refuse_above

PathLike = str | os.PathLike[str]

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file",
    b"PK\x03\x04": "a zip archive or an Office file",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"\x1f\x8b": "compressed",
}
_FOREIGN_LETTER = re.compile(r"[^\W\x00-\x7f]")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def shown(value: object, most: int = 40) -> str:
    """A user's text for a message: short, quoted, and with control characters made visible."""
    text = str(value)
    visible = (c if c.isprintable() else repr(c)[1:-1] for c in text[:most])
    return f"'{''.join(visible)}{'...' * (len(text) > most)}'"


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        size = path.stat().st_size
        refuse_above(path, size, limit, "bytes", "Is it the right file?")
        with path.open("rb") as file:
            data = file.read(size or limit + 1)  # a pipe or a device states no size
    except InputError:
        raise
    except FileNotFoundError:
        raise missing_file(path) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(
            f"{shown(path, 200)}: cannot read it ({reason}). Check its name and permissions, and close it in "
            "other programs."
        ) from None
    refuse_above(path, len(data), limit, "bytes", "Is it the right file?")
    return data


def missing_file(path: Path) -> InputError:
    try:
        hint = suggest(path.name, sorted(os.listdir(path.parent)))
    except (OSError, ValueError):
        hint = ""
    return InputError(f"{path}: there is no such file. {hint if '?' in hint else 'Check the path.'}")


def decode(data: bytes, source: object, cure: str) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page. `cure` says how to save it."""
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{source} is {kind}, not plain text. {cure}")
    encoding = marked_encoding(data) or _unmarked(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{source} starts as {encoding.upper()} text, but is damaged. {cure}") from None
        text = _from_code_page(data.removeprefix(codecs.BOM_UTF8), source)
    return text.lstrip("\ufeff").rstrip("\x00\x1a")


def marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def _unmarked(data: bytes) -> str:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _from_code_page(data: bytes, source: object) -> str:
    local = locale.getencoding().lower()
    if local.startswith("cp") and local not in (
        "cp1252",
        "cp65001",
    ):  # this Windows probably wrote it
        encoding, text = local, data.decode(local, "replace")
    else:
        # What is valid UTF-8 stays so: two editors may each have saved a part.
        encoding, text = "Windows-1252", data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
    # Digits and punctuation are the same in every Windows code page, so only words are in doubt.
    if letter := _FOREIGN_LETTER.search(text):
        start = letter.start()
        line, near = text.count("\n", 0, start) + 1, text[start : start + 12].splitlines()[0]
        warn(
            f"{source} is not UTF-8, and was read as {encoding}. If {shown(near)} in line {line} looks "
            "wrong, save the file as UTF-8."
        )
    return text
