"""What rows' weights amount to."""

import numpy as np

from densiflow._types import Array, Mask

# In units of one effective row's weight:
_NEGLIGIBLE_ROW, _NEGLIGIBLE_TOTAL = 1e-3, 0.1


def effective_rows(weights: Array) -> float:
    """Kish's count: how many equally weighted rows carry as much information."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def negligible(weights: Array) -> Mask:
    """The lightest rows, which together weigh a small part of one ordinary row.

    No likelihood notices them. But a sampler leaves them far out, where they would set ranges,
    scales and knots.
    """
    relative = weights / weights.max()
    in_rows = relative * (effective_rows(relative) / relative.sum())
    light = np.sort(in_rows[in_rows < _NEGLIGIBLE_ROW])
    too_much = light[light.cumsum() > _NEGLIGIBLE_TOTAL]
    return np.asarray(in_rows < (too_much[0] if len(too_much) else _NEGLIGIBLE_ROW))


def quantiles(rows: Array, weights: Array, levels: list[float]) -> Array:
    """Of each column, with shape (levels, columns). Blanks are left out."""
    if weights.min() == weights.max():
        return np.asarray(np.nanquantile(rows, levels, axis=0))

    def of_column(column: Array) -> Array:
        known = ~np.isnan(column)
        return np.quantile(column[known], levels, weights=weights[known], method="inverted_cdf")

    return np.column_stack([of_column(column) for column in rows.T])
