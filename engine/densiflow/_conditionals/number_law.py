"""The law of a number: points, and normal components in the three spaces."""

from functools import cached_property

import numpy as np
from scipy import special

from densiflow._conditionals.laws import LEAK, Law
from densiflow._conditionals.networks.heads import normal_mass
from densiflow._marginals.encoders import COMPONENT_SPACES, NumberEncoder
from densiflow._marginals.spaces import to_spaces
from densiflow._numerics.choosing import choose
from densiflow._numerics.compile import inline, kernel
from densiflow._numerics.elementary import exp, scaled_tail
from densiflow._rules.base import Allowed
from densiflow._schema.base import Interval
from densiflow._types import Array

_FAR = 1e300  # stands for an open end, since infinities would give NaN
_SIZE = len(COMPONENT_SPACES)
_BROAD, _BROAD_SCALE = 1e-12, 1.3  # a last component, so that no interval is impossible
_HALVINGS = 22  # of a quantile's bracket, to under a millionth of it
_MEAN_NODES = special.ndtri((np.arange(12) + 0.5) / 12)
_MEAN_NODES /= _MEAN_NODES.std()


@kernel
def _masses(outputs: Array, low: Array, high: Array) -> Array:
    """(groups, components + 1, rows): each one's weight times its mass between two places."""
    groups, count, first = len(outputs), outputs.shape[2], outputs.shape[1] - 3 * _SIZE
    masses = np.empty((groups, _SIZE + 1, count))
    for g in range(groups):
        for k in range(_SIZE):
            weights, means = outputs[g, first + k], outputs[g, first + _SIZE + k]
            scales, component = outputs[g, first + 2 * _SIZE + k], masses[g, k]
            lows, highs = low[COMPONENT_SPACES[k]], high[COMPONENT_SPACES[k]]
            for i in range(count):
                reciprocal = 1 / scales[i]
                a, b = (lows[i] - means[i]) * reciprocal, (highs[i] - means[i]) * reciprocal
                component[i] = weights[i] * normal_mass(a, b)[0] * (b > a)
        for i in range(count):
            a, b = low[0, i] / _BROAD_SCALE, high[0, i] / _BROAD_SCALE
            masses[g, _SIZE, i] = _BROAD * normal_mass(a, b)[0] * (b > a)
    return masses


@inline
def _normal_cdf(z: float) -> float:
    tail = scaled_tail(abs(z)) * exp(-0.5 * z * z)
    return tail if z < 0 else 1 - tail


@kernel
def _below(outputs: Array, scales: Array, points: Array, values: Array, places: Array) -> Array:
    """The sum over groups of `scales` times the unrestricted distribution function."""
    count, first = outputs.shape[2], 1 + len(points)
    below = np.zeros(count)
    for g in range(len(outputs)):
        of_group = np.empty(count)
        for i in range(count):
            of_group[i] = _BROAD * _normal_cdf(places[0, i] / _BROAD_SCALE)
        for p in range(len(points)):
            for i in range(count):
                of_group[i] += outputs[g, 1 + p, i] * (points[p] <= values[i])
        for k in range(_SIZE):
            weights, means = outputs[g, first + k], outputs[g, first + _SIZE + k]
            widths, at = outputs[g, first + 2 * _SIZE + k], places[COMPONENT_SPACES[k]]
            for i in range(count):
                of_group[i] += weights[i] * _normal_cdf((at[i] - means[i]) / widths[i])
        for i in range(count):
            below[i] += scales[g, i] * of_group[i]
    return below


