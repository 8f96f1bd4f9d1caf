"""The share of the data that is less likely than a point, calibrated on held-out rows."""

from dataclasses import dataclass

import numpy as np

from densiflow._part import Part
from densiflow._types import Array

_LEVELS = 400  # that are stored, so that a model's size does not follow its rows


@dataclass(frozen=True, eq=False)
class TailTable(Part):
    """Quantiles of the held-out log-density, closer together toward both ends."""

    kind = "tail-table"
    log_densities: Array
    shares: Array

    def check(self) -> None:
        self.require_shapes(log_densities="k", shares="k")
        rising = (np.diff(self.log_densities) > 0).all() and (np.diff(self.shares) >= 0).all()
        self.require(rising and self.shares[0] > 0 and self.shares[-1] <= 1, "it must increase")

    @classmethod
    def of(cls, held_out: Array, weights: Array, levels: int = _LEVELS) -> "TailTable":
        values, which = np.unique(np.maximum(held_out, -1e300), return_inverse=True)
        shares = np.cumsum(np.bincount(which, weights)) / (weights.sum() + weights.mean())
        wanted = 1 / (1 + np.exp(np.linspace(1, -1, levels) * np.log(len(held_out) + 1)))
        kept = np.unique(np.minimum(np.searchsorted(shares, wanted), len(values) - 1))
        return cls(values[kept], shares[kept])

    def surprisals(self, log_densities: Array) -> Array:
        """Minus the logarithm of `probabilities`, without its underflow."""
        inside = np.interp(log_densities, self.log_densities, self.shares, right=1.0)
        return np.asarray(np.maximum(self.log_densities[0] - log_densities, 0) - np.log(inside))

    def probabilities(self, log_densities: Array) -> Array:
        """Below every held-out row the share falls with the density, as a normal tail's does."""
        beyond = self.shares[0] * np.exp(np.minimum(log_densities - self.log_densities[0], 0))
        inside = np.interp(log_densities, self.log_densities, self.shares, right=1.0)
        return np.where(log_densities < self.log_densities[0], beyond, inside)

    def log_densities_at(self, probabilities: Array) -> Array:
        """The inverse of `probabilities`."""
        beyond = np.minimum(np.log(np.maximum(probabilities, 1e-320) / self.shares[0]), 0)
        return np.asarray(np.interp(probabilities, self.shares, self.log_densities) + beyond)
