"""Soft clustering by EM, with Gaussian, weighted-KDE or flow components.

A flexible component can imitate the whole mixture, and each round of smoothing leaks some of one
cluster into the others, so plain EM drifts until all components are the same. Squaring the
responsibilities before fitting makes that fixed point unstable.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from densiflow._continuous.densities import Blend, Density, Flow, Kernels
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._data.rows import least_rows
from densiflow._data.weights import effective_rows
from densiflow._errors import DataError, Notice
from densiflow._methods import bandwidths
from densiflow._methods.base import Fitted, Method, held_out_masks
from densiflow._methods.flow import GreedyFlow
from densiflow._methods.standard_rows import StandardRows
from densiflow._numerics import em
from densiflow._pace import Pace
from densiflow._types import Array

_MOST_CHOSEN = 12  # clusters, unless a number is given; each size is a fit
_ASSIGNMENTS = 100  # that the `averaged` scheme draws
_SEARCH_ROWS = {"gaussian": 20_000, "kde": 4_000, "flow": 4_000}
_FLOW = GreedyFlow(steps=150, points_per_map=100, anneal=True, start="gaussian")


def _gaussians(
    data: StandardRows, size: int, rng: np.random.Generator
) -> tuple[em.Gaussians, Array]:
    """The best of several starts, and each component's log term at each row."""
    columns, tries = np.ascontiguousarray(data.points.T), []
    for attempt in range(4):
        prior = 2.0 * data.dimension + 4
        mixture = em.grow(columns, data.weights, size + attempt // 2, prior, rng, 60)
        heaviest = np.argsort(-mixture.weights)[:size]
        mixture = em.improve(columns, data.weights, mixture.where(heaviest), prior, 200)
        mixture = mixture.where(np.argsort(mixture.means[:, 0]))
        tries.append((mixture, _blend(mixture).log_terms(data.points)))
    return max(tries, key=lambda t: (len(t[1]), np.logaddexp.reduce(t[1]) @ data.weights))


def _blend(mixture: em.Gaussians) -> Blend:
    parts = [mixture.where(np.array([k])) for k in range(len(mixture.weights))]
    return Blend(mixture.weights, tuple(Flow.of(Rosenblatt.from_covariances(*p)) for p in parts))


def _chosen_size(data: StandardRows, rng: np.random.Generator, pace: Pace) -> int:
    """By BIC and half the assignments' entropy, so that one skewed group is not two."""
    n, rows, scores = data.dimension, data.weights.sum(), []
    for size in range(1, min(_MOST_CHOSEN, len(data.points) // least_rows(n)) + 1):
        pace.report(size / _MOST_CHOSEN, "choosing the number of clusters")
        terms = _gaussians(data, size, rng)[1]
        total = np.logaddexp.reduce(terms)
        entropy = -(np.exp(terms - total) * np.maximum(terms - total, -700)).sum(axis=0)
        scores.append(
            (total - entropy / 2) @ data.weights - size * (n + 1) * (n + 2) / 4 * np.log(rows)
        )
        if size > np.argmax(scores) + 3 or pace.out_of_time():
            break
    return int(np.argmax(scores)) + 1 if scores else 1


def _responsibilities(terms: Array) -> Array:
    return np.asarray(np.exp(terms - np.logaddexp.reduce(terms)))


def _kernels(data: StandardRows, weights: Array) -> Kernels:
    used = weights > 1e-9 * weights.max()
    rows, weights, n = data.points[used], weights[used], data.dimension
    covariance = np.atleast_2d(np.cov(rows.T, aweights=weights, ddof=0)) + 1e-10 * np.eye(n)
    root = bandwidths.scott(effective_rows(weights), n) * np.linalg.cholesky(covariance)
    return Kernels(rows, weights / weights.sum(), root, np.ones(len(rows)))


class Clustering(Method):
    clusters: int | None = Field(None, ge=1, le=100, description="How many; by default chosen.")
    component: Literal["gaussian", "kde", "flow"] = Field(
        "gaussian", description="Each cluster's density."
    )
    scheme: Literal["weights", "random", "averaged"] = Field(
        "weights",
        description="How rows are shared among `kde` or `flow` components: by weights, by one "
        "random assignment, or by the average of 100.",
    )
    prevent_collapse: bool = Field(
        True, description="Keep components from drifting into each other."
    )
    iterations: int = Field(
        30, ge=1, le=1000, description="The most rounds of EM, for `kde` and `flow`."
    )

    def _shares(self, chances: Array, rng: np.random.Generator) -> Array:
        if self.prevent_collapse:
            chances = chances**2 / (chances**2).sum(axis=0)
        if self.scheme == "weights":
            return chances
        draws = 1 if self.scheme == "random" else _ASSIGNMENTS
        return np.asarray(rng.multinomial(draws, chances.T / (1 + 1e-12)).T / draws)

    def _components(self, data: StandardRows, shares: Array, seed: int) -> Blend:
        members: list[Density] = []
        sizes = shares @ data.weights
        shares = shares[sizes >= min(2, sizes.max())]  # a cluster that has lost its rows is gone
        for member_weights in shares * data.weights:
            if self.component == "kde":
                members.append(_kernels(data, member_weights))
            else:  # the same seed in every round, so that EM can settle
                part = replace(data, weights=member_weights).where(
                    member_weights > 1e-4 * member_weights.max()
                )
                members.append(_FLOW.fit_unscored(part, np.random.default_rng(seed)))
        return Blend(shares @ data.weights / (shares @ data.weights).sum(), tuple(members))

    def _solve(
        self, data: StandardRows, size: int, rng: np.random.Generator, pace: Pace
    ) -> tuple[Blend, int]:
        some = data.subsample(_SEARCH_ROWS[self.component], rng)
        mixture, terms = _gaussians(some, size, rng)
        if self.component == "gaussian":
            columns, prior = np.ascontiguousarray(data.points.T), 2.0 * data.dimension + 4
            return _blend(em.improve(columns, data.weights, mixture, prior, 30)), 0
        blend, chances, seed, done = (
            _blend(mixture),
            _responsibilities(terms),
            int(rng.integers(2**32)),
            0,
        )
        while done < self.iterations and not (done and pace.out_of_time()):
            pace.report(done / self.iterations, "clustering")
            blend, done = self._components(some, self._shares(chances, rng), seed), done + 1
            previous, chances = chances, _responsibilities(blend.log_terms(some.points))
            still = previous.shape == chances.shape and np.abs(chances - previous).mean() < 1e-4
            if still and self.scheme == "weights":  # a random scheme can pause and move on
                break
        if some is not data:
            shares = self._shares(_responsibilities(blend.log_terms(data.points)), rng)
            blend = self._components(data, shares, seed)
        return blend, done

    def fit(self, data: StandardRows, rng: np.random.Generator, pace: Pace) -> Fitted:
        if (self.clusters or 1) * (data.dimension + 2) > len(data.points):
            raise DataError(
                f"{len(data.points):,} rows are too few for {self.clusters} clusters. "
                "Ask for fewer."
            )
        some = data.subsample(_SEARCH_ROWS["gaussian"], rng)
        size = self.clusters or _chosen_size(some, rng, pace.part(0, 0.2, time_share=0.3))
        blend, rounds = self._solve(data, size, rng, pace.part(0.2, 0.4, time_share=0.5))
        held_out = np.full(len(data.points), np.nan)
        for k, mask in enumerate(held_out_masks(data, 1000)):
            part = pace.part(0.4 + 0.12 * k, 0.52 + 0.12 * k, "scoring")
            held = rng.permutation(np.flatnonzero(mask))[:10_000]
            held_out[held] = self._solve(data.where(~mask), size, rng, part)[0].log_density(
                data.points[held]
            )
        # The overlap of two clusters is the Bhattacharyya coefficient of their responsibilities.
        some = some.subsample(4000, rng)
        roots = np.sqrt(_responsibilities(blend.log_terms(some.points)) * some.weights)
        roots /= np.maximum(np.linalg.norm(roots, axis=1, keepdims=True), 1e-300)
        overlap = float(np.triu(roots @ roots.T, 1).max())
        notices = []
        if collapsed := overlap > 0.9 or len(blend.members) < size:
            message = (
                f"Clusters collapsed into one another: {len(blend.members)} of {size} are "
                "left, and the "
                f"closest two overlap by {overlap:.0%}. Ask for fewer, or use Gaussian components."
            )
            notices.append(Notice("collapsed-clusters", message))
        details = {
            "clusters": len(blend.members),
            "weights": blend.weights.tolist(),
            "iterations": rounds,
        }
        return Fitted(
            blend, held_out, details | {"overlap": overlap, "collapsed": collapsed}, notices
        )
