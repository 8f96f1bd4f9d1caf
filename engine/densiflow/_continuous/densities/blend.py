"""A weighted sum of densities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densiflow._continuous.densities.base import ConditionalDensity, Density, Estimate
from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.densities.integration import Integrator
from densiflow._continuous.densities.warped import Impossible
from densiflow._continuous.maps.base import ColumnMap
from densiflow._continuous.maps.chain import Chain
from densiflow._numerics.gradients import GradientProgram
from densiflow._numerics.tiles import Program
from densiflow._types import Array


def _sample_each(
    parts: Sequence[Density | ConditionalDensity],
    weights: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    sizes = rng.multinomial(count, weights / weights.sum())
    pairs = zip(parts, sizes, strict=True)
    drawn = np.concatenate([part.sample(int(size), rng) for part, size in pairs if size])
    return drawn[rng.permutation(count)]


def _differentiate_each(
    parts: Sequence[Density | ConditionalDensity], weights: Array, points: Array
) -> tuple[Array, Array]:
    total, gradient = np.full(len(points), -np.inf), np.zeros(points.shape)
    for part, log_weight in zip(parts, np.log(weights), strict=True):
        values, own = part.log_density_and_gradient(points)
        total = np.logaddexp(total, values + log_weight)
        with np.errstate(invalid="ignore"):
            share = np.exp(values + log_weight - total)[:, None]
            gradient = np.where(share > 0, (1 - share) * gradient + share * own, gradient)
    return total, gradient


class _BlendConditional(ConditionalDensity):
    """Each member's weight is multiplied by the density that it gives to the condition."""

    def __init__(self, conditionals: list[ConditionalDensity], log_weights: Array) -> None:
        self.log_evidence = float(np.logaddexp.reduce(log_weights))
        weights = np.exp(log_weights - self.log_evidence)
        self._sections = [s for s, w in zip(conditionals, weights, strict=True) if w > 1e-14]
        self._weights = weights[weights > 1e-14]
        self._doubts = self._weights * [s.evidence_error for s in self._sections]
        self.evidence_error = float(self._doubts.sum())
        draws = np.array([s.effective_draws for s in self._sections])
        variance = (self._weights**2 / draws).sum()
        self.effective_draws = 1 / variance if variance else np.inf

    def _probability(self, estimates: list[Estimate]) -> Estimate:
        values, errors = map(np.array, zip(*estimates, strict=True))
        total = self._weights @ values
        return total, self._weights @ errors + self._doubts @ np.abs(values - total)

    def log_density(self, points: Array, draws: int) -> Estimate:
        total, error = np.full(len(points), -np.inf), np.zeros(len(points))
        for conditional, weight in zip(self._sections, self._weights, strict=True):
            values, errors = conditional.log_density(points, draws)
            values += np.log(weight)
            total = np.logaddexp(total, values)
            with np.errstate(invalid="ignore"):
                share = np.nan_to_num(np.exp(values - total))
            error += share * (errors - error)
        return total, error + self.evidence_error

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        return _differentiate_each(self._sections, self._weights, points)

    def cdf(self, values: Array) -> Estimate:
        return self._probability([conditional.cdf(values) for conditional in self._sections])

    def box(self, low: Array, high: Array) -> Estimate:
        return self._probability([conditional.box(low, high) for conditional in self._sections])

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return _sample_each(self._sections, self._weights, count, rng)


@dataclass(frozen=True, eq=False)
class Blend(Density):
    kind = "blend"
    weights: Array
    members: tuple[Density, ...]

    def check(self) -> None:
        self.require_shapes(weights="k")
        self.require_probabilities(self.weights)
        valid = isinstance(self.members, tuple) and len(self.members) == len(self.weights)
        valid = valid and all(isinstance(member, Density) for member in self.members)
        self.require(valid, "it needs one density for each weight")
        self.require(len({m.dimension for m in self.members}) == 1, "dimensions differ")

    @property
    def dimension(self) -> int:
        return self.members[0].dimension

    @cached_property
    def program(self) -> Program | None:
        flows = [member for member in self.members if isinstance(member, Flow)]
        if len(flows) < len(self.members):
            return None
        members = [flow.program.members[0] for flow in flows]
        return Program(self.dimension, [], members, list(np.log(self.weights)))

    @cached_property
    def gradient_program(self) -> GradientProgram | None:
        flows = [member for member in self.members if isinstance(member, Flow)]
        if len(flows) < len(self.members):
            return None
        pairs = zip(flows, np.log(self.weights).tolist(), strict=True)
        paths = [flow.gradient_program.paths[0]._replace(log_weight=w) for flow, w in pairs]
        return GradientProgram([], paths)

    @property
    def best_chain(self) -> Chain | None:
        chains = (self.members[k].best_chain for k in np.argsort(-self.weights, kind="stable"))
        return next(filter(None, chains), None)

    @property
    def column_maps(self) -> tuple[ColumnMap, ...]:
        return self.members[int(self.weights.argmax())].column_maps

    def terms(self) -> list[tuple[float, Density]]:
        members = zip(self.weights.tolist(), self.members, strict=True)
        return [(weight * w, term) for weight, member in members for w, term in member.terms()]

    @property
    def closed_form(self) -> bool:
        return all(member.closed_form for member in self.members)

    def log_terms(self, points: Array) -> Array:
        """Each member's log-density plus its log weight, with shape (members, points)."""
        values = np.array([member.log_density(points) for member in self.members])
        return np.asarray(values + np.log(self.weights)[:, None])

    def log_density(self, points: Array) -> Array:
        if self.program:
            return self.program.log_density(points)
        return np.asarray(np.logaddexp.reduce(self.log_terms(points)))

    @property
    def has_gradient(self) -> bool:
        return all(member.has_gradient for member in self.members)

    def log_density_and_gradient(self, points: Array) -> tuple[Array, Array]:
        if self.gradient_program:
            return self.gradient_program.log_density_and_gradient(points)
        return _differentiate_each(self.members, self.weights, points)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return _sample_each(self.members, self.weights, count, rng)

    @cached_property
    def _groups(self) -> list[tuple[float, Density | Integrator]]:
        """Flows with no closed form are integrated together, at the cost of one."""
        hard = np.array([m.integrated for m in self.members])
        groups: list[tuple[float, Density | Integrator]]
        groups = [(self.weights[k], self.members[k]) for k in np.flatnonzero(~hard)]
        if hard.any():
            flows, total = [self.members[k] for k in np.flatnonzero(hard)], self.weights[hard].sum()
            groups.append((total, Integrator(flows, self.weights[hard] / total)))
        return groups

    def conditional(self, given: Mapping[int, float], keep: tuple[int, ...]) -> ConditionalDensity:
        conditionals = [group.conditional(given, keep) for _, group in self._groups]
        log_weights = np.log([weight for weight, _ in self._groups])
        log_weights += [conditional.log_evidence for conditional in conditionals]
        possible = np.isfinite(log_weights).any()
        return _BlendConditional(conditionals, log_weights) if possible else Impossible()
