"""Which cell makes a row break a rule, and how surely the exception is a mistake.

If cell j is the wrong one, the row's likelihood is p(the other cells) times the chance of that
mistake. For any value t, the first factor is p(the row with t in cell j) / p(t | the other cells),
so it is found from the mended row. That counts every rule which the mending leaves broken.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from densiflow._conditionals.columns import Cells, Conditionals, Folds
from densiflow._diagnostics.checking.guesses import guesses, joint_log_chances
from densiflow._diagnostics.checking.votes import odds_of_a_mistake
from densiflow._distribution import EncodedSuspect
from densiflow._rules.base import Relation, Rule
from densiflow._rules.blanks import Skip, Together
from densiflow._rules.finding.dependencies import joined_keys
from densiflow._rules.formula import Formula
from densiflow._rules.lookup import Determines
from densiflow._schema.schema import Schema
from densiflow._types import Array, Indices, Mask

# The odds that an exception is a mistake:
_DECLARED = 300.0
_BY_KIND = {"linear": 100.0, "formula": 100.0, "values": 30.0, "constant": 3.0, "distinct": 20.0}
_OF_DATES, _OF_A_REMAINDER, _OF_A_LOOKUP = 20.0, 3.0, 30.0
_OF_OTHERS, _UNBROKEN = 0.7, 5.0  # where a rule could be a tendency; the second if the fit had none
_SLIP = 30.0  # times as likely, if one slip of the hand explains it
_KEY = 0.25  # the odds that a key is wrong, and not what it determines: keys are checked oftener
_MOST_WRONG = 4  # cells in a row
_RIVAL = 0.1  # the least share of the blame for a cell to be named
_BLOCK = 64  # rows, each of whose cells is tried with some hundred values
_SETTLED = 0.95  # the chance that a blank should have what a lookup gives


class _Breach(NamedTuple):
    row: int
    rule: Rule
    relation: Relation
    odds: float


class Blame:
    def __init__(self, model: Conditionals, schema: Schema) -> None:
        self._model, self._schema = model, schema

    @cached_property
    def _rules(self) -> list[Rule]:
        """A blank is no mistake, unless the owner has said so."""

        def is_about_a_blank(rule: Rule) -> bool:
            if isinstance(rule, Skip):
                return rule.must_be_filled or any(test.is_of_blanks for test in rule.conditions)
            return isinstance(rule, Together)

        return [
            rule
            for rule in self._model.rules
            if rule.is_declared or (rule.is_strict and not is_about_a_blank(rule))
        ]

    def _odds(self, rule: Rule, relation: Relation) -> float:
        if rule.is_declared:
            return _DECLARED
        if isinstance(rule, Formula) and len(rule.offsets) > 1:
            return _OF_A_REMAINDER
        if relation.kind == "ordering" and self._schema.supports[relation.columns[0]].is_time:
            return _OF_DATES
        if isinstance(rule, Determines):
            return _OF_A_LOOKUP
        return _BY_KIND.get(relation.kind, _OF_OTHERS if len(rule.exceptions) else _UNBROKEN)

    @staticmethod
    def _witnessed(rule: Determines, values: Array, rows: Indices) -> list[float]:
        """The odds of each exception, by the other rows that have its key if there are any."""
        keys, targets = joined_keys(list(values[:, rule.sources].T)), values[:, rule.target]
        is_known = ~np.isnan(keys + targets)

        def counts(own: Array) -> Indices:
            rising = np.sort(own[is_known])
            return np.asarray(
                rising.searchsorted(own[rows], "right") - rising.searchsorted(own[rows])
            )

        alike = counts(joined_keys([keys, targets]))
        pairs, repeated = zip(counts(keys) - alike, alike, strict=True), float(np.mean(alike > 1))
        return [
            odds_of_a_mistake(others, own, repeated) if others else _OF_A_LOOKUP
            for others, own in pairs
        ]

    def _breaches(
        self, values: Array, is_blank: Mask, rows: Indices, *, among: bool
    ) -> list[_Breach]:
        """The surest in each of these rows. `among` says that the other rows are witnesses."""
        surest: dict[int, _Breach] = {}
        own_values, own_blanks = values[rows], is_blank[rows]
        for rule in self._rules:
            is_broken = rule.breaches(own_values, own_blanks, self._model.encoders)
            relations = rule.relations(self._schema) if is_broken.any() else []
            at = np.argwhere(is_broken).tolist()
            all_odds = [self._odds(rule, relations[k]) for k, _ in at]
            if (
                at
                and among
                and isinstance(rule, Determines)
                and not (rule.part or rule.is_declared)
            ):
                all_odds = self._witnessed(rule, values, rows[is_broken[0]])
            for (k, place), odds in zip(at, all_odds, strict=True):
                row = int(rows[place])
                if row not in surest or odds > surest[row].odds:
                    surest[row] = _Breach(row, rule, relations[k], odds)
        return list(surest.values())

    def _blamed(
        self, values: Array, breaches: list[_Breach], folds: Folds
    ) -> Iterator[EncodedSuspect]:
        at = np.array([breach.row for breach in breaches])
        values, folds, is_tried = (
            values[at],
            folds.take(at),
            np.zeros((len(at), values.shape[1]), bool),
        )
        is_unwanted, priors = np.zeros(values.shape, bool), np.ones(values.shape)
        for k, (_, rule, relation, _) in enumerate(breaches):
            is_tried[k, relation.columns] = True
            if isinstance(rule, Skip):
                is_unwanted[k, rule.governed] = True
            elif isinstance(rule, Determines):
                priors[k, rule.sources] = _KEY
        cells = Cells.where(is_tried & ~np.isnan(values))
        found = guesses(self._model, self._schema, self._model.inputs(values), cells, folds)
        mended, is_emptied = values[cells.rows], is_unwanted[cells.at]
        mended[np.arange(len(mended)), cells.columns] = np.where(is_emptied, np.nan, found.values)
        weights = joint_log_chances(self._model, mended, folds.take(cells.rows)) + np.log(
            found.mistakes * priors[cells.at]
        )
        weights -= np.where(is_emptied, 0, np.log(found.chances))
        for k, breach in enumerate(breaches):
            own = np.flatnonzero(cells.rows == k)
            shares = special.softmax(weights[own])
            best, columns = own[shares.argmax()], cells.columns[own]
            odds = breach.odds
            if odds > _OF_OTHERS:  # some slip would explain any exception to a tendency
                is_explained = found.is_slip[own] * ~np.isnan(found.suggestions[own])
                odds *= 1 + _SLIP * float(shares @ is_explained)
            chance, j = float(odds / (1 + odds)), int(cells.columns[best])
            rivals = columns[(shares > _RIVAL) & (columns != j)].tolist()
            suggestion = math.nan if is_emptied[best] else float(found.suggestions[best])
            about = rivals, suggestion, found.expected[best], breach.relation
            yield EncodedSuspect(breach.row, j, chance * float(shares.max()), chance, *about)

    def _missing(self, breach: _Breach, is_blank: Mask) -> EncodedSuspect | None:
        """If a declared rule asks for a value where there is none."""
        rule, chance = breach.rule, breach.odds / (1 + breach.odds)
        if not (isinstance(rule, Together) or (isinstance(rule, Skip) and rule.must_be_filled)):
            return None
        j = next(j for j in rule.governed if is_blank[breach.row, j])
        return EncodedSuspect(breach.row, j, chance, chance, [], math.nan, [], breach.relation)

    def _one_each(
        self, values: Array, is_blank: Mask, breaches: list[_Breach], folds: Folds
    ) -> list[EncodedSuspect]:
        missing = [self._missing(breach, is_blank) for breach in breaches]
        others = [breach for breach, suspect in zip(breaches, missing, strict=True) if not suspect]
        suspects = list(filter(None, missing))
        for start in range(0, len(others), _BLOCK):
            with np.errstate(all="ignore"):
                suspects += self._blamed(values, others[start : start + _BLOCK], folds)
        return suspects

    def first_suspects(self, values: Array, rows: Indices, folds: Folds) -> list[EncodedSuspect]:
        """One in each of these rows that breaks a rule, whatever the other rows are."""
        no_blanks = np.zeros(values.shape, bool)
        return self._one_each(
            values, no_blanks, self._breaches(values, no_blanks, rows, among=False), folds
        )

    def suspects(
        self, values: Array, is_blank: Mask, folds: Folds
    ) -> tuple[list[EncodedSuspect], Array]:
        """And the rows with those cells unknown, so that they make no other cell look wrong."""
        values, is_blank, rows = values.copy(), is_blank.copy(), np.arange(len(values))
        suspects = list[EncodedSuspect]()
        for _ in range(_MOST_WRONG):
            new = self._one_each(
                values, is_blank, self._breaches(values, is_blank, rows, among=True), folds
            )
            for suspect in new:
                values[suspect.row, suspect.column], is_blank[suspect.row, suspect.column] = (
                    np.nan,
                    False,
                )
            suspects += new
            if not len(rows := np.array([suspect.row for suspect in new], np.int64)):
                break
        return suspects, values

    def settled_blanks(self, values: Array, is_blank: Mask) -> Iterator[EncodedSuspect]:
        """Those that a lookup fills."""
        is_open = is_blank & ~self._model.rule_set.inapplicable(values, is_blank)
        for rule in self._rules:
            if isinstance(rule, Determines) and len(
                rows := np.flatnonzero(is_open[:, rule.target])
            ):
                alone = Conditionals(self._model.encoders, (rule,), (), ())
                asked, _ = alone.asked(
                    alone.inputs(values[rows]), Cells.of_column(rule.target, len(rows))
                )
                [relation], exact = rule.relations(self._schema), asked.cells["exact"]
                for row, value in zip(
                    rows[~np.isnan(exact)].tolist(), exact[~np.isnan(exact)].tolist(), strict=True
                ):
                    yield EncodedSuspect(
                        row, rule.target, _SETTLED, _SETTLED, [], value, [], relation
                    )
