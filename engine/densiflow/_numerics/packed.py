"""Named tuples laid out in memory, so that a kernel reaches a whole model through one pointer.

Passing a kernel its arrays one by one costs more than answering about one row does. A field may be
an `int`, a `float`, a `bool`, a flat contiguous array, another record, or a `Packed` sequence of
records. Kernels read fields by name, as Python does, and may write to the arrays' elements. Nothing
checks an index.
"""

import operator
import struct
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, Generic, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

T = TypeVar("T", bound=tuple[Any, ...])

_WORD = ir.IntType(64)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


class Packed(Generic[T]):
    """A sequence of records of one kind. It keeps their arrays alive."""

    def __init__(self, kind: type[T], records: Iterable[T]) -> None:
        self._records = tuple(records)
        self._numba_type_ = _sequence_type(kind)
        record_type = self._numba_type_.record
        words = [word for record in self._records for word in _words(record, record_type)]
        self._memory = np.array([len(self._records), *words], np.int64)
        self.address = self._memory.ctypes.data

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: int) -> T:
        return self._records[index]

    def __iter__(self) -> Iterator[T]:
        return iter(self._records)

    def __reduce__(self) -> Any:
        raise TypeError("A packed sequence holds addresses, so it cannot be copied.")


@cache
def _dtype_of(array_type: Any) -> np.dtype[Any]:
    return np.dtype(str(array_type.dtype.name))


def _words(value: Any, field_type: Any) -> tuple[int, ...]:
    if isinstance(field_type, _Record):
        fields = zip(value, field_type.fields.values(), strict=True)
        return tuple(word for member, (_, kind) in fields for word in _words(member, kind))
    if field_type is types.float64:
        return struct.unpack("q", struct.pack("d", value))
    if isinstance(field_type, types.Array):
        if value.dtype != _dtype_of(field_type) or not value.flags.c_contiguous:
            raise TypeError(f"A packed array must be contiguous, and of {field_type.dtype}.")
        return value.__array_interface__["data"][0], value.size
    return (value.address if isinstance(value, Packed) else int(value),)


class _Record(types.Type):  # type: ignore[misc]
    """Points to its first word."""

    def __init__(self, kind: type) -> None:
        self.fields: dict[str, tuple[int, Any]] = {}  # each with its first word and its type
        self.words = 0
        for name, annotation in get_type_hints(kind).items():
            field_type = _type_of(annotation)
            self.fields[name] = self.words, field_type
            is_array = isinstance(field_type, types.Array)
            self.words += field_type.words if isinstance(field_type, _Record) else 1 + is_array
        # The layout is in the name, so that no cached kernel outlives a change to it.
        listed = ",".join(f"{name}:{field[1]}" for name, field in self.fields.items())
        self._short_name = kind.__name__
        super().__init__(f"{kind.__name__}({listed})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self._short_name, ()


class _Sequence(types.Type):  # type: ignore[misc]
    """Points to its length, which its records follow."""

    def __init__(self, record: _Record) -> None:
        self.record = record
        super().__init__(f"Packed[{record}]")

    @property
    def mangling_args(self) -> tuple[str, tuple[_Record]]:
        return "Packed", (self.record,)


@cache
def _sequence_type(kind: type) -> _Sequence:
    return _Sequence(_Record(kind))


def _type_of(annotation: Any) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if get_origin(annotation) is Packed:
        return _sequence_type(get_args(annotation)[0])
    if hasattr(annotation, "_fields"):
        return _sequence_type(annotation).record
    [element] = get_args(get_args(annotation)[-1]) or get_args(annotation)
    return types.Array(from_dtype(np.dtype(element)), 1, "C")


class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


register_model(_Record)(_Pointer)
register_model(_Sequence)(_Pointer)


def _unbox(_kind: Any, packed: Any, unboxing: Any) -> Any:
    address = unboxing.pyapi.object_getattr_string(packed, "address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return NativeValue(unboxing.builder.bitcast(pointer, _WORD.as_pointer()))


def _word(builder: Any, pointer: Any, index: int, kind: Any = _WORD) -> Any:
    value = builder.load(builder.bitcast(builder.gep(pointer, [_WORD(index)]), kind.as_pointer()))
    # It never changes, so the compiler may read it once, ahead of a loop that writes to arrays.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Record

    def generic_resolve(self, record: _Record, name: str) -> Any:
        return record.fields[name][1] if name in record.fields else None


def _field(context: Any, builder: Any, record: _Record, pointer: Any, name: str) -> Any:
    index, kind = record.fields[name]
    if isinstance(kind, _Record):
        return builder.gep(pointer, [_WORD(index)])
    if kind is types.boolean:
        return builder.trunc(_word(builder, pointer, index), cgutils.bool_t)
    if not isinstance(kind, types.Array):
        return _word(builder, pointer, index, context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    item_size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    data = _word(builder, pointer, index, array.data.type)
    shape = [_word(builder, pointer, index + 1)]
    context.populate_array(
        array, data=data, shape=shape, strides=[item_size], itemsize=item_size, meminfo=None
    )
    return array._getvalue()


def _record_at(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer, index = arguments
    start = builder.mul(index, _WORD(signature.return_type.words))
    return builder.gep(pointer, [builder.add(start, _WORD(1))])


def _type_of_item(_context: Any) -> Any:
    return lambda packed, index: (
        packed.record(packed, types.int64) if isinstance(packed, _Sequence) else None
    )


def _type_of_length(_context: Any) -> Any:
    return lambda packed: types.int64 if isinstance(packed, _Sequence) else None


unbox(_Sequence)(_unbox)
infer_getattr(_Fields)
lower_getattr_generic(_Record)(_field)
type_callable(operator.getitem)(_type_of_item)
lower_builtin(operator.getitem, _Sequence, types.int64)(_record_at)
type_callable(len)(_type_of_length)
lower_builtin(len, _Sequence)(lambda _context, builder, _, packed: _word(builder, packed[0], 0))
