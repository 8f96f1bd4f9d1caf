"""A network before its training: its baseline, its labels' effects, and its first weights."""

import math
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.networks.batch import Batch
from densiflow._conditionals.networks.doubt import label_doubts
from densiflow._conditionals.networks.effects import Effects, spread_of
from densiflow._conditionals.networks.layout import stored_size
from densiflow._conditionals.networks.network import Network
from densiflow._conditionals.networks.regressions import Moments, fit_baseline
from densiflow._marginals.encoders import ColumnEncoder, Encoders
from densiflow._marginals.spaces import SPACES
from densiflow._types import Array, Array32, Indices

MANY_LABELS = 16  # a category with more may have effects
_EFFECT_NATS = 8.0  # the evidence that they need, beyond the logarithm of the categories tried
_NOISE_NATS = 0.02  # a row, that labels' own variances must gain
ROWS_TO_EMBED = 30  # for each label. With fewer, an embedding adds only noise to the effects
_FAINT = 0.3  # of its usual first size, for a column that a trained network begins to read
_WORST_RESIDUAL = 6.0  # deviations, so that one wild row does not make its label wild


def _first_sizes(encoder: ColumnEncoder) -> Array:
    """Of each slot's embedding. Finer features start silent, and many labels faint."""
    if encoder.component_count:
        return np.where(np.arange(encoder.slot_count) < SPACES, 0.6, 0.0)
    return np.full(encoder.slot_count, 0.1 if encoder.slot_count > MANY_LABELS else 1.0)


def _first_weights(
    encoders: Encoders,
    target: int,
    columns: Indices,
    width: int,
    folds: int,
    rng: np.random.Generator,
) -> Array32:
    """The outputs are zero, so it starts from its baseline."""
    of_slots = [_first_sizes(encoders[j]) / math.sqrt(len(columns) + 1) for j in columns]
    of_bias, of_hidden = [0.5], np.full(width, 1 / math.sqrt(max(width, 1)))
    sizes = np.concatenate([*of_slots, of_bias, of_hidden]).repeat(width)
    weights = np.zeros((folds, stored_size(encoders, target, columns, width)), np.float32)
    weights[:, : len(sizes)] = rng.standard_normal((folds, len(sizes)), np.float32) * sizes
    return weights


def _residuals(network: Network, batch: Batch) -> tuple[Array, Array]:
    """(rows, SPACES): what the first fold's regressions leave of the target, clipped and not."""
    inputs, count = batch.inputs, network.predictors.shape[-1]
    tables = network.baselines[0].regressions.reshape(SPACES, -1, count + 2)
    residuals, deviations = np.empty((2, len(inputs.values), SPACES))
    for space, predictors in enumerate(network.predictors[0].astype(int)):
        is_known = inputs.known[:, predictors] & (predictors >= 0)
        own = tables[space, is_known @ 2 ** np.arange(count)]
        centres = (own[:, :count] * inputs.places[:, predictors, space]).sum(axis=1) + own[:, count]
        residuals[:, space] = inputs.places[:, network.target, space] - centres
        deviations[:, space] = own[:, -1]
    most = _WORST_RESIDUAL * deviations
    return residuals.clip(-most, most), residuals.clip(-100 * most, 100 * most)


class _Labelled(NamedTuple):
    """The rows that have both the target and a category."""

    codes: Indices
    residuals: Array
    folds: Indices


