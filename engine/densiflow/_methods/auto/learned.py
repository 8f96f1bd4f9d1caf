"""The learned conditional maps, for a table that has more rows than the search could use."""

from functools import partial

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.density import Autoregressive
from densiflow._autoregressive.trainer import StreamedBatches, Trainer
from densiflow._conditionals.columns import Conditionals
from densiflow._continuous.densities.base import Density
from densiflow._continuous.densities.rebased import Rebased
from densiflow._continuous.maps.affine import Affine
from densiflow._data.randomness import Purpose
from densiflow._marginals.fitting import fit_encoders
from densiflow._methods.auto.basis import sparser_basis
from densiflow._methods.auto.candidates import Candidate
from densiflow._methods.standard_rows import StandardRows
from densiflow._methods.streamed import StreamedPoints
from densiflow._pace import Pace
from densiflow._schema.base import Support
from densiflow._types import Array, Indices

LEAST_ROWS = 30_000  # on fewer, networks do not repay their training
_AMPLE_ROWS = 120_000  # from so many, they follow bends better than large mixtures
_MANY_COLUMNS = 6  # in fewer, a mixture can still cover the space
_MOST_COLUMNS = 64  # each has its own network
_STILL_GAINING = 0.003  # nats for each column
_HOPELESS = 0.12  # nats for each column; networks that went on to win were under half as far behind
_PROBE_ROWS = 4000  # held out, to compare drafts
_BASIS_ROWS = 100_000  # from which a basis is sought
_WORST_POINT = 20.0  # nats, so that no one row decides
_WHOLE_SHARE = 0.15  # of their rows, those with nothing hidden: an order asks for all subsets
_EPOCHS = 120  # the most. A table of few columns can afford them, and gains from them
_WORK = 1.4  # times a typed fit's, since only long tables get them
_ORDERING_SHARE = 0.25  # of the work: the masked networks only choose the order


def outdo_large_mixtures(rows: int, dimension: int) -> bool:
    """Whether they would follow any bend better than many components do. Clusters, they may not."""
    return rows >= _AMPLE_ROWS and _MANY_COLUMNS <= dimension <= _MOST_COLUMNS


def may_pay(candidates: list[Candidate], dimension: int) -> bool:
    """If cheap candidates did as well as costly ones, the law is simple and has been found."""
    best = max(candidates, key=lambda candidate: candidate.score)
    simple = max(c.score for c in candidates if c.is_simple)
    return 1 < dimension <= _MOST_COLUMNS and best.score > simple + _STILL_GAINING * dimension


class _Draft:
    """Masked networks of the columns, or of their combinations in a basis, and the order that they
    choose. They train on all rows but `held`."""

    def __init__(
        self,
        data: StandardRows,
        basis: Affine | None,
        held: Indices,
        work: float,
        rng: np.random.Generator,
        pace: Pace,
    ) -> None:
        self._basis, folds, n = basis, np.ones(len(data.points), np.int64), data.dimension
        folds[held] = 0
        if data.serial:  # their neighbours would give them away
            folds[np.isin(data.blocks, data.blocks[held])] = 0
        training = np.flatnonzero(folds)[:: len(folds) // 400_000 + 1]
        limits = np.tile([-np.inf, np.inf], (n, 1))
        self._encoders = fit_encoders(
            self._moved(data.points[training]),
            data.weights[training],
            [Support()] * n,
            limits,
            exact=False,
        )
        order, more = rng.permutation(len(folds)), None
        if data.stream:
            more = StreamedBatches.of(
                data.stream, partial(self._batch, StreamedPoints(data, folds, 1, rng))
            )
        shuffled = self._moved(data.points[order]), data.weights[order], folds[order]
        self._trainer = Trainer.of(self._encoders, *shuffled, 1, _WORK * work, rng, more)
        training_pace = pace.part(0, 0.8, time_share=0.6)
        self._masked = self._trainer.masked(range(n), _ORDERING_SHARE, training_pace, _WHOLE_SHARE)
        self._order = self._trainer.order(self._masked, pace.part(0.8, 1))

    def _moved(self, points: Array) -> Array:
        return self._basis.forward(points)[0] if self._basis else points

    def _batch(self, stream: StreamedPoints, k: int) -> tuple[Array, Array, Indices]:
        points, weights, folds = stream.points(k)
        return self._moved(points), weights, folds

    def log_density(self, points: Array) -> Array:
        moved, log_det = self._basis.forward(points) if self._basis else (points, 0.0)
        model = Conditionals(self._encoders, (), tuple(self._masked), ())
        terms = joint.ordered_terms(model, moved, self._order)
        return np.asarray(np.fmax(terms.sum(axis=1) + log_det, -1e6))

    def finished(self, pace: Pace) -> Density:
        chained = self._trainer.chained(
            self._masked, self._order, 1 - _ORDERING_SHARE, pace, _EPOCHS
        )
        density = Autoregressive(Conditionals(self._encoders, (), (), tuple(chained)))
        return Rebased(self._basis, density) if self._basis else density


def _best_draft(
    data: StandardRows,
    held: Indices,
    probe: Indices,
    work: float,
    rng: np.random.Generator,
    pace: Pace,
) -> _Draft:
    """A sparser basis is only a rival, since it blurs any fine detail that the columns have."""
    pace.report(0, "looking for a sparser basis")
    basis_rng, others = data.rng(Purpose.BASIS), np.delete(np.arange(len(data.points)), held)
    some = data.where(basis_rng.permutation(others)[:_BASIS_ROWS])
    basis = None if pace.out_of_time() else sparser_basis(some, basis_rng)
    if basis is None:
        return _Draft(data, None, held, work, rng, pace)
    plain = _Draft(data, None, held, work, rng, pace.part(0, 0.5, time_share=0.5))
    rebased = _Draft(data, basis, held, work, basis_rng, pace.part(0.5, 1))
    gains = rebased.log_density(data.points[probe]) - plain.log_density(data.points[probe])
    return rebased if gains.clip(-_WORST_POINT, _WORST_POINT) @ data.weights[probe] > 0 else plain


def learned_density(
    data: StandardRows,
    held: Indices,
    rival: Array,
    work: float,
    rng: np.random.Generator,
    pace: Pace,
) -> Density | None:
    """One network for each column, trained on all rows but `held`. None if, early on, they are
    too far behind the `rival` scores of those rows to catch up."""
    some = slice(None, None, len(held) // _PROBE_ROWS + 1)
    draft = _best_draft(data, held, held[some], work, rng, pace.part(0, 0.3, time_share=0.4))
    behind = rival[some] - draft.log_density(data.points[held[some]])
    if np.median(behind) > _HOPELESS * data.dimension:
        return None
    return draft.finished(pace.part(0.3, 1))


def label(density: Density) -> str:
    return ("sparser basis, " if isinstance(density, Rebased) else "") + "learned conditional maps"
