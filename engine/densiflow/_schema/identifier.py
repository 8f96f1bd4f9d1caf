"""Keys, people and free text. They are not modelled, and none of their values is stored."""

import re
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field

from densiflow._errors import Notice, QueryError
from densiflow._schema import phrase_patterns
from densiflow._schema.base import ColumnSample, ColumnType, ErrorType
from densiflow._schema.code_patterns import code_pattern
from densiflow._schema.patterns import Pattern, uniforms
from densiflow._schema.people import PEOPLE, SURNAMES, THINGS, Personal, personal_kind
from densiflow._tables.column import SHORT_INTEGERS, Column
from densiflow._tables.dialect import PLAIN, Dialect
from densiflow._types import Array, Indices, Mask

EMPTY = "it is empty"

_KEY_NAMES = ("id", "key", "uuid", "guid", "index", "number", "no", "nr", "row", "rownames")
_NUMBER_NAMES = "number", "no", "nr", "num", "nummer"
_TRANSACTIONS = (
    *("account", "admission", "application", "auftrag", "basket", "bill", "booking", "case"),
    *("claim", "contract", "encounter", "household", "invoice", "loan", "order", "payment"),
    *("policy", "purchase", "receipt", "rechnung", "reservation", "session", "shipment", "ticket"),
    *("transaction", "trip", "txn", "visit"),
)
_ABOUT_THEM = "type", "status", "class", "segment", "group", "source", "method", "line", "of"
_REASONS: dict[Personal, str] = {
    "name": "it holds people's names",
    "email": "it holds email addresses",
    "phone": "it holds phone numbers",
    "address": "it holds street addresses",
    "account": "it holds people's accounts",
}
_WORDS = re.compile(r"[^\W\d_]{3} +[^\W\d_]|[^\W\d_\0-\u2e7f]{6}")  # spaced, or East Asian
_LEAST_ROWS = 10  # fewer cannot show that values never repeat
_SENTENCE_WORDS = 4  # a cell of so many is free text
_REPEATING = 0.9  # distinct values for each row, under which a catalogue's key is a label
_MANY_KEYS, _FEW_ROWS = 20, 4  # so many keys, with so few rows each, are no catalogue's
_LEARNED_FROM = 2000  # distinct values


def _is_prose(label: str) -> bool:
    return len(label.split()) >= _SENTENCE_WORDS or "@" in label[1:]


def _is_numeric_key(sample: ColumnSample) -> str | None:
    if not sample.is_whole or len(sample.counts) < _REPEATING * sample.known:
        return None
    low, high = sample.numbers.min(), sample.numbers.max()
    if len(sample.counts) == sample.known and low >= 0:
        rows = sample.column.row_numbers(len(sample.column) - 1)
        if high <= rows and (len(sample.probe) < rows or high - low + 1 == sample.known):
            return "it numbers the rows"
    strong = sample.is_called("id", "key", "uuid", "guid", "rownames")
    if strong or (sample.is_called(*_KEY_NAMES) and len(sample.counts) == sample.known):
        return "its name says that it is a key, and its values hardly repeat"
    return None


def _is_a_repeating_key(sample: ColumnSample) -> bool:
    """Of people or of transactions."""
    if len(sample.counts) < _LEAST_ROWS or (sample.column.is_numeric and not sample.is_whole):
        return False
    owners = *PEOPLE, *_TRANSACTIONS
    words = [part for word in sample.words for part in _parted(word, owners)]
    if not words or sample.mentions(*THINGS, *_ABOUT_THEM):
        return False
    is_owned = not set(owners).isdisjoint(words[-2:])
    if words[-1] in ("id", "key", "uuid", "guid"):
        keys = len(sample.counts)
        return is_owned or len(words) == 1 or keys >= max(_MANY_KEYS, sample.known / _FEW_ROWS)
    if sample.column.is_numeric and not sample.is_codes:  # it could be a count, or an amount
        is_numbered = words[-1] in _NUMBER_NAMES and sample.numbers.min() >= 100
        return is_owned and (is_numbered or (words[-1] in PEOPLE and len(words) == 1))
    is_named = words[-1] in (*owners, *_NUMBER_NAMES, "code", "ref")
    return is_owned and is_named and sample.share_of_labels(re.compile(r"^\S*\d\S*$").match) > 0.9


def _parted(word: str, starts: tuple[str, ...]) -> list[str]:
    """`customerid` as two words."""
    match = re.fullmatch(r"(.+?)s?(id|no|nr|number|nummer|key)", word)
    return list(match.groups()) if match and match[1] in starts else [word]


