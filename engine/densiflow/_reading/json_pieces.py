"""Parses the long arrays of a large JSON document one piece at a time.

A parser holds Python's lock from start to end, and its objects take many times the size of their
text. In pieces, other threads get their turn, and numbers can be packed as they come.
"""

import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import orjson

from densiflow._numerics.watching import checkpoint
from densiflow._tables.column import SHORT_INTEGERS
from densiflow._tables.packed_objects import ObjectRun, PackedObjects

PIECE_BYTES = 2**16  # parsed in about a millisecond, after which other threads may run
_OPENING = re.compile(rb"(?:^|:)\s*\[")
_ITEM_ENDS = {b"[": re.compile(rb"\]\s*,"), b"{": re.compile(rb"\}\s*,")}
_COMMA = re.compile(rb",")
_CUTS_TRIED = 4  # a comma may lie within a string, and the text before it then fails to parse
_SHORT_ARRAYS_TRIED = 200  # before the search for a long one is given up
_FREED_AT_ONCE = 1000  # items; freeing millions would hold Python's lock
_VALUE_BYTES, _NAME_BYTES = 72, 48  # in memory, of a parsed value and of its place in an object

Parse = Callable[[bytes], Any]
"""Raises ValueError for text that is not JSON."""

Reserve = Callable[[int], None]
"""Is told the bytes of memory that the values will take so far, and refuses by raising."""


def parsed_bytes(text: bytes) -> int:
    """About the memory of its values as Python's objects."""
    parts = (text[k : k + PIECE_BYTES] for k in range(0, len(text), PIECE_BYTES))
    return sum(_VALUE_BYTES * part.count(b",") + _NAME_BYTES * part.count(b":") for part in parts)


class _GentleList(list[Any]):
    """Frees its items a few at a time. A million objects at once would hold the lock for 0.3 s."""

    def __del__(self) -> None:
        while self:
            del self[-_FREED_AT_ONCE:]


def _packed(items: list[Any], text: bytes) -> Any:
    """Objects by column, or numbers as floats with NaN for null, if that loses nothing."""
    if run := ObjectRun.of(items):
        return run
    if not any(sign in text for sign in (b'"', b"{", b"true", b"false")):
        with suppress(ValueError, OverflowError):  # rows of several lengths
            array = np.array(items, float)
            if not (np.abs(array) >= SHORT_INTEGERS).any():
                return array
    return items


def _next_piece(data: bytes, start: int, parse: Parse) -> tuple[list[Any], int] | None:
    """The whole items in about a piece from `start`, and where the next begins.

    If the text up to a comma parses as the inside of an array, that comma is the array's own.
    """
    item_end = _ITEM_ENDS.get(data[start : start + 256].lstrip()[:1], _COMMA)
    cuts = item_end.finditer(data, start + PIECE_BYTES, start + 8 * PIECE_BYTES)
    for cut in islice(cuts, _CUTS_TRIED):
        with suppress(ValueError):
            if items := parse(b"[%s]" % data[start : cut.end() - 1]):
                return _GentleList(items), cut.end()
    return None


def _unpacked(piece: Any) -> Any:
    if isinstance(piece, ObjectRun):
        return piece.objects()
    return np.ma.masked_invalid(piece).tolist() if isinstance(piece, np.ndarray) else piece


def _joined_packed(pieces: list[Any]) -> Any | None:
    if all(isinstance(piece, ObjectRun) for piece in pieces):
        return PackedObjects(pieces)
    shapes = {piece.shape[1:] if isinstance(piece, np.ndarray) else None for piece in pieces}
    return np.concatenate(pieces) if len(shapes) == 1 and None not in shapes else None


class _Document:
    """Its long arrays are cut out, and a token marks the place of each."""

    def __init__(self, data: bytes, parse: Parse, reserve: Reserve, *, packs: bool) -> None:
        self._data, self._parse, self._reserve, self._packs = data, parse, reserve, packs
        self.pieces: dict[str, list[Any]] = {}
        self.held_bytes = 0

    def _cut_out(self, start: int) -> tuple[list[Any], int]:
        pieces = []
        while next_piece := _next_piece(self._data, start, self._parse):
            checkpoint()
            items, end = next_piece
            text = self._data[start:end]
            piece = _packed(items, text) if self._packs else items
            # A packed piece is copied once more, when they are joined.
            self.held_bytes += parsed_bytes(text) if isinstance(piece, list) else 2 * piece.nbytes
            self._reserve(self.held_bytes)
            pieces.append(piece)
            start = end
        return pieces, start

    def _joined(self, pieces: list[Any]) -> Any:
        if (packed := _joined_packed(pieces)) is not None:
            return packed
        self._reserve(parsed_bytes(self._data))
        items = _GentleList()
        for piece in pieces:
            checkpoint()
            items += _unpacked(piece)
        return items

    def skeleton(self) -> bytes:
        parts, copied, searched, short = [], 0, 0, 0
        while short < _SHORT_ARRAYS_TRIED and (opening := _OPENING.search(self._data, searched)):
            pieces, searched = self._cut_out(opening.end())
            if pieces:
                self.pieces[token := secrets.token_hex()] = pieces
                parts += [self._data[copied : opening.end()], b'"%s",' % token.encode()]
                copied = searched
            else:
                short += 1
        return b"".join([*parts, self._data[copied:]])

    def restored(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self.restored(item) for key, item in value.items()}
        if not isinstance(value, list) or not value:
            return value
        if isinstance(value[0], str) and (pieces := self.pieces.pop(value[0], None)):
            is_packed = not isinstance(pieces[-1], list)
            last = _packed(value[1:], orjson.dumps(value[1:])) if is_packed else value[1:]
            return self._joined([*pieces, last])
        return [self.restored(item) for item in value] if self.pieces else value


def in_pieces(data: bytes, parse: Parse, reserve: Reserve, *, packs: bool) -> Any:
    """`parse(data)`. With `packs`, a long array may come as floats, or as `PackedObjects`."""
    document = _Document(data, parse, reserve, packs=packs)
    skeleton = document.skeleton()
    if document.pieces:
        reserve(document.held_bytes + parsed_bytes(skeleton))
        with suppress(ValueError, TypeError):
            value = document.restored(parse(skeleton))
            if not document.pieces:
                return value
    reserve(parsed_bytes(data))
    return parse(data)  # it has no long array, or a fault whose place the error must give
