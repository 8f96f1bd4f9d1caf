"""How well a target is predicted in rows that the fit did not see, and what gives it away."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from densiflow._autoregressive import joint
from densiflow._conditionals.columns import Conditionals
from densiflow._errors import Notice, quoted
from densiflow._rules.base import Rule
from densiflow._rules.linear import Identities
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices

_ROWS = 20_000
_LEAST_ROWS = 30  # among fewer, a column can agree with the target by chance
_SUSPECT = 0.25  # of the error of a blind guess: a model that does better is looked into
_GIVEN_AWAY = 0.1  # the same, of one column alone


class TargetScore(NamedTuple):
    """An error is the share of wrong labels, or a number's mean absolute error."""

    column: str
    error: float
    blind_error: float  # of always giving the commonest label, or the median
    giveaways: list[list[str]]  # each is enough by itself

    def fields(self) -> dict[str, Any]:
        return {"error": self.error, "blind_error": self.blind_error}

    def notices(self) -> Iterator[Notice]:
        for names in self.giveaways:
            who = quoted(names) + (" together give" if len(names) > 1 else " alone gives")
            message = (
                f"{who} away {quoted([self.column])}. If that will not be known when you predict, "
                "leave it out with `columns`."
            )
            yield Notice("giveaway", message, columns=tuple(names))


def _errors(truth: Array, guesses: Array | float, *, is_label: bool) -> Array:
    return np.asarray(truth != guesses if is_label else np.abs(truth - guesses), float)


def _tells_alone(column: Array, target: Array, *, is_label: bool, has_order: bool) -> bool:
    """Whether rows that are neighbours in the column, or share its label or its blank, agree far
    better than any two rows. They must be in a random order."""
    order = np.argsort(column, kind="stable")
    keys, sorted_target = np.nan_to_num(column[order], nan=np.inf), target[order]
    errors = _errors(sorted_target[1:], sorted_target[:-1], is_label=is_label)
    chance = _errors(target[1:], target[:-1], is_label=is_label).mean()
    if not has_order:
        errors[keys[1:] != keys[:-1]] = chance
    return bool(errors.mean() < _GIVEN_AWAY * chance)


def _equations_with(j: int, rules: Sequence[Rule]) -> Iterator[list[int]]:
    """The other terms of each."""
    for rule in rules:
        for slopes in rule.slopes if isinstance(rule, Identities) else ():
            if j in (terms := [rule.indices[k] for k in np.flatnonzero(slopes)]):
                yield [k for k in terms if k != j]


def target_score(
    model: Conditionals, schema: Schema, j: int, values: Array, weights: Array, folds: Indices
) -> TargetScore:
    """From fitted rows in a random order."""
    rows = np.flatnonzero(~np.isnan(values[:, j]))[:_ROWS]
    values, weights, truth = values[rows], weights[rows], values[rows, j]
    law = joint.predict(model, j, values, np.array([0.5]), folds[rows])
    if is_label := law.probabilities is not None:
        assert law.probabilities is not None
        guesses = law.probabilities.argmax(axis=1)
        blind = float(np.bincount(truth.astype(int), weights).argmax())
    else:
        assert law.quantiles is not None
        guesses, blind = law.quantiles[:, 0], float(np.median(truth))
    error = np.average(_errors(truth, guesses, is_label=is_label), weights=weights)
    blind_error = np.average(_errors(truth, blind, is_label=is_label), weights=weights)
    giveaways: list[list[int]] = []
    if len(rows) >= _LEAST_ROWS and error < _SUSPECT * blind_error:
        giveaways = [
            [k]
            for k, has_order in enumerate(model.packed.is_number)
            if k != j and _tells_alone(values[:, k], truth, is_label=is_label, has_order=has_order)
        ]
        giveaways = giveaways or list(_equations_with(j, model.rules))
    names = [[schema.modelled[k] for k in columns] for columns in giveaways]
    return TargetScore(schema.modelled[j], float(error), float(blind_error), names)
