"""Gives a flow's columns the ends that the rows call for.

The likelihood hardly notices a ten-thousandth of the mass, so it leaves the far tails to whatever
the maps happen to do there. One more spline, after the column maps, is the identity over the bulk
of the rows. Beyond, it carries the wanted quantiles onto the flow's own. Being a column map, it
changes no dependence between the columns. An end is one of three kinds:

- A heavy tail follows the estimate of `extremes`.
- At a bound that the rows reach, the density is level.
- Any other end of a joint chain is tapered. Its layers' scales multiply unchecked where no row has
  been, so there its tail is made to fall at least exponentially.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from densiflow._continuous.densities.blend import Blend
from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.affine import Affine
from densiflow._continuous.maps.base import ColumnMap
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.triangular import Triangular
from densiflow._methods.auto.blending import TOKEN_WEIGHT
from densiflow._methods.auto.extremes import upper_tail
from densiflow._methods.auto.far_quantiles import FarQuantiles, far_quantiles
from densiflow._methods.auto.stretches import STEEPEST, Stretch, Stretches, spline_of, through
from densiflow._methods.standard_rows import StandardRows
from densiflow._numerics.threads import in_parallel
from densiflow._types import Array

_SIGNS = (-1.0, 1.0)  # of a lower end, and an upper one
_FALLS = np.array([0, 0.7, 1.5, 2.5, 4, 6, 8, 10, 12.5, 15, 18])  # of a tail's log chance

_TAIL_SHARE = 0.04  # of the rows, beyond which a heavy tail is replaced
_LEVEL_ROWS, _LEVEL_SHARES = 40, (0.03, 0.15)  # next to a bound: so many, within these shares
_SIGNIFICANT = 2.5  # standard errors, by which the rows must show a density not to be level
# The nats that the rows may lose by the ends. They lose more where a column is all but a function
# of others, whose ends would have to move with it. Its end then starts beyond the last row.
_BEARABLE, _BEARABLE_PER_CELL = 3.0, 0.002
_WORST_ROW = 1.5  # nats: a flow clings to its few outermost rows, which must not decide
_CHECKED_ROWS = 20_000

# Of a taper, in units of the outermost rows' mean excess, in which an exponential tail falls a nat:
_MARGIN = 3.5  # beyond the last row, where new rows still land and the chain should keep its shape
_ROOM_PER_NAT = 0.5  # about what a normal tail needs that far out


class Resample(NamedTuple):
    counts: Array
    rng: np.random.Generator


class End(NamedTuple):
    quantiles: Array  # at each of the falls, in the units of the standard rows
    tail_index: float  # of a Pareto tail; 0 if all moments exist


def _heavy_end(values: Array, counts: Array) -> tuple[Array, float] | None:
    if (tail := upper_tail(values, counts)) is None or not tail.is_heavy:
        return None
    return tail.quantiles(min(_TAIL_SHARE, tail.share / 2) * np.exp(-_FALLS)), tail.index


def _possible_end(values: Array, counts: Array, resample: Resample) -> tuple[Array, float] | None:
    """Its shape is drawn from the posterior: a resample alone has nothing beyond the last row."""
    if (tail := upper_tail(values, counts, resample.counts)) is None:
        return None
    tail = tail.drawn(resample.rng)
    return tail.quantiles(tail.share / 2 * np.exp(-_FALLS)), tail.index


def _level_end(distances: Array, counts: Array) -> Array | None:
    """Distances from a bound, if the chance of being within one is proportional to it."""
    order = np.argsort(distances)
    distances, counts = distances[order], counts[order]
    within = counts.cumsum() / counts.sum()
    share = np.clip(_LEVEL_ROWS / counts.sum(), *_LEVEL_SHARES)
    start, tested = within.searchsorted([share, 2 * share])
    if start < 3 or distances[start // 2] == 0:
        return None
    # Where the density is level, these logarithms are standard exponential.
    logs = np.log(distances[tested] / np.maximum(distances[:tested], 1e-4 * distances[tested]))
    mean = np.average(logs, weights=counts[:tested])
    if abs(math.log(mean + 1e-300)) * math.sqrt(counts[:tested].sum()) > _SIGNIFICANT:
        return None
    return np.asarray(distances[start] * np.exp(-_FALLS))


def _end(data: StandardRows, j: int, side: int, resample: Resample | None) -> End | None:
    sign, limit = _SIGNS[side], data.limits[j, side]
    values, wanted = sign * data.dequantised[:, j], None
    if not np.isfinite(limit):
        wanted = (
            _possible_end(values, data.weights, resample)
            if resample
            else _heavy_end(values, data.weights)
        )
    elif (distances := _level_end(sign * limit - values, data.weights)) is not None:
        wanted = sign * limit - distances, 0.0
    if wanted is None:
        return None
    quantiles, index = wanted
    return End(_moved(data.maps, j, sign * quantiles), index)


def _moved(maps: tuple[ColumnMap, ...], j: int, values: Array) -> Array:
    if not maps:
        return values
    return Chain(tuple(part.select([j]) for part in maps)).forward(values[:, None])[0][:, 0]


def _following(knots: Array, start: float, own: FarQuantiles) -> Stretch | None:
    """The stretch onto the flow's own quantiles, of the wanted ones from `start` on."""
    first_fall = np.interp(start, knots, _FALLS)
    falls = first_fall + _FALLS[first_fall + _FALLS <= _FALLS[-1]]
    knots = np.interp(falls, _FALLS, knots)
    return through(knots, own(knots[0], falls - first_fall))


