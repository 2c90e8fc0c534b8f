"""Reading and assigning cells, rows and columns of a matrix, by MATLAB's rules."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from eedopf.io.matpower.arithmetic import NotUnderstood, evaluate, position

_MAX_GROWTH = 25  # rows or columns that one assignment may add: the width of a solved gen matrix
_TWO_SUBSCRIPTS = re.compile(r"(\[[^\[\]]*+\]|[^,\[\]]++),(\[[^\[\]]*+\]|[^,\[\]]++)")


def part_of(matrix: np.ndarray, subscripts: str, values: Mapping[str, Any]) -> np.ndarray:
    """`matrix(rows, columns)`."""
    return matrix[np.ix_(*_positions(matrix, subscripts, values))]


def assigned(matrix: np.ndarray, subscripts: str, value: Any, values: Mapping[str, Any]) -> np.ndarray:
    """The matrix after `matrix(rows, columns) = value`. It grows with zeros; `[]` deletes rows."""
    value = np.atleast_2d(value)
    rows, columns = _positions(matrix, subscripts, values, _MAX_GROWTH if value.size else 0)
    if not value.size:
        if len(set(columns)) != matrix.shape[1]:
            raise NotUnderstood
        return np.delete(matrix, rows, axis=0)
    shape = (len(rows), len(columns))
    if value.size > 1 and value.squeeze().shape != tuple(length for length in shape if length != 1):
        raise NotUnderstood
    growth = np.maximum([rows.max() + 1, columns.max() + 1], matrix.shape) - matrix.shape
    if growth.any():
        matrix = np.pad(matrix, [(0, added) for added in growth])
    matrix[np.ix_(rows, columns)] = value.reshape(shape) if value.size > 1 else value
    return matrix


def _positions(
    matrix: np.ndarray, subscripts: str, values: Mapping[str, Any], growth: int = 0
) -> list[np.ndarray]:
    found = _TWO_SUBSCRIPTS.fullmatch(re.sub(r" ?([,:]) ?", r"\1", " ".join(subscripts.split())))
    if not found:
        raise NotUnderstood
    return [
        _along(text, count, {**values, "end": float(count)}, count + growth)
        for text, count in zip(found.groups(), matrix.shape, strict=True)
    ]


def _along(text: str, count: int, values: Mapping[str, Any], limit: int) -> np.ndarray:
    """One subscript: `:`, a number, a range, a named vector, or a list of these."""
    items = re.split(r"[ ,;]+", text[1:-1].strip()) if text.startswith("[") else [text]
    positions: list[int] = []
    for item in items:
        if item == ":":
            positions += range(count)
        elif isinstance(vector := values.get(item), np.ndarray):
            positions += (position(number, limit) for number in vector.ravel(order="F"))
        else:
            ends = [position(evaluate(end, values), limit) for end in item.split(":")]
            if len(ends) > 2:
                raise NotUnderstood
            positions += range(ends[0], ends[-1] + 1)
        if len(positions) > limit:
            raise NotUnderstood
    if not positions:
        raise NotUnderstood
    return np.array(positions)
