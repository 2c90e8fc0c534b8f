"""The arithmetic that case files use, worked out from a syntax tree. Nothing is executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_MAX_EXPRESSION_LENGTH = 300
_ALLOWED_TEXT = re.compile(r"[A-Za-z0-9_.+\-*/^(), ]+")
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.MatMult: operator.mul,  # stands for .*
    ast.Mod: operator.truediv,  # stands for ./
}


class NotUnderstood(Exception):
    """Text outside the small part of MATLAB that is read."""


def evaluate(text: str, values: Mapping[str, Any], matrices: bool = False) -> Any:
    """The value of a scalar expression. With `matrices`, names may be matrices, taken entry by entry."""
    text = " ".join(text.split())
    if len(text) > _MAX_EXPRESSION_LENGTH or not _ALLOWED_TEXT.fullmatch(text) or "**" in text:
        raise NotUnderstood
    if re.search(r"\b\d[\d.]*(?![eE][-+]?\d)[A-Za-z_]", text):  # 0x10, 1_000, 2j: numbers only to Python
        raise NotUnderstood
    text = text.replace(".*", "@").replace("./", "%").replace(".^", "^").replace("^", "**")
    try:
        with np.errstate(all="raise", under="ignore"):
            return _value(ast.parse(text, mode="eval").body, values, matrices)
    except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError) as error:
        raise NotUnderstood from error


def _value(node: ast.expr, values: Mapping[str, Any], matrices: bool = False) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name() | ast.Attribute():
            value = values.get(ast.unparse(node))
            if isinstance(value, float):
                return value
            if matrices and isinstance(value, np.ndarray):
                return value.item() if value.size == 1 else value
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _value(operand, values, matrices) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=ast.Pow(), right=ast.BinOp(op=ast.Pow()) | ast.UnaryOp(operand=ast.BinOp())):
            pass  # MATLAB groups a^b^c from the left and Python from the right
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            first, second = _value(left, values, matrices), _value(right, values, matrices)
            if _is_entrywise(op, np.shape(first), np.shape(second)):
                return _OPERATORS[type(op)](first, second)
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument, values))
        case ast.Call(func=matrix, args=[row, column]):
            return _entry(values.get(ast.unparse(matrix)), _value(row, values), _value(column, values))
    raise NotUnderstood


def _is_entrywise(op: ast.operator, first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Given the operands' shapes. MATLAB's other products, quotients and powers are matrix algebra."""
    if isinstance(op, ast.Pow):
        return not first and not second
    if isinstance(op, ast.Div):
        return not second
    return not first or not second or (first == second and not isinstance(op, ast.Mult))


def _entry(matrix: Any, row: float, column: float) -> float:
    if not isinstance(matrix, np.ndarray):
        raise NotUnderstood
    return float(matrix[position(row, matrix.shape[0]), position(column, matrix.shape[1])])


def position(number: float, count: int) -> int:
    """A MATLAB subscript as an index from zero."""
    if not 1 <= number <= count or number != int(number):
        raise NotUnderstood
    return int(number) - 1