def _effects(
    network: Network,
    labelled: dict[int, _Labelled],
    unclipped: dict[int, _Labelled],
    gains: dict[int, float],
    labels: Indices,
) -> Effects | None:
    """Of the candidate whose labels shift the target most; or else of the category whose labels
    differ most in their noise."""

    def fitted(j: int) -> Effects:
        return Effects.fitted(j, *labelled[j], (network.fold_count, int(labels[j])))

    def with_variances(plain: Effects) -> tuple[float, Effects]:
        """With the gain beyond what it must be."""
        rows = unclipped[plain.column]
        own = plain.with_own_variances(*rows)
        gain = (own.log_likelihoods(*rows) - plain.log_likelihoods(*rows)).min()
        return gain - max(_EFFECT_NATS, _NOISE_NATS * len(rows.codes)), own

    best = max(gains, key=gains.__getitem__, default=None)
    is_clear = best is not None and gains[best] > _EFFECT_NATS + math.log(len(gains))
    if best is not None and is_clear and (shifts := fitted(best)).sharpens(*labelled[best]):
        return shifts
    trials = [with_variances(fitted(j)) for j in labelled if labels[j] <= MANY_LABELS]
    gain, effects = max(trials, key=itemgetter(0), default=(0.0, None))
    return effects if effects and gain > 0 and effects.sharpens(*labelled[effects.column]) else None


def _with_labels(network: Network, batch: Batch, candidates: Sequence[int]) -> Network:
    """With any effects of a category, and its doubts about new labels."""
    encoders, known = batch.encoders, batch.inputs.known
    categories = [j for j in sorted({*network.reads, *candidates}) if not encoders.is_number[j]]
    residuals, whole = _residuals(network, batch) if categories else np.empty((2, 0, SPACES))
    folds = np.minimum(batch.folds, network.fold_count - 1)
    labelled, unclipped = {}, {}
    for j in categories:
        if len(rows := np.flatnonzero(known[:, j] & known[:, network.target])):
            codes = batch.values[rows, j].astype(np.int64)
            labelled[j] = _Labelled(codes, residuals[rows], folds[rows])
            unclipped[j] = labelled[j]._replace(residuals=whole[rows])
    spreads = {j: spread_of(rows.codes, rows.residuals) for j, rows in labelled.items()}
    gains = {j: spreads[j].gain.max() for j in candidates if j in spreads}
    effects = _effects(network, labelled, unclipped, gains, encoders.label_counts)
    columns = network.columns
    if effects and effects.column in gains and effects.counts.sum(axis=0).mean() < ROWS_TO_EMBED:
        columns = columns[columns != effects.column]
    network = replace(network, columns=columns, effects=effects)
    doubts = [label_doubts(spreads[j]) if j in spreads else np.zeros(SPACES) for j in network.reads]
    return replace(network, doubts=np.reshape(doubts, (-1, SPACES)))


def untrained(
    batch: Batch,
    moments: Moments,
    target: int,
    columns: Indices,
    candidates: Sequence[int],
    width: int,
    folds: int,
    rng: np.random.Generator,
    *,
    spares: bool,
) -> Network:
    """`candidates` are the categories whose labels may have effects."""
    baseline = np.empty((folds, 0, 0)), np.empty((folds, 0, 1)), np.empty((folds, 0, 1, 1))
    if is_number := batch.encoders.is_number[target]:
        baseline = fit_baseline(moments, target, columns, spares=spares)
    network = Network(target, columns.astype(float), 0, np.zeros((folds, 1), np.float32), *baseline)
    network = _with_labels(network, batch, candidates) if is_number else network
    columns = network.columns.astype(np.int64)
    width = width if len(columns) else 0
    weights = _first_weights(batch.encoders, target, columns, width, folds, rng)
    return replace(network, width=width, weights=weights)


def continued(new: Network, old: Network, encoders: Encoders) -> Network:
    """`new`, with the weights that `old` learned, if it is as wide."""
    if new.width != old.width or not new.width:
        return new

    def embeddings(network: Network) -> tuple[dict[float, Array32], Array32]:
        ends = encoders.slot_counts[network.columns.astype(int)].cumsum() * network.width
        *of_columns, rest = np.split(network.weights, ends, axis=1)
        return dict(zip(network.columns.tolist(), of_columns, strict=True)), rest

    (fresh, _), (learned, rest) = embeddings(new), embeddings(old)
    kept = [learned[j] if j in learned else _FAINT * fresh[j] for j in fresh]
    return replace(new, weights=np.hstack([*kept, rest]))
