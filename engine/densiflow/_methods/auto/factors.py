"""Gaussians with a few common factors, or none: in a wide table, the rest is mostly noise."""

import math
from collections.abc import Iterator

import numpy as np

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.affine import Affine
from densiflow._continuous.maps.base import Map
from densiflow._methods.auto.candidates import Candidate, Fold, Folds
from densiflow._types import Array

LEAST_COLUMNS = 6  # with fewer, factors save next to no parameters
_EM_STEPS = 20  # from the principal components, which are already close
_LEAST_OWN = 1e-6  # of a column's variance: what the factors leave


class _Spectrum:
    def __init__(self, rows: Array, weights: Array) -> None:
        self.count, self.mean = float(weights.sum()), np.average(rows, axis=0, weights=weights)
        centred = (rows - self.mean) * np.sqrt(weights / self.count)[:, None]
        self.deviations = np.maximum(np.linalg.norm(centred, axis=0), 1e-7)
        centred /= self.deviations
        wide = len(rows) < rows.shape[1]
        reduced = centred if wide else np.linalg.qr(centred, mode="r")
        _, sizes, directions = np.linalg.svd(reduced, full_matrices=False)
        self.root = directions.T * sizes  # root root' is the correlation matrix

    def whitening(self, size: int) -> Affine:
        """Factor analysis by EM, from the principal components."""
        loadings = 0.95 * self.root[:, :size]
        uniquenesses = np.maximum(1 - (loadings**2).sum(axis=1), 0.01)
        for _ in range(_EM_STEPS if size else 0):
            scaled = loadings / uniquenesses[:, None]
            doubt = np.linalg.inv(np.eye(loadings.shape[1]) + loadings.T @ scaled)
            scores = self.root.T @ scaled @ doubt
            shared = self.root @ scores
            loadings = shared @ np.linalg.inv(doubt + scores.T @ scores)
            uniquenesses = np.maximum(1 - (loadings * shared).sum(axis=1), _LEAST_OWN)
        uniquenesses *= (self.count + size + 1) / max(
            self.count - size - 3, 1
        )  # a new row's miss is larger
        root = (
            np.linalg.cholesky(loadings @ loadings.T + np.diag(uniquenesses))
            * self.deviations[:, None]
        )
        return Affine(self.mean, np.tril(np.linalg.inv(root)))


def _candidates(folds: Folds, label: str, maps: list[tuple[Map, ...]]) -> Iterator[Candidate]:
    def spectrum(fold: Fold) -> _Spectrum:
        return _Spectrum(fold.rows(maps[fold.index]), fold.weights)

    spectra, size = folds.each(spectrum), 0
    while size <= min(folds.dimension, folds.training_rows) / 3:

        def fit(fold: Fold, size: int = size) -> Flow:
            return Flow.of(*maps[fold.index], spectra[fold.index].whitening(size))

        def finish(fold: Fold, size: int = size) -> Flow:
            return Flow.of(*maps[fold.index], spectrum(fold).whitening(size))

        yield folds.candidate(f"{label}{size} factors", folds.each(fit), finish)
        size = max(size + 1, math.floor(1.3 * size))


def best_factors(folds: Folds, label: str, maps: list[tuple[Map, ...]]) -> Candidate:
    """Add factors until twice running they gain nothing on the held-out rows."""
    candidates = _candidates(folds, label, maps)
    best, stale = next(candidates), 0
    for candidate in candidates:
        best, stale = (candidate, 0) if candidate.score > best.score else (best, stale + 1)
        if stale == 2:
            break
    return best
