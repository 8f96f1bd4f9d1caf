"""What is given to a typed model: values, ranges or labels, and particles that meet them."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from densiflow._autoregressive import joint
from densiflow._autoregressive.particles import Particles, leading, log_mean, weighed
from densiflow._conditionals.columns import Conditionals
from densiflow._distribution import FAR_CONDITION, Given, Regions, few_draws
from densiflow._errors import Notice, QueryError, quoted
from densiflow._lazy import unshared_property
from densiflow._marginals.encoders import NumberEncoder
from densiflow._numerics.choosing import choose
from densiflow._numerics.watching import in_turn
from densiflow._rules.base import Rule
from densiflow._rules.rule_set import RuleSet
from densiflow._schema.schema import Schema
from densiflow._types import Array

DRAWS = 8192  # particles, for a sampling error of about 1%
_STARTS = 32  # of the particles, those from which the masked networks answer
_CANDIDATES = 6  # proposals, of which one becomes a sample
_LEAST_PASSING = 0.03  # of the draws: with more, a derived column's range is met by rejection
_MOST_HIDDEN = 24  # each hidden column adds noise to the weights
_RAREST = 1e-9  # the least chance of a condition that can still be estimated
_FEW_DRAWS = 100  # effective ones; with fewer, the standard error is itself unreliable
_VALUES_AT_ONCE = 1 << 21  # 16 MB of particles


def _shares(log_weights: Array) -> Array:
    return np.asarray(special.softmax(np.maximum(log_weights, -1e300), axis=-1))


class Evidence:
    def __init__(self, laws: Conditionals, schema: Schema, given: Given) -> None:
        self._conditionals, self._schema, self.regions = laws, schema, given.regions
        self.start = np.full(laws.dimension, np.nan)
        """A row that holds the given values, and is otherwise unknown."""
        self.start[list(given.values)] = list(given.values.values())
        self.columns = sorted(given.values)
        for j in self.columns:
            encoder = self._conditionals.encoders[j]
            if (
                isinstance(encoder, NumberEncoder)
                and not encoder.limits[0] <= self.start[j] <= encoder.limits[1]
            ):
                raise QueryError(
                    f"The given {quoted([self._schema.modelled[j]])} is outside its bounds."
                )
        if self.columns and laws.broken(row := self.start[None])[0]:
            broken = [rule for rule in laws.rules if RuleSet([rule], laws.encoders).broken(row)[0]]
            texts = self._texts_of(broken, self.columns)
            raise QueryError(f"No row has the given values, since they break the rule {texts}.")

    def _texts_of(self, rules: Sequence[Rule], columns: Sequence[int]) -> str:
        """Of the relations that these rules hold, those that most involve these columns."""
        names = {self._schema.modelled[j] for j in columns}
        relations = [relation for rule in rules for relation in rule.describe(self._schema)]
        involved = [r for r in relations if names & set(r["columns"])]
        within = [r for r in involved if names >= set(r["columns"])]
        return " or ".join(repr(relation["text"]) for relation in (within or involved)[:3])

    def can_weigh(self, columns: Sequence[int]) -> bool:
        said = {*self.columns, *self.regions, *columns}
        return len(leading(self._conditionals, list(said))) - len(said) <= _MOST_HIDDEN

    def particles(self, regions: Regions, count: int, seed: int, *, by_chain: bool) -> Particles:
        start, late = np.tile(self.start, (count, 1)), self._late(regions)[0] if by_chain else []
        return weighed(self._conditionals, start, regions, seed, by_chain=by_chain, late=late)

    def _late(self, regions: Regions) -> tuple[list[int], float]:
        """The ranged columns that rules derive from others, and the share of draws that meet them.

        Drawn first, a total would fix its last part, and miss that part's point masses. So its
        parts are drawn and it is checked, unless too few draws would pass.
        """
        derived = {after for rule in self._conditionals.rules for _, after in rule.precedences}
        if late := [
            j for j in regions if j in derived and self._conditionals.encoders[j].component_count
        ]:
            probe = weighed(
                self._conditionals, np.tile(self.start, (512, 1)), regions, 0, late=late
            )
            if (share := float(np.isfinite(probe.log_weights).mean())) > _LEAST_PASSING:
                return late, share
        return [], 1.0

    @unshared_property
    def pool(self) -> tuple[Particles, bool]:
        """Particles that meet the condition, and whether the chain weighed them."""
        by_chain = self.can_weigh(())
        particles = self.particles(self.regions, DRAWS, 0, by_chain=by_chain)
        if not log_mean(particles.log_chances)[0] > math.log(_RAREST):
            names = quoted(self._schema.modelled[j] for j in self.regions)
            rules = self._texts_of(self._conditionals.rules, [*self.columns, *self.regions])
            against = f", or breaks the rule {rules}" if rules else ""
            raise QueryError(
                f"The condition on {names} is all but impossible: it is outside the data's "
                f"range{against}. Widen it."
            )
        if (_shares(particles.log_weights) ** 2).sum() > 1 / _FEW_DRAWS:
            return particles._replace(log_weights=particles.log_chances), False
        return particles, by_chain

    @property
    def restricts(self) -> bool:
        return bool(self.regions or self.columns)

    @property
    def by_chain(self) -> bool:
        return not self.restricts or self.pool[1]

    def completed(self, values: Array, rng: np.random.Generator, last: int | None = None) -> Array:
        if self.by_chain:
            return joint.sample(
                self._conditionals,
                values,
                rng,
                np.zeros(self._conditionals.dimension, bool),
                last=last,
            )
        return joint.draw_unknown(self._conditionals, values, rng, () if last is None else [last])

    @unshared_property
    def warnings(self) -> tuple[Notice, ...]:
        notices: list[Notice] = []
        for j in self.columns:
            encoder = self._conditionals.encoders[j]
            if isinstance(encoder, NumberEncoder):
                low, high = encoder.usual
                notices = notices if low <= self.start[j] <= high else [FAR_CONDITION]
        if self.regions:
            draws = 1 / (_shares(self.pool[0].log_weights) ** 2).sum()
            notices += [few_draws(draws)] if draws < _FEW_DRAWS else []
        return tuple(notices)

    def log_density_with(self, points: Array, draws: int) -> tuple[Array, Array]:
        """The joint law's log-density of each complete point together with the condition."""
        step = max(_VALUES_AT_ONCE // (draws * self._conditionals.dimension), 1)
        late = self._late(self.regions)[0]

        def run(start: int) -> tuple[Array, Array]:
            rows = np.fmax(points[start : start + step], self.start).repeat(draws, axis=0)
            particles = weighed(self._conditionals, rows, self.regions, start, late=late)
            return log_mean(particles.log_weights.reshape(-1, draws))

        parts = [(np.empty(0), np.empty(0)), *in_turn(run, range(0, len(points), step))]
        values, errors = map(np.concatenate, zip(*parts, strict=True))
        return values, errors

    def by_masks(self, points: Array) -> tuple[Array, Array]:
        starts = self.start[None]
        if self.regions:
            pool, places = self.pool[0], (np.arange(_STARTS) + 0.5) / _STARTS
            starts = pool.values[_shares(pool.log_weights).cumsum()[:-1].searchsorted(places)]
        shown = [*self.columns, *self.regions]
        starts = np.where(np.isin(np.arange(len(self.start)), shown), starts, np.nan)

        def run(start: Array) -> Array:
            return joint.masked_terms(self._conditionals, np.fmax(points, start), shown)

        return log_mean(np.array(in_turn(run, list(starts))).T)

    @unshared_property
    def log_probability(self) -> tuple[Array, Array]:
        return log_mean(self.pool[0].log_weights if self.restricts else np.zeros(1))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """The best of a few proposals for each row, so that no row is a copy of another."""
        pool, by_chain = self.pool
        each = (
            math.ceil(_CANDIDATES / self._late(self.regions)[1])
            if np.ptp(np.maximum(pool.log_weights, -1e300)) > 1e-9
            else 1
        )
        step = max(_VALUES_AT_ONCE // (each * self._conditionals.dimension), 1)

        def run(start: int) -> Array:
            size = min(step, count - start)
            particles = self.particles(
                self.regions, each * size, int(rng.integers(2**63)), by_chain=by_chain
            )
            chosen = each * np.arange(size) + choose(
                _shares(particles.log_weights.reshape(size, each)), rng.random(size)
            )
            values, failed = particles.values[chosen], np.isinf(particles.log_weights[chosen])
            failed |= self._conditionals.broken(values)
            values[failed] = pool.values[
                rng.choice(DRAWS, failed.sum(), p=_shares(pool.log_weights))
            ]
            return np.asarray(values)

        return np.concatenate(in_turn(run, range(0, count, step)))

    def empirical_cdf(self, j: int) -> tuple[Array, Array, float]:
        """The column's draws in order, their cumulative shares, and how many they are worth."""
        pool = self.pool[0]
        drawn, shares = (
            self.completed(pool.values, np.random.default_rng(0), j)[:, j],
            _shares(pool.log_weights),
        )
        order = np.argsort(drawn)
        return drawn[order], shares[order].cumsum(), float(1 / (shares**2).sum())