def _pattern(sample: ColumnSample, personal: Personal | None) -> Pattern:
    distinct = pc.unique(sample.column.texts()).drop_null()
    distinct = distinct.filter(pc.not_equal(distinct, "")) if len(distinct) > 1 else distinct
    values = [value or "a" for value in distinct[:: len(distinct) // _LEARNED_FROM + 1].to_pylist()]
    if personal == "name":
        are_surnames = sample.mentions("last", "family", "maiden", "lname", *SURNAMES)
        return phrase_patterns.name_pattern(values, are_surnames=are_surnames)
    if personal == "email":
        return phrase_patterns.email_pattern(values)
    if personal == "address":
        return phrase_patterns.address_pattern(values)
    has_words = np.mean([bool(_WORDS.search(value)) for value in values]) > 0.5
    if has_words and personal is None:
        return phrase_patterns.text_pattern(values)
    return code_pattern(values, len(distinct))


class Identifier(ColumnType):
    options: ClassVar[tuple[str, ...]] = ("personal",)

    type: Literal["id"] = "id"
    personal: Personal | None = None
    pattern: Pattern | None = None
    """None before format 4, where new keys count from `first`, or else follow `prefix`."""
    is_number: bool = False
    blank_share: float = Field(0.0, ge=0, le=1)
    first: int | None = None
    prefix: str = "new"

    @classmethod
    def recognise(cls, sample: ColumnSample) -> str | None:
        if not sample.known:
            return EMPTY
        if personal := personal_kind(sample):
            return _REASONS[personal]
        if sample.known < _LEAST_ROWS or sample.column.declared == "boolean" or sample.amounts:
            return None
        repeats = len(sample.counts) < _REPEATING * sample.known
        if repeats and _is_a_repeating_key(sample):
            return "its name says that it is a key of people or of transactions"
        is_remark = sample.mentions("review", "comment", "note", "notes")
        is_catalogue = repeats and sample.mentions(*THINGS) and not is_remark
        if sample.column.declared == "category" or is_catalogue:
            return None
        if sample.column.is_numeric and not sample.is_codes:
            return _is_numeric_key(sample)
        single = sample.counts == 1
        if single.sum() > sample.known / 2:
            return "most of its values occur only once"
        if sample.column.is_numeric:
            return None
        prose = np.array([_is_prose(label) for label in sample.labels])
        if (single & prose).sum() >= max(_LEAST_ROWS, len(single) / 2):
            return "it holds free text"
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
        if not (sample := ColumnSample(name, column)).known:
            return cls(blank_share=1.0, **fields)
        personal = fields.get("personal") or personal_kind(sample)
        is_whole = sample.is_whole and not (sample.is_codes or column.has_words)
        found = {
            "personal": personal,
            "pattern": _pattern(sample, personal),
            "is_number": is_whole and np.abs(sample.numbers).max() < SHORT_INTEGERS / 100,
            "blank_share": round(float(column.empties.mean()), 4),
        }
        return cls(**fields | found)

    @property
    def support(self) -> None:
        return None

    @property
    def is_free_text(self) -> bool:
        templates = self.pattern.templates if self.pattern else ()
        return any(piece.kind == "word" for template in templates for piece in template)

    def encode(self, name: str, column: Column, error: ErrorType = QueryError) -> Array:
        return np.full(len(column), np.nan)

    def invented(self, rows: Indices, key: int, *, blanks: bool | Mask) -> Column:
        """For the rows with these numbers. Another key gives other values. `blanks` says whether
        some are blank, as in the data, or else which."""
        if self.reason == EMPTY or self.blank_share == 1:
            return Column(pa.nulls(len(rows), pa.string()))
        if self.pattern is None and self.first is not None:
            return Column.of_numbers(rows.astype(float) + self.first, "integer")
        if self.pattern is None:
            return Column.of_texts([f"{self.prefix}-{row + 1}" for row in rows.tolist()])
        texts = self.pattern.values(rows, key)
        if not isinstance(blanks, np.ndarray):
            blanks = uniforms(rows, key) < self.blank_share * blanks
        texts = pc.if_else(blanks, None, texts)
        return (
            Column(texts.cast(pa.float64()), None, "integer") if self.is_number else Column(texts)
        )

    def spelled_like(self, column: Column, dialect: Dialect) -> Self:
        return self

    def describe(self) -> dict[str, Any]:
        pattern = self.pattern and str(self.pattern)
        return {
            "type": self.type,
            "reason": self.reason,
            "pattern": pattern,
            "personal": self.personal,
        }
