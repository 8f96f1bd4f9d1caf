"""Some of a typed model's columns, given values, ranges or labels of others.

Answers come from the joint law by importance sampling. Where too many columns are hidden for
that, they come from the masked networks alone, and say so in their `method`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from densiflow._answers import Answer
from densiflow._autoregressive import joint
from densiflow._autoregressive.evidence import DRAWS, Evidence
from densiflow._autoregressive.joint import LEARNED
from densiflow._autoregressive.joint_law import JointLaw
from densiflow._autoregressive.particles import leading, log_mean
from densiflow._conditionals.columns import Folds
from densiflow._conditionals.laws import Laws
from densiflow._distribution import Conditioned, Given, Regions, density_on_mesh, mesh
from densiflow._errors import Notice, QueryError
from densiflow._schema.base import Interval
from densiflow._schema.schema import Schema
from densiflow._types import Array

_POINT_DRAWS, _GRID_DRAWS = 256, 16  # particles for a point, and for a cell of a large grid
_LARGE_GRID = 1000  # points; among so many, each gets fewer draws


def _overlap(first: list[Interval], second: list[Interval]) -> list[Interval]:
    pieces = ((max(a, c), min(b, d)) for a, b in first for c, d in second)
    return [(low, high) for low, high in pieces if low <= high]


class ConditionedTable(Conditioned):
    def __init__(self, law: JointLaw, schema: Schema, given: Given, columns: Sequence[int]) -> None:
        self._law, self._conditionals, self._columns = law, law.conditionals, list(columns)
        self._evidence = Evidence(law.conditionals, schema, given)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self._evidence.warnings

    @property
    def integrates(self) -> bool:
        said = [*self._evidence.columns, *self._columns]
        return bool(self._evidence.regions) or len(leading(self._conditionals, said)) > len(said)

    def _estimated(self, values: Array, errors: Array, *, by_chain: bool) -> Answer:
        errors = np.where(errors > 1e-12, errors, 0.0)
        # The weights are the chain's. A smooth density in the blend makes the joint law differ a
        # little.
        unless_sampled = "exact" if self._law.smooth is None else LEARNED
        method = (
            ("importance-sampling" if errors.any() else unless_sampled) if by_chain else LEARNED
        )
        return Answer(values, errors, method, self.warnings)

    def _log_density(self, points: Array, draws: int) -> Answer:
        evidence, rows = self._evidence, points
        if self._columns != list(range(self._law.dimension)):
            rows = np.full((len(points), self._law.dimension), np.nan)
            rows[:, self._columns] = points
        by_masks, no_errors = np.isnan(points).any(axis=1), np.zeros(len(points))
        if not evidence.restricts and len(self._columns) == self._law.dimension:
            return Answer(
                self._law.log_density(rows), no_errors, LEARNED if by_masks.any() else "exact", ()
            )
        if not evidence.restricts and len(self._columns) == 1:
            return Answer(joint.masked_terms(self._conditionals, rows), no_errors, LEARNED, ())
        if set(evidence.regions) & set(self._columns):
            raise QueryError("A density cannot be of a column that is given a range. Leave it out.")
        by_masks |= not (evidence.by_chain and evidence.can_weigh(self._columns))
        values, errors = np.empty(len(points)), np.empty(len(points))
        values[by_masks], errors[by_masks] = evidence.by_masks(rows[by_masks])
        if not by_masks.all():
            together, error = evidence.log_density_with(
                rows[~by_masks], draws if self.integrates else 1
            )
            alone, alone_error = evidence.log_probability
            values[~by_masks], errors[~by_masks] = together - alone, np.hypot(error, alone_error)
        return self._estimated(values, errors, by_chain=not by_masks.any())

    def log_density(self, points: Array) -> Answer:
        return self._log_density(points, _POINT_DRAWS)

    def rough_log_density(self, points: Array) -> Array:
        return self._log_density(points, _GRID_DRAWS).values

    def density_on_grid(self, axes: list[Array]) -> Answer:
        points = mesh(axes)
        draws = _GRID_DRAWS if len(points) > _LARGE_GRID else _POINT_DRAWS
        return density_on_mesh(self._log_density(points, draws), axes)

    def sample(
        self, count: int, rng: np.random.Generator, columns: Sequence[int], *, blanks: bool
    ) -> Array:
        evidence = self._evidence
        if not (count and evidence.restricts):
            rows = self._law.sample(count, rng, blanks=blanks)
        else:
            rows = evidence.completed(evidence.sample(count, rng), rng)
            may_be_blank = self._law.has_blanks & blanks
            may_be_blank[[*evidence.columns, *evidence.regions]] = False
            if may_be_blank.any():
                rows = joint.with_blanks(self._conditionals, rows, rng, may_be_blank)
        return rows if list(columns) == list(range(self._law.dimension)) else rows[:, list(columns)]

    def _of_marginal(self, j: int, ask: Callable[[Laws, slice], Array], count: int) -> Array:
        """With no condition, a column has the law that its own values show."""

        def run(block: slice) -> Array:
            unknown = np.tile(self._evidence.start, (block.stop - block.start, 1))
            rows, folds = self._conditionals.inputs(unknown), np.zeros((1, len(unknown)), np.int64)
            return ask(self._conditionals.masked_law(j, rows, Folds(folds)), block)

        return np.concatenate([np.empty(0), *self._conditionals.in_blocks(run, count)])

    def cdf(self, values: Array) -> Answer:
        [j] = self._columns
        if not self._evidence.restricts:
            below = self._of_marginal(
                j, lambda law, block: law.below(values[block], inclusive=True), len(values)
            )
            return self._estimated(below, np.zeros(len(values)), by_chain=False)
        drawn, cumulative, draws = self._evidence.empirical_cdf(j)
        below = np.minimum(np.r_[0, cumulative][drawn.searchsorted(values, "right")], 1)
        errors = np.sqrt((below * (1 - below) + 1 / draws) / draws)
        return self._estimated(below, errors, by_chain=self._evidence.by_chain)

    def quantile(self, probabilities: Array) -> Answer:
        [j], count = self._columns, len(probabilities)
        if not self._evidence.restricts:
            values = self._of_marginal(
                j, lambda law, block: law.quantiles(probabilities[block, None])[:, 0], count
            )
            return self._estimated(values, np.zeros(count), by_chain=False)
        drawn, cumulative, draws = self._evidence.empirical_cdf(j)
        margin = np.sqrt(probabilities * (1 - probabilities) / draws)
        levels = [probabilities - margin, probabilities, probabilities + margin]
        low, values, high = drawn[cumulative[:-1].searchsorted(levels)]
        answer = self._estimated(values, (high - low) / 2, by_chain=False)
        return replace(answer, method="importance-sampling") if self._evidence.by_chain else answer

    def probability(self, box: Regions) -> Answer:
        evidence, regions = self._evidence, dict(self._evidence.regions)
        for j, side in box.items():
            regions[j] = _overlap(side, regions[j]) if j in regions else side
        if not all(regions.values()):
            return self._estimated(np.zeros(1), np.zeros(1), by_chain=True)
        if not evidence.restricts and len(regions) == 1:
            [(j, side)] = regions.items()
            mass = self._of_marginal(j, lambda law, _: law.mass(side), 1)
            return self._estimated(mass, np.zeros(1), by_chain=False)
        by_chain = evidence.by_chain and evidence.can_weigh(list(regions))
        particles = evidence.particles(regions, DRAWS, 0, by_chain=by_chain)
        together, error = log_mean(particles.log_weights[None])
        if by_chain or not evidence.restricts:
            alone, alone_error = evidence.log_probability
        else:
            alone, alone_error = log_mean(evidence.pool[0].log_chances)
        probability = np.minimum(np.exp(together - alone), 1)
        return self._estimated(
            probability, probability * np.hypot(error, alone_error), by_chain=by_chain
        )
