"""All of a table's rules: those that were declared, and those that are found."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from densiflow._marginals.encoders import ColumnEncoder
from densiflow._pace import Pace
from densiflow._rules.base import Rule
from densiflow._rules.clause import Clause
from densiflow._rules.declaring import verdicts
from densiflow._rules.encoded_table import EncodedTable
from densiflow._rules.finding import labels
from densiflow._rules.finding.bands import find_bands
from densiflow._rules.finding.conditions import find_conditions
from densiflow._rules.finding.dependencies import find_dependencies
from densiflow._rules.finding.formulas import Derivations, find_formulas
from densiflow._rules.finding.orderings import find_orderings
from densiflow._rules.finding.stating import Equation
from densiflow._rules.formula import Formula
from densiflow._rules.language.parsing import parse
from densiflow._rules.language.syntax import Statement
from densiflow._rules.linear import Identities
from densiflow._rules.literals import unit_of
from densiflow._rules.lookup import Determines
from densiflow._types import Array

_FORMULA_CELLS, _FORMULA_ROWS = 200_000, 5000  # in which formulas are measured


def _stated(table: EncodedTable, statements: Iterable[Statement]) -> list[Rule]:
    rules = (rule for statement in statements for rule, *_ in verdicts(table, statement))
    return [rule for rule in rules if rule.is_strict]


def _without_misspellings(table: EncodedTable, rules: Sequence[Rule]) -> EncodedTable:
    values = table.values.copy()
    for rule in rules:
        assert isinstance(rule, Clause)
        values[~rule.claim.holds(values, table.is_blank), rule.claim.column] = np.nan
    return EncodedTable(values, table.schema) if rules else table


def _is_an_identity(equation: Equation) -> bool:
    found, schema = equation.measured, equation.measured.table.schema
    are_numbers = all(
        unit_of(schema.type_at(j)) == 1 and not schema.supports[j].labels for j in found.columns
    )
    is_exact = found.tolerance.name == "exact" and found.is_strict
    return equation.slopes is not None and is_exact and are_numbers


def _identities(equations: Sequence[Equation]) -> Identities:
    columns = sorted({j for equation in equations for j in equation.measured.columns})
    slopes, slacks = np.zeros((len(equations), len(columns))), []
    for own, (_, found, by_column, *_) in zip(slopes, equations, strict=True):
        assert by_column
        own[np.searchsorted(columns, [*by_column, found.subject])] = *by_column.values(), -1
        slacks.append(np.abs(found.ends[:, found.holds]).max())
    pivots = np.searchsorted(columns, [equation.measured.subject for equation in equations])
    constants = np.array([equation.constant for equation in equations])
    share = max(
        equation.measured.exceptions / (equation.measured.rows + 1) for equation in equations
    )
    return Identities(
        np.array(columns),
        pivots.astype(float),
        slopes,
        constants,
        np.array(slacks),
        exception_share=share,
    )


def _subjects(rules: Iterable[Rule]) -> set[int]:
    formulas = (rule for rule in rules if isinstance(rule, Formula))
    return {rule.subject for rule in formulas if rule.is_equation and not rule.conditions}


class _Search:
    def __init__(
        self, table: EncodedTable, declared: Sequence[Rule], dropped: Sequence[str]
    ) -> None:
        self._table, self._schema = table, table.schema
        self._dropped = {str(statement) for text in dropped for statement in parse(text)}
        self._declared = {self._subject_matter(rule) for rule in declared}
        self._equated = [set(rule.indices) for rule in declared if _subjects([rule])]
        self._derived, self._derivations = _subjects(declared), Derivations(len(table.names))
        for rule in (rule for rule in declared if _subjects([rule])):
            self._derivations.add(rule.indices)

    def _subject_matter(self, rule: Rule) -> object:
        """What two rules share if one says what the other does, or nearly."""
        [relation, *_] = rule.relations(self._schema)
        if relation.kind in ("ordering", "constant"):
            return relation.kind, frozenset(relation.columns)
        return relation.expression

    def _wanted(self, rules: Iterable[Rule]) -> list[Rule]:
        if not (self._dropped or self._declared):
            return list(rules)
        return [
            rule
            for rule in rules
            if self._subject_matter(rule) not in self._declared
            and rule.relations(self._schema)[0].expression not in self._dropped
        ]

    def _formulas(self) -> Iterator[Rule]:
        rows = max(_FORMULA_CELLS // len(self._table.names), _FORMULA_ROWS)
        table = self._table if len(self._table) <= rows else self._table.head(rows)
        equations = [
            equation
            for equation in find_formulas(table, self._derivations)
            if set(equation.measured.columns) not in self._equated
            and str(equation.claim) not in self._dropped
        ]
        self._derived |= {e.measured.subject for e in equations if e.measured.is_strict}
        if identities := list(filter(_is_an_identity, equations)):
            yield _identities(identities)
        yield from (e.measured.rule(str(e.claim)) for e in equations if not _is_an_identity(e))

    def _is_news(self, ordering: Rule) -> bool:
        """That a total exceeds its part follows from their formula."""
        if self._schema.supports[ordering.indices[0]].is_time:
            return True
        shared_inputs = self._derivations.follows[:, ordering.indices].all(axis=1)
        return not (shared_inputs.any() and self._derived & set(ordering.indices))

    def rules(self, pace: Pace) -> Iterator[Rule]:
        table = self._table
        yield from self._wanted(labels.find_constants(table))
        yield from (misspelt := self._wanted(_stated(table, labels.find_misspellings(table))))
        yield from self._formulas()
        pace.report(0, "looking for rules")
        tidy = _without_misspellings(table, misspelt)
        lookups = list(find_dependencies(tidy, self._derived))
        yield from self._wanted(lookups)
        strict = [rule for rule in lookups if isinstance(rule, Determines) and rule.is_strict]
        pace.report(0, "looking for rules")
        yield from self._wanted(filter(self._is_news, find_orderings(table)))
        determined = {frozenset(rule.indices) for rule in strict}
        yield from self._wanted(labels.find_exclusions(tidy, determined))
        yield from self._wanted(_stated(table, labels.find_ranks(table)))
        derived = self._derived | {rule.target for rule in strict}
        yield from self._wanted(_stated(table, find_bands(tidy, derived)))
        yield from self._wanted(_stated(table, find_conditions(table, derived)))


def counted_rules(
    rules: list[Rule], batches: Iterable[Array], encoders: Sequence[ColumnEncoder]
) -> Iterator[Rule]:
    """Each with its exceptions among these rows."""
    totals: list[Array | int] = [0] * len(rules)
    for values in batches:
        is_blank = np.isnan(values)
        for k, rule in enumerate(rules):
            totals[k] = totals[k] + rule.breaches(values, is_blank, encoders).sum(axis=1)
    for rule, counts in zip(rules, map(np.asarray, totals), strict=True):
        yield replace(rule, exceptions=counts) if counts.any() else rule


def search_rules(
    table: EncodedTable, declared: Sequence[Rule], dropped: Sequence[str], pace: Pace
) -> list[Rule]:
    """Those that were neither declared nor dropped."""
    with np.errstate(all="ignore"):
        return list(_Search(table, declared, dropped).rules(pace))
