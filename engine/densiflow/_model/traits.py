"""What the questions of a density need to know of some columns, apart from their law."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiflow._distribution import Given
from densiflow._model.summary import Summary
from densiflow._types import Array

# Of a column's central range. A smaller difference would see only the noise of an integral; or in
# a typed model, the small jumps between the pieces of a column's law.
_STEP, _TYPED_STEP = 0.005, 0.03


class Traits(NamedTuple):
    steps: Array  # of a difference; NaN for a column with no slope, such as a label or a count
    limits: Array  # (columns, 2)
    tail_indices: Array  # (columns, 2); NaN for a column with no moments, such as a label


def traits(summary: Summary, columns: Sequence[int], given: Given) -> Traits:
    schema, chosen = summary.layout, list(columns)
    is_stepped = np.array([bool(support.labels or support.unit) for support in schema.supports])
    widths = np.diff(summary.central_ranges)[:, 0]
    share = _TYPED_STEP if schema.typed else _STEP
    steps = np.where(is_stepped | (widths <= 0), np.nan, share * widths)

    limits = summary.limits
    for j in given.regions.keys() & set(chosen):
        limits[j] = np.clip([given.regions[j][0][0], given.regions[j][-1][1]], *limits[j])
    indices = np.where(np.isfinite(limits), 0.0, summary.tail_indices or 0.0)
    indices[[not schema.types[name].is_linear for name in schema.modelled]] = np.nan
    return Traits(steps[chosen], limits[chosen], indices[chosen])
