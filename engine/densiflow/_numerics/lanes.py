"""128 bytes of floats as one value, for inner loops that keep their sums in registers.

The compiler vectorises one loop at a time, so a sum over an outer loop goes through memory, and a
short loop spends its time on testing its length and whether its arrays overlap. Nothing here
checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from densiflow._numerics.compile import inline
from densiflow._types import Array

DOUBLES, SINGLES = 16, 32
"""The lanes of each kind of float."""

_WORD = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


def _vector(dtype: Any) -> Any:
    if dtype == types.float32:
        return ir.VectorType(ir.FloatType(), SINGLES)
    return ir.VectorType(ir.DoubleType(), DOUBLES)


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _vector(kind.dtype))


register_model(_Lanes)(_Model)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _vector(kind.dtype).as_pointer())


def _load(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _Lanes(array.dtype)(array, types.int64), generate


def _store(_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.int64, _Lanes(array.dtype)), generate


def _each(_context: Any, value: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = _vector(value)
        one = builder.insert_element(ir.Constant(vector, None), arguments[0], _WORD(0))
        zeros = ir.Constant(ir.VectorType(_WORD, vector.count), None)
        return builder.shuffle_vector(one, one, zeros)

    return _Lanes(value)(value), generate


def _binary(build: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_context: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda _target, builder, _signature, values: build(builder, *values)

    return intrinsic(typed)


def _define(function: Any, instruction: str) -> None:
    operation = _binary(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
    )

    def choose(a: Any, b: Any) -> Any:
        def apply(a: Any, b: Any) -> Any:
            return operation(a, b)

        return apply if isinstance(a, _Lanes) and a == b else None

    overload(function, strict=False, jit_options={"forceinline": True})(choose)


def _doubled(builder: Any, value: Any, count: Any) -> Any:
    words = ir.VectorType(ir.IntType(64), DOUBLES)
    exponent = builder.shl(builder.bitcast(count, words), ir.Constant(words, [52] * DOUBLES))
    return builder.bitcast(builder.add(builder.bitcast(value, words), exponent), value.type)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

load: Callable[[Any, int], Any] = intrinsic(_load)
"""From a contiguous array, at an index that counts through all its axes."""
store: Callable[[Any, int, Any], None] = intrinsic(_store)
each: Callable[[Any], Any] = intrinsic(_each)
"""One number in every lane."""
larger: Callable[[Any, Any], Any] = _binary(
    lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)
"""The second, if either is NaN."""
reaches: Callable[[Any, Any], Any] = _binary(
    lambda builder, a, b: builder.select(
        builder.fcmp_ordered(">=", a, b),
        ir.Constant(a.type, [1.0] * a.type.count),
        ir.Constant(a.type, None),
    )
)
"""1 where the first is at least the second, and otherwise 0."""
doubled: Callable[[Any, Any], Any] = _binary(_doubled)
"""The first, doubled as many times as the low bits of the second say."""


@inline
def aligned(rows: int, width: int) -> Array:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    buffer = np.empty(rows * width + 8)
    skip = (-np.int64(buffer.ctypes.data) & 63) // 8
    return buffer[skip : skip + rows * width].reshape(rows, width)
