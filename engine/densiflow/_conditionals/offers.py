"""Laws in which a rule singles out a few values: a formula that often holds, a remainder's few
amounts, or the ranks that are left.

Such a cell's law is (1 - W) p + sum_k w_k [value k], where p is its law without them. The w_k are
in proportion to each value's prior times its chance under p. W is what raises the values' total
chance to the rule's share, since p has often learned a part of that.
"""

import numpy as np

from densiflow._conditionals.cell_laws import LEAK
from densiflow._conditionals.laws import Laws
from densiflow._conditionals.number_law import FAR
from densiflow._marginals.intervals import intervals
from densiflow._numerics.choosing import choose
from densiflow._schema.base import Interval
from densiflow._types import Array, Indices

_SAME = 1e-12  # of a value: nearer than this is a float's error


def with_offers(laws: Laws, offers: Array) -> Laws:
    """A value that a strict rule fixes comes first."""
    cells = laws.arrays.cells
    offered = np.flatnonzero((cells["offer_count"] > 0) & np.isnan(cells["exact"]))
    return OfferedLaws(laws, offered, offers[offered]) if len(offered) else laws


class OfferedLaws(Laws):
    def __init__(self, laws: Laws, offered: Indices, offers: Array) -> None:
        super().__init__(laws.encoders, laws.arrays)
        self.offered, self._plain = offered, laws.take(offered)
        cells = self._plain.arrays.cells
        self._slacks = cells["slack"][:, None]
        is_used = np.arange(offers.shape[1]) < cells["offer_count"][:, None]
        self._values = self._recordable(np.where(is_used, offers[..., 0], offers[:, :1, 0]))
        chances = self._for_each_offer().chances(self._values.ravel()).mean(axis=1)
        chances = chances.reshape(is_used.shape) * is_used
        self.learned = learned = np.minimum(chances.sum(axis=1), 1 - 1e-9)
        """The chance that each offered cell's values have without the rule."""
        shares = np.maximum(cells["offered_share"] - learned, 0) / (1 - learned)
        weights = chances * offers[..., 1] + 1e-300 * is_used
        self.weights = weights * (shares / weights.sum(axis=1))[:, None]
        """(offered cells, room)"""
        self._rest = 1 - shares

    def _recordable(self, values: Array) -> Array:
        """Without a float's error, if the column is rounded."""
        columns = self._plain.columns
        for j in np.unique(columns[self.encoders.is_number[columns]]).tolist():
            own = values[columns == j]
            nearest = intervals(self.encoders, j, own.ravel()).nearest.reshape(own.shape)
            is_near = np.abs(nearest - own) <= self._slacks[columns == j]
            values[columns == j] = np.where(is_near, nearest, own)
        return values

    def _for_each_offer(self) -> Laws:
        return self._plain.take(np.arange(len(self.offered)).repeat(self._values.shape[1]))

    def _mixed(self, plain: Array, of_offers: Array) -> Array:
        """In place. `of_offers` has been weighted."""
        rest = self._rest.reshape(-1, *[1] * (plain.ndim - 1))
        plain[self.offered] = rest * plain[self.offered] + of_offers
        return plain

    def _weights_within(self, low: Array | float, high: Array | float) -> Array:
        low, high = self._ends(low, high)[:, self.offered, None]
        return np.asarray(self.weights * ((low <= self._values) & (self._values <= high)))

    def _scored(self, values: Array) -> tuple[Array, Array]:
        chances, terms = super()._scored(values)
        own, before = self._own(values)[self.offered, None], chances[self.offered]
        is_match = np.abs(own - self._values) <= self._slacks + _SAME * np.abs(own)
        leak = np.maximum(self._plain.arrays.cells["exception_share"], LEAK)
        rest = np.maximum(self._rest, leak)
        matched = (self.weights * is_match).sum(axis=1) * (1 - rest) / (1 - self._rest + 1e-300)
        after = np.where(np.isnan(own), 1.0, rest[:, None] * before + matched[:, None])
        chances[self.offered] = after
        # An offered value has a probability, as a point mass does.
        of_others = terms[self.offered] + np.log(after.mean(axis=1) / before.mean(axis=1))
        terms[self.offered] = np.where(is_match.any(axis=1), np.log(after.mean(axis=1)), of_others)
        return chances, terms

    def between(self, low: Array | float, high: Array | float) -> Array:
        return self._mixed(super().between(low, high), self._weights_within(low, high).sum(axis=1))

    def means(self, *, rough: bool = False) -> Array:
        return self._mixed(super().means(rough=rough), (self.weights * self._values).sum(axis=1))

    def probabilities(self) -> Array:
        plain = super().probabilities()
        of_offers = np.zeros((len(self.offered), plain.shape[1]))
        is_label = ~self.encoders.is_number[self._plain.columns]
        rows, places = (self.weights * is_label[:, None]).nonzero()
        of_offers[rows, self._values[rows, places].astype(int)] = self.weights[rows, places]
        return self._mixed(plain, of_offers)

    def quantiles(self, levels: Array) -> Array:
        quantiles = super().quantiles(levels)
        levels = np.broadcast_to(levels, quantiles.shape)[self.offered]
        values, rest = self._values, self._rest[:, None]
        plain_below = self._for_each_offer().between(-FAR, values.ravel()).reshape(values.shape)
        is_below = values[:, None, :] <= values[:, :, None]
        reached = rest * plain_below + (is_below * self.weights[:, None, :]).sum(axis=2)
        # (cells, levels, room): the offers that lie wholly below each level.
        is_passed = reached[:, None, :] < np.minimum(levels, 1 - 1e-9)[:, :, None]
        passed = (is_passed * self.weights[:, None, :]).sum(axis=2)
        following = np.where(is_passed, np.inf, values[:, None, :]).min(axis=2)
        plain_levels = (levels - passed) / np.maximum(rest, 1e-300)
        plain = self._plain.quantiles(np.clip(plain_levels, 0, 1))
        is_plain = ((plain_levels < 1) & (rest > 1e-9)) | np.isinf(following) | np.isnan(levels)
        quantiles[self.offered] = np.where(is_plain, np.minimum(plain, following), following)
        return quantiles

    def draw(self, rng: np.random.Generator, region: list[Interval] | None = None) -> Array:
        plain_laws = Laws(self.encoders, self.arrays)
        drawn, pieces = plain_laws.draw(rng, region), region or [(-FAR, FAR)]
        weights = np.sum([self._weights_within(*piece) for piece in pieces], axis=0)
        of_plain = self._rest * (self._plain.mass(region) if region else 1) + 1e-300
        choices = choose(np.column_stack([weights, of_plain]), rng.random(len(weights)))
        options = np.column_stack([self._values, drawn[self.offered]])
        drawn[self.offered] = options[np.arange(len(options)), choices]
        return drawn

    def tails(self, values: Array) -> Array:
        """A value that is not offered is no likelier than all the others together."""
        own = self._own(values)[self.offered, None]
        is_match = np.abs(own - self._values) <= self._slacks + _SAME * np.abs(own)
        matched = (self.weights * is_match).sum(axis=1, keepdims=True)
        rarer = (self.weights * (self.weights <= matched)).sum(axis=1)
        tails, rest = super().tails(values), np.maximum(self._rest, LEAK)
        of_others = rest * tails[self.offered]
        tails[self.offered] = np.where(is_match.any(axis=1), np.minimum(rest + rarer, 1), of_others)
        return tails
