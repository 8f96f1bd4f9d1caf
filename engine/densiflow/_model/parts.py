"""What a model is made of, put together in one way whether it was fitted or loaded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from types import NoneType
from typing import Any

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.distribution import AutoregressiveDistribution
from densiflow._autoregressive.joint_law import JointLaw
from densiflow._autoregressive.smooth import Smooth
from densiflow._conditionals.columns import Conditionals
from densiflow._continuous.classes import ClassBlend
from densiflow._continuous.conditioned import Extent
from densiflow._continuous.densities import Blend, Density
from densiflow._continuous.distribution import ContinuousDistribution, Predictor
from densiflow._data.folds import HashedFolds
from densiflow._data.randomness import Purpose, random_stream
from densiflow._diagnostics.conditional_scorer import ConditionalScorer, OutlierCalibration
from densiflow._diagnostics.density_scorer import DensityScorer, UnseenScores
from densiflow._diagnostics.tail import TailTable
from densiflow._distribution import Distribution, OutlierScorer
from densiflow._drift.context import Context, NetworkContext
from densiflow._drift.judging import Detector
from densiflow._drift.mixture_context import NoContext
from densiflow._drift.reference import Reference
from densiflow._errors import ModelFileError
from densiflow._groups.law import GroupLaw
from densiflow._groups.parts import GroupParts
from densiflow._marginals.encoders import LabelEncoder
from densiflow._model.summary import Summary
from densiflow._model.view import View
from densiflow._part import Part
from densiflow._schema.schema import Schema
from densiflow._types import Array


@dataclass(frozen=True, eq=False)
class TypedParts(Part):
    """All that a typed model stores besides its summary."""

    kind = "whole-table"
    stored_names = (("calibration", "yardstick"),)
    conditionals: Conditionals
    smooth: Smooth | None
    calibration: OutlierCalibration
    blank_shares: Array
    fold_salt: int
    folds_by_content: bool
    fold_block: int = 1

    @property
    def folds(self) -> HashedFolds:
        count = self.conditionals.folds
        return HashedFolds(count, self.fold_salt, self.folds_by_content, self.fold_block)

    def check(self) -> None:
        conditionals = self.conditionals
        valid = isinstance(conditionals, Conditionals) and isinstance(
            self.calibration, OutlierCalibration
        )
        valid = valid and isinstance(self.smooth, Smooth | None) and type(self.fold_salt) is int
        self.require(valid and 0 <= self.fold_salt < 2**52, "a part is of the wrong kind")
        valid = type(self.fold_block) is int and 0 < self.fold_block < 2**52
        self.require(valid, "the folds' block must be a positive whole number")
        targets = [conditional.target for conditional in conditionals.masked]
        whole = (
            targets == list(range(conditionals.dimension))
            and len(conditionals.order) == conditionals.dimension
        )
        self.require(
            whole and self.blank_shares.shape == (conditionals.dimension,), "a column has no law"
        )
        self.calibration.check_against(conditionals)
        if self.smooth:
            self.smooth.check_against(conditionals)


def network_context(schema: Schema, stored: TypedParts) -> NetworkContext:
    return NetworkContext(stored.conditionals, schema, stored.folds)


@dataclass(frozen=True, eq=False)
class ModelParts:
    """`Model` is the public face of this. The rest of the engine works with the parts."""

    summary: Summary
    distribution: Distribution
    scorer: OutlierScorer
    stored: Mapping[str, Any]
    """The parts that go in its file, by their names there."""
    replicates: Sequence[Distribution] = ()
    """Its refits to resamples, if it was fitted with `replicates`."""
    groups: GroupLaw | None = None

    @property
    def schema(self) -> Schema:
        return self.summary.layout

    @cached_property
    def whole(self) -> View:
        """The view of every column, with nothing given."""
        return View(self.summary, self.distribution, {}, None, self.replicates, self.groups)

    @cached_property
    def detector(self) -> Detector | None:
        """Of drift. None if it was stored without a reference."""
        density, reference = self.stored["density"], self.stored.get("drift")
        if reference is None:
            return None
        context: Context = reference.mixture or NoContext(reference.dimension)
        if isinstance(density, TypedParts):
            context = network_context(self.schema, density)
        if len(reference.counts.rules) != len(context.relations):
            raise ModelFileError("The model's reference for drift does not match its rules.")
        return Detector(self.schema, reference, context, self._own_draws)

    def _own_draws(self, count: int) -> Array:
        rng = random_stream(self.summary.seed, Purpose.OWN_DRAWS)
        return self.distribution.sample(count, rng, blanks=True)[:, : len(self.schema.modelled)]


def _require_reference_of(schema: Schema, reference: object) -> None:
    if reference is not None and not (
        isinstance(reference, Reference) and reference.suits(schema.supports)
    ):
        raise ModelFileError("The model's reference for drift does not match its columns.")


def _require_same_labels(conditionals: Conditionals, schema: Schema) -> None:
    counts = [
        len(e.probabilities) if isinstance(e, LabelEncoder) else 0 for e in conditionals.encoders
    ]
    if counts != [support.labels for support in schema.supports]:
        raise ModelFileError("The model's laws do not match its columns.")


def _typed(summary: Summary, all_stored: Mapping[str, Any]) -> ModelParts:
    stored: TypedParts = all_stored["density"]
    conditionals = stored.conditionals
    _require_same_labels(conditionals, summary.layout)
    law = JointLaw(conditionals, stored.smooth, stored.blank_shares)
    folds = stored.folds
    scorer = ConditionalScorer(
        conditionals, stored.calibration, folds, summary.layout, summary.rows
    )
    distribution = AutoregressiveDistribution(law, summary.layout, folds)
    groups = all_stored.get("groups") and GroupLaw(all_stored["groups"], law, summary.layout)
    return ModelParts(summary, distribution, scorer, all_stored, groups=groups)


def _numbers(
    summary: Summary, density: Density, predictors: Mapping[int, Predictor]
) -> ContinuousDistribution:
    schema = summary.layout
    members = len(density.members) if isinstance(density, Blend) else 0
    is_all_numbers = [support.labels for support in schema.supports] == [0] * density.dimension
    if not is_all_numbers or len(schema.classes) not in (0, members):
        raise ModelFileError("The model's density does not match its columns or classes.")
    ranges = np.array(summary.ranges), np.array(summary.central_ranges)
    return ContinuousDistribution(
        density, Extent(schema.modelled, *ranges, summary.limits), predictors
    )


def _untyped(summary: Summary, stored: Mapping[str, Any]) -> ModelParts:
    density, tail, unseen, targets = map(stored.get, ("density", "tail", "unseen", "targets"))
    refits = stored.get("replicates")
    valid = isinstance(unseen, UnseenScores | None) and isinstance(targets, Conditionals | None)
    valid = valid and isinstance(refits, Blend | None)
    if not (valid and isinstance(density, Density) and isinstance(tail, TailTable)):
        raise ModelFileError("The model file holds no density.")
    predictors = {}
    if targets:
        _require_same_labels(targets, summary.layout)
        predictors = {c.target: partial(joint.predict, targets, c.target) for c in targets.masked}

    def with_classes(numbers: ContinuousDistribution) -> Distribution:
        return ClassBlend(numbers) if summary.layout.classes else numbers

    numbers = _numbers(summary, density, predictors)
    replicates = [
        with_classes(_numbers(summary, r, {})) for r in (refits.members if refits else ())
    ]
    scorer = DensityScorer(numbers, tail, unseen)
    return ModelParts(summary, with_classes(numbers), scorer, stored, replicates)


def assembled(summary: Summary, stored: Mapping[str, Any]) -> ModelParts:
    """Raises `ModelFileError` unless the parts belong together."""
    density = stored.get("density")
    _require_reference_of(summary.layout, stored.get("drift"))
    if summary.layout.typed != isinstance(density, TypedParts):
        raise ModelFileError("The model's density does not match its columns.")
    has_groups = summary.layout.typed and summary.layout.grouping_columns
    if not isinstance(stored.get("groups"), GroupParts if has_groups else NoneType):
        raise ModelFileError("The model's groups do not match its columns.")
    if isinstance(density, TypedParts):
        return _typed(summary, stored)
    return _untyped(summary, stored)
