"""Some of a typed model's columns, given values, ranges or labels of others.

Answers come from the joint law by importance sampling. Where too many columns are hidden for
that, they come from the masked networks alone, and say so in their `method`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from densiflow._errors import Notice, QueryError, UnsupportedError, quoted
from densiflow._learned import joint
from densiflow._learned.axes import NumberAxis
from densiflow._learned.conditionals import Partial
from densiflow._learned.joint import LEARNED
from densiflow._learned.laws import Law, choose
from densiflow._learned.particles import Particles, Regions, leading, log_mean, weighed
from densiflow._learned.whole import WholeTable
from densiflow._models.summary import Summary
from densiflow._queries.answers import Answer
from densiflow._queries.points import as_query_table
from densiflow._queries.rows import unknown_values
from densiflow._queries.view import View, is_range, mesh, on_mesh, probabilities_in, rng_for
from densiflow._schema.base import Interval
from densiflow._tables.table import Table
from densiflow._tables.writing import as_array
from densiflow._types import Array

_DRAWS, _POINT_DRAWS, _GRID_DRAWS = 8192, 256, 16
_CANDIDATES = 6  # proposals, of which one becomes a sample
_LEAST_PASSING = 0.03
_MOST_HIDDEN = 24  # each hidden column adds noise to the weights
_RAREST, _FEW_DRAWS = 1e-9, 100
_VALUES_AT_ONCE = 1 << 21


def _shares(log_weights: Array) -> Array:
    return np.asarray(special.softmax(np.maximum(log_weights, -1e300), axis=-1))


def _overlap(first: list[Interval], second: list[Interval]) -> list[Interval]:
    pieces = ((max(a, c), min(b, d)) for a, b in first for c, d in second)
    return [(low, high) for low, high in pieces if low <= high]


class TypedView(View):
    def __init__(
        self,
        whole: WholeTable,
        summary: Summary,
        given: Mapping[str, Any],
        columns: Sequence[str] | None,
    ) -> None:
        self._choose(summary, given, columns)
        self._table, self._laws, self._schema = whole, whole.conditionals, summary.layout
        self._start, self._regions = (
            np.full(self._laws.dimension, np.nan),
            dict[int, list[Interval]](),
        )
        for name, value in given.items():
            j, kind = self._index(name), self._schema.types[name]
            if is_range(value):
                self._regions[j] = kind.region(name, value)
            elif value is None or math.isnan(own := kind.encode_cells(name, [value])[0]):
                raise QueryError(f"The given value of {quoted([name])} is blank. Leave it out.")
            else:
                self._start[j] = own
        self._given_columns = np.flatnonzero(~np.isnan(self._start)).tolist()
        for j in self._given_columns:
            axis = self._laws.axes[j]
            if (
                isinstance(axis, NumberAxis)
                and not axis.limits[0] <= self._start[j] <= axis.limits[1]
            ):
                raise QueryError(
                    f"The given {quoted([self._schema.modelled[j]])} is outside its bounds."
                )
        if self._laws.broken(self._start[None])[0]:
            raise QueryError(
                "The given values break one of the model's `rules`, so no row has them."
            )

    def _index(self, name: str) -> int:
        if name not in self._schema.modelled:
            raise UnsupportedError(
                f"Column {quoted([name])} is an id, which is not modelled. Ask about another, or "
                "fit it as a `category`."
            )
        return self._schema.modelled.index(name)

    def _can_weigh(self, columns: Sequence[int]) -> bool:
        said = {*self._given_columns, *self._regions, *columns}
        return len(leading(self._laws, list(said))) - len(said) <= _MOST_HIDDEN

    def _particles(self, regions: Regions, count: int, seed: int, *, by_chain: bool) -> Particles:
        start, late = np.tile(self._start, (count, 1)), self._late(regions)[0] if by_chain else []
        return weighed(self._laws, start, regions, seed, by_chain=by_chain, late=late)

    def _late(self, regions: Regions) -> tuple[list[int], float]:
        """The ranged columns that rules derive from others, and the share of draws that meet them.

        Drawn first, a total would fix its last part, and miss that part's point masses. So its
        parts are drawn and it is checked, unless too few draws would pass.
        """
        derived = {after for rule in self._laws.rules for _, after in rule.precedences}
        if late := [j for j in regions if j in derived and self._laws.axes[j].component_count]:
            probe = weighed(self._laws, np.tile(self._start, (512, 1)), regions, 0, late=late)
            if (share := float(np.isfinite(probe.log_weights).mean())) > _LEAST_PASSING:
                return late, share
        return [], 1.0

    @cached_property
    def _pool(self) -> tuple[Particles, bool]:
        """Particles that meet the condition, and whether the chain weighed them."""
        by_chain = self._can_weigh(())
        found = self._particles(self._regions, _DRAWS, 0, by_chain=by_chain)
        if not log_mean(found.log_chances)[0] > math.log(_RAREST):
            names = quoted(self._schema.modelled[j] for j in self._regions)
            raise QueryError(
                f"The model gives the condition on {names} a probability below {_RAREST:g}: it is "
                "outside the data's range, or against one of the `rules`. Widen it."
            )
        if (_shares(found.log_weights) ** 2).sum() > 1 / _FEW_DRAWS:
            return found._replace(log_weights=found.log_chances), False
        return found, by_chain

    @property
    def _is_conditioned(self) -> bool:
        return bool(self._regions or self._given_columns)

    @property
    def _by_chain(self) -> bool:
        return not self._is_conditioned or self._pool[1]

    def _completed(self, values: Array, rng: np.random.Generator, last: int | None = None) -> Array:
        if self._by_chain:
            return joint.sample(
                self._laws, values, rng, np.zeros(self._laws.dimension, bool), last=last
            )
        return joint.draw_unknown(self._laws, values, rng, () if last is None else [last])

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        found = []
        for j in self._given_columns:
            axis = self._laws.axes[j]
            if (
                isinstance(axis, NumberAxis)
                and not axis.usual[0] <= self._start[j] <= axis.usual[1]
            ):
                message = (
                    "The given values lie far from the data, so the answer is an extrapolation."
                )
                found = [Notice("far-condition", message)]
        if (
            self._regions
            and (draws := 1 / (_shares(self._pool[0].log_weights) ** 2).sum()) < _FEW_DRAWS
        ):
            message = f"The estimate is worth only {draws:.0f} draws; its error may be understated."
            found.append(Notice("few-draws", message))
        return tuple(found)

    @cached_property
    def _asked(self) -> list[int]:
        return [j for j, name in enumerate(self._schema.modelled) if name in self.columns]

    @property
    def integrates(self) -> bool:
        said = [*self._given_columns, *self._asked]
        return bool(self._regions) or len(leading(self._laws, said)) > len(said)

    def _evidence(self, points: Array, draws: int) -> tuple[Array, Array]:
        """The joint law's log-density of each complete point together with the condition."""
        step = max(_VALUES_AT_ONCE // (draws * self._laws.dimension), 1)
        parts, late = [(np.empty(0), np.empty(0))], self._late(self._regions)[0]
        for start in range(0, len(points), step):
            rows = np.fmax(points[start : start + step], self._start).repeat(draws, axis=0)
            parts.append(
                log_mean(
                    weighed(self._laws, rows, self._regions, start, late=late).log_weights.reshape(
                        -1, draws
                    )
                )
            )
        values, errors = map(np.concatenate, zip(*parts, strict=True))
        return values, errors

    def _by_masks(self, points: Array) -> tuple[Array, Array]:
        starts = self._start[None]
        if self._regions:
            pool, places = self._pool[0], (np.arange(2 * _GRID_DRAWS) + 0.5) / (2 * _GRID_DRAWS)
            starts = pool.values[_shares(pool.log_weights).cumsum()[:-1].searchsorted(places)]
        shown = [*self._given_columns, *self._regions]
        starts = np.where(np.isin(np.arange(len(self._start)), shown), starts, np.nan)
        return log_mean(
            np.array(
                [joint.masked_terms(self._laws, np.fmax(points, start), shown) for start in starts]
            ).T
        )

    def _log_density(self, points: Array, draws: int) -> Answer:
        """`points` are encoded rows, unknown outside the view's columns."""
        partial = np.isnan(points[:, self._asked]).any(axis=1)
        if not self._is_conditioned and len(self._asked) in (1, self._laws.dimension):
            whole = len(self._asked) == self._laws.dimension
            values = (
                self._table.log_density(points) if whole else joint.masked_terms(self._laws, points)
            )
            return Answer(
                values,
                np.zeros(len(values)),
                "exact" if whole and not partial.any() else LEARNED,
                (),
            )
        if set(self._regions) & set(self._asked):
            raise QueryError("A density cannot be of a column that is given a range. Leave it out.")
        partial |= not (self._by_chain and self._can_weigh(self._asked))
        values, errors = np.empty(len(points)), np.empty(len(points))
        values[partial], errors[partial] = self._by_masks(points[partial])
        if not partial.all():
            own, doubt = self._evidence(points[~partial], draws if self.integrates else 1)
            total, error = self._condition_evidence
            values[~partial], errors[~partial] = own - total, np.hypot(doubt, error)
        return self._estimated(values, errors, by_chain=not partial.any())

    @cached_property
    def _condition_evidence(self) -> tuple[Array, Array]:
        return log_mean(self._pool[0].log_weights if self._is_conditioned else np.zeros(1))

    def _estimated(self, values: Any, errors: Array, *, by_chain: bool) -> Answer:
        errors = np.where(errors > 1e-12, errors, 0.0)
        method = ("importance-sampling" if errors.any() else "exact") if by_chain else LEARNED
        return Answer(values, errors, method, self.warnings)

    def _encoded(self, points: Any) -> Array:
        """The view's columns of these points."""
        others = [n for n in (*self._schema.types, *self._schema.unused) if n not in self.columns]
        ids = [name for name in self.columns if name not in self._schema.modelled]
        table = as_query_table(points, self.columns, [*others, *ids])
        return self._schema.encode(table, self.columns)

    def log_density(self, points: Any) -> Answer:
        values = self._encoded(points)
        found = self._log_density(values, _POINT_DRAWS)
        return replace(found, warnings=(*found.warnings, *unknown_values(values[:, self._asked])))

    def _meeting_the_condition(self, count: int, rng: np.random.Generator) -> Array:
        """The best of a few proposals for each row, so that no row is a copy of another."""
        pool, by_chain = self._pool
        each = (
            math.ceil(_CANDIDATES / self._late(self._regions)[1])
            if np.ptp(np.maximum(pool.log_weights, -1e300)) > 1e-9
            else 1
        )
        parts, step = [], max(_VALUES_AT_ONCE // (each * self._laws.dimension), 1)
        for start in range(0, count, step):
            size = min(step, count - start)
            found = self._particles(
                self._regions, each * size, int(rng.integers(2**63)), by_chain=by_chain
            )
            chosen = each * np.arange(size) + choose(
                _shares(found.log_weights.reshape(size, each)), rng.random(size)
            )
            values, failed = found.values[chosen], np.isinf(found.log_weights[chosen])
            failed |= self._laws.broken(values)
            values[failed] = pool.values[
                rng.choice(_DRAWS, failed.sum(), p=_shares(pool.log_weights))
            ]
            parts.append(values)
        return np.concatenate(parts)

    def _sample_table(self, count: int, seed: Any, *, blanks: bool, first_row: int = 0) -> Table:
        rng = rng_for(count, seed)
        if not (count and self._is_conditioned):
            values = self._table.sample(count, rng, blanks=blanks)
        else:
            values = self._completed(self._meeting_the_condition(count, rng), rng)
            free = ~np.isin(np.arange(len(self._start)), [*self._given_columns, *self._regions])
            if blanks and (self._table.has_blanks & free).any():
                values = joint.with_blanks(self._laws, values, rng, self._table.has_blanks & free)
        return Table(self._schema.decode(values, self._sampled, first_row))

    def _only(self, question: str) -> int:
        name = self._only_column()
        self._schema.types[name].require_order(name, question)
        return self._index(name)

    def _alone(self, j: int, ask: Callable[[Law, slice], Array], count: int) -> Array:
        """With no condition, a column has the law that its own values show."""

        def run(block: slice) -> Array:
            rows = Partial(self._laws.axes, np.tile(self._start, (block.stop - block.start, 1)))
            return ask(self._laws.law(j, rows, np.zeros((1, len(rows)), np.int64)), block)

        return np.concatenate([np.empty(0), *self._laws.in_blocks(run, count)])

    def _steps(self, j: int) -> tuple[Array, Array, float]:
        """The column's draws in order, their cumulative shares, and how many they are worth."""
        pool = self._pool[0]
        drawn, shares = (
            self._completed(pool.values, np.random.default_rng(0), j)[:, j],
            _shares(pool.log_weights),
        )
        order = np.argsort(drawn)
        return drawn[order], shares[order].cumsum(), float(1 / (shares**2).sum())

    def cdf(self, values: Any) -> Answer:
        j = self._only("distribution function")
        at = self._encoded(values if is_range(values) else [values])[:, j]
        if np.isnan(at).any():
            raise QueryError(f"Row {np.isnan(at).argmax() + 1}: the value is missing.")
        if not self._is_conditioned:
            chances = self._alone(
                j, lambda law, block: law.below(at[block], inclusive=True), len(at)
            )
            return self._estimated(chances, np.zeros(len(at)), by_chain=False)
        drawn, shares, worth = self._steps(j)
        chances = np.minimum(np.r_[0, shares][drawn.searchsorted(at, "right")], 1)
        return self._estimated(
            chances, np.sqrt((chances * (1 - chances) + 1 / worth) / worth), by_chain=self._by_chain
        )

    def quantile(self, probabilities: Any) -> Answer:
        j, wanted = self._only("quantiles"), probabilities_in(probabilities)
        if self._is_conditioned:
            drawn, shares, worth = self._steps(j)
            margin = np.sqrt(wanted * (1 - wanted) / worth)
            low, values, high = drawn[
                shares[:-1].searchsorted([wanted - margin, wanted, wanted + margin])
            ]
        else:
            low = values = high = self._alone(
                j, lambda law, block: law.quantiles(wanted[block, None])[:, 0], len(wanted)
            )
        cells = as_array([self._schema.type_at(j).decode(values)])[:, 0]
        found = self._estimated(cells, (high - low) / 2, by_chain=False)
        return (
            replace(found, method="importance-sampling")
            if self._is_conditioned and self._by_chain
            else found
        )

    def probability(self, box: Mapping[str, Any]) -> Answer:
        self._require_own(box, "The box")
        regions = dict(self._regions)
        for name, side in box.items():
            j, own = (
                self._index(name),
                self._schema.types[name].region(name, side if is_range(side) else [side]),
            )
            regions[j] = _overlap(own, regions[j]) if j in regions else own
        if not all(regions.values()):
            return self._estimated(np.zeros(1), np.zeros(1), by_chain=True)
        if not self._is_conditioned and len(regions) == 1:
            return self._estimated(
                self._alone(j, lambda law, _: law.mass(own), 1), np.zeros(1), by_chain=False
            )
        by_chain = self._by_chain and self._can_weigh(list(regions))
        inside, doubt = log_mean(
            self._particles(regions, _DRAWS, 0, by_chain=by_chain).log_weights[None]
        )
        total, error = (
            self._condition_evidence
            if by_chain or not self._is_conditioned
            else log_mean(self._pool[0].log_chances)
        )
        chance = np.minimum(np.exp(inside - total), 1)
        return self._estimated(chance, chance * np.hypot(doubt, error), by_chain=by_chain)

    def _axis(self, name: str, count: int, interval: Any) -> Array:
        j, kind = self._index(name), self._schema.types[name]
        kind.require_grid(name)
        support, (low, high) = self._schema.supports[j], self._summary.ranges[j]
        if interval is None and support.wraps:
            interval = kind.describe()["start"] + np.array([0, support.cycles[0]])
        if interval is None and low == high:
            return np.array([low])
        values = super()._axis(name, count, interval)
        return np.unique(values.round()) if support.unit else values

    def _on_grid(self, axes: list[Array]) -> Answer:
        points = self._encoded(mesh(axes))
        return on_mesh(
            self._log_density(points, _GRID_DRAWS if len(points) > 1000 else _POINT_DRAWS), axes
        )

    def sample(
        self, count: int, seed: int | np.random.Generator | None = None, *, blanks: bool = True
    ) -> np.ndarray:
        return as_array(self._sample_table(count, seed, blanks=blanks))
