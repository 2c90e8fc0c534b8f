"""Numba types for eight candidates at once, so that the kernel reads as scalar code.

A value is an LLVM `<8 x double>`, or a pair of them for a complex number, and LLVM fits it to the CPU.
Comparisons give an integer with one bit per lane. No fast-math flag is set: each lane sees exactly the
operations written, so its result cannot depend on the other lanes or on which loop variant ran.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, lower_getattr, models, register_model, type_callable

LANES = 8
ALL_LANES = 2**LANES - 1

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)
_INDEX = ir.IntType(32)


class LanesType(types.Type):
    """Real or complex numbers, one per candidate."""


REAL, COMPLEX = LanesType("RealLanes"), LanesType("ComplexLanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _VECTOR if kind == REAL else _PAIR)


def empty_lanes(count: int, *, is_complex: bool = False) -> np.ndarray:
    """Zeroed storage for `load` and `store`, aligned to cache lines."""
    shape = (count, 2, LANES) if is_complex else (count, LANES)
    size = int(np.prod(shape))
    raw = np.zeros(size + LANES)
    offset = -raw.ctypes.data % 64 // 8
    return raw[offset : offset + size].reshape(shape)


def _is_complex(kind: Any) -> bool:
    return kind == COMPLEX or isinstance(kind, types.Complex)


def _widest(*kinds: Any) -> LanesType:
    return COMPLEX if any(map(_is_complex, kinds)) else REAL


def _splat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """A lanes value or a plain number as one vector, or as two if it is complex."""
    if kind == REAL:
        return [value]
    if kind == COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(kind, types.Complex):
        return [_splat(builder, builder.extract_value(value, part)) for part in (0, 1)]
    return [_splat(builder, context.cast(builder, value, kind, types.float64))]


def _join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _llvm(builder: Any, name: str, *vectors: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, vectors)


def _on_parts(emit: Callable[..., list[Any]]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [_parts(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
        return _join(builder, emit(builder, *operands))

    return generate


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _negate(builder: Any, a: list[Any]) -> list[Any]:
    return [builder.fneg(x) for x in a]


def _multiply_add(builder: Any, a: list[Any], b: list[Any], c: list[Any] | None = None) -> list[Any]:
    total = dict(enumerate(c or []))
    for i, x in enumerate(a):
        for k, y in enumerate(b):
            part, signed = (i + k) % 2, builder.fneg(x) if i + k == 2 else x
            known = total.get(part)
            total[part] = _llvm(builder, "fmuladd", signed, y, known) if known else builder.fmul(signed, y)
    return list(total.values())


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(x, divisor) for x in a]


def _comparison(symbol: str) -> Callable[..., list[Any]]:
    def emit(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        bits = builder.bitcast(builder.fcmp_ordered(symbol, a[0], b[0]), ir.IntType(LANES))
        return [builder.zext(bits, ir.IntType(64))]

    return emit


def _define(operators: list[Any], emit: Callable[..., list[Any]], result: Any = None) -> None:
    def typer(a: Any, b: Any) -> Any:
        if LanesType in (type(a), type(b)) and all(isinstance(x, LanesType | types.Number) for x in (a, b)):
            return result or _widest(a, b)
        return None

    for function in operators:
        type_callable(function)(lambda context: typer)
        for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
            lower_builtin(function, *kinds)(_on_parts(emit))


_define([operator.add, operator.iadd], _add)
_define([operator.sub, operator.isub], lambda builder, a, b: _add(builder, a, _negate(builder, b)))
_define([operator.mul, operator.imul], _multiply_add)
_define([operator.truediv], _divide)
_define([operator.lt], _comparison("<"), types.int64)
_define([operator.gt], _comparison(">"), types.int64)
_define([operator.eq], _comparison("=="), types.int64)
type_callable(operator.neg)(lambda context: lambda a: a if isinstance(a, LanesType) else None)
lower_builtin(operator.neg, LanesType)(_on_parts(_negate))


@infer_getattr
class _Parts(AttributeTemplate):
    key = COMPLEX

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return REAL if name in ("real", "imag") else None


lower_getattr(COMPLEX, "real")(lambda context, builder, kind, value: builder.extract_value(value, 0))
lower_getattr(COMPLEX, "imag")(lambda context, builder, kind, value: builder.extract_value(value, 1))


@intrinsic
def lanes(typing: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _widest(number)(number), _on_parts(lambda builder, a: a)


@intrinsic
def pair(typing: Any, real: Any, imag: Any) -> Any:
    return COMPLEX(real, imag), _on_parts(lambda builder, a, b: a + b)


@intrinsic
def conj(typing: Any, z: Any) -> Any:
    return COMPLEX(z), _on_parts(lambda builder, a: [a[0], builder.fneg(a[1])])


@intrinsic
def times_j(typing: Any, z: Any) -> Any:
    return COMPLEX(z), _on_parts(lambda builder, a: [builder.fneg(a[1]), a[0]])


@intrinsic
def abs2(typing: Any, z: Any) -> Any:
    def emit(builder: Any, a: list[Any]) -> list[Any]:
        return [_llvm(builder, "fmuladd", a[0], a[0], builder.fmul(a[1], a[1]))]

    return REAL(z), _on_parts(emit)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the CPU can."""
    return _widest(a, b, c)(a, b, c), _on_parts(_multiply_add)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return REAL(x), _on_parts(lambda builder, a: [_llvm(builder, "sqrt", *a)])


