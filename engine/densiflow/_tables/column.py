"""One column of a table: numbers or text, with blanks, and with nothing lost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._types import Array, Indices, Mask

Declared = Literal["boolean", "category", "datetime", "duration", "integer"]

EXACT_INTEGERS = 2.0**53  # beyond this, neighbouring whole numbers are the same float
SHORT_INTEGERS = 1e15  # below this, a float spells a whole number as it is written
_ALL = slice(None)
_SAMPLE = 20_000  # cells that show whether a column repeats itself
LONG_DIGITS = r"^[-+]?\d{16,}$"  # a float may not hold them all
_PADDED = r"^(\+|0\d)\d*$"


def label_of(value: Any) -> str:
    """The spelling of a value that came without one: 1.0 is "1", and True is "true"."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    whole = (
        isinstance(value, float | np.floating)
        and value.is_integer()
        and abs(float(value)) < SHORT_INTEGERS
    )
    return str(int(value) if whole else value)


def _chunked(array: Any) -> Any:
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


def encoded(strings: Any) -> tuple[Any, Any]:
    """The distinct strings and each cell's index among them; or the strings and None, if they
    hardly repeat."""
    strings = _chunked(strings)
    if not pa.types.is_dictionary(strings.type):
        if len(strings) > _SAMPLE and len(pc.unique(strings[:_SAMPLE])) > _SAMPLE / 2:
            return strings, None
        strings = _chunked(pc.dictionary_encode(strings))
    chunks = strings.unify_dictionaries().chunks
    if not chunks:
        return pa.array([], pa.string()), None
    return chunks[0].dictionary, pa.chunked_array([chunk.indices for chunk in chunks])


def _distinct(strings: Any) -> Any:
    return pc.cast(pc.unique(strings), pa.string())


def _coded(strings: Any) -> tuple[list[str], Indices]:
    """The distinct strings, and each cell's index among them, or -1 where it is blank."""
    distinct = _distinct(strings).drop_null()
    if pa.types.is_dictionary(strings.type):
        parts = [pc.index_in(c.dictionary, distinct).take(c.indices) for c in strings.chunks]
        codes = pa.chunked_array(parts, pa.int32())
    else:
        codes = pc.index_in(strings, distinct)
    return distinct.to_pylist(), pc.fill_null(codes, -1).to_numpy().astype(np.int64)


