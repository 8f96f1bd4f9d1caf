"""Gives a formula that often holds, and each of a remainder's values, its share of the samples.

A row chooses among those values by a prior times its network's law, which tells where each is
likely. The priors are found by iterative proportional fitting, on held-out rows.
"""

from dataclasses import replace

import numpy as np

from densiflow._conditionals.columns import Conditionals, Folds
from densiflow._conditionals.offers import OfferedLaws
from densiflow._rules.base import Rule
from densiflow._rules.formula import Formula
from densiflow._types import Array, Indices

_ROWS, _ROUNDS, _CUTS = 3000, 30, 100
_LEAST = 1e-12  # of the greatest prior


def _share_cut(share: float, learned: Array) -> float:
    """Each row's chance is raised to the rule's share. So if some rows have learned a greater one,
    the others must be raised less."""
    cuts = np.linspace(0, share, _CUTS)
    totals = np.maximum(share - cuts[:, None], learned).mean(axis=1)
    return float(cuts[np.abs(totals - share).argmin()])


def _priors(rule: Formula, weights: Array) -> Array:
    weights, factors = weights[weights.sum(axis=1) > 0], np.ones(rule.most_offers)
    for _ in range(_ROUNDS if len(weights) else 0):
        chances = weights * factors / (weights @ factors)[:, None]
        factors *= rule.shares / (chances.mean(axis=0) + _LEAST)
        factors = np.maximum(factors / factors.max(), _LEAST)
    return np.asarray(rule.priors * factors)


def _balanced(rule: Rule, model: Conditionals, values: Array, folds: Indices) -> Rule:
    if not (isinstance(rule, Formula) and rule.most_offers):
        return rule
    alone = replace(model, rules=(rule,))
    laws = alone.chained_law(rule.subject, alone.inputs(values), Folds.held_out(folds))
    if not isinstance(laws, OfferedLaws):
        return rule
    cut = 0.0 if rule.is_strict else _share_cut(1 - rule.exception_share, laws.learned)
    return replace(rule, priors=_priors(rule, laws.weights), share_cut=cut)


def with_formulas_balanced(model: Conditionals, values: Array, folds: Indices) -> Conditionals:
    """From fitted rows in a random order."""
    rules = tuple(_balanced(rule, model, values[:_ROWS], folds[:_ROWS]) for rule in model.rules)
    return model if rules == model.rules else replace(model, rules=rules)
