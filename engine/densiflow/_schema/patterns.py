"""What an id looks like, and new ones that look so.

A pattern is a few templates, and a template is a row of parts: fixed text, one of some characters,
a name, a filler word or a running number. The values of a template are numbered, and a row's number
is sent through a permutation to choose one. So no two rows get the same value, even in a copy that
is made in parts.
"""

import math
import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel, ConfigDict, Field, model_validator

from densiflow._schema.word_lists import Script, filler_words, names_to_use
from densiflow._types import Indices

DIGITS, UPPER = "0123456789", "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_SHORTHANDS = {DIGITS: r"\d", DIGITS[1:]: "[1-9]", UPPER: "[A-Z]", UPPER.lower(): "[a-z]"}
_MOST_NUMBERED = 2**60  # values of a template. Any further parts are simply drawn
_CASES = {"upper": str.upper, "lower": str.lower, "title": str.title}


class Piece(NamedTuple):
    kind: Literal["text", "one of", "first", "last", "word", "count"]
    value: str
    """The text, the characters, a word's case, or a zero for each digit of the running number."""


Template = tuple[Piece, ...]


def _mixed(numbers: np.ndarray, key: int) -> np.ndarray:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    mixed = numbers.astype(np.uint64) + np.uint64((key + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(mixed ^ (mixed >> np.uint64(31)))


def uniforms(numbers: Indices, key: int) -> np.ndarray:
    return np.asarray(_mixed(_mixed(numbers, key), 0) / 2.0**64)


def _permuted(numbers: Indices, size: int, key: int) -> np.ndarray:
    """Within `range(size)`: a Feistel network, applied again to whatever lands beyond that."""
    half = np.uint64((size.bit_length() + 1) // 2)
    mask = (np.uint64(1) << half) - np.uint64(1)
    moved, waiting = numbers.astype(np.uint64), np.arange(len(numbers))
    while len(waiting):
        left, right = moved[waiting] >> half, moved[waiting] & mask
        for step in range(4):
            left, right = right, left ^ (_mixed(right, 4 * key + step) & mask)
        moved[waiting] = (left << half) | right
        waiting = waiting[moved[waiting] >= size]
    return moved


def size_of(template: Sequence[Piece]) -> int:
    return math.prod(len(piece.value) for piece in template if piece.kind == "one of")


class Pattern(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    templates: tuple[Template, ...] = Field(min_length=1)
    counts: tuple[int, ...]
    """Of every so many rows, those that each template gets."""
    start: int = Field(0, ge=0, lt=10**17)
    step: int = Field(1, ge=1, lt=10**9)
    script: Script = "LATIN"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.counts) != len(self.templates) or not all(0 < n <= 1000 for n in self.counts):
            raise ValueError("each template needs its count")
        for kind, value in (piece for template in self.templates for piece in template):
            if not (value in _CASES if kind in ("first", "last", "word") else value):
                raise ValueError("a template has an invalid piece")
        return self

    def _choices(self, piece: Piece) -> list[str]:
        if piece.kind in ("text", "one of"):
            return [piece.value] if piece.kind == "text" else list(piece.value)
        kind: Any = piece.kind
        words = filler_words() if kind == "word" else names_to_use(kind, self.script)
        return list(map(_CASES[piece.value], words))

    def _filled(self, template: Template, rows: Indices, turns: Indices, key: int) -> Any:
        """`turns` count the rows that this template has had."""
        choices = {piece: self._choices(piece) for piece in set(template) if piece.kind != "count"}
        size, numbered = 1, list[int]()
        for k, piece in reversed(list(enumerate(template))):
            if piece in choices and size * len(choices[piece]) <= _MOST_NUMBERED:
                size, numbered = size * len(choices[piece]), [*numbered, k]
        laps, left = turns // size, _permuted(turns % size, size, key)
        texts: dict[int, Any] = {}
        for k in (*numbered, *(k for k in range(len(template)) if k not in numbered)):
            if (piece := template[k]).kind == "count":
                counted = pa.array(self.start + self.step * rows).cast(pa.string())
                texts[k], laps = pc.utf8_lpad(counted, len(piece.value), "0"), 0 * laps
                continue
            if k in numbered:
                left, chosen = np.divmod(left, np.uint64(len(choices[piece])))
            else:
                chosen = _mixed(_mixed(turns, key), k) % np.uint64(len(choices[piece]))
            texts[k] = pa.array(choices[piece], pa.string()).take(chosen)
        # Once every value of a code has been used, new ones grow longer rather than repeat.
        is_a_code = all(piece.kind in ("text", "one of") for piece in template)
        more = pc.if_else((laps > 0) & is_a_code, pa.array(laps).cast(pa.string()), "")
        return pc.binary_join_element_wise(*(texts[k] for k in range(len(template))), more, "")

    def values(self, rows: Indices, key: int) -> Any:
        """Arrow strings. A row's depends only on its number and the key."""
        period = np.random.default_rng(key).permutation(
            np.repeat(range(len(self.counts)), self.counts)
        )
        rounds, places = np.divmod(rows, len(period))
        parts, order = [], []
        for t, template in enumerate(self.templates):
            own = np.flatnonzero(period[places] == t)
            turns = rounds[own] * self.counts[t] + np.cumsum(period == t)[places[own]] - 1
            parts.append(self._filled(template, rows[own], turns, key + t))
            order.append(own)
        return pa.concat_arrays(parts).take(np.argsort(np.concatenate(order)))

    def __str__(self) -> str:
        """A regular expression that every new value matches."""

        def expression(piece: Piece) -> str:
            if piece.kind == "one of":
                return _SHORTHANDS.get(piece.value, f"[{re.escape(piece.value)}]")
            if piece.kind == "text":
                return re.sub(r"([][\\.^$*+?(){}|])", r"\\\1", piece.value)
            return rf"\d{{{len(piece.value)},}}" if piece.kind == "count" else r"\w+"

        def joined(template: Template) -> str:
            runs = [(text, len(list(run))) for text, run in groupby(map(expression, template))]
            return "".join(
                f"{t}{{{n}}}" if n > 1 and t[-1] in "d]" and t[0] in "\\[" else t * n
                for t, n in runs
            )

        return "|".join(dict.fromkeys(map(joined, self.templates)))
