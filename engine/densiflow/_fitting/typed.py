"""From typed rows to a model, in a straight line: deal folds, encode, find rules, train, calibrate
and assemble."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from densiflow._autoregressive import joint
from densiflow._autoregressive.formula_shares import with_formulas_balanced
from densiflow._autoregressive.joint_law import JointLaw
from densiflow._autoregressive.smooth import Smooth
from densiflow._autoregressive.trainer import StreamedBatches, Trainer, fold_count
from densiflow._conditionals.columns import Conditionals
from densiflow._data.folds import HashedFolds
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._diagnostics.conditional_evidence import conditional_measurements, sample_count
from densiflow._diagnostics.conditional_scorer import OutlierCalibration
from densiflow._diagnostics.report import report_on
from densiflow._diagnostics.targets import target_score
from densiflow._drift.reference import fit_reference
from densiflow._fitting.declared import RuleWishes
from densiflow._fitting.groups import encoders_of, fit_groups, found_rules, optimism
from densiflow._fitting.smooth import ScoredSmooth, fit_smooth
from densiflow._groups.grouped_rows import GroupedRows
from densiflow._groups.law import GroupLaw
from densiflow._groups.nearness import group_distances
from densiflow._marginals.encoders import ColumnEncoder
from densiflow._methods.auto import Auto
from densiflow._model.model import Model
from densiflow._model.parts import TypedParts, assembled, network_context
from densiflow._model.summary import summarise
from densiflow._numerics.means import mean_and_error
from densiflow._pace import Pace
from densiflow._rules.base import Rule
from densiflow._rules.encoded_table import EncodedTable
from densiflow._rules.search import counted_rules, search_rules
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices

_SCORED_ROWS = 20_000  # enough for a standard error of about 0.01 nats
_TARGET_SHARE = 0.6  # of the work, if there is a target
_ROWS_SHARE = 0.4  # of the training's time, if groups follow
_TRAINING_SHARE = 0.95  # of the progress; the rest is calibration


def _streamed_batches(data: Rows, folds: HashedFolds) -> StreamedBatches | None:
    if not (stream := data.stream):
        return None

    def read(k: int) -> tuple[Array, Array, Indices]:
        batch = stream[k]
        return batch.recorded, batch.relative_weights, folds.of(batch.recorded, batch.positions)

    return StreamedBatches.of(stream, read)


def _all_values(data: Rows) -> Iterator[Array]:
    yield data.recorded
    if stream := data.stream:
        yield from (stream[k].recorded for k in range(len(stream)))


def _rules(
    schema: Schema, data: Rows, encoders: Sequence[ColumnEncoder], wishes: RuleWishes, pace: Pace
) -> tuple[Rule, ...]:
    declared = wishes.declared_in(schema, data)

    def search(values: Array) -> list[Rule]:
        return search_rules(EncodedTable(values, schema), declared, wishes.dropped, pace)

    rules = [*declared, *found_rules(schema, data, search)]
    return tuple(counted_rules(rules, _all_values(data), encoders))


def _train(
    trainer: Trainer, data: Rows, folds: Indices, method: Auto, pace: Pace
) -> tuple[Conditionals, ScoredSmooth | None]:
    """Each column given any others; from those, an order; and then each given those before it."""
    encoders, rules = tuple(trainer.held.encoders), trainer.rules
    targets: Sequence[int] = [data.names.index(name) for name in method.target or ()]
    target_share = _TARGET_SHARE if targets else 0.0
    half = (1 - target_share) / 2  # for the masked networks, and again for the chained ones

    masked = trainer.masked(range(len(encoders)), half, pace.part(0.02, half, time_share=half))
    focused = trainer.focused(targets, target_share, pace.part(half, 1 - half, time_share=0.75))
    pace = pace.part(1 - half, 1)
    order = trainer.order(masked, pace.part(0, 0.1, time_share=0.3))
    draft = Conditionals(encoders, rules, tuple(masked), tuple(masked[j] for j in order))
    if scored := fit_smooth(draft, data, folds, method, pace.part(0.1, 0.2, time_share=0.5)):
        order = sorted(order, key=lambda j: j not in scored.smooth.indices)
    chained = trainer.chained(masked, order, half, pace.part(0.2, 1))
    for network in focused:
        masked[network.target] = network
    return Conditionals(encoders, rules, tuple(masked), tuple(chained)), scored


def _blended(
    conditionals: Conditionals, scored: ScoredSmooth | None, data: Rows, folds: Indices
) -> tuple[Smooth | None, Array]:
    """The smooth density with its final weight, and the first rows' held-out log-densities."""
    terms = joint.chain_terms(conditionals, data.recorded[:_SCORED_ROWS], folds[:_SCORED_ROWS])
    if scored is None:
        return None, terms.sum(axis=1)
    smooth, smooth_scores = scored
    weights = data.relative_weights / data.relative_weights.sum()
    smooth = smooth.weighted(smooth_scores, terms[:, smooth.indices].sum(axis=1), weights)
    return smooth, smooth.totals(smooth_scores, terms)


