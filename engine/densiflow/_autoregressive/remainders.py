"""Gives each of a remainder's values its share of the samples.

A row chooses among them by a prior times its network's law, which tells where each is likely. The
priors are found by iterative proportional fitting, on held-out rows.
"""

from dataclasses import replace

import numpy as np

from densiflow._conditionals.columns import Conditionals, Folds
from densiflow._conditionals.offers import OfferedLaws
from densiflow._rules.base import Rule
from densiflow._rules.formula import Formula
from densiflow._types import Array, Indices

_ROWS, _ROUNDS = 3000, 30
_LEAST = 1e-12  # of the greatest prior


def _balanced(rule: Rule, model: Conditionals, values: Array, folds: Indices) -> Rule:
    if not (isinstance(rule, Formula) and rule.most_offers > 1):
        return rule
    alone = replace(model, rules=(rule,))
    laws = alone.chained_law(rule.subject, alone.inputs(values), Folds.held_out(folds))
    if not isinstance(laws, OfferedLaws):
        return rule
    weights, factors = laws.weights[laws.weights.sum(axis=1) > 0], np.ones(rule.most_offers)
    for _ in range(_ROUNDS if len(weights) else 0):
        chances = weights * factors / (weights @ factors)[:, None]
        factors *= rule.shares / (chances.mean(axis=0) + _LEAST)
        factors = np.maximum(factors / factors.max(), _LEAST)
    return replace(rule, priors=rule.priors * factors)


def with_remainders_balanced(model: Conditionals, values: Array, folds: Indices) -> Conditionals:
    """From fitted rows in a random order."""
    rules = tuple(_balanced(rule, model, values[:_ROWS], folds[:_ROWS]) for rule in model.rules)
    return model if rules == model.rules else replace(model, rules=rules)
