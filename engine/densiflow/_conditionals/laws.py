"""One column's law for each of many rows, as several folds' networks give it."""

import numpy as np

from densiflow._marginals.encoders import LabelEncoder
from densiflow._numerics.choosing import choose
from densiflow._rules.base import Allowed
from densiflow._schema.base import Interval
from densiflow._types import Array, Mask

LEAK = 1e-4
"""The probability that is kept for values which break a rule or leave the usual range."""


class Law:
    """The mean of its groups' laws, each restricted to what the rules allow. Drawing takes a law
    of one group."""

    blank_chances: Array  # (groups, rows)

    def chances(self, values: Array) -> Array:
        """(groups, rows): the probability of the cell in which each value lies."""
        raise NotImplementedError

    def log_scales(self, values: Array) -> Array:
        """What turns the logarithm of `chances` into a log-density or a log-probability."""
        raise NotImplementedError

    def mass(self, region: list[Interval]) -> Array:
        raise NotImplementedError

    def below(self, values: Array, *, inclusive: bool) -> Array:
        raise NotImplementedError

    def quantiles(self, probabilities: Array) -> Array:
        """From and to (rows, levels)."""
        raise NotImplementedError

    def best(self) -> Array:
        """The median, or the likeliest label."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, region: list[Interval] | None = None) -> Array:
        raise NotImplementedError

    def tails(self, values: Array) -> Array:
        """The chance of a value that is at least as extreme."""
        raise NotImplementedError

    def expected(self, coverage: float) -> list[list[float]]:
        """For each row, the ends of a central interval, or the likeliest labels."""
        raise NotImplementedError


class LabelLaw(Law):
    def __init__(self, encoder: LabelEncoder, outputs: Array, allowed: Allowed | None) -> None:
        self.blank_chances, self._shares = outputs[:, 0], encoder.probabilities
        self._free = outputs[:, 1 + encoder.slot_of] * encoder.within_slot[:, None]
        self._kept = self._free
        if allowed is not None:
            labels = np.arange(len(encoder.probabilities))[:, None]
            mask: Mask = ~(np.abs(labels - allowed.exact) > 0)
            both = mask if allowed.labels is None else mask & allowed.labels.T
            kept = (self._free + 1e-300) * np.where(both.any(axis=0), both, mask)
            self._kept = kept / kept.sum(axis=1, keepdims=True)

    @property
    def probabilities(self) -> Array:
        """(rows, labels)."""
        return np.asarray(self._kept.mean(axis=0).T)

    def chances(self, values: Array) -> Array:
        seen = values < len(self._shares)
        at = slice(None), np.where(seen, values, 0).astype(int), np.arange(len(values))
        leaked = (self._free[at] + 1e-2 * self._shares[at[1]]) / (1 + 1e-2)
        unseen = 1e-4 * LEAK * self._shares.min()
        return np.asarray(np.where(seen, (1 - LEAK) * self._kept[at] + LEAK * leaked, unseen))

    def log_scales(self, values: Array) -> Array:
        return np.zeros(len(values))

    def _within(self, region: list[Interval]) -> Array:
        inside = np.zeros(len(self._shares))
        inside[[int(code) for code, _ in region]] = 1
        return np.asarray(self.probabilities * inside)

    def mass(self, region: list[Interval]) -> Array:
        return np.asarray(self._within(region).sum(axis=1))

    def below(self, values: Array, *, inclusive: bool) -> Array:
        before = np.arange(len(self._shares)) < values[:, None] + inclusive
        return np.asarray((self.probabilities * before).sum(axis=1))

    def quantiles(self, probabilities: Array) -> Array:
        return np.array([choose(self.probabilities, level) for level in probabilities.T], float).T

    def best(self) -> Array:
        return np.asarray(self.probabilities.argmax(axis=1), float)

    def draw(self, rng: np.random.Generator, region: list[Interval] | None = None) -> Array:
        chances = self.probabilities if region is None else self._within(region)
        return choose(chances, rng.random(len(chances))).astype(float)

    def tails(self, values: Array) -> Array:
        of_value, chances = self.chances(values).mean(axis=0), self.probabilities
        rarer = (chances * (chances <= of_value[:, None] * (1 + 2 * LEAK))).sum(axis=1)
        return np.asarray(np.clip(rarer, of_value, 1))

    def expected(self, coverage: float) -> list[list[float]]:
        chances = self.probabilities
        order = np.argsort(-chances, axis=1, kind="stable")[:, :5]
        counts = 1 + (np.take_along_axis(chances, order, 1).cumsum(axis=1) < coverage).sum(axis=1)
        return [row[:count] for row, count in zip(order.tolist(), counts.tolist(), strict=True)]
