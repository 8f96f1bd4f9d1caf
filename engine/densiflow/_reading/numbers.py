"""Numbers as people write them: decimal commas, grouped thousands, currency, missing values."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from densiflow._tables.writing import differing, number_texts
from densiflow._types import Mask

_LONGEST_NUMBER = 400  # characters: the largest float, written out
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
# As accountants write them. Without decimals, (1) and 5- are more likely a note and a grade.
_NEGATIVE = r"^(?:\(([$€£¥]?\d[\d.,]*[.,]\d+)\)|(\d[\d.,]*[.,]\d+)-)$"
_SPACES = "[ '\u2019\u00a0\u202f\u2009]"


def _pattern(mark: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:{_SPACES}\d{{3}})+|(?:,\d\d)+,\d{{3}})"
    grouped = grouped if mark != "," else grouped.replace(r"|(?:,\d\d)+,\d{3}", "")
    digits = rf"(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)"
    return rf"^[-+]?(?:{digits}(?:[eE][-+]?\d+)?|(?i:inf|infinity))$"


PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_EITHER = re.compile("|".join(PATTERNS.values()), re.ASCII)

_ZEROS = "\uff10\u0660\u06f0\u0966"  # full-width, Arabic, Persian and Devanagari
_IN_ASCII = {ord(zero) + k: str(k) for zero in _ZEROS for k in range(10)} | str.maketrans(
    "\u2212\uff0d\uff0b\uff0e\uff0c\uff05\uffe5\u066b\u066c", "--+.,%¥.,"
)
_FOREIGN = "".join(map(chr, _IN_ASCII))

NUMBER_LIKE = rf"^(?:[-+()$€£¥%\d.,eE{_FOREIGN}{_SPACES[1:-1]}]+|[-+\x{{2212}}]?(?i:inf|infinity))$"
"""Every number is like this, and most text is quickly seen not to be."""
EXACT_DIGITS = 15  # a float holds any decimal of so many
_POWERS_OF_TEN = 10.0 ** np.arange(EXACT_DIGITS)
CODE = rf"^(?:0\d|-?\d{{{EXACT_DIGITS + 1},}}$)"
"""A number with a leading zero, or with more digits than a float holds."""
_BLANK_WORDS = (
    r"[*#_?:/.-]+|(?i:mm|xx+|n[./]?[adr]\.?|k\. ?a\.|bdl|nat|miss|unk|unknown|void|no ?data"
    r"|not available|#name\?)"
)
SURE_BLANK_CODE = rf"^(?:{_BLANK_WORDS})$"
BLANK_CODE = rf"^(?:{_BLANK_WORDS}|[MmXx])$"
"""Among whole numbers these last may be a size, or a chromosome."""


@lru_cache(maxsize=4096)  # the layout is settled by asking of the same cells many times
def _is_number(cell: str) -> bool:
    signed = re.sub(_NEGATIVE, r"-\1\2", cell.translate(_IN_ASCII))
    return _EITHER.match(re.sub(_UNITS, r"\1", signed)) is not None


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return len(cell := cell.strip()) <= _LONGEST_NUMBER and _is_number(cell)


def is_word(cell: str) -> bool:
    return cell.strip() not in MISSING_NUMBER and not is_number(cell)


def in_ascii(cells: Any) -> tuple[Any, bool]:
    """With plain digits and signs; and whether currency or percent signs were dropped."""
    if not pc.any(pc.match_substring_regex(cells, f"[($€£¥%{_FOREIGN}]|-$")).as_py():
        return cells, False
    cells = pc.replace_substring(cells, "\u2212", "-")
    if pc.any(pc.match_substring_regex(cells, f"[{_FOREIGN}]")).as_py():
        cells = pa.array([c and c.translate(_IN_ASCII) for c in cells.to_pylist()], pa.string())
    cells = pc.replace_substring_regex(cells, _NEGATIVE, r"-\1\2")
    bare = pc.replace_substring_regex(cells, _UNITS, r"\1")
    return bare, not bare.equals(cells)


def as_floats(cells: Any, mark: str) -> Any:
    """Of cells that are numbers under this mark, or null."""
    if mark == ".":
        with suppress(pa.ArrowInvalid):
            return pc.cast(cells, pa.float64())
    cells = pc.replace_substring_regex(cells, rf"^\+|{_SPACES}|[{',' if mark == '.' else '.'}]", "")
    return pc.cast(pc.replace_substring(cells, ",", ".") if mark == "," else cells, pa.float64())


def is_spelled_plainly(written: Any, values: Any) -> bool:
    """Whether each is written as `label_of` would write its value."""
    same = pc.equal(number_texts(values), written)
    extreme = pc.match_substring_regex(written, r"e|^-?0\.0000|^-0$")
    return pc.all(pc.and_not(same, extreme)).as_py() is not False


def _surely_shortest(texts: Any, values: Any) -> Mask:
    """Texts that `number_texts` would give back, told by their bytes and with no formatting.

    A float holds 15 digits, so a decimal of no more that has no spare zero is its shortest form.
    """
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(offsets, np.int32)[texts.offset : texts.offset + len(texts) + 1]
    characters = np.frombuffer(data or b"", np.uint8)[: ends[-1]]
    if not len(characters) or not (characters - np.uint8(ord("-")) <= ord("9") - ord("-")).all():
        return np.zeros(len(texts), bool)  # some have an exponent, a comma, a space or a word
    sizes = np.abs(values.to_numpy(zero_copy_only=False))
    starts = ends[:-1] + (characters.take(ends[:-1], mode="clip") == ord("-"))
    first, second = (characters.take(starts + k, mode="clip") for k in (0, 1))
    lengths = ends[1:] - starts
    starts_well = np.where(sizes < 1, (first == ord("0")) & (second == ord(".")), first > ord("0"))
    is_bare_integer = sizes >= _POWERS_OF_TEN.take(lengths - 1, mode="clip")
    ends_well = (characters[ends[1:] - 1] > ord("0")) | is_bare_integer
    is_moderate = (sizes >= 1e-4) & (sizes < 1e10)  # the others are written with an exponent
    return np.asarray(starts_well & ends_well & is_moderate & (lengths <= EXACT_DIGITS))


def unusual_spellings(texts: Any, values: Any) -> Any:
    """`Column.written` for numbers that were read from these texts."""
    unsure = pa.array(~_surely_shortest(texts, values))
    checked = differing(texts.filter(unsure), number_texts(values.filter(unsure)))
    nothing = pa.nulls(len(texts), pa.string())
    return (
        nothing
        if checked.null_count == len(checked)
        else pc.replace_with_mask(nothing, unsure, checked)
    )


def code_values(codes: Sequence[str], mark: str | None) -> list[float]:
    """The numbers that these codes for a blank may be stored as."""
    values: list[float] = []
    for code in codes:
        marks = [m for m in (mark or ".", ".", ",") if re.match(PATTERNS[m], code, re.ASCII)]
        values += as_floats(pa.array([code.strip()]), marks[0]).to_pylist() if marks else []
    with np.errstate(over="ignore"):
        return [
            *values,
            *(float(np.float32(v)) for v in values if not v.is_integer() or abs(v) > 1e15),
        ]
