"""Questions about each row, for an untyped model that has a density for each class."""

from collections.abc import Iterator

import numpy as np

from densiflow._conditionals.laws import choose
from densiflow._continuous.densities import Blend
from densiflow._continuous.distribution import DensityRows
from densiflow._diagnostics.tail import TailTable
from densiflow._distribution import EncodedPrediction
from densiflow._errors import Notice, counted
from densiflow._types import Array, Indices


class ClassRows:
    def __init__(self, blend: Blend, tail: TailTable) -> None:
        self._priors = blend.weights
        self._members = [DensityRows(member, tail, None) for member in blend.members]

    def chances(self, values: Array) -> tuple[Array, list[Notice]]:
        """By Bayes' rule."""
        heights = [member.completer.log_density(values)[0] for member in self._members]
        terms, notices = np.array(heights).T + np.log(self._priors), []
        if (outside := ~np.isfinite(terms.max(axis=1))).any():
            terms[outside] = np.log(self._priors)
            message = f"No class has any density at {counted(int(outside.sum()), 'point')}"
            notices.append(Notice("outside-support", f"{message}; they get the priors."))
        chances = np.exp(terms - terms.max(axis=1, keepdims=True))
        return chances / chances.sum(axis=1, keepdims=True), notices

    def _groups(self, labels: Array, whole: DensityRows) -> Iterator[tuple[DensityRows, Indices]]:
        """A row whose label is blank or unseen goes to the whole model."""
        codes = np.fmin(labels, len(self._members)).astype(int)
        for code in np.unique(codes).tolist():
            yield [*self._members, whole][code], np.flatnonzero(codes == code)

    def forecast(
        self, column: int, values: Array, levels: Array, labels: Array, whole: DensityRows
    ) -> EncodedPrediction:
        heights, mean, method = np.empty(len(values)), np.empty(len(values)), "quadrature"
        quantiles = np.empty((len(values), len(levels)))
        for laws, rows in self._groups(labels, whole):
            found = laws.forecast(column, values[rows], levels)
            heights[rows], mean[rows], quantiles[rows] = (
                found.log_density,
                found.mean,
                found.quantiles,
            )
            method = min(method, found.method)
        return EncodedPrediction(heights, method, mean, quantiles)

    def fill(
        self, values: Array, rng: np.random.Generator | None, labels: Array, whole: DensityRows
    ) -> tuple[Array, Array]:
        """The rows and their labels. A blank label is settled first."""
        filled, labels, blank = values.copy(), labels.copy(), np.isnan(labels)
        chances = self.chances(values[blank])[0]
        labels[blank] = (
            chances.argmax(axis=1) if rng is None else choose(chances, rng.random(len(chances)))
        )
        for laws, rows in self._groups(labels, whole):
            filled[rows] = laws.fill(values[rows], rng)
        return filled, labels
