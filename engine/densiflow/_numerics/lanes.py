"""Several floats as one value, for inner loops that keep their sums in registers.

The compiler vectorises one loop at a time, so a sum over an outer loop goes through memory, and a
short loop spends its time on testing its length and whether its arrays overlap. Arithmetic and
comparisons work lane by lane, and a plain number beside lanes stands in every one. Nothing here
checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from densiflow._numerics.compile import inline
from densiflow._types import Array, Array32

Lanes: TypeAlias = Any

SINGLES = 16
DOUBLES = 16 if "+avx512f" in get_host_cpu_features() else 8
"""The lanes that `load` gives of each kind of float. Without AVX-512, four sums of 16 doubles would
not fit in the registers. Only speed may depend on the number, and never an answer."""

_INDEX = ir.IntType(32)
_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.boolean: ir.IntType(1),
}


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int | None = None) -> None:
        self.dtype = dtype
        self.count = count or (SINGLES if dtype == types.float32 else DOUBLES)
        super().__init__(f"lanes({dtype}, {self.count})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(_ELEMENTS[self.dtype], self.count)


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


register_model(_Lanes)(_Model)


def spread(builder: Any, value: Any, vector: Any) -> Any:
    """For code that writes instructions: one value in every lane."""
    one = builder.insert_element(ir.Constant(vector, None), value, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_INDEX, vector.count), None))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, wanted: _Lanes) -> Any:
    if isinstance(given, _Lanes):
        return value
    return spread(builder, context.cast(builder, value, given, wanted.dtype), wanted.vector)


def _converted(builder: Any, value: Any, vector: Any) -> Any:
    if value.type == vector:
        return value
    widens = isinstance(vector.element, ir.DoubleType)
    return builder.fpext(value, vector) if widens else builder.fptrunc(value, vector)


def _address(context: Any, builder: Any, kind: Any, arguments: Any, count: int) -> Any:
    array, index = arguments[:2]
    data = context.make_array(kind)(context, builder, array).data
    vector = _Lanes(kind.dtype, count).vector
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _loading(array: Any, result: _Lanes) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments, result.count)
        return _converted(builder, builder.load(address, align=4), result.vector)

    return result(array, types.int64), generate


def _store(_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments, value.count)
        stored = _converted(builder, arguments[2], _Lanes(array.dtype, value.count).vector)
        builder.store(stored, address, align=4)

    return types.void(array, types.int64, value), generate


def _element(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return context.unpack_value(builder, array.dtype, builder.gep(data, [arguments[1]]))

    return array.dtype(array, types.int64), generate


def _onward(_context: Any, array: Any, index: Any) -> Any:
    result = types.Array(array.dtype, 1, "C")

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        whole, rest = (
            context.make_array(array)(context, builder, arguments[0]),
            context.make_array(result)(context, builder),
        )
        data, shape = (
            builder.gep(whole.data, [arguments[1]]),
            [builder.sub(whole.nitems, arguments[1])],
        )
        context.populate_array(
            rest,
            data=data,
            shape=shape,
            strides=[whole.itemsize],
            itemsize=whole.itemsize,
            meminfo=None,
        )
        return rest._getvalue()

    return result(array, types.int64), generate


def _each(_context: Any, value: Any) -> Any:
    result = _Lanes(value)
    return result(value), lambda _target, builder, _, given: spread(
        builder, given[0], result.vector
    )


def _lanes_of(_context: Any, values: Any) -> Any:
    result = _Lanes(values.dtype, values.count)

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        lanes = ir.Constant(result.vector, None)
        for k, value in enumerate(cgutils.unpack_tuple(builder, arguments[0])):
            lanes = builder.insert_element(lanes, value, _INDEX(k))
        return lanes

    return result(values), generate


def _where(_context: Any, condition: Any, yes: Any, no: Any) -> Any:
    result = yes if isinstance(yes, _Lanes) else no

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        sides = zip(arguments[1:], (yes, no), strict=True)
        return builder.select(
            arguments[0], *(_as_lanes(context, builder, *s, result) for s in sides)
        )

    return result(condition, yes, no), generate


def _operator(function: Any, build: Callable[..., Any], *, compares: bool = False) -> None:
    """Defined for the compiler directly: an overload would itself have to be compiled."""

    def typer(a: Any, b: Any) -> Any:
        lanes = a if isinstance(a, _Lanes) else b
        if not isinstance(lanes, _Lanes):
            return None
        return _Lanes(types.boolean, lanes.count) if compares else lanes

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = next(kind for kind in signature.args if isinstance(kind, _Lanes))
        sides = zip(arguments, signature.args, strict=True)
        return build(builder, *(_as_lanes(context, builder, *side, lanes) for side in sides))

    type_callable(function)(lambda _context: typer)
    for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *operands)(generate)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def called(builder: Any, name: str, *values: Any) -> Any:
    """For code that writes instructions: one of LLVM's own functions, of floats or of lanes."""
    kind = values[0].type
    is_vector = isinstance(kind, ir.VectorType)
    suffix = f"v{kind.count}{kind.element.intrinsic_name}" if is_vector else kind.intrinsic_name
    shape = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