class NumberLaw(Law):
    def __init__(self, encoder: NumberEncoder, outputs: Array, allowed: Allowed | None) -> None:
        self.blank_chances, self._encoder, self._outputs = outputs[:, 0], encoder, outputs
        self._allowed, self._count = allowed, int(outputs.shape[2])
        self._low, self._high = (np.full(self._count, end) for end in encoder.usual)
        self._exact, self._slack = np.full(self._count, np.nan), np.zeros(self._count)
        if allowed is not None:  # where the rules leave nothing of the usual range, they come first
            low, high = np.fmax(self._low, allowed.low), np.fmin(self._high, allowed.high)
            ends = np.clip(allowed.low, *encoder.limits), np.clip(allowed.high, *encoder.limits)
            self._low, self._high = np.where(low <= high, (low, high), ends)
            start, end = encoder.edges(self._low, self._high)
            nearest = encoder.bins(allowed.exact)[0]
            tidy = np.where(
                np.abs(nearest - allowed.exact) <= allowed.slack, nearest, allowed.exact
            )
            cornered = np.clip(self._low, None, self._high)
            self._exact = np.where(np.isnan(tidy) & (start >= end), cornered, tidy)
            self._slack = 2 * allowed.slack
        self._fixed = ~np.isnan(self._exact)

    def _places(self, low: Array, high: Array) -> tuple[Array, Array]:
        start, end = self._encoder.edges(low, high)
        return to_spaces(self._encoder.spaces, start, False)[0], to_spaces(
            self._encoder.spaces, end, True
        )[0]

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        if self._allowed is not None:
            return self._places(self._low, self._high)
        start, end = self._places(self._low[:1], self._high[:1])
        return start.repeat(self._count, axis=1), end.repeat(self._count, axis=1)

    def _parts(self, low: Array, high: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        """The mass from `low` to `high` of each point, and of each component."""
        points = self._encoder.points[:, None]
        inside = (points >= low) & (points <= high)
        return self._outputs[:, 1 : 1 + len(points)] * inside, _masses(self._outputs, *ends)

    @cached_property
    def _totals(self) -> Array:
        points, components = self._parts(self._low, self._high, self._ends)
        return np.asarray(points.sum(axis=1) + components.sum(axis=1) + 1e-300)

    def _is_exact(self, values: Array) -> np.ndarray:
        return np.asarray(np.abs(values - self._exact) <= self._slack)

    def chances(self, values: Array) -> Array:
        cells = self._encoder.cells(values)
        masses, rows = _masses(self._outputs, cells.low, cells.high), np.arange(self._count)
        free = masses.sum(axis=1) + self._outputs[:, 1 + cells.points, rows] * (cells.points >= 0)
        nearest, slack = self._encoder.bins(values)[0], 1e-4 * self._encoder.step
        inside = (nearest >= self._low - slack) & (nearest <= self._high + slack)
        kept = np.where(self._fixed, self._is_exact(values), inside * free / self._totals)
        leaked = (free + masses[:, -1] / _BROAD) / 2
        return np.asarray((1 - LEAK) * kept + LEAK * leaked + 1e-300)

    def log_scales(self, values: Array) -> Array:
        low, high = self._encoder.limits
        scales = np.where(self._is_exact(values), 0.0, self._encoder.log_scales(values))
        return np.where((values < low) | (values > high), -np.inf, scales)

    def between(self, low: Array | float, high: Array | float) -> Array:
        start, end = np.maximum(self._low, low), np.minimum(self._high, high)
        points, components = self._parts(start, end, self._places(start, end))
        shares = ((points.sum(axis=1) + components.sum(axis=1)) / self._totals).mean(axis=0)
        held = (self._exact >= low) & (self._exact <= high)
        return np.where(self._fixed, held, np.minimum(shares, 1) * (start <= end))

    def mass(self, region: list[Interval]) -> Array:
        return np.asarray(np.sum([self.between(low, high) for low, high in region], axis=0))

    def below(self, values: Array, *, inclusive: bool) -> Array:
        return self.between(-_FAR, values) if inclusive else 1 - self.between(values, _FAR)

    def _recordable(self, values: Array, low: Array, high: Array) -> Array:
        """The nearest value that can be recorded, kept within the ends."""
        encoder = self._encoder
        if encoder.step or len(encoder.levels):
            (start, end), inset = encoder.edges(low, high), 1e-3 * encoder.step
            low, high = start + inset, np.nextafter(end - inset, -np.inf)
        return np.where(self._fixed, self._exact, encoder.bins(np.clip(values, low, high))[0])

    def quantiles(self, probabilities: Array) -> Array:
        """By bisection on the normal score."""
        encoder, spaces = self._encoder, np.zeros(self._count, np.int64)
        scales = 1 / (len(self._outputs) * self._totals)

        def cdf(values: Array, places: Array) -> Array:
            return _below(self._outputs, scales, encoder.points, values, places)

        base, quantiles = cdf(np.nextafter(self._low, -np.inf), self._ends[0]), []
        for wanted in probabilities.T:
            low, high = self._ends[0][0], self._ends[1][0]
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                values = encoder.value_at(spaces, middle)
                short = cdf(values, to_spaces(encoder.spaces, values, True)[0]) - base < wanted
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            ends = encoder.value_at(spaces, low), encoder.value_at(spaces, high)
            values = ends[1]
            if (
                len(encoder.masses) and not encoder.step
            ):  # land on a point mass, and not just beside it
                nearest = encoder.masses[encoder.masses[:-1].searchsorted(ends[0])]
                values = np.where((ends[0] <= nearest) & (nearest <= ends[1]), nearest, values)
            quantiles.append(self._recordable(values, self._low, self._high))
        return np.array(quantiles).reshape(-1, self._count).T

    def best(self) -> Array:
        return self.quantiles(np.full((self._count, 1), 0.5))[:, 0]

    def centre(self) -> Array:
        """A rough mean, at a twelfth of the cost."""
        return self.mean(np.zeros(1))

    def mean(self, nodes: Array = _MEAN_NODES) -> Array:
        """By quadrature on each component, with the mass outside the range moved to its ends."""
        encoder, first = self._encoder, 1 + self._encoder.point_count
        weights, means, scales = np.split(self._outputs[:, first:], 3, axis=1)
        spaces = np.broadcast_to(COMPONENT_SPACES[:, None], means.shape).ravel()
        total = encoder.points @ self._outputs[:, 1:first]
        for node in nodes:
            values = encoder.value_at(spaces, (means + node * scales).ravel()).reshape(means.shape)
            total += (weights * np.clip(values, self._low, self._high)).sum(axis=1) / len(nodes)
        return np.where(
            self._fixed, self._exact, np.clip(total.mean(axis=0), self._low, self._high)
        )

    def draw(self, rng: np.random.Generator, region: list[Interval] | None = None) -> Array:
        low, high, ends, rows = self._low, self._high, self._ends, np.arange(self._count)
        if region is not None:
            masses = np.array([self.between(*piece) for piece in region]).T
            start, end = np.array(region)[choose(masses, rng.random(self._count))].T
            low, high = np.maximum(low, start), np.minimum(high, end)
            ends = self._places(low, high)
        points, components = self._parts(low, high, ends)
        chosen = choose(np.r_[points[0], components[0]].T, rng.random(self._count))
        k = np.clip(chosen - points.shape[1], 0, _SIZE)
        drawn_components, first = np.minimum(k, _SIZE - 1), 1 + points.shape[1]
        means = np.where(k == _SIZE, 0, self._outputs[0, first + _SIZE + drawn_components, rows])
        scales = np.where(
            k == _SIZE, _BROAD_SCALE, self._outputs[0, first + 2 * _SIZE + drawn_components, rows]
        )
        spaces = np.r_[COMPONENT_SPACES, 0][k]
        a, b = ((end[spaces, rows] - means) / scales for end in ends)
        flip = np.where(a > 0, -1.0, 1.0)  # the lower tail keeps its precision
        start, end = special.ndtr(flip * a), special.ndtr(flip * b)
        z = flip * np.clip(special.ndtri(start + rng.random(self._count) * (end - start)), -38, 38)
        values = self._encoder.value_at(spaces, means + scales * z)
        values = np.where(
            chosen < first - 1,
            np.r_[self._encoder.points, 0][np.minimum(chosen, first - 1)],
            values,
        )
        return self._recordable(values, low, high)

    def tails(self, values: Array) -> Array:
        nearest = np.where(self._is_exact(values), self._exact, self._encoder.bins(values)[0])
        inner = np.minimum(self.between(-_FAR, nearest), self.between(nearest, _FAR))
        scores = np.abs(to_spaces(self._encoder.spaces, values, True)[0][0])
        least = LEAK * special.ndtr(-scores / _BROAD_SCALE) + 1e-300
        return np.asarray(np.clip(2 * inner, least, 1))

    def expected(self, coverage: float) -> list[list[float]]:
        levels = np.tile([(1 - coverage) / 2, (1 + coverage) / 2], (self._count, 1))
        return list(self.quantiles(levels).tolist())
