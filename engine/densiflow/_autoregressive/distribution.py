"""The law of a whole typed table."""

from dataclasses import dataclass

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.smooth import Smooth
from densiflow._conditionals.columns import Conditionals, Partial
from densiflow._data.folds import folds_of
from densiflow._diagnostics.conditional_scorer import OutlierCalibration, suspects
from densiflow._distribution import EncodedPrediction, EncodedReason, OutlierScores
from densiflow._part import Part
from densiflow._types import Array, Mask


@dataclass(frozen=True, eq=False)
class WholeTable(Part):
    kind = "whole-table"
    conditionals: Conditionals
    smooth: Smooth | None
    yardstick: OutlierCalibration
    blank_shares: Array
    fold_salt: int
    folds_by_content: bool

    def check(self) -> None:
        model = self.conditionals
        valid = isinstance(model, Conditionals) and isinstance(self.yardstick, OutlierCalibration)
        valid = valid and isinstance(self.smooth, Smooth | None) and type(self.fold_salt) is int
        self.require(valid and 0 <= self.fold_salt < 2**52, "a part is of the wrong kind")
        targets = [network.target for network in model.masked]
        whole = targets == list(range(model.dimension)) and len(model.order) == model.dimension
        self.require(whole and self.blank_shares.shape == (model.dimension,), "a column has no law")
        self.yardstick.check_against(model)
        if self.smooth:
            self.smooth.check_against(model)

    @property
    def dimension(self) -> int:
        return self.conditionals.dimension

    @property
    def has_blanks(self) -> Mask:
        return self.blank_shares > 0

    def log_density(self, values: Array) -> Array:
        """Of each row's known cells. The chain serves while the unknown ones come last in it."""
        model, unknown = self.conditionals, np.isnan(values)
        gapped = (np.diff(unknown[:, model.order].astype(int), axis=1) < 0).any(axis=1)
        found = np.empty(len(values))
        found[gapped] = joint.masked_terms(model, values[gapped])
        terms = joint.chain_terms(model, values[~gapped])
        found[~gapped] = terms.sum(axis=1)
        if self.smooth:
            own = self.smooth.log_density(model, values[~gapped][:, self.smooth.indices])
            found[~gapped] = self.smooth.totals(own, terms)
        return found

    def sample(self, count: int, rng: np.random.Generator, *, blanks: bool) -> Array:
        start = np.full((count, self.dimension), np.nan)
        if self.smooth:
            own = np.flatnonzero(rng.random(count) < self.smooth.weight)
            start[own[:, None], self.smooth.indices] = self.smooth.sample(
                self.conditionals, len(own), rng
            )
        return joint.sample(self.conditionals, start, rng, self.has_blanks & blanks)

    def forecast(self, column: int, values: Array, levels: Array) -> EncodedPrediction:
        return joint.forecast(self.conditionals, column, values, levels)

    def fill(self, values: Array, rng: np.random.Generator | None) -> Array:
        model = self.conditionals
        return (
            joint.guess_unknown(model, values)
            if rng is None
            else joint.draw_unknown(model, values, rng)
        )

    def oddness(self, values: Array, fitted_from: int | None, *, explain: bool) -> OutlierScores:
        model = self.conditionals
        folds = model.every_fold(len(values))
        if fitted_from is not None:
            folds = folds_of(
                values,
                fitted_from + np.arange(len(values)),
                model.folds,
                self.fold_salt,
                by_content=self.folds_by_content,
            )[None]

        def run(block: slice) -> tuple[Array, list[list[EncodedReason]]]:
            rows, own = (
                Partial(model.encoders, values[block]),
                np.ascontiguousarray(folds[:, block]),
            )
            scores, cells = self.yardstick.surprisals(model, rows, own)
            return scores, suspects(model, rows, own, cells) if explain else []

        parts = model.in_blocks(run, len(values))
        scores = np.concatenate([np.empty(0), *(own for own, _ in parts)])
        reasons = [row for _, own in parts for row in own] if explain else None
        return OutlierScores(scores, np.exp(-scores), reasons)

    def scores_at(self, tail_probabilities: Array) -> Array:
        return np.asarray(-np.log(np.maximum(tail_probabilities, np.finfo(float).tiny)))
