"""Chooses the columns that each network reads, by what each adds to those already chosen.

A column is summed up by a few standardised numbers: its scores, its commonest labels, its blanks.
Forward selection then regresses the target's on the others'. With n rows, n times the sum of the
squared partial correlations between two columns' summaries is chi-squared if they are unrelated.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.networks.batch import Batch
from densiflow._marginals.encoders import NumberEncoder
from densiflow._types import Array, Indices, Mask

_MOST_ROWS = 20_000
_SUMMARY_CELLS = 12_000_000  # rows times summaries
_SUMMARIES = 4000  # in all, if the columns are so many that each can afford only a few labels
_MOST_LABELS = 12  # the commonest
_LEAST_LABEL_ROWS = 5  # a rarer one would look related to anything by chance
_LEAST_VARIANCE = 1e-3  # of a summary: what is left of it below this is taken as explained
_NEW_VARIANCE = 0.02  # a column with less left only repeats those that were chosen
_LENIENCE = 0.8  # of the score that the best of unrelated columns would reach: a miss costs more
_TELLING = 5.0  # standard errors of a correlation between a column's blanks and another column
_OFTEN_BLANK = 20  # rows


class Ranking(NamedTuple):
    telling: list[int]  # each adds more than chance would to those before it
    others: list[int]  # the likeliest first


def _raw_summaries(batch: Batch, j: int, rows: slice, labels: int) -> Iterator[np.ndarray]:
    encoder, inputs = batch.encoders[j], batch.inputs
    if isinstance(encoder, NumberEncoder):
        score, own = inputs.places[rows, j, 0], inputs.places[rows, j, 1]
        yield from (score, np.abs(score), np.clip(own, -4, 4))
        for cycle in encoder.cycles:
            angles = 2 * np.pi * np.nan_to_num(inputs.values[rows, j]) / cycle
            yield from (np.cos(angles), np.sin(angles))
        labels = min(labels, 2)
    points = batch.intervals(j).points[rows]
    counts = np.bincount(points[inputs.known[rows, j] & (points >= 0)])
    for point in np.argsort(-counts, kind="stable")[:labels]:
        if counts[point] >= _LEAST_LABEL_ROWS:
            yield points == point


def _summaries(batch: Batch, j: int, rows: slice, labels: int) -> Array:
    """(rows, a few), uncorrelated and of variance 1. A column that never varies has one, of 0."""
    known = batch.inputs.known[rows, j]
    raw = np.column_stack([*_raw_summaries(batch, j, rows, labels), known]).astype(float)
    raw[:, :-1] = (raw[:, :-1] - known @ raw[:, :-1] / max(known.sum(), 1)) * known[:, None]
    raw[:, -1] = (known - known.mean()) * ((~known).sum() >= _LEAST_LABEL_ROWS)
    raw /= raw.std(axis=0) + 1e-12
    variances, axes = np.linalg.eigh(raw.T @ raw / len(raw))
    kept = variances > 0.01
    return np.asarray(
        raw @ (axes[:, kept] / np.sqrt(variances[kept])) if kept.any() else 0 * raw[:, :1]
    )


class Relevance:
    def __init__(self, batch: Batch) -> None:
        width = len(batch.encoders)
        labels = int(np.clip(_SUMMARIES // width, 3, _MOST_LABELS))
        rows = slice(int(np.clip(_SUMMARY_CELLS // (4 * width), 2000, _MOST_ROWS)))
        blocks = [_summaries(batch, j, rows, labels).astype(np.float32) for j in range(width)]
        summaries = np.hstack(blocks)
        self._rows = len(summaries)
        self._sizes = np.array([block.shape[1] for block in blocks])
        self._starts = self._sizes.cumsum() - self._sizes
        self._correlations = summaries.T @ summaries / np.float32(self._rows)
        self.telling_blanks = self._telling_blanks(batch.inputs.known[rows], summaries)
        """The columns whose blanks depend on others, the blankest last."""

    def _own(self, j: int) -> slice:
        return slice(self._starts[j], self._starts[j] + self._sizes[j])

    def _telling_blanks(self, known: Mask, summaries: np.ndarray) -> list[int]:
        often, found = np.flatnonzero((~known).sum(axis=0) >= _OFTEN_BLANK), []
        blanks = (known[:, often] - known[:, often].mean(axis=0)) / (
            known[:, often].std(axis=0) + 1e-9
        )
        all_errors = np.abs(blanks.T.astype(np.float32) @ summaries) / math.sqrt(self._rows)
        for j, errors in zip(often.tolist(), all_errors, strict=True):
            errors[self._own(j)] = 0
            found += [j] if errors.max() > _TELLING else []
        return sorted(found, key=lambda j: -known[:, j].sum())

    def ranked(self, target: int, candidates: Indices, most: int) -> Ranking:
        correlations, own = self._correlations, self._own(target)
        shared, variances = correlations[own].copy(), correlations.diagonal().copy()
        factor = np.empty((0, len(correlations)), np.float32)  # Cholesky's, of those chosen
        freedoms = self._sizes[candidates] * self._sizes[target]
        needed = math.sqrt(2 * math.log(len(candidates) + 1)) * _LENIENCE
        is_free, chosen = np.ones(len(candidates), bool), list[int]()
        while True:
            left = np.maximum(variances, _LEAST_VARIANCE)
            squares = (1 / left[own]) @ shared**2 / left
            statistics = np.add.reduceat(squares, self._starts)[candidates] * (
                self._rows - len(factor)
            )
            # Wilson and Hilferty's normal score of a chi-squared
            noise = 2 / (9 * freedoms)
            scores = (np.cbrt(statistics / freedoms) - 1 + noise) / np.sqrt(noise)
            is_telling = is_free & (scores > needed)
            if len(chosen) == most or not is_telling.any():
                likeliest = np.argsort(-scores, kind="stable")
                is_new = np.maximum.reduceat(variances, self._starts)[candidates] > _NEW_VARIANCE
                return Ranking(
                    chosen, candidates[likeliest[(is_free & is_new)[likeliest]]].tolist()
                )
            best = int(np.where(is_telling, statistics - 2 * freedoms, -np.inf).argmax())
            chosen.append(int(candidates[best]))
            is_free[best], block = False, self._own(chosen[-1])
            new = correlations[block] - factor[:, block].T @ factor
            spreads, axes = np.linalg.eigh(new[:, block])
            kept = spreads > _LEAST_VARIANCE
            new = (axes[:, kept] / np.sqrt(spreads[kept])).T @ new
            shared -= new[:, own].T @ new
            variances -= (new**2).sum(axis=0)
            factor = np.vstack([factor, new])