def _taper(rows: Array, own: FarQuantiles) -> Stretch | None:
    outermost = np.sort(rows)[-math.isqrt(len(rows)) - 2 :]
    mean_excess = max(np.mean(outermost[1:] - outermost[0]), 1e-3 * rows.std(), 1e-9)
    knots = outermost[-1] + mean_excess * (_MARGIN + _ROOM_PER_NAT * _FALLS)
    secants = np.diff(own(knots[0], _FALLS)) / np.diff(knots)
    secants = np.maximum.accumulate(np.clip(secants, 1, STEEPEST / 2))
    return through(knots, np.r_[0, np.cumsum(secants * np.diff(knots))])


def _bearable(stretches: Stretches, flow: Flow, rows: Array, counts: Array) -> Stretches:
    """All, unless the rows lose too much by them. The costliest are then left out."""
    n = flow.dimension
    is_beyond = {(j, sign): sign * rows[:, j] > s.knots[0] for (j, sign), s in stretches.items()}
    before, most = flow.log_density(rows), _BEARABLE + _BEARABLE_PER_CELL * n * counts.sum()

    def loss(ends: list[tuple[int, float]]) -> float:
        some = np.any([is_beyond[end] for end in ends], axis=0)
        moved, log_det = spline_of({end: stretches[end] for end in ends}, n).forward(rows[some])
        losses = before[some] - flow.log_density(moved) - log_det
        return float(counts[some] @ np.minimum(losses, _WORST_ROW))

    kept = list(stretches)
    if kept and not loss(kept) <= most:
        kept.sort(key=lambda end: loss([end]))
        while kept and not loss(kept) <= most:
            kept = kept[: len(kept) * 3 // 4]
    return {end: stretches[end] for end in kept}


@dataclass(frozen=True)
class Ends:
    data: StandardRows
    wanted: list[tuple[End | None, End | None]]  # of each column: the lower, and the upper
    are_drawn: bool  # and so are not meant to suit the rows best

    @classmethod
    def of(cls, data: StandardRows, resample: Resample | None = None) -> "Ends":
        columns = range(data.dimension)
        return cls(
            data,
            [(_end(data, j, 0, resample), _end(data, j, 1, resample)) for j in columns],
            bool(resample),
        )

    @property
    def indices(self) -> Array:
        return np.array([[end.tail_index if end else 0.0 for end in pair] for pair in self.wanted])

    @property
    def _checked(self) -> slice:
        return slice(None, None, len(self.data.points) // _CHECKED_ROWS + 1)

    def _knots(self, column_maps: tuple[ColumnMap, ...]) -> dict[tuple[int, float], Array]:
        """The wanted quantiles behind these maps, by column and sign, and times that sign."""
        knots: dict[tuple[int, float], Array] = {}
        for sign, ends in zip(_SIGNS, zip(*self.wanted, strict=True), strict=True):
            wanted = np.column_stack([end.quantiles if end else 0 * _FALLS for end in ends])
            wanted = Chain(column_maps).forward(wanted)[0] if column_maps else wanted
            knots |= {(j, sign): sign * wanted[:, j] for j, end in enumerate(ends) if end}
        return knots

    def _given_to_flow(self, flow: Flow, shares: Array, rng: np.random.Generator) -> Flow:
        """`shares` are how far it answers for each of the checked rows."""
        column_maps, rest = flow.chain.split()
        is_joint = any(isinstance(part, Triangular) for part in rest)
        if not (is_joint or any(map(any, self.wanted))):
            return flow
        n, inner = flow.dimension, Flow.of(*rest)
        own, rows = far_quantiles(inner, rng), self.data.points
        rows = Chain(column_maps).forward(rows)[0] if column_maps else rows
        counts = shares * self.data.weights[self._checked]
        knots = self._knots(column_maps)
        whole = {end: s for end in knots if (s := _following(knots[end], -np.inf, own(*end)))}
        stretches = (
            whole if self.are_drawn else _bearable(whole, inner, rows[self._checked], counts)
        )
        for j, sign in product(range(n), _SIGNS):
            stretch = stretches.get((j, sign))
            if not stretch and (j, sign) in knots:
                stretch = _following(knots[j, sign], (sign * rows[:, j]).max(), own(j, sign))
            if not stretch and is_joint:
                stretch = _taper(sign * rows[:, j], own(j, sign))
            if stretch:
                stretches[j, sign] = stretch
        if flow.closed_form:
            return Flow.of(*column_maps, spline_of(stretches, n), *rest)
        # This ends the leading column maps, behind which integrals need a law of about unit scale.
        identity = Affine(np.zeros(n), np.eye(n))
        return Flow.of(*column_maps, identity, spline_of(stretches, n), *rest)

    def given_to(self, blend: Blend, rng: np.random.Generator) -> Blend:
        """A token member is there for its own heavy tails, so it keeps them."""
        shares = np.zeros((len(blend.members), 1))
        if any(map(any, self.wanted)):
            terms = blend.log_terms(self.data.points[self._checked])
            shares = special.softmax(np.maximum(terms, -1e300), axis=0)
        rngs = rng.spawn(len(blend.members))

        def member(k: int) -> Flow:
            flow = blend.members[k]
            assert isinstance(flow, Flow)
            is_token = blend.weights[k] < 2 * TOKEN_WEIGHT
            return flow if is_token else self._given_to_flow(flow, shares[k], rngs[k])

        return Blend(blend.weights, tuple(in_parallel(member, range(len(blend.members)))))
