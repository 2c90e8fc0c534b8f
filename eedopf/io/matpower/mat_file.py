"""Read a case from a MATLAB .mat file, versions 5 to 7.

scipy's reader trusts the sizes and type codes in a file: a damaged one can crash the interpreter or
fill the memory. A case needs only numbers, text, cells and structs, which are read here with checks.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from eedopf.errors import InputError
from eedopf.size_limits import MAX_BUSES, MAX_NESTING, MAX_NETWORK_FILE_BYTES, refuse_above

_HEADER_BYTES = 128
_MAX_ARRAYS = 5 * MAX_BUSES
_MAX_NUMBERS = MAX_NETWORK_FILE_BYTES // 8
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _NUMBER_CLASSES = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800
_UNREAD = "unread"  # in place of sparse and complex matrices, objects and function handles

Element = tuple[int, memoryview]


def case_from_mat_bytes(data: bytes, source: str) -> dict[str, Any]:
    """The fields of the one case in the file: a struct of any name, or plain variables."""
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise InputError(f"{source} is not a MATLAB file of version 5 to 7. Save it with save(..., '-v7').")
    try:
        variables = dict(_Reader(order, source).variables(memoryview(data)[_HEADER_BYTES:]))
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, OverflowError, struct.error, zlib.error):
        raise InputError(f"{source} is damaged or cut short. Save it again with save(..., '-v7').") from None
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1:
        raise InputError(f"{source} holds several cases ({', '.join(cases)!r:.100}). Save only one of them.")
    return next(iter(cases.values()), variables)


class _Reader:
    def __init__(self, order: str, source: str) -> None:
        self.order, self.source = order, source
        self.unpacked_bytes = self.arrays = self.numbers = 0

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, content in self._elements(data):
            if kind == _COMPRESSED:
                ((kind, content),) = self._elements(self._unpacked(content))
            if kind != _MATRIX:
                raise ValueError
            yield self._array(content, depth=1)

    def _unpacked(self, packed: memoryview) -> memoryview:
        size = 8 + struct.unpack(f"{self.order}II", zlib.decompressobj().decompress(packed, 8))[1]
        self.unpacked_bytes += size
        self._refuse_above(self.unpacked_bytes, MAX_NETWORK_FILE_BYTES, "bytes unpacked")
        stream = zlib.decompressobj()
        content = stream.decompress(packed, size + 8)
        if not stream.eof:  # the checksum is at the end
            raise ValueError
        return memoryview(content)[:size]

    def _refuse_above(self, count: int, limit: int, what: str) -> None:
        refuse_above(self.source, count, limit, what, "Save only the case in the file.")

    def _elements(self, data: memoryview) -> Iterator[Element]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, at)
            if kind >> 16:  # up to four bytes share a word with their tag
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
                continue
            if at + 8 + size > len(data):
                raise ValueError
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _values(self, element: Element) -> np.ndarray:
        values = np.frombuffer(element[1], self.order + _NUMBER_TYPES[element[0]])
        self.numbers += len(values)
        self._refuse_above(self.numbers, _MAX_NUMBERS, "numbers")
        return values

    def _array(self, data: memoryview, depth: int) -> tuple[str, Any]:
        self.arrays += 1
        self._refuse_above(self.arrays, _MAX_ARRAYS, "arrays")
        self._refuse_above(depth, MAX_NESTING, "levels of nesting")
        if not len(data):
            return "", np.empty((0, 0))
        parts = self._elements(data)
        flags, dimensions, label = islice(parts, 3)
        name, word = bytes(label[1]).decode("latin-1"), int(self._values(flags)[0])
        kind = word & 0xFF
        if word & _COMPLEX_FLAG or kind not in (_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, *_NUMBER_CLASSES):
            return name, _UNREAD
        shape = [int(length) for length in self._values(dimensions)[:MAX_NESTING]]
        if kind == _CELL_CLASS:
            return name, [self._array(content, depth + 1)[1] for _, content in parts]
        if kind == _STRUCT_CLASS:
            return name, self._struct(parts, depth) if math.prod(shape) == 1 else _UNREAD
        (content,) = islice(parts, 1)
        if kind == _CHAR_CLASS:
            return name, self._text(content, shape[0])
        with np.errstate(invalid="ignore"):
            return name, self._values(content).astype(float).reshape(shape, order="F")

    def _struct(self, parts: Iterator[Element], depth: int) -> dict[str, Any]:
        length, (_, names) = islice(parts, 2)
        step = int(self._values(length)[0])
        fields = {}
        for at, (_, content) in zip(range(0, len(names), max(step, 1)), parts, strict=True):
            name = bytes(names[at : at + step]).partition(b"\0")[0].decode("latin-1")
            fields[name] = self._array(content, depth + 1)[1]
        return fields

    def _text(self, element: Element, rows: int) -> str | list[str]:
        kind, content = element
        wide = "utf-16-le" if self.order == "<" else "utf-16-be"
        text = bytes(content).decode({_UTF8: "utf-8", 1: "latin-1", 2: "latin-1"}.get(kind, wide), "replace")
        return [text[row::rows] for row in range(rows)] if 1 < rows <= min(len(text), MAX_BUSES) else text
