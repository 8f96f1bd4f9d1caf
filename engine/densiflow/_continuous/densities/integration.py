"""Sections of flows that have no closed form, by integrating over the missing columns.

Nodes come from a guide's conditional law, driven by scrambled Sobol' points, and are weighted by
the ratio of the flow to the guide. In one or two dimensions this is a quadrature rule whose error
falls almost as 1 / nodes; beyond, it behaves as importance sampling. A blend is integrated at the
cost of one member, by giving each node to one member.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from densiflow._continuous.densities.base import ConditionalDensity, Density, Estimate
from densiflow._continuous.densities.guide import Guide
from densiflow._continuous.densities.warped import ColumnMaps
from densiflow._continuous.maps.chain import Chain
from densiflow._lazy import unshared_property
from densiflow._numerics import sobol
from densiflow._numerics.threads import in_parallel
from densiflow._types import Array, Indices

_GUIDE_SAMPLES = 16_384  # of the density, to which its guiding mixture is fitted
_FAR = 1e6  # behind the column maps, no density reaches this far
_POOL = 1024  # nodes in each replicate, for questions with one condition
_TAIL, _FAR_DRAWS = 0.02, 1 << 15  # of a column's probability at each end, and the draws for it
_RARE = 0.02  # of those nodes: a box that holds fewer gets nodes of its own
_VALUES_AT_ONCE = 1 << 18  # 2 MB of nodes, which stay in the cache


class Integrator:
    def __init__(self, members: Sequence[Density], weights: Array) -> None:
        self._members, self._weights = members, weights
        self.dimension = members[0].dimension
        maps = members[int(weights.argmax())].column_maps
        self._columns = Chain(maps) if maps else None  # the guide works behind these
        self._column_maps = ColumnMaps(maps)

    def conditional(self, given: Mapping[int, float], keep: tuple[int, ...]) -> ConditionalDensity:
        return self._column_maps.conditional(lambda g, k: _Estimated(self, g, k), given, keep)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        sizes = rng.multinomial(count, self._weights)
        parts = [
            m.sample(int(size), rng) for m, size in zip(self._members, sizes, strict=True) if size
        ]
        points = np.concatenate(parts)[rng.permutation(count)]
        return self._columns.forward(points)[0] if self._columns else points

    def far_draws(self, count: int) -> tuple[Array, Array]:
        """As `far_sample`, in no order. Each member gives its share, so it is not left to
        chance."""
        rng, sizes = np.random.default_rng(0), np.ceil(count * self._weights).astype(int)
        parts = [
            m.far_sample(size, rng) for m, size in zip(self._members, sizes.tolist(), strict=True)
        ]
        points, weights = map(np.concatenate, zip(*parts, strict=True))
        weights *= (self._weights / sizes * len(points)).repeat(sizes)
        order = rng.permutation(len(points))
        points = self._columns.forward(points)[0] if self._columns else points
        return points[order], weights[order]

    @cached_property
    def guide(self) -> Guide:
        samples = self.draw(_GUIDE_SAMPLES, np.random.default_rng(0))
        low, high = np.quantile(samples, [0.001, 0.999], axis=0)
        return Guide(np.clip(samples, 2 * low - high, 2 * high - low))

    @cached_property
    def _single_maps(self) -> list[Chain]:
        return [self._column_maps.on((j,)) for j in range(self.dimension)]

    def inside(self, points: Array) -> tuple[Array, Array]:
        """Points behind the column maps, and each cell's log-slope. NaN stays, and a cell that is
        outside the support gets a slope of minus infinity."""
        moved, slopes = points.copy(), np.zeros(points.shape)
        for j in range(self.dimension if self._columns else 0):
            known = ~np.isnan(points[:, j])
            there, slopes[known, j] = self._single_maps[j].forward(points[known, j, None])
            moved[known, j] = there[:, 0]
        slopes[~np.isnan(points) & ~(np.isfinite(slopes) & (np.abs(moved) < _FAR))] = -np.inf
        return np.where(np.isfinite(slopes), moved, _FAR * np.sign(points)), slopes

    def outside(self, points: Array) -> tuple[Array, Array]:
        if self._columns is None:
            return points, np.zeros(len(points))
        outside = self._columns.inverse(points)
        return outside, self._columns.forward(outside)[1]

    def log_density(self, points: Array) -> Array:
        outside, log_det = self.outside(points)
        terms = np.array([member.log_density(outside) for member in self._members])
        return np.asarray(np.logaddexp.reduce(terms + np.log(self._weights)[:, None]) - log_det)

    def weigh(self, columns: Sequence[int], fixed: Array, nodes: Array) -> tuple[Array, Array]:
        """Complete each row of `fixed` at each node. The mean of the weights is its density.

        Returns points of shape (nodes, rows, n) and log weights of shape (nodes, rows).
        """
        normals = special.ndtri(nodes[:, 2:])
        points, log_marginals = self.guide.propose(columns, fixed, nodes[:, 0], normals)
        labels = sobol.choose(self._weights, nodes[:, 1])
        log_weights = np.empty(points.shape[:2])
        for k in np.unique(labels):
            of_label = points[labels == k].reshape(-1, self.dimension)
            outside, log_det = self.outside(of_label)
            with np.errstate(invalid="ignore"):
                ratios = self._members[k].log_density(outside) - self.guide.log_density(of_label)
                log_weights[labels == k] = (ratios - log_det).reshape(
                    -1, len(fixed)
                ) + log_marginals
        return points, np.where(np.isfinite(log_weights), log_weights, -np.inf)


def _log_mean(log_weights: Array) -> Estimate:
    """The log of each row's mean, and its standard error."""
    peak = np.maximum(log_weights.max(axis=1), -1e300)
    mean, error = sobol.mean_and_error(np.exp(log_weights - peak[:, None]))
    with np.errstate(divide="ignore"):
        return peak + np.log(mean), error / np.maximum(mean, 1e-300)


