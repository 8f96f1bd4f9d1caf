"""The terms in which a formula may be linear: columns, parts of dates, logarithms and products."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from densiflow._rules.compiling import Compiler
from densiflow._rules.encoded_table import EncodedTable
from densiflow._rules.language.syntax import DATE_PARTS, Expression, Name, Number, call
from densiflow._rules.measuring import step_of
from densiflow._schema.base import words_of
from densiflow._schema.datetime import Datetime
from densiflow._types import Array

PROBE_ROWS = 1500
_MOST_DATES = 6  # whose parts are tried
_MOST_CLOCKS = 4  # times of day, that are tried as the morning after one another
_MOST_MULTIPLIED = 24  # columns, whose products are tried
_MOST_TRIPLES = 200
_MOST_SWITCHES = 20  # columns of two numbers
_POSITIVE = 0.5  # of the rows, for a logarithm to be tried
_FEW_RATES = 50  # values, in a column that is tried as a percentage whatever its name
_RATE_WORDS = {"pct", "percent", "percentage", "rate", "margin", "markup", "growth", "change"}


class Term(NamedTuple):
    expression: Expression
    columns: tuple[int, ...]
    values: Array  # in the first rows
    noise: float = 0.0  # that rounding gives it, if it is of one column
    is_subject: bool = False  # whether a formula may be for it


def is_a_clock(table: EncodedTable, j: int) -> bool:
    """Whether it holds times of day."""
    kind = table.schema.type_at(j)
    return isinstance(kind, Datetime) and not kind.has_date


class Terms:
    def __init__(self, table: EncodedTable) -> None:
        self._table, self._compiler = table, Compiler(table)
        self._probe = table.values[:PROBE_ROWS]
        self._dates = [j for j in table.lines if isinstance(table.schema.type_at(j), Datetime)]
        switches = [j for j in table.categories if table.label_count(j) == 2]
        switches = [j for j in switches if table.label_numbers(j) is not None][:_MOST_SWITCHES]
        self._columns = [self._column(j) for j in (*table.lines, *switches)]
        self._amounts = [term for term in self._columns if term.columns[0] not in self._dates]

    def _column(self, j: int) -> Term:
        name, is_line = Name(self._table.names[j]), not self._table.label_count(j)
        noise = step_of(self._table, j) / np.sqrt(12)
        return Term(name, (j,), self._compiler.values(name, self._probe), noise, is_line)

    def _date_parts(self) -> Iterator[Term]:
        for j, part in itertools.product(self._dates[:_MOST_DATES], DATE_PARTS):
            expression = call(part, Name(self._table.names[j]))
            yield Term(expression, (j,), self._compiler.values(expression, self._probe))

    def _mornings_after(self) -> Iterator[Term]:
        """Each time of day as it follows another. So a night shift ends at 30 o'clock."""
        clocks = [term for term in self._columns if is_a_clock(self._table, term.columns[0])]
        for start, end in itertools.permutations(clocks[:_MOST_CLOCKS], 2):
            if (is_past_midnight := end.values < start.values).any():
                yield end._replace(values=end.values + is_past_midnight)

    def _may_be_percentages(self, j: int) -> bool:
        name, kind = self._table.names[j], self._table.schema.type_at(j)
        is_said = "%" in f"{name}{kind.describe().get('unit')}" or _RATE_WORDS & set(words_of(name))
        is_few = len(self._table.distinct(j)[0]) <= _FEW_RATES
        return bool(is_said or (is_few and len(self._amounts) <= _MOST_MULTIPLIED))

    def _rates(self) -> Iterator[Term]:
        """What is left after a discount, or reached after growth."""
        for term in self._amounts:
            low, high = np.nanquantile(term.values, [0.02, 0.98], method="nearest")
            if low > -1 and high < 1:
                rate, scale = term.expression, 1.0
            elif low > -100 and high < 100 and self._may_be_percentages(term.columns[0]):
                rate, scale = call("/", term.expression, Number(100)), 0.01
            else:
                continue
            for operator, sign in (("-", -scale), ("+", scale)):
                expression, values = call(operator, Number(1), rate), 1 + sign * term.values
                yield term._replace(expression=expression, values=values, noise=term.noise * scale)

    @staticmethod
    def _logarithm(term: Term) -> Term | None:
        is_positive = term.values > 0
        if is_positive.sum() <= _POSITIVE * np.count_nonzero(~np.isnan(term.values)):
            return None
        values = np.where(is_positive, term.values, np.nan)
        noise = term.noise * np.sqrt(np.nanmean(values**-2.0))
        return term._replace(values=np.log(values), noise=float(noise))

    def for_sums(self) -> list[Term]:
        return [*self._columns, *self._date_parts(), *self._mornings_after()]

    def for_products(self) -> list[Term]:
        """Each has the logarithm of its expression's values."""
        return list(filter(None, map(self._logarithm, [*self._amounts, *self._rates()])))

    def for_mixed_sums(self) -> list[Term]:
        """Columns, with their products, logarithms and roots."""
        amounts = self._amounts
        if len(amounts) > _MOST_MULTIPLIED:
            return []

        def product(*factors: Term) -> Term:
            expression, values = factors[0].expression, factors[0].values
            for factor in factors[1:]:
                expression, values = (
                    call("*", expression, factor.expression),
                    values * factor.values,
                )
            return Term(expression, tuple(j for factor in factors for j in factor.columns), values)

        pairs = [product(*pair) for pair in itertools.combinations_with_replacement(amounts, 2)]
        rates = [rate for rate in self._rates() if np.nanmin(rate.values) > 0.4]
        triples = (
            product(pair, rate)
            for rate in rates
            for pair in pairs
            if len({*pair.columns, *rate.columns}) == 3
        )
        terms = [*amounts, *pairs, *itertools.islice(triples, _MOST_TRIPLES)]
        for term in (term for term in amounts if term.is_subject):
            for function, shift in (("log", 0), ("log", 1), ("sqrt", 0)):
                inner = call("+", Number(1), term.expression) if shift else term.expression
                expression = call(function, inner)
                values = self._compiler.values(expression, self._probe)
                terms.append(Term(expression, term.columns, values))
        return terms
