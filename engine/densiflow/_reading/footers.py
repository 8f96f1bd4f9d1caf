"""Finds the notes under a table."""

import re

from densiflow._errors import counted, quoted
from densiflow._reading.grid import Row, cells_in, filled
from densiflow._reading.numbers import is_number, is_word
from densiflow._reading.options import Reading

MOST_LINES = 40  # more than this below a table is data, and no footer
_SENTENCE_WORDS = 5  # a cell of so many is a remark
_NOTE = re.compile(
    r"(?i)\W*((data )?(sources?|notes?|quelle|fuente|fonte) ?:|(generated|exported|downloaded"
    r"|retrieved|printed|created|last updated?)( on| by| at| from|:| \d)|copyright |end of )"
    r"|©|\*+ ?[^\W\d]+ |\(\d+ rows?( affected)?\)|[-=_]{5,}"
)


def looks_like_prose(line: str) -> bool:
    return bool(_NOTE.match(line.strip()) or re.search(r"(?:[^\W\d] [^\W\d]+){2}|\w\w ?: \w", line))


def _is_wordy(row: Row) -> bool:
    return sum(map(is_word, row)) > sum(map(is_number, row))


def count_footer(rows: list[Row], width: int, numeric: list[int], reading: Reading) -> int:
    """How many of these last rows of a file are notes, or the gaps around them.

    A row that is cut short, or that has only its label, is not a note.
    """
    used = [k for k, row in enumerate(rows) if filled(row)]

    def could_be_data(row: Row) -> bool:
        cells = cells_in(row, numeric)
        if len(row) != width or not numeric:
            return len(row) == width and (filled(row) > 1 or width == 1)
        words, numbers = sum(map(is_word, cells)), sum(map(is_number, cells))
        return words <= numbers and (numbers > 0 or filled(row) > 1)

    last = next((k for k in reversed(used) if could_be_data(rows[k]) or not _is_wordy(rows[k])), -1)
    below, above = [k for k in used if k > last], [k for k in used if k <= last]
    if not reading.options.tidy or not above or not 0 < len(below) <= MOST_LINES:
        return 0
    is_spaced_out = len(above) > 1 and above[-1] - above[-2] > 1
    longest = max(len(rows[k][0].split()) for k in above[-20:])

    def starts_notes(k: int) -> bool:
        text = " ".join(rows[k]).strip()
        if (not filled(rows[k - 1]) and not is_spaced_out) or _NOTE.match(text):
            return True
        if len(rows[k]) == width and (filled(rows[k]) > 1 or width == 1):
            return False
        return (
            len(text.split()) >= (2 if 0 in numeric else max(_SENTENCE_WORDS, longest + 2))
            and (0 in numeric or len(rows[k][0].split()) > longest)
            and is_word(rows[k][0])
        )

    if (first := next(filter(starts_notes, below), None)) is None:
        return 0
    notes = [" ".join(rows[k]).strip() for k in below if k >= first]
    reading.note(
        "footer-lines",
        f"Skipped {counted(len(notes), 'line')} under the table: {quoted(notes, 3)}. "
        "`tidy=false` stops that.",
    )
    return len(rows) - first
