"""The histograms of some rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from densiflow._types import Array

VALUE_BINS, FIT_BINS = 64, 16
RATIO_OCTAVES, BINS_PER_OCTAVE = 12, 8

# Where each histogram lies among a column's counts. It is part of the model format.
VALUES = slice(0, VALUE_BINS)
GAINS = slice(VALUES.stop, VALUES.stop + FIT_BINS)
"""How much likelier the rest of its row makes a cell."""
PLACES = slice(GAINS.stop, GAINS.stop + FIT_BINS)
"""A number's place in its law given the rest of its row; or a date's gap from the one before."""
RATIOS = slice(PLACES.stop, PLACES.stop + 2 * RATIO_OCTAVES * BINS_PER_OCTAVE + 1)
"""Of a number that is far out in that law: the logarithm of its ratio to the law's centre."""
DIGITS = slice(RATIOS.stop, RATIOS.stop + 3)
"""Whether a number has more decimals than its column, as many, or fewer."""
BLANKS = slice(DIGITS.stop, DIGITS.stop + 2)
"""Whether a cell that was sent has a value, or has none."""
WIDTH = BLANKS.stop

RARE_LABELS, NEW_LABELS = VALUE_BINS - 2, VALUE_BINS - 1  # a category's last two bins


@dataclass(frozen=True, eq=False)
class Counts:
    rows: float
    cells: Array  # (columns, WIDTH)
    rules: Array  # (relations, 2): the rows that keep each, and those that break it

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.rows + other.rows, self.cells + other.cells, self.rules + other.rules)

    def __mul__(self, factor: float) -> "Counts":
        return Counts(self.rows * factor, self.cells * factor, self.rules * factor)

    def plain(self) -> dict[str, Any]:
        """For JSON. Most bins are empty, and are left out."""
        used = np.flatnonzero(self.cells)
        return {
            "rows": self.rows,
            "columns": len(self.cells),
            "bins": used.tolist(),
            "counts": self.cells.ravel()[used].tolist(),
            "rules": self.rules.tolist(),
        }

    @classmethod
    def from_plain(cls, fields: dict[str, Any]) -> "Counts":
        cells = np.zeros((fields["columns"], WIDTH))
        cells.ravel()[fields["bins"]] = fields["counts"]
        return cls(fields["rows"], cells, np.array(fields["rules"], float).reshape(-1, 2))
