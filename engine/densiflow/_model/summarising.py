"""A view's moments, entropy and modes; and which of its moments a heavy tail makes infinite."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from densiflow._answers import Answer, DensitySummary, Mode
from densiflow._distribution import Conditioned
from densiflow._errors import Notice, quoted
from densiflow._model.traits import Traits
from densiflow._statistics import draws, modes
from densiflow._statistics.moments import moments
from densiflow._types import Array

_FEWER_FOR_DENSITIES = 8  # than for moments, whose draws cost less


def _infinite(names: Sequence[str], what: str) -> Notice:
    message = f"The fitted tail of {quoted(names)} is so heavy that {what} infinite, and is null."
    return Notice("infinite-moment", message, columns=tuple(names))


def _notices(names: Sequence[str], indices: Array) -> Iterator[Notice]:
    def those(chosen: np.ndarray) -> list[str]:
        return [names[j] for j in np.flatnonzero(chosen).tolist()]

    if no_mean := those(indices >= 1):
        yield _infinite(no_mean, "the mean is")
    if no_variance := those(indices >= 0.5):
        yield _infinite(no_variance, "the variance is")
    if others := those(np.isnan(indices)):
        message = f"Only plain numbers have moments, so those of {quoted(others)} are null."
        yield Notice("no-moments", message, columns=tuple(others))


def without_infinite_shortfalls(
    answer: Answer, probabilities: Array, names: Sequence[str], weights: Array, traits: Traits
) -> Answer:
    """A sum's tail is as heavy as the heaviest of its terms' on that side."""
    directions = np.where(probabilities < 0.5, -1, 1)[:, None] * weights
    lower, upper = traits.tail_indices.T >= 1
    has_no_mean = ((directions < 0) & lower) | ((directions > 0) & upper)
    if not has_no_mean.any():
        return answer

    def blanked(values: Array | None) -> Any:
        return None if values is None else np.where(has_no_mean.any(axis=1), np.nan, values)

    heavy = [names[j] for j in np.flatnonzero(has_no_mean.any(axis=0)).tolist()]
    return replace(
        answer,
        values=blanked(answer.values),
        lower=blanked(answer.lower),
        upper=blanked(answer.upper),
        warnings=(*answer.warnings, _infinite(heavy, "the shortfall is")),
    )


def summary_of(
    law: Conditioned,
    names: tuple[str, ...],
    columns: Sequence[int],
    traits: Traits,
    count: int,
    *,
    with_modes: bool,
) -> DensitySummary:
    """From `count` draws."""
    indices = traits.tail_indices.max(axis=1)
    mean, covariance = moments(draws.batches(law, columns, count), indices)
    points, log_densities = draws.own_log_densities(law, columns, count // _FEWER_FOR_DENSITIES)
    notices, listed = [*law.warnings, *_notices(names, indices)], None
    if with_modes:
        listed = [Mode(*peak) for peak in modes.peaks(law, points, traits.steps, traits.limits)]
        if (rest := 1 - sum(mode.probability for mode in listed)) > 1e-9:
            message = f"There are more modes than those listed, with {rest:.1%} of the probability."
            notices.append(Notice("many-modes", message))
    entropy = -float(log_densities.mean())
    return DensitySummary(names, mean, covariance, entropy, listed, tuple(notices))