def _unary(name: str) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return called(builder, name, *arguments)

    return intrinsic(lambda context, lanes: (lanes(lanes), generate))


def _rough_reciprocal_root(_context: Any, lanes: Any) -> Any:
    """Halving the bits of a single halves its logarithm (Lomont, 2003)."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        [value] = arguments
        words = ir.VectorType(ir.IntType(32), value.type.count)
        half = builder.lshr(builder.bitcast(value, words), ir.Constant(words, [1] * words.count))
        guess = builder.sub(ir.Constant(words, [0x5F375A86] * words.count), half)
        return builder.bitcast(guess, value.type)

    return (lanes(lanes), generate) if lanes.dtype == types.float32 else None


def _reduction(combine: Callable[..., Any]) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        [lanes] = arguments
        while (half := lanes.type.count // 2) > 0:
            places = ir.VectorType(_INDEX, half)
            halves = (ir.Constant(places, list(range(k, k + half))) for k in (0, half))
            lanes = combine(builder, *(builder.shuffle_vector(lanes, lanes, h) for h in halves))
        return builder.extract_element(lanes, _INDEX(0))

    return intrinsic(lambda context, lanes: (lanes.dtype(lanes), generate))


def _reaches(builder: Any, a: Any, b: Any) -> Any:
    """A selection, since AVX2 is slow to convert a truth value into a double."""
    one, zero = (ir.Constant(a.type, [value] * a.type.count) for value in (1.0, 0.0))
    return builder.select(builder.fcmp_ordered(">=", a, b), one, zero)


def _doubled(builder: Any, value: Any, count: Any) -> Any:
    words = ir.VectorType(ir.IntType(64), value.type.count)
    exponent = builder.shl(builder.bitcast(count, words), ir.Constant(words, [52] * words.count))
    return builder.bitcast(builder.add(builder.bitcast(value, words), exponent), value.type)


def larger(a: Lanes, b: Lanes) -> Lanes:
    """The second, if either is NaN."""


def smaller(a: Lanes, b: Lanes) -> Lanes:
    """The second, if either is NaN."""


def reaches(a: Lanes, b: Lanes) -> Lanes:
    """1 where the first is at least the second, and otherwise 0."""


def doubled(a: Lanes, b: Lanes) -> Lanes:
    """The first, doubled as many times as the low bits of the second say."""


_operator(operator.add, _arithmetic("fadd"))
_operator(operator.iadd, _arithmetic("fadd"))
_operator(operator.sub, _arithmetic("fsub"))
_operator(operator.mul, _arithmetic("fmul"))
_operator(operator.truediv, _arithmetic("fdiv"))
_operator(operator.lt, _comparison("<"), compares=True)
_operator(operator.gt, _comparison(">"), compares=True)
_operator(larger, _choice(">"))
_operator(smaller, _choice("<"))
_operator(reaches, _reaches)
_operator(doubled, _doubled)

load: Callable[[Any, int], Lanes] = intrinsic(
    lambda context, array, index: _loading(array, _Lanes(array.dtype))
)
"""From a contiguous array, at an index that counts through all its axes."""
load_eight: Callable[[Any, int], Lanes] = intrinsic(
    lambda context, array, index: _loading(array, _Lanes(types.float64, 8))
)
"""As doubles, whichever floats the array holds."""
store: Callable[[Any, int, Lanes], None] = intrinsic(_store)
element: Callable[[Any, int], Any] = intrinsic(_element)
"""One number, indexed as `load` does it, which spares the test for a negative index."""
onward: Callable[[Any, int], Any] = intrinsic(_onward)
"""The flat array from that index on: a slice that costs nothing to compile or to take."""
each: Callable[[Any], Lanes] = intrinsic(_each)
"""One number in every lane."""
lanes_of: Callable[[tuple[float, ...]], Lanes] = intrinsic(_lanes_of)
where: Callable[[Lanes, Lanes, Lanes], Lanes] = intrinsic(_where)
magnitude: Callable[[Lanes], Lanes] = _unary("fabs")
square_root: Callable[[Lanes], Lanes] = _unary("sqrt")
rough_reciprocal_root: Callable[[Lanes], Lanes] = intrinsic(_rough_reciprocal_root)
"""Of positive singles, to 3.5%."""
total_of: Callable[[Lanes], float] = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest_of: Callable[[Lanes], float] = _reduction(_choice(">"))


@inline
def aligned(rows: int, width: int) -> Array:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    buffer = np.empty(rows * width + 8)
    skip = (-np.int64(buffer.ctypes.data) & 63) // 8
    return buffer[skip : skip + rows * width].reshape(rows, width)


def aligned_singles(size: int) -> Array32:
    """Zeros that start on a cache line. For Python to call."""
    buffer = np.zeros(size + SINGLES, np.float32)
    skip = (-buffer.__array_interface__["data"][0] & 63) // 4
    return buffer[skip : skip + size]
