"""A column of strings as numbers or text. Each distinct cell is interpreted once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._errors import counted, quoted
from densiflow._reading import numbers
from densiflow._reading.options import Reading
from densiflow._tables.column import Column, Declared, encoded
from densiflow._tables.formulas import GUARDED, is_risky
from densiflow._tables.writing import differing, number_texts

_SHORT_COLUMN = 100_000  # rows up to which every spelling is cheap to keep
_MOST_LABELS = 127  # of a longer one: more distinct fractions than this are measurements
_MOST_IN_DICTIONARY = 2**15 - 1  # so that a code fits 16 bits
_SHORT_CODE = r"^[A-Z]{2,5}$"
_LEAST_READINGS = 5  # distinct whole numbers that make a word among them a code, not a category


@dataclass(frozen=True)
class Strings:
    """Cells that are still to be interpreted."""

    cells: Any
    """Arrow strings, plain or in a dictionary of which every entry is used."""
    spelled: Any = None
    """The cells as the source had them, if `cells` were rewritten to be unambiguous."""
    declared: Declared | None = None
    mark: str | None = None
    """The decimal mark that its first rows have."""
    trims: bool = True
    has_own_blanks: bool = False
    """The source tells a blank from the text NA, which is then a label."""

    def __len__(self) -> int:
        return len(self.cells)


def _blanked(cells: Any, spellings: Sequence[str]) -> Any:
    listed = pc.is_in(cells, pa.array(spellings, pa.string()))
    return pc.if_else(listed, None, cells) if _any(listed) else cells


def _any(mask: Any) -> bool:
    return bool(pc.any(mask).as_py())


class Cells:
    """Which cells are numbers, under each decimal mark."""

    def __init__(self, name: str, source: Strings, missing: Sequence[str]) -> None:
        self.name, self.source, self._missing = name, source, missing
        self._codes: Any
        is_coded = source.spelled is None
        self._raw, self._codes = encoded(source.cells) if is_coded else (source.cells, None)
        self._strings = pc.utf8_trim_whitespace(self._raw)
        self._cells = _blanked(self._strings, [*numbers.MISSING_NUMBER, *missing])
        self._units = False
        self._is_digits = pc.all(pc.ascii_is_decimal(self._cells)).as_py() is not False
        if self._is_digits:
            self._valid = dict.fromkeys(".,", self._cells.is_valid())
        elif not _any(none := pc.match_substring_regex(self._cells, numbers.NUMBER_LIKE)):
            self._valid = dict.fromkeys(".,", none)
        else:
            self._cells, self._units = numbers.in_ascii(self._cells)
            self._valid = {
                mark: pc.match_substring_regex(self._cells, pattern)
                for mark, pattern in numbers.PATTERNS.items()
            }
        self._either = pc.fill_null(pc.or_(*self._valid.values()), False)
        self._has_numbers = _any(self._either)

    @cached_property
    def _copies(self) -> np.ndarray:
        counts = np.zeros(len(self._raw), np.int64)
        for chunk in self._codes.chunks:
            counts += np.bincount(chunk.drop_null().to_numpy(), minlength=len(counts))
        return counts

    def _count(self, mask: Any) -> int:
        """The rows whose cell is among these."""
        if self._codes is None or not _any(mask):
            return int(pc.sum(mask).as_py() or 0)
        return int(self._copies[np.asarray(pc.fill_null(mask, False))].sum())

    def by_row(self, array: Any) -> Any:
        return array if self._codes is None else array.take(self._codes)

    def matching(self, pattern: str) -> np.ndarray:
        """The rows whose cell is a word like this."""
        if self._is_digits or not _any(matches := pc.match_substring_regex(self._strings, pattern)):
            return np.zeros(0, np.int64)
        return np.flatnonzero(np.asarray(pc.fill_null(self.by_row(matches), False)))

    @property
    def _words(self) -> Any:
        return pc.and_not(self._cells.is_valid(), self._either)

    @property
    def numeric(self) -> bool:
        if not _any(words := self._words):
            return True
        return self._has_numbers and self._count(self._either) > self._count(words)

    def blank_codes(self) -> list[str]:
        """Its words, if they all look like codes for a blank among readings."""
        if not self._has_numbers or not _any(words := self._words):
            return []
        candidates, readings = self._strings.filter(words), self._cells.filter(self._either)
        fractions = _any(pc.match_substring_regex(readings, r"[.,]\d|e-"))
        pattern = numbers.BLANK_CODE if fractions else numbers.SURE_BLANK_CODE
        enough = fractions or len(pc.unique(readings)) >= _LEAST_READINGS
        if enough and pc.all(pc.match_substring_regex(candidates, pattern)).as_py():
            return list(pc.unique(candidates).to_pylist())
        return []

    def take_as_blank(self, codes: list[str]) -> bool:
        """Blank these, if it has no other words."""
        words = self._words
        listed = pc.is_in(self._strings, pa.array(codes, pa.string()))
        if not _any(words) or _any(pc.and_not(words, listed)):
            return False
        self._cells = pc.if_else(words, None, self._cells)
        return True

    def votes(self, mark: str) -> int:
        """The cells that are numbers under this mark alone."""
        alone = pc.and_not(self._valid[mark], self._valid["," if mark == "." else "."])
        return self._count(alone) if _any(alone) and self.numeric else 0

    def doubtful(self, mark: str) -> str | None:
        """A cell such as 1,234, which has this mark and is a number either way."""
        if self._is_digits or not self.numeric:
            return None
        both = pc.and_(pc.and_(*self._valid.values()), pc.match_substring(self._cells, mark))
        return str(self._cells.filter(both)[0]) if _any(both) else None

    @property
    def has_whole_numbers(self) -> bool:
        return _any(pc.match_substring_regex(self._cells, r"^-?\d+$"))

    def values(self, mark: str) -> Any:
        """Of the distinct cells; null for those that are not numbers."""
        if self._is_digits:
            return pc.cast(self._cells, pa.float64())
        return numbers.as_floats(pc.if_else(self._valid[mark], self._cells, None), mark)

    def _labels_by_row(self, labels: Any) -> Any:
        if self._codes is None or len(labels) > min(_MOST_IN_DICTIONARY, len(self._codes) // 2):
            return self.by_row(labels)
        coded = pc.dictionary_encode(labels)  # trimming and blanking have made some the same
        small = coded.indices.cast(pa.int8() if len(labels) <= _MOST_LABELS else pa.int16())
        return pa.chunked_array(
            pa.DictionaryArray.from_arrays(small.take(chunk), coded.dictionary, safe=False)
            for chunk in self._codes.chunks
        )

    def _spelling(self, values: Any) -> Any:
        """None where the values say as much."""
        written = self._strings if self.source.spelled is None else self.source.spelled
        if self._cells.null_count:
            written = pc.if_else(self._cells.is_valid(), written, None)
        if self._is_digits and pc.all(pc.string_is_ascii(written)).as_py():
            length = pc.binary_length(written)
            padded = pc.and_(pc.starts_with(written, "0"), pc.greater(length, 1))
            differs = _any(padded) or _any(pc.greater(length, numbers.EXACT_DIGITS))
        elif values.null_count > written.null_count:
            differs = True
        elif len(self.source) > _SHORT_COLUMN and len(written) > _MOST_LABELS:
            differs = _any(pc.match_substring_regex(written, numbers.CODE)) or (
                self._codes is not None and len(pc.unique(values)) < len(pc.unique(written))
            )
        else:
            differs = not numbers.is_spelled_plainly(written, values)
        return self._labels_by_row(written) if differs else None

    def _written_by_row(self, written: Any) -> Any:
        return None if written.null_count == len(written) else self.by_row(written)

    def blank_mark(self, column: Column) -> str | None:
        """The first that stands for one of the blanks of the column that was made of these."""
        if not column.values.null_count or not (empties := column.empties).any():
            return None
        mark: str | None = self.source.cells[int(empties.argmax())].as_py()
        return mark

    def _warn_if_na_is_a_code(self, reading: Reading) -> None:
        """As it is for Namibia, or North America."""
        if not _any(is_na := pc.equal(self._strings, "NA")):
            return
        others = pc.unique(_blanked(self._strings, numbers.MISSING_TEXT)).drop_null()
        if len(others) and pc.mean(pc.match_substring_regex(others, _SHORT_CODE)).as_py() >= 0.5:
            reading.note(
                "blanked-label",
                f"In {quoted([self.name])}, 'NA' was read as a blank in "
                f"{counted(self._count(is_na), 'row')}, though the other labels are like it. "
                "`not_missing=NA` keeps it.",
                [self.name],
                ["NA"],
            )

    def _as_text(self, reading: Reading, *, guarded: bool) -> Column:
        name, source = quoted([self.name]), self.source
        if self._has_numbers:
            present = counted(self._count(self._cells.is_valid()), "value")
            share = f"{self._count(self._either):,} of its {present}"
            reading.note(
                "mostly-text", f"Column {name} was read as text: only {share} are numbers."
            )
        usual = () if source.has_own_blanks else numbers.MISSING_TEXT
        marks = [mark for mark in usual if mark not in reading.options.not_missing]
        if "NA" in marks and "NA" not in self._missing:
            self._warn_if_na_is_a_code(reading)
        blanks = ["", *self._missing, *marks]
        labels = self._strings if source.trims else self._raw
        labels = labels if source.spelled is None else source.spelled
        if _any(blank := pc.is_in(self._strings, pa.array(blanks))):
            labels = pc.if_else(blank, None, labels)
        if guarded and _any(pc.starts_with(labels, "'")):
            guards = pc.and_(pc.starts_with(labels, "'"), is_risky(labels))
            if _any(guards) and not _any(pc.and_not(is_risky(labels), guards)):
                labels = pc.if_else(guards, pc.utf8_slice_codeunits(labels, 1), labels)
                reading.note("formula-guards", f"In {name}, {GUARDED}")
        written = None
        if source.trims and source.spelled is None:
            padded = differing(self._raw, pc.if_else(labels.is_valid(), self._strings, None))
            written = self._written_by_row(padded)
        return Column(self._labels_by_row(labels), None, source.declared, written=written)

    def column(self, mark: str, reading: Reading, *, guarded: bool) -> Column:
        """`guarded` sources may have an apostrophe before text that looks like a formula."""
        if not self.numeric:
            return self._as_text(reading, guarded=guarded)
        name, values = quoted([self.name]), self.values(mark)
        if self._units:
            reading.note(
                "unit-signs", f"Currency or percent signs in {name} were dropped: 5% is read as 5."
            )
        spelling, written = self._spelling(values), None
        if reading.keeps_text and self.source.spelled is None:
            present = pc.if_else(self._cells.is_valid(), self._strings, None)
            usual = number_texts(values) if spelling is None else present
            written = self._written_by_row(differing(self._raw, usual))
        return Column(self.by_row(values), spelling, self.source.declared, written=written)
