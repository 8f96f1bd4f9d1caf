"""Some of a typed model's columns, given values, ranges or labels of others.

Answers come from the joint law by importance sampling. Where too many columns are hidden for
that, they come from the masked networks alone, and say so in their `method`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from densiflow._answers import Answer
from densiflow._autoregressive import joint
from densiflow._autoregressive.distribution import WholeTable
from densiflow._autoregressive.evidence import DRAWS, Condition
from densiflow._autoregressive.joint import LEARNED
from densiflow._autoregressive.particles import leading, log_mean
from densiflow._conditionals.columns import Partial
from densiflow._conditionals.laws import Law
from densiflow._errors import Notice, QueryError, UnreadableCellError
from densiflow._lazy import unshared_property
from densiflow._model.points import as_query_table
from densiflow._model.rows import unknown_values
from densiflow._model.summary import Summary
from densiflow._model.view import View, is_range, mesh, on_mesh, probabilities_in, rng_for
from densiflow._schema.base import ErrorType, Interval
from densiflow._tables.table import Table
from densiflow._tables.writing import as_array
from densiflow._types import Array

_POINT_DRAWS, _GRID_DRAWS = 256, 16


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
        self._condition = Condition(self._laws, self._schema, given)

    @unshared_property
    def warnings(self) -> tuple[Notice, ...]:
        return self._condition.warnings

    @unshared_property
    def _asked(self) -> list[int]:
        return [j for j, name in enumerate(self._schema.modelled) if name in self.columns]

    @property
    def integrates(self) -> bool:
        said = [*self._condition.columns, *self._asked]
        return bool(self._condition.regions) or len(leading(self._laws, said)) > len(said)

    def _log_density(self, points: Array, draws: int) -> Answer:
        """`points` are encoded rows, unknown outside the view's columns."""
        partial = np.isnan(points[:, self._asked]).any(axis=1)
        if not self._condition.restricts and len(self._asked) in (1, self._laws.dimension):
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
        if set(self._condition.regions) & set(self._asked):
            raise QueryError("A density cannot be of a column that is given a range. Leave it out.")
        partial |= not (self._condition.by_chain and self._condition.can_weigh(self._asked))
        values, errors = np.empty(len(points)), np.empty(len(points))
        values[partial], errors[partial] = self._condition.by_masks(points[partial])
        if not partial.all():
            own, doubt = self._condition.log_density_with(
                points[~partial], draws if self.integrates else 1
            )
            total, error = self._condition.evidence
            values[~partial], errors[~partial] = own - total, np.hypot(doubt, error)
        return self._estimated(values, errors, by_chain=not partial.any())

    def _estimated(self, values: Any, errors: Array, *, by_chain: bool) -> Answer:
        errors = np.where(errors > 1e-12, errors, 0.0)
        method = ("importance-sampling" if errors.any() else "exact") if by_chain else LEARNED
        return Answer(values, errors, method, self.warnings)

    def _encoded(self, points: Any, error: ErrorType = UnreadableCellError) -> Array:
        """The view's columns of these points."""
        others = [n for n in (*self._schema.types, *self._schema.unused) if n not in self.columns]
        ids = [name for name in self.columns if name not in self._schema.modelled]
        table = as_query_table(points, self.columns, [*others, *ids])
        return self._schema.encode(table, self.columns, error)

    def log_density(self, points: Any) -> Answer:
        values = self._encoded(points)
        found = self._log_density(values, _POINT_DRAWS)
        return replace(found, warnings=(*found.warnings, *unknown_values(values[:, self._asked])))

    def _sample_table(self, count: int, seed: Any, *, blanks: bool, first_row: int = 0) -> Table:
        rng = rng_for(count, seed)
        if not (count and self._condition.restricts):
            values = self._table.sample(count, rng, blanks=blanks)
        else:
            values = self._condition.completed(self._condition.sample(count, rng), rng)
            free = ~np.isin(
                np.arange(len(self._condition.start)),
                [*self._condition.columns, *self._condition.regions],
            )
            if blanks and (self._table.has_blanks & free).any():
                values = joint.with_blanks(self._laws, values, rng, self._table.has_blanks & free)
        return Table(self._schema.decode(values, self._sampled, first_row))

    def _only(self, question: str) -> int:
        name = self._only_column()
        self._schema.types[name].require_order(name, question)
        return self._condition.index(name)

    def _alone(self, j: int, ask: Callable[[Law, slice], Array], count: int) -> Array:
        """With no condition, a column has the law that its own values show."""

        def run(block: slice) -> Array:
            rows = Partial(
                self._laws.encoders, np.tile(self._condition.start, (block.stop - block.start, 1))
            )
            return ask(self._laws.law(j, rows, np.zeros((1, len(rows)), np.int64)), block)

        return np.concatenate([np.empty(0), *self._laws.in_blocks(run, count)])

    def cdf(self, values: Any) -> Answer:
        j = self._only("distribution function")
        at = self._encoded(values if is_range(values) else [values], QueryError)[:, j]
        if np.isnan(at).any():
            raise QueryError(f"Row {np.isnan(at).argmax() + 1}: the value is missing.")
        if not self._condition.restricts:
            chances = self._alone(
                j, lambda law, block: law.below(at[block], inclusive=True), len(at)
            )
            return self._estimated(chances, np.zeros(len(at)), by_chain=False)
        drawn, shares, worth = self._condition.steps(j)
        chances = np.minimum(np.r_[0, shares][drawn.searchsorted(at, "right")], 1)
        return self._estimated(
            chances,
            np.sqrt((chances * (1 - chances) + 1 / worth) / worth),
            by_chain=self._condition.by_chain,
        )

    def quantile(self, probabilities: Any) -> Answer:
        j, wanted = self._only("quantiles"), probabilities_in(probabilities)
        if self._condition.restricts:
            drawn, shares, worth = self._condition.steps(j)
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
            if self._condition.restricts and self._condition.by_chain
            else found
        )

    def probability(self, box: Mapping[str, Any]) -> Answer:
        self._require_own(box, "The box")
        regions = dict(self._condition.regions)
        for name, side in box.items():
            j, own = (
                self._condition.index(name),
                self._schema.types[name].region(name, side if is_range(side) else [side]),
            )
            regions[j] = _overlap(own, regions[j]) if j in regions else own
        if not all(regions.values()):
            return self._estimated(np.zeros(1), np.zeros(1), by_chain=True)
        if not self._condition.restricts and len(regions) == 1:
            return self._estimated(
                self._alone(j, lambda law, _: law.mass(own), 1), np.zeros(1), by_chain=False
            )
        by_chain = self._condition.by_chain and self._condition.can_weigh(list(regions))
        inside, doubt = log_mean(
            self._condition.particles(regions, DRAWS, 0, by_chain=by_chain).log_weights[None]
        )
        total, error = (
            self._condition.evidence
            if by_chain or not self._condition.restricts
            else log_mean(self._condition.pool[0].log_chances)
        )
        chance = np.minimum(np.exp(inside - total), 1)
        return self._estimated(chance, chance * np.hypot(doubt, error), by_chain=by_chain)

    def _axis(self, name: str, count: int, interval: Any) -> Array:
        j, kind = self._condition.index(name), self._schema.types[name]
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
