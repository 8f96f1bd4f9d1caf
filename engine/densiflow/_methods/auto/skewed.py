"""The skewed t law, in which a large variance also moves the mean (Demarta and McNeil 2005).

    x = centre + skew w + sqrt(w) z,    z ~ N(0, scatter),    w inverse gamma

Extremes then come together most on the side of the skew. With w on a grid it is a Gaussian mixture.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._methods.auto.candidates import Candidate, Fold, Folds
from densiflow._methods.auto.students import FREEDOMS, RAREST, SPACING
from densiflow._types import Array

_FIRST_STEPS, _LATER_STEPS = 20, 4  # of EM: from a symmetric law, and from another fold's fit
_FITTED_ROWS = 10_000
_MOST_COMPONENTS = 120
_SIGNIFICANT = 4.0  # deviations of the chi-squared that shows a skew


class SkewedStudent(NamedTuple):
    centre: Array
    skew: Array
    scatter: Array
    freedom: float

    def grid(self) -> tuple[Array, Array]:
        """Values of w, each as far from the last as a row's doubt about it; and their weights."""
        half, n = self.freedom / 2, len(self.centre)
        drift = self.skew @ np.linalg.solve(self.scatter, self.skew)
        logs, last = [-4.0], -math.log(RAREST) / half + 2
        while logs[-1] < last and len(logs) < _MOST_COMPONENTS:
            logs.append(logs[-1] + SPACING / math.sqrt(n / 2 + half + drift * math.exp(logs[-1])))
        variances = np.exp(logs)
        weights = special.softmax(np.log(np.gradient(logs)) - half * (logs + 1 / variances))
        return variances[weights > RAREST], weights[weights > RAREST]

    def as_map(self) -> Rosenblatt:
        variances, weights = self.grid()
        whitening = np.tril(np.linalg.inv(np.linalg.cholesky(self.scatter)))
        means = self.centre + np.outer(variances, self.skew)
        return Rosenblatt(
            weights / weights.sum(), means, whitening / np.sqrt(variances)[:, None, None]
        )

    def _with_likelier_freedom(self, rows: Array, weights: Array) -> "SkewedStudent":
        at = int(np.abs(FREEDOMS - self.freedom).argmin())
        laws = [self._replace(freedom=float(f)) for f in FREEDOMS[max(at - 1, 0) : at + 2]]
        return max(laws, key=lambda law: weights @ Flow.of(law.as_map()).log_density(rows))

    def _after_em_step(self, rows: Array, weights: Array) -> "SkewedStudent":
        (variances, chances), n, shares = self.grid(), len(self.centre), weights / weights.sum()
        precision, offsets = np.linalg.inv(self.scatter), rows - self.centre
        squares = ((offsets @ precision) * offsets).sum(axis=1)
        drift = self.skew @ precision @ self.skew
        priors = np.log(chances) - (n * np.log(variances) + drift * variances) / 2
        posterior = special.softmax(priors - np.outer(squares, 0.5 / variances), axis=1)
        inverses, variance = shares * (posterior @ (1 / variances)), shares @ posterior @ variances
        skew = inverses @ (shares @ rows - rows) / (inverses.sum() * variance - 1)
        centre = (inverses @ rows - skew) / inverses.sum()
        scatter = ((rows - centre).T * inverses) @ (rows - centre) - variance * np.outer(skew, skew)
        scatter += np.diag(np.diag(scatter)) / weights.sum()  # one row's worth of shrinkage
        # Moving w's own scale into the others, as its prior would have it, speeds EM up.
        return SkewedStudent(centre, skew / inverses.sum(), scatter / inverses.sum(), self.freedom)

    def improved(self, fold: Fold, steps: int) -> "SkewedStudent":
        stride, law = len(fold.weights) // _FITTED_ROWS + 1, self
        rows, weights = fold.rows()[::stride], fold.weights[::stride]
        for step in range(steps):
            law = law._after_em_step(rows, weights)
            law = law._with_likelier_freedom(rows, weights) if step % 2 else law
        return law


def _start(fold: Fold) -> SkewedStudent | None:
    """None unless the far rows lie more to one side of the mean than the near ones."""
    rows, weights, n = fold.rows(), fold.weights, fold.data.dimension
    centre = np.average(rows, axis=0, weights=weights)
    scatter = np.atleast_2d(np.cov(rows.T, aweights=weights)) + 1e-9 * np.eye(n)
    white = np.linalg.solve(np.linalg.cholesky(scatter), (rows - centre).T).T
    directions = white / np.maximum(np.linalg.norm(white, axis=1, keepdims=True), 1e-300)
    chi_squared = n * ((weights @ directions) ** 2).sum() / weights.sum()
    # About the rows' own mean, directions cancel about four times as well as independent ones.
    if 4 * chi_squared < n + _SIGNIFICANT * math.sqrt(2 * n):
        return None
    return SkewedStudent(centre, np.zeros(n), 0.75 * scatter, 8.0)


def skewed_student(folds: Folds) -> Candidate | None:
    if (start := _start(folds.all[0])) is None:
        return None
    first = start.improved(folds.all[0], _FIRST_STEPS)

    def flow(fold: Fold) -> Flow:
        return Flow.of(first.improved(fold, _LATER_STEPS).as_map())

    return folds.candidate("skewed Student", folds.each(flow), flow)
