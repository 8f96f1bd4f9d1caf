"""Rows that sum up the others. The label raises the question, and the arithmetic answers it."""

from collections.abc import Sequence

import numpy as np

from densiflow._types import Array, Indices

LABEL = (
    r"(?i)^(?:(?:grand |sub-? ?)?tota(?:l|ls|le|al|ux)\b.{0,30}|.{1,40} (?:sub)?total:?"
    r"|(?:sum|summe|suma|somme|gesamt|gesamtsumme|gesamtergebnis|zwischensumme|insgesamt|razem"
    r"|итого|всего|合計|合计|総計|总计|all|overall|average|avg|mean|mittelwert|moyenne):?)$"
)
LABEL_COLUMNS = 3  # a total's label is among the first few
MOST = 1000  # of the rows that are called totals, only the last so many are checked
_LEAST_UNLABELLED = 5  # rows above a total that has no label


def _step(values: Array) -> float:
    """The last digit to which they are written."""
    sample = values[np.isfinite(values)][:200]
    exact = (k for k in range(10) if np.array_equal(np.round(sample, k), sample))
    return 10.0 ** -next(exact, 10)


def _agrees(total: float, terms: Array, *, mean: bool) -> bool:
    terms = terms[np.isfinite(terms)]
    if np.count_nonzero(terms) < 2:
        return False
    step, stated = _step(terms), _step(np.array([total]))
    if mean:
        return bool(np.ptp(terms) and abs(terms.mean() - total) <= min(stated, step) / 2 + 1e-9)
    # Fractions may have been summed before they were rounded. Counts are exact.
    slack = step * np.sqrt(len(terms)) if step < 1 else 0
    return bool(abs(terms.sum() - total) <= min(slack, abs(total) / 1000) + 1e-12 * abs(total))


def _sums_up(columns: Sequence[Array], row: int, terms: Indices, *, mean: bool = False) -> float:
    """The share of its numbers that do."""
    stated = [column for column in columns if np.isfinite(column[row]) and column[row]]
    return sum(_agrees(c[row], c[terms], mean=mean) for c in stated) / max(len(stated), 1)


def find_totals(columns: Sequence[Array], labels: dict[int, str]) -> list[int]:
    """Of these labelled rows, the totals, subtotals and means. The label may be empty."""
    ordinary = np.setdiff1d(np.arange(len(columns[0])), list(labels), assume_unique=True)
    totals, previous = [], -1
    with np.errstate(all="ignore"):
        for row, label in sorted(labels.items()):
            section = ordinary[slice(*np.searchsorted(ordinary, [previous, row]))]
            at_an_end = not len(ordinary) or not ordinary[0] < row < ordinary[-1]
            mean = label.lower().startswith(("av", "me", "mi", "mo")) and " " not in label
            groups = [ordinary] * at_an_end + [section] * (not mean)
            share = max((_sums_up(columns, row, terms, mean=mean) for terms in groups), default=0)
            # Beside the sums there may be a rate or a price, which is not one.
            if share >= 1 / 3 if label else share == 1 and len(ordinary) >= _LEAST_UNLABELLED:
                totals.append(row)
            previous = row
    return totals
