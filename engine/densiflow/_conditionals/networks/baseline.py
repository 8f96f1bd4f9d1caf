"""The centre and the deviation from which a network measures its components, in each space.

Gradient descent is slow to find a tie that holds to a part in a thousand, and on few rows it
overfits before it gets there. A Gaussian in each space gives it in closed form, for whichever
predictors happen to be known. With means m and covariances C, and the known predictors x:

    centre = m_y + C_yx C_xx^-1 (x - m_x)        deviation^2 = C_yy - C_yx C_xx^-1 C_xy

A category with many labels may add each label's own effect, as `effects.py` explains.
"""

import math
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.networks.effects import EffectTable
from densiflow._conditionals.networks.layout import Layout
from densiflow._conditionals.networks.workspace import Workspace
from densiflow._marginals.inputs import Inputs
from densiflow._marginals.spaces import SPACES
from densiflow._numerics.compile import subroutine
from densiflow._numerics.lanes import element
from densiflow._types import Array, Indices

MOST_PREDICTORS = 6  # each subset of them has its own regression
_LEAST_PIVOT = 1e-14  # a predictor with less variance left adds nothing


class Baseline(NamedTuple):
    """One fold's."""

    size: int  # the predictors in each space
    owners: Indices  # (SPACES, size): each one's place in the layout's `reads`, or -1
    regressions: Array  # (SPACES, subsets, size + 2): slopes, the intercept and the deviation
    effects: EffectTable


def regressions(is_used: np.ndarray, means: Array, covariances: Array) -> Array:
    """For every subset of the predictors, whose bits number it. The target is last in the means and
    the covariances. Each subset is a smaller one, swept on one more predictor."""
    count, swept = is_used.shape[-1], covariances[..., None, :, :]
    for p in range(count):
        pivots = swept[..., p : p + 1, p : p + 1]
        counts = is_used[..., p, None, None, None] & (pivots > _LEAST_PIVOT)
        row = np.where(counts, swept[..., p : p + 1, :] / np.where(counts, pivots, 1), 0)
        further = swept - swept[..., :, p : p + 1] * row
        further[..., p : p + 1, :] = row
        swept = np.concatenate([swept, further], axis=-3)
    slopes = swept[..., :-1, -1] * (np.arange(2**count)[:, None] >> np.arange(count) & 1)
    intercepts = means[..., None, -1:] - slopes @ means[..., :-1, None]
    deviations = np.sqrt(np.maximum(swept[..., -1, -1:], 1e-12))
    return np.concatenate([slopes, intercepts, deviations], axis=-1)


@subroutine
def regression_at(baseline: Baseline, layout: Layout, work: Workspace, b: int, space: int) -> int:
    """Where the one starts that has the predictors which row b is shown."""
    subset = 0
    for p in range(baseline.size):
        owner = element(baseline.owners, space * baseline.size + p)
        if owner >= 0:
            subset |= element(work.shown, b * len(layout.reads) + owner) << p
    return ((space << baseline.size) + subset) * (baseline.size + 2)


@subroutine
def write_baseline(
    baseline: Baseline, layout: Layout, inputs: Inputs, work: Workspace, b: int, left_out: int
) -> None:
    """Of the tile's row b. The effects are from every fold's rows but those of `left_out`."""
    count, table, effects = baseline.size, baseline.regressions, baseline.effects
    row_start, effect_at = work.rows[b] * inputs.values.shape[1], -1
    if effects.owner >= 0 and work.shown[b * len(layout.reads) + effects.owner]:
        label = int(element(inputs.values, row_start + layout.reads[effects.owner]))
        effect_at = (left_out * effects.labels + label) * SPACES
    for space in range(SPACES):
        at = regression_at(baseline, layout, work, b, space)
        centre, deviation = element(table, at + count), element(table, at + count + 1)
        for p in range(count):
            owner = element(baseline.owners, space * count + p)
            if owner >= 0:
                cell = row_start + element(layout.reads, owner)
                centre += element(table, at + p) * element(inputs.places, cell * SPACES + space)
        if effect_at >= 0:
            least = element(table, (space + 1 << count) * (count + 2) - 1)  # with every predictor
            unexplained = abs(deviation * deviation - least * least)
            centre += effects.shifts[effect_at + space]
            deviation = math.sqrt(unexplained + effects.variances[effect_at + space])
        work.centres[b * SPACES + space], work.deviations[b * SPACES + space] = centre, deviation