@dataclass(frozen=True, eq=False)
class Column:
    values: Any
    """Arrow float64, or Arrow strings (plain or in a dictionary). Blanks are null."""
    spelling: Any = None
    """For numbers that the values alone would spell otherwise: each cell as it was written.

    It keeps `01067`, `1.10` and a 19-digit key, and a word among numbers, whose value is null.
    """
    declared: Declared | None = None
    """What the source says that the column is. Booleans, datetimes and durations are held as text,
    the last in seconds."""
    origin: Indices | None = None
    """If it is a part of a longer column, where each of its cells stands in that."""
    written: Any = None
    """The source's own text of the cells that would be written back otherwise; null for the rest.

    It keeps `9.0` and the space after a name. Only answers that repeat cells use it, never a model.
    """
    objects: Sequence[Any] | None = None
    """The values that it was made from, if they were Python's, or too long for floats."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", _chunked(self.values))
        if self.spelling is not None:
            object.__setattr__(self, "spelling", _chunked(self.spelling))
        if self.written is not None:
            is_empty = self.written.null_count == len(self.written)
            object.__setattr__(self, "written", None if is_empty else _chunked(self.written))

    @classmethod
    def of_numbers(cls, numbers: Array, declared: Declared | None = None) -> "Column":
        """NaN is a blank."""
        blank = np.isnan(numbers)
        return cls(pa.array(numbers, mask=blank if blank.any() else None), None, declared)

    @classmethod
    def of_texts(cls, texts: Sequence[str | None], declared: Declared | None = None) -> "Column":
        return cls(pa.array(texts, pa.string()), None, declared)

    def __len__(self) -> int:
        return len(self.values)

    def row_numbers(self, rows: Indices | int) -> Any:
        """As the user counts them: from 1, and in the whole table."""
        return 1 + (rows if self.origin is None else self.origin[rows])

    @property
    def is_numeric(self) -> bool:
        return bool(self.values.type == pa.float64())

    @property
    def blanks(self) -> Mask:
        return np.asarray(self.values.is_null().to_numpy())

    @property
    def words(self) -> Mask:
        """The blanks that hold something: text that is not of the column's kind has no value."""
        if not self.has_words:
            return np.zeros(len(self), bool)
        texts = self.spelling if self.is_numeric else self.written
        return np.asarray(pc.and_(self.values.is_null(), texts.is_valid()))

    @property
    def empties(self) -> Mask:
        """The blanks, without the `words`."""
        return self.blanks & ~self.words

    def text_at(self, row: int) -> str:
        cell = self.take(slice(row, row + 1))
        written = None if cell.written is None else cell.written[0].as_py()
        return str(cell.texts()[0].as_py() or written or cell.values[0].as_py())

    @cached_property
    def extremes(self) -> tuple[float | None, float | None]:
        """The least and the greatest number, if it has any."""
        ends = pc.min_max(self.values).as_py()
        return ends["min"], ends["max"]

    def numbers(self) -> Array:
        """Of a numeric column, with NaN for blanks. The array may be read-only."""
        return np.asarray(self.values.to_numpy())

    def labels(self) -> tuple[list[str], Indices]:
        """The distinct cells as spelled, in order, and each row's index among them or -1."""
        if self.is_numeric and self.spelling is None:
            numbers = self.numbers()
            present, codes = np.isfinite(numbers), np.full(len(numbers), -1)
            distinct, codes[present] = np.unique(numbers[present], return_inverse=True)
            return [label_of(value) for value in distinct.tolist()], codes
        labels, codes = _coded(self.spelling if self.is_numeric else self.values)
        sizes = np.zeros(len(labels) + 1)
        if self.is_numeric:
            sizes[codes] = np.nan_to_num(self.numbers(), nan=np.inf)
        order = sorted(
            range(len(labels)), key=list(zip(sizes.tolist(), labels, strict=False)).__getitem__
        )
        return [labels[k] for k in order], np.append(np.argsort(order), -1).astype(np.int64)[codes]

    def texts(self) -> Any:
        """Every cell as spelled, as plain Arrow strings."""
        if not self.is_numeric or self.spelling is not None:
            return pc.cast(self.spelling if self.is_numeric else self.values, pa.string())
        labels, codes = self.labels()
        return _chunked(pa.array(labels, pa.string()).take(pa.array(codes, mask=codes < 0)))

    def mapped(self, write: Callable[[float], str]) -> Any:
        """Arrow strings from a numeric column, with each distinct number written once."""
        numbers = self.numbers()
        is_known, places = np.isfinite(numbers), np.zeros(len(numbers), np.int64)
        distinct, places[is_known] = np.unique(numbers[is_known], return_inverse=True)
        texts = pa.array(list(map(write, distinct.tolist())), pa.string())
        return texts.take(pa.array(places, mask=~is_known))

    @property
    def is_spelled_as_codes(self) -> bool:
        """Whether its numbers have leading zeros, or more digits than a float can hold."""
        if self.spelling is None:
            return False
        spellings = _distinct(self.spelling)
        if pc.any(pc.match_substring_regex(spellings, LONG_DIGITS)).as_py():
            return True
        signed = pc.less(pc.min(self.values), 0).as_py()  # +5 beside -5 is a number
        return bool(pc.any(pc.match_substring_regex(spellings, _PADDED)).as_py()) and not signed

    @property
    def has_words(self) -> bool:
        if not self.is_numeric and self.written is not None and self.values.null_count:
            return bool(pc.any(pc.and_(self.values.is_null(), self.written.is_valid())).as_py())
        return self.spelling is not None and self.spelling.null_count < self.values.null_count

    def finite(self) -> "Column":
        """With blanks for infinite numbers."""
        if not (self.is_numeric and pc.any(endless := pc.is_inf(self.values)).as_py()):
            return self
        return replace(self, values=pc.if_else(endless, None, self.values))

    @property
    def needs_spelling(self) -> bool:
        """Whether its numbers alone would lose something: a code, a word, or 1.10 beside 1.1."""
        if self.spelling is None:
            return False
        return self.has_words or self.is_spelled_as_codes or self._has_twins

    @property
    def _has_twins(self) -> bool:
        """Whether one number is spelled in two ways, as the versions 1.1 and 1.10 are."""
        if self.spelling is None:
            return False
        spellings = pc.unique(self.spelling.filter(self.values.is_valid()))
        return len(spellings) > len(pc.unique(self.values).drop_null())

    @cached_property
    def _cells_are_texts(self) -> bool:
        return self.is_spelled_as_codes or self._has_twins

    def cells(self, rows: slice = _ALL) -> list[Any]:
        """As plain Python values, with None for blanks. The whole column settles their kind."""
        part = self if rows is _ALL else self.take(rows)
        if self._cells_are_texts:
            return list(part.texts().to_pylist())
        if self.declared == "boolean":
            return list(pc.equal(part.texts(), "true").to_pylist())
        if self.is_numeric and not part.values.null_count:  # numpy makes them ten times as fast
            numbers = part.numbers()
            if self.declared != "integer":
                return list(numbers.tolist())
            if ((numbers == np.rint(numbers)) & (np.abs(numbers) < EXACT_INTEGERS)).all():
                return list(numbers.astype(np.int64).tolist())
        cells = part.values.to_pylist()
        if self.declared == "integer":
            return [
                int(c) if c is not None and c.is_integer() and abs(c) < EXACT_INTEGERS else c
                for c in cells
            ]
        return list(cells)

    def whole_cells(self, rows: slice = _ALL) -> list[Any]:
        """`cells`, with the words among numbers, and with text as it was written."""
        cells = self.cells(rows)
        if self.is_numeric and self.has_words:
            spelled = self.spelling[rows].cast(pa.string())
            exceptions = pc.if_else(self.values[rows].is_null(), spelled, None)
        elif self.written is not None and not self.is_numeric and self.declared != "boolean":
            exceptions = self.written[rows]
        else:
            return cells
        pairs = zip(exceptions.to_pylist(), cells, strict=True)
        return [cell if text is None else text for text, cell in pairs]

    def sampled(self, rows: Indices) -> "Column":
        """`take` for rising rows, chunk by chunk: Arrow would first copy the chunks into one."""

        def part(array: Any) -> Any:
            starts = np.cumsum([0, *map(len, array.chunks)])
            owns = np.split(rows, rows.searchsorted(starts[1:-1]))
            taken = [
                c.take(chunk_rows - at)
                for c, chunk_rows, at in zip(array.chunks, owns, starts, strict=False)
            ]
            plain = pa.types.is_dictionary(array.type)
            return pa.concat_arrays(
                [chunk.dictionary_decode() if plain else chunk for chunk in taken]
            )

        return self._part(part, rows)

    def take(self, rows: Indices | slice) -> "Column":
        return self._part(lambda a: a[rows] if isinstance(rows, slice) else a.take(rows), rows)

    def _part(self, part: Callable[[Any], Any], rows: Indices | slice) -> "Column":
        spelling = None if self.spelling is None else part(self.spelling)
        origin = None if self.origin is None else self.origin[rows]
        written = None if self.written is None else part(self.written)
        return Column(part(self.values), spelling, self.declared, origin, written)