def fit_typed(schema: Schema, data: Rows, method: Auto, wishes: RuleWishes, pace: Pace) -> Model:
    rng = data.rng(Purpose.FOLDS)
    hashed = HashedFolds.chosen(data, fold_count(*data.recorded.shape), rng)
    data = data.where(rng.permutation(len(data.recorded)))  # so that any first rows are a sample
    values, weights = data.recorded, data.relative_weights
    folds = hashed.of(values, data.dealt_by)

    pace.report(0, "looking for rules")
    encoders = encoders_of(schema, data)
    rules = _rules(schema, data, encoders, wishes, pace)

    training_rng, more = data.rng(Purpose.TRAINING), _streamed_batches(data, hashed)
    trainer = Trainer.of(
        encoders, values, weights, folds, hashed.count, method.work, training_rng, more, rules
    )
    share = _ROWS_SHARE if data.grouping else 1.0
    of_rows = pace.part(0, share * _TRAINING_SHARE, time_share=share)
    conditionals, scored = _train(trainer, data, folds, method, of_rows)
    conditionals = with_formulas_balanced(conditionals, values, folds)
    smooth, held_out = _blended(conditionals, scored, data, folds)

    blank_shares = np.array([weights @ np.isnan(column) for column in values.T]) / weights.sum()
    law, groups, grouped = JointLaw(conditionals, smooth, blank_shares), None, None
    if grouping := data.grouping:
        about = values, weights, folds, grouping.membership, method.work
        grouped = GroupedRows(schema, conditionals, *about)
        of_groups = pace.part(share * _TRAINING_SHARE, _TRAINING_SHARE)
        groups, held_out = fit_groups(
            grouped, grouping.dealing, law.has_blanks, held_out, training_rng, of_groups
        )

    pace.report(_TRAINING_SHARE, "checking the model")
    calibration = OutlierCalibration.fitted(conditionals, values, weights, folds, rng)
    count, distances = sample_count(len(values)), None
    if grouped and groups and groups.dealing.is_by_key:
        copier = GroupLaw(groups, law, schema).copier
        samples = copier.sample(count, rng, blanks=True).values
        distances = group_distances(grouped, copier, rng)
    else:
        samples = law.sample(count, rng, blanks=True)
    measured = conditional_measurements(law, data, folds, held_out, samples, rng)
    report = report_on(replace(measured, group_distances=distances), encoders, schema)
    mean, error = mean_and_error(held_out, weights[: len(held_out)], data.blocks[: len(held_out)])
    mean -= optimism(encoders, len(values)) if groups else 0.0

    targets = [
        target_score(conditionals, schema, data.names.index(name), values, weights, folds)
        for name in method.target or ()
    ]

    details = {
        "folds": hashed.count,
        "order": [schema.modelled[j] for j in conditionals.order],
        "smooth_columns": [schema.modelled[j] for j in smooth.indices] if smooth else [],
        "smooth_weight": float(smooth.weight[0]) if smooth else 0.0,
    }
    if targets:
        details["targets"] = {target.column: target.fields() for target in targets}
    giveaways = [notice for target in targets for notice in target.notices()]
    data, score = data.noting(*giveaways, *pace.notices()), (mean, error, len(held_out))
    summary = summarise(schema, data, method.model_dump(), score, details, report)
    stored = TypedParts(
        conditionals,
        smooth,
        calibration,
        blank_shares,
        hashed.salt,
        hashed.by_content,
        hashed.block,
    )
    reference = fit_reference(
        data, schema.supports, summary.ranges, network_context(schema, stored)
    )
    return Model(assembled(summary, {"density": stored, "drift": reference, "groups": groups}))
