"""Weka's ARFF, dense or sparse, whose header declares each column's type."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from densiflow._errors import counted, quoted
from densiflow._reading.cells import Strings
from densiflow._reading.finish import Columns
from densiflow._reading.options import Reading, TableError
from densiflow._tables.column import Column, Declared

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_TOKEN = re.compile(rf"{_QUOTED}|%.*|[,{{}}]|[^\s,{{}}%]+")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
_BATCH_CELLS = 2**18  # held as Python strings at one time

Cell = str | None


@dataclass(frozen=True)
class _Attribute:
    name: str
    is_number: bool
    declared: Declared | None = None
    omitted: Cell = "0"  # what a sparse row means by leaving it out


def looks_like_arff(head: str) -> bool:
    return (
        re.match(r"(?:\s*+[%#].*+)*+\s*@(relation|attribute)\s", head.replace("\r", "\n"), re.I)
        is not None
    )


def _unquoted(token: str) -> str:
    if len(token) < 2 or token[0] not in "'\"" or token[-1] != token[0]:
        return token
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), token[1:-1])


def _values(tokens: list[str], width: int = 0) -> list[Cell]:
    """Commas part them, or else blanks do. Between commas, bare words are one value."""
    if "," in tokens or width == 1:
        parts = itertools.groupby(tokens, ",".__eq__)
        tokens = [
            value
            for is_comma, run in parts
            for value in (["?"] * (len(list(run)) - 1) if is_comma else [" ".join(run)])
        ]
    return [None if token == "?" else _unquoted(token) for token in tokens]


def _tokens(line: str) -> list[str]:
    return [token for token in _TOKEN.findall(line) if token[0] != "%"]


def _attribute(line: str, number: int) -> _Attribute:
    if match := _ATTRIBUTE.match(line):
        name, kind = _unquoted(match[1]), match[2].lower()
        if kind.startswith("{"):
            labels = _values(_tokens(match[2])[1:-1])
            return _Attribute(name, False, "category", labels[0] if labels else None)
        if kind.startswith(("numeric", "real", "integer")):
            return _Attribute(name, True)
        if kind.startswith(("string", "date")):
            is_iso = re.fullmatch(r"""date\s*(["']?yyyy-mm-dd.*)?""", kind)
            return _Attribute(name, False, "datetime" if is_iso else None, None)
    raise TableError(
        f"Line {number} declares no numeric, nominal, string or date attribute: {quoted([line])}."
    )


def _sparse_row(tokens: list[str], attributes: list[_Attribute]) -> list[Cell]:
    """Empty if it is malformed."""
    row, pairs = [a.omitted for a in attributes], [t for t in tokens[1:-1] if t != ","]
    if tokens[-1] != "}" or len(pairs) % 2:
        return []
    for place, value in zip(pairs[::2], _values(pairs[1::2]), strict=True):
        if not re.fullmatch(r"[0-9]{1,9}", place) or int(place) >= len(row):
            return []
        row[int(place)] = value
    return row


def _rows(
    lines: Iterator[tuple[int, str]], attributes: list[_Attribute], reading: Reading
) -> Iterator[list[Cell]]:
    weighted = 0
    for number, line in lines:
        tokens = _tokens(line)
        if len(tokens) > 3 and tokens[-3] == "{" and tokens[-1] == "}":
            tokens, weighted = tokens[: -4 if tokens[-4] == "," else -3], weighted + 1
        is_sparse = tokens[:1] == ["{"]
        row = _sparse_row(tokens, attributes) if is_sparse else _values(tokens, len(attributes))
        if len(row) != len(attributes):
            raise TableError(
                f"Line {number} does not have one value for each of the "
                f"{counted(len(attributes), 'attribute')}: {quoted([line])}."
            )
        yield row
    if weighted:
        reading.note("row-weights", f"Left out the weights of {counted(weighted, 'row')}.")


def read(path: Path, reading: Reading) -> Columns:
    with path.open(encoding="utf-8-sig") as file:
        stripped = enumerate(map(str.strip, file), 1)
        lines = ((number, line) for number, line in stripped if line[:1] not in ("", "%"))
        attributes: list[_Attribute] = []
        for number, line in itertools.takewhile(lambda n: n[1][:5].lower() != "@data", lines):
            if line[:10].lower() == "@attribute":
                attributes.append(_attribute(line, number))
                reading.require_shape(0, len(attributes))
        if not attributes:
            raise TableError("The ARFF file declares no attribute before its @data.")
        rows, count, size = _rows(lines, attributes, reading), 0, 0
        chunks: list[list[pa.Array]] = [[] for _ in attributes]
        while batch := list(itertools.islice(rows, _BATCH_CELLS // len(attributes) + 1)):
            reading.require_shape(count := count + len(batch), len(attributes))
            for parts, cells in zip(chunks, zip(*batch, strict=True), strict=True):
                reading.require_bytes(size := size + sum(map(len, filter(None, cells))))
                parts.append(pa.array(cells, pa.string()))
    arrays = [pa.chunked_array(parts, pa.string()) for parts in chunks]
    return Columns(
        [attribute.name for attribute in attributes],
        [
            Strings(array, mark=".")
            if attribute.is_number
            else Column(array, None, attribute.declared)
            for attribute, array in zip(attributes, arrays, strict=True)
        ],
    )
