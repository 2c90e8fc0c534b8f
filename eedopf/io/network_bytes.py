"""The bytes and the text of a network file."""

import codecs
import os
import stat
from pathlib import Path

from eedopf.errors import InputError
from eedopf.io.tables.text import marked_encoding
from eedopf.size_limits import MAX_NETWORK_FILE_BYTES, refuse_above


def read_network_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode):
            refuse_above(path, status.st_size, MAX_NETWORK_FILE_BYTES, "bytes", "Use a smaller network.")
            return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    raise InputError(f"{path} is not a file. Name the network file itself.")


def read_network_text(path: str | os.PathLike[str]) -> str:
    """Numbers and syntax are ASCII, so a wrong guess at a code page can only misspell a name."""
    data = read_network_bytes(path)
    if encoding := marked_encoding(data):
        return data.decode(encoding, errors="replace")
    if 0 in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", errors="replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
