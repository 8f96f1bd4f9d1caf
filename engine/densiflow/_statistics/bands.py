"""Pointwise bands, from the answers of a model's replicates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from densiflow._answers import Answer


def banded(answer: Answer, replicates: Sequence[Answer], coverage: float) -> Answer:
    """Between the replicates' percentiles, and widened if need be to hold the answer itself.

    The k-th of N values stands at k / (N + 1), so that few replicates do not narrow the band.
    """
    values = [replicate.values for replicate in replicates]
    lower, upper = np.quantile(
        values, [(1 - coverage) / 2, (1 + coverage) / 2], 0, method="weibull"
    )
    return replace(
        answer, lower=np.fmin(lower, answer.values), upper=np.maximum(upper, answer.values)
    )