@intrinsic
def fabs(typing: Any, x: Any) -> Any:
    return REAL(x), _on_parts(lambda builder, a: [_llvm(builder, "fabs", *a)])


@intrinsic
def larger(typing: Any, x: Any, y: Any) -> Any:
    """The larger of two; y if either is NaN."""

    def emit(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        return [builder.select(builder.fcmp_ordered(">", a[0], b[0]), a[0], b[0])]

    return REAL(x, y), _on_parts(emit)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes whose bit is set, else `other`. Both are real, or both complex."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = context.cast(builder, values[0], mask, types.uint8)
        flags = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
        a, b = _parts(context, builder, chosen, values[1]), _parts(context, builder, other, values[2])
        return _join(builder, [builder.select(flags, x, y) for x, y in zip(a, b, strict=True)])

    return _widest(chosen, other)(mask, chosen, other), generate


def _slot_pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    array, width = signature.args[0], signature.args[0].ndim - 1
    data = builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _VECTOR.as_pointer())
    slot = context.cast(builder, values[1], signature.args[1], types.intp)
    first = builder.gep(data, [builder.mul(slot, slot.type(width))])
    return [builder.gep(first, [slot.type(part)]) for part in range(width)]


@intrinsic
def load(typing: Any, array: Any, slot: Any) -> Any:
    """A slot of `empty_lanes` storage, or an entry of a plain 1-D array in every lane."""

    def from_lanes(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _slot_pointers(context, builder, signature, values)
        return _join(builder, [builder.load(pointer, align=8) for pointer in pointers])

    def from_plain(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        number = builder.load(builder.gep(data, [context.cast(builder, values[1], slot, types.intp)]))
        return _join(builder, _parts(context, builder, array.dtype, number))

    if array.ndim == 1:
        return _widest(array.dtype)(array, slot), from_plain
    return (REAL if array.ndim == 2 else COMPLEX)(array, slot), from_lanes


@intrinsic
def store(typing: Any, array: Any, slot: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = _slot_pointers(context, builder, signature, values)
        for pointer, part in zip(pointers, _parts(context, builder, value, values[2]), strict=True):
            builder.store(part, pointer, align=8)

    return types.void(array, slot, value), generate


@intrinsic
def rows_at(typing: Any, order: Any, first: Any) -> Any:
    """A group's rows for `gather` and `scatter`: those of `order` from `first` on. With None, `first`."""
    if order == types.none:
        return first(order, first), lambda context, builder, signature, values: values[1]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(order)(context, builder, values[0])
        places = _successive(builder, context.cast(builder, values[1], first, types.intp))
        rows = [builder.load(builder.gep(array.data, [_within(builder, array, place)])) for place in places]
        return cgutils.pack_array(builder, rows)

    return types.UniTuple(order.dtype, LANES)(order, first), generate


def _successive(builder: Any, first: Any) -> list[Any]:
    return [builder.add(first, first.type(lane)) for lane in range(LANES)]


def _within(builder: Any, array: Any, row: Any) -> Any:
    last = builder.sub(builder.extract_value(array.shape, 0), row.type(1))
    return builder.select(builder.icmp_signed("<", row, last), row, last)


def _cell_pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """A column's cells in a group's rows. Lanes past the table's end repeat its last row."""
    table = context.make_array(signature.args[0])(context, builder, values[0])
    column = context.cast(builder, values[2], signature.args[2], types.intp)
    if isinstance(signature.args[1], types.UniTuple):
        rows = cgutils.unpack_tuple(builder, values[1])
    else:
        rows = _successive(builder, context.cast(builder, values[1], signature.args[1], types.intp))
    row_bytes, column_bytes = cgutils.unpack_tuple(builder, table.strides)
    start = builder.bitcast(table.data, ir.IntType(8).as_pointer())
    pointers = []
    for row in rows:
        row_start = builder.gep(start, [builder.mul(_within(builder, table, row), row_bytes)])
        cell = builder.gep(row_start, [builder.mul(column, column_bytes)])
        pointers.append(builder.bitcast(cell, ir.DoubleType().as_pointer()))
    return pointers


@intrinsic
def gather(typing: Any, table: Any, rows: Any, column: Any) -> Any:
    """One column of a 2-D array of any strides. `rows` is a tuple, or the first. One row broadcasts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _VECTOR(ir.Undefined)
        for lane, pointer in enumerate(_cell_pointers(context, builder, signature, values)):
            vector = builder.insert_element(vector, builder.load(pointer, align=1), _INDEX(lane))
        return vector

    return REAL(table, rows, column), generate


@intrinsic
def scatter(typing: Any, table: Any, rows: Any, column: Any, value: Any) -> Any:
    """The reverse of `gather`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = _cell_pointers(context, builder, signature, values)
        for lane in reversed(range(LANES)):  # the last row's own lane is written last
            builder.store(builder.extract_element(values[3], _INDEX(lane)), pointers[lane], align=8)

    return types.void(table, rows, column, value), generate
