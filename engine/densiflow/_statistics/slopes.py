"""The gradient of a log-density: exact if the law has one, and otherwise by differences."""

from dataclasses import replace

import numpy as np

from densiflow._answers import Answer
from densiflow._distribution import Conditioned
from densiflow._errors import Notice
from densiflow._numerics.watching import in_turn
from densiflow._types import Array

_BY_DIFFERENCES = Notice(
    "gradient-by-differences", "Where there is no exact gradient, differences were taken."
)


def _differences(law: Conditioned, points: Array, values: Array, steps: Array) -> Array:
    """Central ones, but one-sided next to the edge of the support."""

    def along(j: int) -> Array:
        if np.isnan(step := steps[j]):
            return np.full(len(points), np.nan)
        move = step * (np.arange(len(steps)) == j)
        ahead, behind = (law.log_density(points + sign * move).values for sign in (1, -1))
        with np.errstate(invalid="ignore"):
            one_sided = np.where(np.isfinite(ahead), ahead - values, values - behind)
            central = (ahead - behind) / 2
        return np.asarray(np.where(np.isfinite(central), central, one_sided) / step)

    return np.column_stack(in_turn(along, range(len(steps))))


def with_gradient(law: Conditioned, points: Array, steps: Array) -> tuple[Answer, Array]:
    """NaN where there is none: outside the support, at a blank, and in a column whose step is
    NaN, as a label's or a count's is."""
    if exact := law.log_density_and_gradient(points):
        answer, gradient = exact
    else:
        answer = law.log_density(points)
        gradient = _differences(law, points, answer.values, steps)
        gradient[np.isnan(points)] = np.nan
        is_whole = ~np.isnan(points).any(axis=1)
        if not is_whole.all() and (exact := law.log_density_and_gradient(points[is_whole])):
            gradient[is_whole] = exact[1]
        answer = replace(answer, warnings=(*answer.warnings, _BY_DIFFERENCES))
    gradient[~np.isfinite(answer.values)] = np.nan
    gradient[np.isinf(gradient)] = np.nan
    return answer, gradient
