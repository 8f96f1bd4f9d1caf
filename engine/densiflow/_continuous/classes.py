"""A density of numbers for each class, blended by the classes' priors."""

from collections.abc import Iterator, Sequence

import numpy as np

from densiflow._continuous.densities import Blend
from densiflow._continuous.distribution import ContinuousDistribution
from densiflow._distribution import Conditioned, Distribution, EncodedPrediction, Given
from densiflow._errors import Notice, counted
from densiflow._numerics.choosing import choose
from densiflow._types import Array, Indices


class ClassBlend(Distribution):
    """The law of the numbers, whose rows may have their class in one more column.

    That column can be given, predicted and filled. A row whose class is blank, or is none that was
    fitted, is answered by the blend of them all.
    """

    def __init__(self, numbers: ContinuousDistribution) -> None:
        assert isinstance(numbers.density, Blend)
        self._numbers, self._blend, self.dimension = numbers, numbers.density, numbers.dimension
        self._classes = [ContinuousDistribution(m, numbers.extent) for m in self._blend.members]

    def _among(self, codes: list[int]) -> ContinuousDistribution:
        if len(codes) == 1:
            return self._classes[codes[0]]
        priors = self._blend.weights[codes] / self._blend.weights[codes].sum()
        members = tuple(self._blend.members[code] for code in codes)
        return ContinuousDistribution(Blend(priors, members), self._numbers.extent)

    def condition(self, given: Given, columns: Sequence[int]) -> Conditioned:
        regions = dict(given.regions)
        labels = regions.pop(self.dimension, None)
        chosen = self._among([int(code) for code, _ in labels]) if labels else self._numbers
        return chosen.condition(Given(given.values, regions), columns)

    def _posterior(self, numbers: Array) -> EncodedPrediction:
        """By Bayes' rule."""
        log_priors, notices = np.log(self._blend.weights), []
        log_likelihoods = [member.completer.log_density(numbers)[0] for member in self._classes]
        terms = np.array(log_likelihoods).T + log_priors
        if (outside := ~np.isfinite(terms.max(axis=1))).any():
            terms[outside] = log_priors
            message = f"No class has any density at {counted(int(outside.sum()), 'point')}"
            notices.append(Notice("outside-support", f"{message}; they get the priors."))
        odds = np.exp(terms - terms.max(axis=1, keepdims=True))
        probabilities = odds / odds.sum(axis=1, keepdims=True)
        return EncodedPrediction(np.empty(0), "exact", None, None, probabilities, tuple(notices))

    def _by_class(self, labels: Array) -> Iterator[tuple[ContinuousDistribution, Indices]]:
        codes = np.fmin(labels, len(self._classes)).astype(int)
        for code in np.unique(codes).tolist():
            yield [*self._classes, self._numbers][code], np.flatnonzero(codes == code)

    def predict(self, column: int, values: Array, levels: Array) -> EncodedPrediction:
        numbers = np.ascontiguousarray(values[:, : self.dimension])
        if column == self.dimension:
            return self._posterior(numbers)
        if values.shape[1] == self.dimension:
            return self._numbers.predict(column, numbers, levels)
        log_density, mean = np.empty(len(values)), np.empty(len(values))
        quantiles, method = np.empty((len(values), len(levels))), "quadrature"
        for distribution, rows in self._by_class(values[:, -1]):
            part = distribution.predict(column, numbers[rows], levels)
            log_density[rows], mean[rows], quantiles[rows] = (
                part.log_density,
                part.mean,
                part.quantiles,
            )
            method = method if part.method == "quadrature" else part.method
        return EncodedPrediction(log_density, method, mean, quantiles)

    def impute(self, values: Array, rng: np.random.Generator | None) -> Array:
        """A blank class is settled first."""
        if values.shape[1] == self.dimension:
            return self._numbers.impute(values, rng)
        filled, is_blank = values.copy(), np.isnan(values[:, -1])
        posterior = self._posterior(values[is_blank, :-1]).probabilities
        assert posterior is not None
        filled[is_blank, -1] = (
            posterior.argmax(axis=1)
            if rng is None
            else choose(posterior, rng.random(len(posterior)))
        )
        for distribution, rows in self._by_class(filled[:, -1]):
            filled[rows, :-1] = distribution.impute(values[rows, :-1], rng)
        return filled

    @property
    def steps(self) -> int | None:
        return self._numbers.steps

    def after(self, steps: int) -> Distribution:
        return self._numbers.after(steps)

    def to_normal(self, values: Array) -> tuple[Array, Array]:
        return self._numbers.to_normal(values)

    def from_normal(self, points: Array) -> Array:
        return self._numbers.from_normal(points)