class _Estimated(ConditionalDensity):
    def __init__(
        self, flows: Integrator, given: Mapping[int, float], keep: tuple[int, ...]
    ) -> None:
        self._flows, self._keep = flows, list(keep)
        self._given, self._values = list(given), np.array([[*given.values()]])
        self._free = flows.dimension - len(given)
        if given:
            log_mean, error = _log_mean(self._pool[1][None])
            self.log_evidence, self.evidence_error = log_mean[0], error[0]
            self.effective_draws = 1 / max((self._shares**2).sum(), 1e-300)

    def _weigh(self, nodes: Array) -> tuple[Array, Array]:
        points, log_weights = self._flows.weigh(self._given, self._values, nodes)
        return points[:, 0, self._keep], log_weights[:, 0]

    @unshared_property
    def _pool(self) -> tuple[Array, Array]:
        return self._weigh(sobol.nodes(self._free + 2, _POOL))

    @unshared_property
    def _shares(self) -> Array:
        weights = np.exp(self._pool[1] - max(self._pool[1].max(), -1e300))
        return np.asarray(weights / max(weights.sum(), 1.0))

    def log_density(self, points: Array, draws: int) -> Estimate:
        columns = self._given + self._keep
        fixed = np.hstack([np.repeat(self._values, len(points), axis=0), points])
        hidden = self._flows.dimension - len(columns)
        if hidden == 0:
            values = self._flows.log_density(np.ascontiguousarray(fixed[:, np.argsort(columns)]))
            return values - self.log_evidence, np.full(len(points), self.evidence_error)
        nodes = sobol.nodes(hidden + 2, draws // sobol.REPLICATES)
        step = max(1, _VALUES_AT_ONCE // (len(nodes) * self._flows.dimension))
        _ = self._flows.guide  # fitted once, before the threads need it

        def run(start: int) -> Estimate:
            return _log_mean(self._flows.weigh(columns, fixed[start : start + step], nodes)[1].T)

        parts = in_parallel(run, range(0, len(points), step))
        values, errors = map(np.concatenate, zip(*parts, strict=True))
        return values - self.log_evidence, np.hypot(errors, self.evidence_error)

    def _rare_box(self, low: Array, high: Array) -> Estimate:
        """From nodes that the guide places inside it."""
        n, guide = self._flows.dimension, self._flows.guide
        hidden = [j for j in range(n) if j not in self._keep + self._given]
        free, open_sides = self._keep + hidden, np.full(len(hidden), np.inf)
        given = dict(zip(self._given, self._values[0].tolist(), strict=True))
        proposal, nodes = guide.far_reaching(given, tuple(free)), sobol.nodes(len(free) + 1, _POOL)
        points = np.empty((len(nodes), n))
        points[:, self._given] = self._values
        points[:, free], weights = proposal.inside(
            np.r_[low, -open_sides], np.r_[high, open_sides], nodes
        )
        log_ratios = self._flows.log_density(points) - proposal.log_density(points[:, free], 0)[0]
        weights *= np.exp(log_ratios - self.log_evidence)
        chance, error = sobol.mean_and_error(np.where(np.isfinite(weights), weights, 0.0)[None])
        return chance, np.hypot(error, chance * self.evidence_error)

    def _with_tails(self) -> tuple[Array, Array, Indices]:
        """The only column's nodes, their shares and their replicates.

        No guide follows a flow's far tails. So with no condition, those come from its own draws.
        """
        values, shares = self._pool[0][:, 0], self._shares
        replicates = np.arange(len(values)) // _POOL
        if self._given:
            return values, shares, replicates
        low, high = np.quantile(values, [_TAIL, 1 - _TAIL], weights=shares, method="inverted_cdf")
        draws, weights = self._flows.far_draws(_FAR_DRAWS)
        drawn = draws[:, self._keep[0]]
        central = (low <= values) & (values <= high)
        far = np.flatnonzero((drawn < low) | (drawn > high))
        shares = np.r_[shares[central], weights[far] / len(drawn)]
        replicates = np.r_[replicates[central], far % sobol.REPLICATES]
        return np.r_[values[central], drawn[far]], shares / shares.sum(), replicates

    @unshared_property
    def _steps(self) -> tuple[Array, Array, Array]:
        """The sorted nodes, the CDF midway up its step at each, and its standard error."""
        values, shares, replicates = self._with_tails()
        order = np.argsort(values)
        cumulative = np.zeros((sobol.REPLICATES, len(order)))
        cumulative[replicates[order], np.arange(len(order))] = shares = shares[order]
        cumulative = cumulative.cumsum(axis=1)
        cdf = np.cumsum(shares) - shares / 2
        spread = (cumulative - cumulative[:, -1:] * cdf).std(axis=0, ddof=1)
        errors = spread * np.sqrt(sobol.REPLICATES) + shares / 2
        return values[order], cdf, errors

    def cdf(self, values: Array) -> Estimate:
        nodes, cdf, errors = self._steps
        return np.interp(values, nodes, cdf, 0, 1), np.interp(values, nodes, errors)

    def box(self, low: Array, high: Array) -> Estimate:
        inside = np.asarray(((low <= self._pool[0]) & (self._pool[0] <= high)).all(axis=1))
        if inside.mean() < _RARE:
            return self._rare_box(low, high)
        chance = self._shares @ inside
        error = sobol.mean_and_error((self._shares * (inside - chance))[None])[1] * len(inside)
        return np.array([chance]), error + 0.5 / len(inside)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        if not self._given:
            return self._flows.draw(count, rng)[:, self._keep]
        # Rejection sampling. Capping the envelope bounds the work, and trims only rare weights.
        ceiling = min(self._pool[1].max(), self.log_evidence + np.log(30))
        rate = np.exp(np.minimum(self._pool[1] - ceiling, 0)).mean()
        parts, missing = [], count
        while missing > 0:
            batch = int(min(1.2 * missing / rate + 16, _VALUES_AT_ONCE))
            points, log_weights = self._weigh(rng.uniform(1e-12, 1, (batch, self._free + 2)))
            parts.append(points[rng.exponential(size=batch) > ceiling - log_weights])
            missing -= len(parts[-1])
        return np.concatenate(parts)[:count]
