"""Cells that are wrong on their face: unreadable, misspelt, or unlike their column's pattern."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from densiflow._diagnostics.checking.cell_texts import CellTexts, Doubt, Kind
from densiflow._errors import counted, quoted
from densiflow._rules.near_spellings import edit_distance, misspellings
from densiflow._schema.base import ColumnType
from densiflow._schema.identifier import Identifier
from densiflow._tables.column import Column

_LOOKALIKES = str.maketrans("OoQlIi|SsBZz", "000111155822")
_UNREADABLE, _WORD = 0.99, 0.8  # the chances for a cell that has digits, and for one that has none
_MOST_ALIKE = 3, 0.01  # rows, and their share, beyond which an unreadable word is a code
_LEAST_ROWS = 20  # that show a pattern
_USUAL_SHAPE, _PATTERNED = 0.04, 0.88  # of the cells: that have one usual shape, and that have any
_ONE_LENGTH = 0.97  # of the cells, for another length to be a fault
_OFF_PATTERN, _OFF_LENGTH, _NO_EMAIL = 0.9, 0.85, 0.95
_EMAIL = re.compile(r"[^@\s]+@[^@\s.]+(\.[^@\s.]+)+")


def _doubts(
    cells: CellTexts,
    code: int,
    chance: float,
    kind: Kind,
    reason: str,
    suggestion: str | None = None,
) -> Iterator[Doubt]:
    return (Doubt(row, cells.name, chance, kind, reason, suggestion) for row in cells.rows_of(code))


def _readable(kind: ColumnType, text: str) -> bool:
    return not kind.set_aside(Column.of_texts([text])).has_words


def _mended(text: str, is_right: Callable[[str], bool]) -> str | None:
    """With digits for the letters that look like them, or without a doubled mark."""
    if not re.search(r"\d", text) and len(text) > 2:
        return None
    beside_digits = re.sub(
        r"[\dOoQlIi|SsBZz.,]*\d[\dOoQlIi|SsBZz.,]*", lambda m: m[0].translate(_LOOKALIKES), text
    )
    options = beside_digits, text.translate(_LOOKALIKES), re.sub(r"([.,/-])\1", r"\1", text)
    return next((option for option in options if option != text and is_right(option)), None)


def unreadable(cells: CellTexts, *, has_usual_words: bool) -> Iterator[Doubt]:
    if not (kind := cells.kind) or not kind.expects:
        return
    most = max(_MOST_ALIKE[0], _MOST_ALIKE[1] * len(cells.codes))
    for code in np.flatnonzero(cells.is_unreadable).tolist():
        text = cells.texts[code]
        suggestion = _mended(text, lambda option: _readable(kind, option))
        has_digits = bool(suggestion or re.search(r"\d", text))
        if suggestion or (cells.counts[code] <= most and (has_digits or not has_usual_words)):
            reason = f"{quoted([text])} is not {kind.expects}."
            yield from _doubts(
                cells, code, _UNREADABLE if has_digits else _WORD, "format", reason, suggestion
            )


def _misspelt(
    counts: Mapping[str, float], trusted: Mapping[str, float]
) -> Iterator[tuple[str, str, float]]:
    labels = list(counts)
    is_true = [label in trusted for label in labels]
    for k, slip in misspellings(labels, np.array(list(counts.values())), is_true).items():
        yield labels[k], labels[slip.meant], slip.probability


def misspelt(cells: CellTexts, known: Mapping[str, float]) -> Iterator[Doubt]:
    """`known` has the labels of other rows that the model was fitted to, with their counts."""
    is_email = isinstance(cells.kind, Identifier) and cells.kind.personal == "email"
    parts = [text.rpartition("@")[2] if is_email else text.strip() for text in cells.texts]
    counts, codes = Counter[str](), dict[str, list[int]]()
    for code, part in enumerate(parts):
        if not cells.is_measured or cells.is_unreadable[code]:
            counts[part] += int(cells.counts[code])
            codes.setdefault(part, []).append(code)
    totals = {label: counts[label] + known.get(label, 0) for label in (*counts, *known)}
    for label, meant, chance in _misspelt(totals, known):
        usual = counted(round(totals[meant]), "row")
        reason = f"{quoted([label])} looks like a slip for {quoted([meant])}, which is in {usual}."
        for code in codes.get(label, ()):
            suggestion = cells.texts[code].removesuffix(label) + meant if is_email else meant
            if not is_email and meant in codes:
                suggestion = cells.texts[codes[meant][0]]
            yield from _doubts(cells, code, chance, "spelling", reason, suggestion)


def _fine_shape(text: str) -> str:
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]", "a", text.strip()))


def _shape(text: str) -> str:
    """`AB-1045` and `XYZ-7` are both `a-9`."""
    return re.sub(r"([a9])\1+", r"\1", _fine_shape(text))


def _tally(cells: CellTexts, shape: Callable[[str], str]) -> tuple[list[str], Counter[str]]:
    shapes, counts = list(map(shape, cells.texts)), Counter[str]()
    for own, count in zip(shapes, cells.counts.tolist(), strict=True):
        counts[own] += count
    return shapes, counts


def _off_length(cells: CellTexts) -> Iterator[tuple[int, str]]:
    """Codes, each with a usual text. A count that gains a digit is no fault."""
    shapes, counts = _tally(cells, _fine_shape)
    [(usual, count)] = counts.most_common(1)
    if count < _ONE_LENGTH * counts.total() or usual.count("9") < 4:
        return
    texts = [text for text, shape in zip(cells.texts, shapes, strict=True) if shape == usual]
    numbers = [float(re.sub(r"\D", "", text)[:30]) for text in texts]
    low, high = min(numbers) - np.ptp(numbers) / 20, max(numbers) + np.ptp(numbers) / 20
    for code, shape in enumerate(shapes):
        if edit_distance(shape, usual) == 1:
            number = float(re.sub(r"\D", "", cells.texts[code])[:30])
            is_counted = (
                len(shape) != len(usual)
                and low <= number <= high
                and not re.search(r"\b0", texts[0])
            )
            if not is_counted:
                yield code, texts[0]


def _is_garbled(shape: str, usual: str) -> bool:
    """Whether it has that length, and one or two characters of the wrong sort."""
    if len(shape) != len(usual) or len(shape) < 3:
        return False
    return sum(own != other for own, other in zip(shape, usual, strict=True)) <= min(
        2, len(shape) / 3
    )


def off_pattern(cells: CellTexts) -> Iterator[Doubt]:
    if cells.is_measured or (rows := cells.counts.sum()) < _LEAST_ROWS:
        return
    personal = cells.kind.personal if isinstance(cells.kind, Identifier) else None
    if personal == "email":
        for code in (k for k, text in enumerate(cells.texts) if not _EMAIL.search(text)):
            if cells.counts[code] <= _MOST_ALIKE[0]:
                reason = f"{quoted([cells.texts[code]])} is not an email address."
                yield from _doubts(cells, code, _NO_EMAIL, "format", reason)
    if personal in ("email", "name", "address") or len(cells.texts) < _LEAST_ROWS / 2:
        return
    shapes, counts = _tally(cells, _shape)
    usual = {shape for shape, count in counts.items() if count >= _USUAL_SHAPE * rows}
    coded = [shape for shape in usual if "9" in shape]
    if not coded or sum(counts[shape] for shape in usual) < _PATTERNED * rows:
        return
    faults = {code: (example, _OFF_LENGTH) for code, example in _off_length(cells)}
    is_strict = sum(counts[shape] for shape in coded) >= _ONE_LENGTH * rows and len(coded) == 1
    forms = {
        _fine_shape(text): text
        for text, shape in zip(cells.texts, shapes, strict=True)
        if shape in coded
    }
    for code in (k for k, shape in enumerate(shapes) if shape not in usual):
        own = _fine_shape(cells.texts[code])
        near = [
            form
            for form in forms
            if _is_garbled(own, form) or (is_strict and edit_distance(own, form) <= 2)
        ]
        if near and cells.counts[code] <= _MOST_ALIKE[0]:
            faults[code] = forms[near[0]], _OFF_PATTERN
    for code, (example, chance) in faults.items():
        text = cells.texts[code]
        suggestion = _mended(text, lambda option: _shape(option) in usual)
        reason = f"{quoted([text])} breaks the pattern of its column, as in {quoted([example])}."
        yield from _doubts(cells, code, chance, "format", reason, suggestion)
