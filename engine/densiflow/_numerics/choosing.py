"""Draws from many small discrete laws at once."""

import numpy as np

from densiflow._types import Array, Indices


def choose(chances: Array, uniforms: Array) -> Indices:
    """For each row, an index along the last axis."""
    running = chances.cumsum(axis=-1)
    below = running <= uniforms[:, None] * running[:, -1:]
    return np.asarray(np.minimum(below.sum(axis=-1), chances.shape[-1] - 1))
