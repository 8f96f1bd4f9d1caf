"""The rows of a text table, parsed by pyarrow."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from densiflow._errors import counted, quoted
from densiflow._numerics.threads import in_parallel
from densiflow._reading import delimiters
from densiflow._reading.numbers import MISSING_NUMBER, MISSING_TEXT, unusual_spellings
from densiflow._reading.options import Reading, TableError

NUMBERS, FEW_STRINGS, STRINGS = pa.float64(), pa.dictionary(pa.int32(), pa.string()), pa.string()
_BLOCK_BYTES = 2**22  # that Arrow parses at a time; a row must fit in one
_PIECE_BYTES, _OVERLAP = 2**17, 2**13  # a piece stays in the cache; an empty row fits the overlap


def outline(line: str) -> str:
    """What a title keeps from one page, or one joined file, to the next."""
    return re.sub(r"\d+", "0", " ".join(line.replace("\ufeff", "").split()))


@dataclass
class Body:
    path: Path
    span: tuple[int, int]
    """Its first byte, and the one after its last."""
    delimiter: str
    surroundings: set[str]
    """The outlines of the lines above and below it, which are skipped if they come again."""
    reading: Reading
    mark: str = "."
    quotes_mean_text: bool = False
    comments: list[str] = field(default_factory=list)
    repeats: list[str] = field(default_factory=list)
    _ragged: list[Any] = field(default_factory=list)

    def _on_odd_row(self, row: Any) -> str:
        if delimiters.is_comment(row.text.lstrip("\ufeff")):
            self.comments.append(row.text[:60])
        elif outline(row.text) in self.surroundings:
            self.repeats.append(row.text[:60])
        elif row.text.strip(f" \t\x1a{self.delimiter}"):
            self._ragged.append(row)
            return "error"
        return "skip"

    def _source(self, file: Any) -> Any:
        stream = file.get_stream(self.span[0], self.span[1] - self.span[0])
        if self.delimiter != delimiters.SPACES:
            return stream
        out = pa.BufferOutputStream()
        for line in io.TextIOWrapper(stream, encoding="utf-8"):
            cells = re.findall(r'"[^"]*"|[^ \t\n]+', line) if '"' in line else line.split()
            out.write((" ".join(cells) + "\n").encode())
        return pa.BufferReader(out.getvalue())

    def _options(self, types: list[Any], *, quotes: bool, threads: bool) -> list[Any]:
        """A column whose type is None is left out."""
        names, self.comments, self.repeats = list(map(str, range(len(types)))), [], []
        wanted = {name: kind for name, kind in zip(names, types, strict=True) if kind is not None}
        blanks = MISSING_TEXT if self.quotes_mean_text else MISSING_NUMBER
        return [
            csv.ReadOptions(column_names=names, use_threads=threads, block_size=_BLOCK_BYTES),
            csv.ParseOptions(
                delimiter=self.delimiter,
                newlines_in_values=quotes,
                invalid_row_handler=self._on_odd_row,
            ),
            csv.ConvertOptions(
                column_types=wanted,
                include_columns=list(wanted),
                null_values=[*blanks, *self.reading.options.missing],
                decimal_point=self.mark,
                strings_can_be_null=self.quotes_mean_text,
                quoted_strings_can_be_null=not self.quotes_mean_text,
            ),
        ]

    def _parse(self, types: list[Any], *, quotes: bool, threads: bool) -> list[Any]:
        options = self._options(types, quotes=quotes, threads=threads)
        with pa.OSFile(str(self.path)) as file:
            return list(csv.read_csv(self._source(file), *options).columns)

    def written(self, numbers: dict[int, Any], width: int) -> dict[int, Any]:
        """`Column.written` for these columns, which `read` gave as numbers. Their text is read
        again one block at a time, since little of it needs keeping."""
        types = [STRINGS if j in numbers else None for j in range(width)]
        options = self._options(types, quotes=True, threads=False)
        blocks, start = [], 0

        def unusual(pair: tuple[Any, Any]) -> Any:
            texts, values = pair
            return unusual_spellings(texts, values.combine_chunks())

        with pa.OSFile(str(self.path)) as file:
            for block in csv.open_csv(self._source(file), *options):
                block_values = [values[start : start + len(block)] for values in numbers.values()]
                blocks.append(in_parallel(unusual, zip(block.columns, block_values, strict=True)))
                start += len(block)
        return {j: pa.chunked_array([b[k] for b in blocks], STRINGS) for k, j in enumerate(numbers)}

    def read(self, types: list[Any], *, quotes: bool, threads: bool = True) -> list[Any]:
        """If a cell is not of its column's type, the columns of numbers come as strings."""
        try:
            return self._parse(types, quotes=quotes, threads=threads)
        except pa.ArrowInvalid:
            # One thread knows the numbers of the rows.
            if NUMBERS in types or not quotes or (self._ragged and threads):
                ragged, self._ragged = bool(self._ragged), []
                types = [STRINGS if kind == NUMBERS else kind for kind in types]
                return self.read(types, quotes=True, threads=not ragged)
            if not self._ragged:
                raise
        row = self._ragged[0]
        raise TableError(
            f"Row {row.number} has {counted(row.actual_columns, 'value')}, but the table has "
            f"{counted(len(types), 'column')}: {quoted([row.text])}. Mend that row, or set "
            "`delimiter`."
        )

    def _pieces(self) -> Iterator[bytes]:
        """Its bytes, overlapping, with a line end before and after."""
        with self.path.open("rb") as file:
            file.seek(self.span[0])
            last = b"\n"
            while chunk := file.read(min(_PIECE_BYTES, self.span[1] - file.tell())):
                yield (last := last[-_OVERLAP:] + chunk)
        yield last[-_OVERLAP:] + b"\n"

    def holds(self, pattern: bytes) -> bool:
        return any(re.search(pattern, piece) for piece in self._pieces())

    def has_padded_numbers(self) -> bool:
        """Whether any cell starts with a zero and another digit."""
        for piece in self._pieces():
            data = np.frombuffer(piece, np.uint8)
            before = data[:-2]
            starts = (before == ord(self.delimiter)) | (before <= ord('"'))  # or a blank
            if (starts & (data[1:-1] == ord("0")) & (data[2:] - ord("0") < 10)).any():
                return True
        return False
