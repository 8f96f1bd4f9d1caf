"""Numbers as people write them: decimal commas, grouped thousands, currency, missing values."""

import re
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from densiflow._errors import counted, quoted
from densiflow._reading.options import AmbiguousError, Reading

MISSING_TEXT = ["", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "#N/A", "<NA>", "\\N"]
MISSING_NUMBER = [
    *MISSING_TEXT,
    *["na", "N.A.", "n.a.", "NAN", "-nan", "Null", "None", "none", "nil", "missing", "Missing"],
    *[
        "-",
        "--",
        "\u2013",
        "\u2014",
        "?",
        ".",
        "..",
        "#DIV/0!",
        "#VALUE!",
        "#NUM!",
        "#REF!",
        "#NULL!",
    ],
]
_UNITS = r"^([-+]?)[$€£¥] ?| ?[$€£¥%]$"
_SPACES = "[ '\u2019\u00a0\u202f\u2009]"


def _pattern(mark: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:{_SPACES}\d{{3}})+|(?:,\d\d)+,\d{{3}})"
    grouped = grouped if mark != "," else grouped.replace(r"|(?:,\d\d)+,\d{3}", "")
    digits = rf"(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)"
    return rf"^[-+]?(?:{digits}(?:[eE][-+]?\d+)?|(?i:inf|infinity))$"


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_EITHER = re.compile("|".join(_PATTERNS.values()), re.ASCII)


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return _EITHER.match(re.sub(_UNITS, r"\1", cell.strip().replace("\u2212", "-"))) is not None


def is_word(cell: str) -> bool:
    return cell.strip() not in MISSING_NUMBER and not is_number(cell)


def _blanked(cells: Any, spellings: list[str]) -> Any:
    return pc.if_else(pc.is_in(cells, pa.array(spellings)), pa.scalar(None, cells.type), cells)


def _count(mask: Any) -> int:
    return int(pc.sum(mask).as_py() or 0)


class Cells:
    """A column of strings, and which of them are numbers under each decimal mark."""

    def __init__(self, name: str, strings: Any) -> None:
        self.name, self._strings = name, pc.utf8_trim_whitespace(strings)
        self._original = _blanked(self._strings, MISSING_NUMBER)
        self._cells, self._units = self._original, False
        if _count(pc.match_substring_regex(self._cells, "[$€£¥%\u2212]")):
            signed = pc.replace_substring(self._cells, "\u2212", "-")
            self._cells = pc.replace_substring_regex(signed, _UNITS, r"\1")
            self._units = not self._cells.equals(signed)
        self._valid = {
            mark: pc.match_substring_regex(self._cells, p) for mark, p in _PATTERNS.items()
        }
        self._numbers = _count(pc.or_(*self._valid.values()))
        self._present = len(strings) - self._cells.null_count
        self.numeric = 2 * self._numbers > self._present or not self._present

    def votes(self, mark: str) -> int:
        """The cells that are numbers under this mark alone."""
        return (
            self._numbers - _count(self._valid["," if mark == "." else "."]) if self.numeric else 0
        )

    def doubtful(self, mark: str) -> str | None:
        """A cell such as 1,234, which has this mark and is a number either way."""
        both = pc.and_(pc.and_(*self._valid.values()), pc.match_substring(self._cells, mark))
        return (
            str(self._cells[pc.index(both, True).as_py()])
            if self.numeric and _count(both)
            else None
        )

    @property
    def has_whole_numbers(self) -> bool:
        return _count(pc.match_substring_regex(self._cells, r"^-?\d+$")) > 0

    def converted(self, mark: str, reading: Reading) -> Any:
        name = quoted([self.name])
        if not self.numeric:
            if self._numbers:
                share = f"{self._numbers:,} of its {counted(self._present, 'value')}"
                reading.note(
                    "mostly-text", f"Column {name} was read as text: only {share} are numbers."
                )
            return _blanked(self._strings, MISSING_TEXT)
        valid = self._valid[mark]
        if strays := self._present - _count(valid):
            row = pc.index(valid, False).as_py()
            reading.note(
                "stray-text",
                f"Column {name} has {counted(strays, 'value')} that cannot be read as "
                "numbers, first "
                f"{quoted([self._original[row].as_py()])} in row {row + 1}. They count as missing.",
            )
        if self._units:
            reading.note(
                "unit-signs", f"Currency or percent signs in {name} were dropped: 5% is read as 5."
            )
        cells = pc.if_else(valid, self._cells, pa.scalar(None, self._cells.type))
        cells = pc.replace_substring_regex(
            cells, rf"^\+|{_SPACES}|[{',' if mark == '.' else '.'}]", ""
        )
        return pc.cast(
            pc.replace_substring(cells, ",", ".") if mark == "," else cells, pa.float64()
        )


def decimal_mark(
    column: Cells, evidence: dict[str, int], semicolons: bool, reading: Reading
) -> str:
    """By the user's word, then the column's own cells, then the other columns', then custom."""
    if reading.options.decimal:
        return reading.options.decimal
    if column.votes(".") != column.votes(","):
        return max(".,", key=column.votes)
    comma, point = column.doubtful(","), column.doubtful(".")
    if not (comma or point) or bool(evidence["."]) != bool(evidence[","]):
        return "," if evidence[","] else "."
    if not comma and not semicolons and not evidence[","]:
        return "."
    example = (
        f"In column {quoted([column.name])}, {comma or point} could have three decimals or be in "
        "the thousands."
    )
    if (
        semicolons
        and not (comma and point)
        and not evidence[","]
        and not (point and column.has_whole_numbers)
    ):
        reading.note("guessed-decimal", f"{example} It was read as decimals; `decimal` settles it.")
        return "," if comma else "."
    raise AmbiguousError(f"{example} Give the decimal mark: `decimal=.` or `decimal=,`.")
