"""Short vectors for kernels: 64 bytes of one kind of number, worked on at once.

Numba makes vector code only of long loops, and ours are over a few columns. LLVM splits these
vectors to fit whatever registers the machine has. In plain Python they are NumPy arrays.

They take +, − and *, with each other and with a number on the left. An index counts the entries
of a C-contiguous array as if it were flat, and is not checked.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model, type_callable

from fockstack.common.arrays import Array

BYTES = 64
_RELAXED = ("contract", "reassoc", "nsz")


def load(array: Array, index: int) -> Array:
    return array.reshape(-1)[index : index + BYTES // array.itemsize].copy()


def store(array: Array, index: int, lanes: Array) -> None:
    array.reshape(-1)[index : index + len(lanes)] = lanes


def load_first(array: Array, index: int, count: int) -> Array:
    """At most `count` real numbers, and zeros. No memory beyond them is touched."""
    lanes = filled(array, 0)
    lanes[:count] = load(array, index)[:count]
    return lanes


def store_first(array: Array, index: int, count: int, lanes: Array) -> None:
    store(array, index, lanes[:count])


def filled(like: Array, value: float) -> Array:
    """This real number in every lane, of the kind that the array holds."""
    return np.full(BYTES // like.itemsize, value, like.dtype)


def copies(like: tuple[Any, ...], value: Any) -> tuple[Any, ...]:
    """A tuple of the same length, which in a kernel is known beforehand and so can be registers."""
    return (value,) * len(like)


def replaced(values: tuple[Any, ...], index: int, value: Any) -> tuple[Any, ...]:
    return (*values[:index], value, *values[index + 1 :])


def conjugate(lanes: Array) -> Array:
    return lanes.conj()


def summed(lanes: Array) -> Any:
    return lanes.sum()


def real_dot(first: Array, second: Array) -> float:
    """The real part of Σ conj(first)·second."""
    return float(np.vdot(first, second).real)


def padded(count: int, dtype: type) -> int:
    """The fewest entries that hold `count` and fill whole vectors."""
    lanes = BYTES // np.dtype(dtype).itemsize
    return -(-count // lanes) * lanes


def aligned(shape: tuple[int, ...], dtype: type) -> Array:
    """Zeros that begin on a cache line, since a vector across two takes twice as long."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + BYTES, np.uint8)
    skipped = -memory.__array_interface__["data"][0] % BYTES
    return memory[skipped : skipped + size].view(dtype).reshape(shape)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.real = dtype, getattr(dtype, "underlying_float", dtype)
        self.is_complex = self.real != dtype
        super().__init__(f"Lanes({dtype})")

    @property
    def vector(self) -> Any:
        """Complex numbers have their real and imaginary parts in turn."""
        part = ir.DoubleType() if self.real.bitwidth == 64 else ir.FloatType()
        return ir.VectorType(part, 8 * BYTES // self.real.bitwidth)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def _typed(function: Callable[..., Any], typer: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: typer)


def _of(array: Any) -> _Lanes | None:
    return _Lanes(array.dtype) if isinstance(array, types.Array) and array.layout == "C" else None


_typed(load, lambda array, index: _of(array))
_typed(store, lambda array, index, lanes: types.none if _of(array) == lanes else None)
_typed(load_first, lambda array, index, count: _of(array))
_typed(store_first, lambda array, index, count, lanes: types.none if _of(array) == lanes else None)
_typed(filled, lambda like, value: _of(like))
_typed(copies, lambda like, value: types.UniTuple(value, len(like)))
_typed(replaced, lambda values, index, value: values if values.dtype == value else None)
_typed(conjugate, lambda lanes: lanes)
_typed(summed, lambda lanes: lanes.dtype)
_typed(real_dot, lambda first, second: first.real if first == second else None)


class _Arithmetic(AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Sequence[Any], _: Any) -> Any:
        left, right = arguments
        if not isinstance(right, _Lanes):
            return None
        is_real = isinstance(left, (types.Integer, types.Float))
        fits = left == right or is_real or (right.is_complex and isinstance(left, types.Complex))
        return signature(right, left, right) if fits else None


def _address(context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    entry = builder.gep(data, [context.cast(builder, values[1], kinds[1], types.intp)])
    return builder.bitcast(entry, _Lanes(kinds[0].dtype).vector.as_pointer())


def _pick(builder: Any, first: Any, second: Any, index: Callable[[int], int]) -> Any:
    count = first.type.count
    mask = ir.Constant(ir.VectorType(ir.IntType(32), count), [index(n) for n in range(count)])
    return builder.shuffle_vector(first, second, mask)


def _spread(builder: Any, lanes: _Lanes, part: Any) -> Any:
    vector = builder.insert_element(ir.Constant(lanes.vector, None), part, cgutils.int32_t(0))
    return _pick(builder, vector, vector, lambda _: 0)


def _number(context: Any, builder: Any, lanes: _Lanes, kind: Any, value: Any) -> Any:
    """A number in every lane."""
    value = context.cast(builder, value, kind, lanes.dtype)
    if not lanes.is_complex:
        return _spread(builder, lanes, value)
    real, imag = (_spread(builder, lanes, builder.extract_value(value, n)) for n in range(2))
    return _pick(builder, real, imag, lambda n: n % 2 * lanes.vector.count)


def _signs(lanes: _Lanes, real: float, imag: float) -> Any:
    return ir.Constant(lanes.vector, [real, imag] * (lanes.vector.count // 2))


def _sum(builder: Any, vector: Any, left: int) -> list[Any]:
    """Fold the vector in halves until this many entries are left."""
    count = span = vector.type.count
    while span > left:
        span //= 2
        upper = _pick(builder, vector, vector, lambda n, span=span: (n + span) % count)  # type: ignore[misc]
        vector = builder.fadd(vector, upper)
    return [builder.extract_element(vector, cgutils.int32_t(n)) for n in range(left)]


@lower_builtin(load, types.Array, types.Integer)
def _load(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
    return builder.load(_address(context, builder, call.args, values), align=4)


@lower_builtin(store, types.Array, types.Integer, _Lanes)
def _store(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
    builder.store(values[2], _address(context, builder, call.args, values), align=4)
    return context.get_dummy_value()


def _masked(context: Any, builder: Any, call: Any, values: Sequence[Any], work: str) -> Any:
    vector, pointer = (
        _Lanes(call.args[0].dtype).vector,
        _address(context, builder, call.args, values),
    )
    places = ir.Constant(ir.VectorType(cgutils.int32_t, vector.count), [*range(vector.count)])
    count = context.cast(builder, values[2], call.args[2], types.int32)
    count = builder.insert_element(places, count, cgutils.int32_t(0))
    mask = builder.icmp_signed("<", places, _pick(builder, count, count, lambda _: 0))
    arguments = [*values[3:], pointer, cgutils.int32_t(4), mask]
    arguments += [ir.Constant(vector, None)] * (work == "load")
    kind = ir.FunctionType(vector if work == "load" else ir.VoidType(), [a.type for a in arguments])
    name = f"llvm.masked.{work}.v{vector.count}f{8 * BYTES // vector.count}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@lower_builtin(load_first, types.Array, types.Integer, types.Integer)
def _load_first(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
    return _masked(context, builder, call, values, "load")


@lower_builtin(store_first, types.Array, types.Integer, types.Integer, _Lanes)
def _store_first(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
    _masked(context, builder, call, values, "store")
    return context.get_dummy_value()


@lower_builtin(filled, types.Array, types.Number)
def _filled(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
    return _number(context, builder, call.return_type, call.args[1], values[1])


@lower_builtin(copies, types.UniTuple, types.Any)
def _copies(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
    return context.make_tuple(builder, call.return_type, [values[1]] * len(call.return_type))


@lower_builtin(replaced, types.UniTuple, types.Integer, types.Any)
def _replaced(_: Any, builder: Any, __: Any, values: Sequence[Any]) -> Any:
    slots = cgutils.alloca_once_value(builder, values[0])
    builder.store(values[2], builder.gep(slots, [values[1].type(0), values[1]], inbounds=True))
    return builder.load(slots)


@lower_builtin(conjugate, _Lanes)
def _conjugate(_: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
    lanes = call.return_type
    return builder.fmul(values[0], _signs(lanes, 1, -1)) if lanes.is_complex else values[0]


@lower_builtin(summed, _Lanes)
def _summed(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
    if not call.args[0].is_complex:
        return _sum(builder, values[0], 1)[0]
    number = context.make_complex(builder, call.return_type)
    number.real, number.imag = _sum(builder, values[0], 2)
    return number._getvalue()


@lower_builtin(real_dot, _Lanes, _Lanes)
def _real_dot(_: Any, builder: Any, __: Any, values: Sequence[Any]) -> Any:
    return _sum(builder, builder.fmul(*values), 1)[0]


def _product(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
    (kind, lanes), (left, right) = call.args, values
    if kind != lanes and not isinstance(kind, types.Complex):
        left = _spread(builder, lanes, context.cast(builder, left, kind, lanes.real))
    if not isinstance(getattr(kind, "dtype", kind), types.Complex):
        return builder.fmul(left, right, flags=_RELAXED)
    if kind == lanes:
        real, imag = (_pick(builder, left, left, lambda n, k=k: n - n % 2 + k) for k in range(2))  # type: ignore[misc]
    else:
        left = context.cast(builder, left, kind, lanes.dtype)
        real, imag = (_spread(builder, lanes, builder.extract_value(left, k)) for k in range(2))
    times_i = builder.fmul(_pick(builder, right, right, lambda n: n ^ 1), _signs(lanes, -1, 1))
    parts = builder.fmul(real, right, flags=_RELAXED), builder.fmul(imag, times_i, flags=_RELAXED)
    return builder.fadd(*parts, flags=_RELAXED)


def _by_lane(instruction: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
        (kind, lanes), (left, right) = call.args, values
        left = left if kind == lanes else _number(context, builder, lanes, kind, left)
        return getattr(builder, instruction)(left, right, flags=_RELAXED)

    return generate


for _operators, _generate in (
    ((operator.add, operator.iadd), _by_lane("fadd")),
    ((operator.sub, operator.isub), _by_lane("fsub")),
    ((operator.mul,), _product),
):
    for _operator in _operators:
        infer_global(_operator)(type("_Template", (_Arithmetic,), {"key": _operator}))
        for _left in (_Lanes, types.Number):
            lower_builtin(_operator, _left, _Lanes)(_generate)
