"""Labels: text, booleans and codes."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, FiniteFloat, model_validator

from densiflow._errors import Notice, QueryError, UnsupportedError, quoted
from densiflow._schema.base import ColumnSample, ColumnType, ErrorType, Interval, Support
from densiflow._tables.column import SHORT_INTEGERS, Column, label_of
from densiflow._tables.dialect import PLAIN, Dialect
from densiflow._tables.writing import written_texts
from densiflow._types import Array

_CODE_NAMES = (
    *("code", "id", "category", "class", "type", "region", "fips"),
    *("zip", "zipcode", "postcode", "postalcode", "postal", "pincode", "plz", "postleitzahl"),
)
_FEW_LABELS = 30  # among more numbers than this, a word or a second spelling is a slip of the pen
_FEW_CELLS = 32  # so few are looked up sooner than Arrow can be called
_LISTED = 1000  # labels in a description


def _as_number(label: str) -> float | None:
    try:
        return number if math.isfinite(number := float(label)) else None
    except ValueError:
        return None


def _plain(label: str) -> str:
    """Without what one format keeps and another does not: padding, and the case of True."""
    return trimmed.lower() if (trimmed := label.strip()).lower() in ("true", "false") else trimmed


def _spelling_matters(sample: ColumnSample) -> bool:
    """Whether a few repeated labels stand for fewer numbers, as 1.1 and 1.10 do, or 4 and 4+."""
    if not 0 < len(sample.labels) <= _FEW_LABELS:
        return False
    repeated = {
        label.removesuffix(".0")
        for label, count in zip(sample.labels, sample.counts, strict=True)
        if count > 1
    }
    return len(repeated) > len(np.unique(sample.numbers))


class Category(ColumnType):
    type: Literal["category"] = "category"
    labels: tuple[str, ...] = ()
    numbers: tuple[FiniteFloat | None, ...] = ()
    """If the cells were numbers, each label's. A label is also matched by its number."""
    form: Literal["text", "number", "boolean"] = "text"
    spellings: dict[str, str] = Field({}, exclude_if=lambda spellings: not spellings)
    """The labels that their column writes otherwise, as with a trailing space or as `1.0`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.labels)) < len(self.labels) or len(self.numbers) not in (
            0,
            len(self.labels),
        ):
            raise ValueError("the labels must differ, and match their numbers")
        if self.form == "number" and (None in self.numbers or not self.numbers):
            raise ValueError("each label needs a number")
        return self

    @classmethod
    def recognise(cls, sample: ColumnSample) -> str | None:
        column = sample.column
        if column.declared == "boolean":
            return "it holds true and false"
        if not column.is_numeric:
            return None if sample.amounts else "it holds text that repeats"
        if column.declared == "category":
            return "its source declares it a category"
        if sample.is_codes:
            return "its numbers are spelled as codes"
        if _spelling_matters(sample):
            return "read as numbers, some of its labels would be lost"
        if len(sample.counts) == 2 and len(column.values.drop_null().unique()) == 2:
            return "it holds only two values"
        if sample.is_whole and sample.is_called(*_CODE_NAMES):
            return "its name says that its numbers are codes"
        return None

    @classmethod
    def learn(
        cls,
        name: str,
        column: Column,
        notices: list[Notice],
        dialect: Dialect = PLAIN,
        **fields: Any,
    ) -> Self:
        labels, codes = column.labels()
        if not column.is_numeric:
            form = "boolean" if column.declared == "boolean" else "text"
            learned = cls(labels=tuple(labels), **{"form": form} | fields)
            return learned._with_spelling_of(column, dialect)
        values = np.empty(len(labels) + 1)
        values[codes] = column.numbers()
        numbers = tuple(v if math.isfinite(v) else None for v in values[:-1].tolist())
        plain = all(
            number is not None and label.removesuffix(".0") == label_of(number)
            for label, number in zip(labels, numbers, strict=True)
        )
        form = "number" if plain and len(set(numbers)) == len(numbers) else "text"
        learned = cls(labels=tuple(labels), numbers=numbers, **{"form": form} | fields)
        return learned._with_spelling_of(column, dialect)

    def _with_spelling_of(self, column: Column, dialect: Dialect) -> Self:
        codes, rows = np.unique(self.encode("", column), return_index=True)
        is_known = codes < len(self.labels)
        firsts = written_texts(column.take(rows[is_known])).to_pylist()
        seen = {
            self.labels[int(code)]: text for code, text in zip(codes[is_known], firsts, strict=True)
        }
        spellings = {
            label: text for label, text in (self.spellings | seen).items() if text != label
        }
        return self.model_copy(update={"spellings": spellings})

    def spelled_like(self, column: Column, dialect: Dialect) -> Self:
        return self._with_spelling_of(column, dialect)

    def written(self, column: Column) -> Any:
        texts = Column.of_texts([self.spellings.get(label, label) for label in self.labels])
        codes = self.encode("", column)
        return texts.values.take(
            pa.array(np.nan_to_num(codes).astype(np.int64), mask=np.isnan(codes))
        )

    def only(self, labels: Sequence[str]) -> "Category":
        numbers = [self.numbers[self._codes[label]] for label in labels] if self.numbers else []
        return Category(labels=tuple(labels), numbers=tuple(numbers), form=self.form)

    @property
    def support(self) -> Support:
        return Support(labels=len(self.labels))

    @property
    def classes(self) -> tuple[str, ...]:
        return self.labels

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {label: code for code, label in enumerate(self.labels)}

    @cached_property
    def _by_plain(self) -> dict[str, int]:
        return {_plain(label): code for label, code in reversed(self._codes.items())}

    @cached_property
    def _by_number(self) -> dict[float | None, list[int]]:
        codes_by_number: dict[float | None, list[int]] = {}
        for code, number in enumerate(self.numbers or map(_as_number, self.labels)):
            codes_by_number.setdefault(number, []).append(code)
        return codes_by_number | {None: []}

    def code_of(self, name: str, label: str) -> int:
        """By its spelling; or else by its number, which is all that JSON may have kept of it."""
        if label in self._codes:
            return self._codes[label]
        if (plain := _plain(label)) in self._by_plain:
            return self._by_plain[plain]
        number = _as_number(label)
        respelled = number is not None and label.removesuffix(".0") == label_of(number)
        same = self._by_number.get(number, []) if respelled or self.form == "number" else []
        if len(same) > 1:
            raise QueryError(
                f"In {quoted([name])}, {quoted([label])} could be "
                f"{quoted(self.labels[code] for code in same)}. Send the label as text."
            )
        return same[0] if same else len(self.labels)

    def encode(self, name: str, column: Column, error: ErrorType = QueryError) -> Array:
        if len(column) <= _FEW_CELLS and not column.is_numeric:
            cells = column.values.to_pylist()
            return np.array([np.nan if c is None else self.code_of(name, c) for c in cells], float)
        labels, codes = column.labels()
        return np.array([*(self.code_of(name, label) for label in labels), np.nan])[codes]

    def cell_codes(self, name: str) -> dict[Any, float]:
        numbers = {
            number: same[0]
            for number, same in self._by_number.items()
            if number is not None and len(same) == 1 and abs(number) < SHORT_INTEGERS
        }
        truths = {
            word: self._by_plain[word] for word in ("true", "false") if word in self._by_plain
        }
        return {None: math.nan, **numbers, **truths, **self._codes}

    def known_codes(self, name: str, cells: Sequence[Any]) -> list[int]:
        codes = [self.code_of(name, label_of(cell)) for cell in cells]
        if len(self.labels) in codes:
            stranger = label_of(cells[codes.index(len(self.labels))])
            raise QueryError(
                f"No category {quoted([stranger])} in {quoted([name])}. The model has "
                f"{quoted(self.labels)}."
            )
        return codes

    def encode_cells(self, name: str, cells: Sequence[Any]) -> Array:
        return np.array(self.known_codes(name, cells), float)

    def region(self, name: str, condition: Sequence[Any]) -> list[Interval]:
        if not len(condition):
            raise QueryError(f"The list of labels of {quoted([name])} is empty.")
        return [(code, code) for code in sorted(set(self.known_codes(name, condition)))]

    def require_order(self, name: str, question: str) -> None:
        raise UnsupportedError(
            f"Column {quoted([name])} is a category, so it has no {question}. Ask `probability` "
            "for a list of its labels, or `predict`."
        )

    @cached_property
    def _cells(self) -> Column:
        if self.form != "number":
            return Column.of_texts(self.labels, "boolean" if self.form == "boolean" else "category")
        numbers = np.array(self.numbers, float)
        return Column.of_numbers(numbers, "integer" if (numbers % 1 == 0).all() else None)

    def decode(self, values: Array) -> Column:
        blank = ~(values < len(self.labels))
        return self._cells.take(pa.array(np.where(blank, 0, values).astype(np.int64), mask=blank))

    @cached_property
    def _plain_cells(self) -> list[Any]:
        return self._cells.cells()

    def decode_cells(self, values: list[float]) -> list[Any]:
        return [self._plain_cells[int(code)] for code in values]

    def cell_as_sent(self, cell: Any) -> Any:
        return cell if type(cell) is str else super().cell_as_sent(cell)

    def as_sent(self, column: Column) -> Column:
        if self.form == "number" and column.is_numeric:
            return Column(column.values, None, self._cells.declared)
        if self.form == "boolean" and column.declared == "boolean":
            return column
        return Column(column.texts())

    def describe(self) -> dict[str, Any]:
        listed = {"label_count": len(self.labels), "labels": list(self.labels[:_LISTED])}
        return {"type": self.type, "reason": self.reason, **listed}
