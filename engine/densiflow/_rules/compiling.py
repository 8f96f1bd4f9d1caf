"""From an expression to a program, and from an equation to its solution for one column."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from densiflow._errors import OptionError, quoted
from densiflow._rules import arithmetic
from densiflow._rules.arithmetic import CODES, Program
from densiflow._rules.encoded_table import EncodedTable
from densiflow._rules.language.syntax import (
    DATE_PARTS,
    UNITS_IN_A_DAY,
    Call,
    Expression,
    Name,
    Number,
    Text,
    call,
    names_in,
)
from densiflow._rules.literals import unit_of
from densiflow._schema.datetime import Datetime
from densiflow._types import Array

RESIDUAL = call("residual")
DOUBLE, SINGLE = 2e-13, 3e-7  # the relative errors of floats, once they have been through a file
_MOST_DECIMALS = 15


def _simplified(expression: Expression) -> Expression:
    """In the operations that a program has."""
    if not isinstance(expression, Call):
        return expression
    operator, operands = expression.operator, tuple(map(_simplified, expression.operands))
    if operator in UNITS_IN_A_DAY:
        return call("*", operands[0], Number(UNITS_IN_A_DAY[operator]))
    if operator == "log10":
        return call("/", call("log", *operands), Number(math.log(10)))
    if operator == "sqrt":
        return call("^", *operands, Number(0.5))
    if operator == "round":
        places = operands[1] if operands[1:] else Number(0)
        if not (isinstance(places, Number) and abs(places.value) <= _MOST_DECIMALS):
            raise OptionError("`round` takes a number of decimals, such as 2")
        scale = Number(10.0**places.value)
        return call(
            "/", call("floor", call("+", call("*", operands[0], scale), Number(0.5))), scale
        )
    return Call(operator, operands)


def _undone(step: Call, place: int, result: Expression) -> Expression | None:
    """One of its operands, from its result."""
    other = step.operands[-1 - place]
    match step.operator, place:
        case "+", _:
            return call("-", result, other)
        case "*", _:
            return call("/", result, other)
        case ("-" | "/") as operator, 1:
            return call(operator, other, result)
        case "-", 0:
            return call("+", result, other)
        case "/", 0:
            return call("*", result, other)
        case "^", 0:
            return call("^", result, call("/", Number(1), other))
        case "^", 1:
            return call("/", call("log", result), call("log", other))
        case ("negative" | "log" | "exp") as operator, _:
            return call({"log": "exp", "exp": "log"}.get(operator, operator), result)
    return None


def solved(expression: Expression, name: str, result: Expression = RESIDUAL) -> Expression | None:
    """The column, given that the expression equals `result`. None unless the column occurs once,
    under operations that can be undone."""
    if list(names_in(expression)).count(name) != 1:
        return None
    expression = _simplified(expression)
    while isinstance(expression, Call):
        place = [name in names_in(operand) for operand in expression.operands].index(True)
        if (undone := _undone(expression, place, result)) is None:
            return None
        expression, result = expression.operands[place], undone
    return result


@dataclass(frozen=True)
class Compiler:
    table: EncodedTable
    relative_error: float = DOUBLE
    rounded_columns: frozenset[int] = frozenset()  # whose true values lie within half a step
    label_numbers: Mapping[int, Array] = field(default_factory=dict)  # in place of their own

    def _numbers_of(self, j: int) -> Array:
        numbers = self.label_numbers.get(j, self.table.label_numbers(j))
        if numbers is None:
            raise OptionError(f"{quoted([self.table.names[j]])} holds labels, and not numbers")
        return numbers

    def _column(self, j: int, numbers: list[float]) -> list[tuple[float, ...]]:
        kind = self.table.schema.type_at(j)
        if count := self.table.label_count(j):
            numbers.extend(self._numbers_of(j))
            return [(arithmetic.LABEL, j, len(numbers) - count, count)]
        half_step = self.table.lattice(j).step / 2 if j in self.rounded_columns else 0.0
        error = DOUBLE if self.table.schema.supports[j].unit else self.relative_error
        steps: list[tuple[float, ...]] = [(arithmetic.COLUMN, j, half_step, error)]
        if unit_of(kind) != 1:
            steps += [(arithmetic.CONSTANT, unit_of(kind), 0, 0), (arithmetic.DIVIDE, 0, 0, 0)]
        is_months = isinstance(kind, Datetime) and kind.step == "month"
        return [*steps, (arithmetic.MONTHS, 0, 0, 0)] if is_months else steps

    def _steps(self, expression: Expression, numbers: list[float]) -> list[tuple[float, ...]]:
        if isinstance(expression, Number):
            return [(arithmetic.CONSTANT, expression.value, 0, 0)]
        if isinstance(expression, Text):
            raise OptionError(f"{expression} is text, and a formula takes numbers")
        if isinstance(expression, Name):
            return self._column(self.table.index[expression.column], numbers)
        if expression == RESIDUAL:
            return [(arithmetic.RESIDUAL, 0, 0, 0)]
        if expression.operator in DATE_PARTS:
            kinds = (self.table.schema.types[name] for name in names_in(expression))
            if not any(isinstance(kind, Datetime) for kind in kinds):
                raise OptionError(f"`{expression.operator}` takes a date")
        steps = [step for operand in expression.operands for step in self._steps(operand, numbers)]
        return [*steps, (CODES[expression.operator], 0, 0, 0)]

    def program(self, expression: Expression, j: int, numbers: Array | None = None) -> Program:
        listed = [] if numbers is None else numbers.tolist()
        steps = self._steps(_simplified(expression), listed)
        return Program(j, np.array(steps, float), np.array(listed, float))

    def solution(self, residual: Expression, j: int) -> Program | None:
        """It gives an encoded value; or for a category, a label's number."""
        kind = self.table.schema.type_at(j)
        expression = solved(residual, self.table.names[j])
        if expression is None or (isinstance(kind, Datetime) and kind.step == "month"):
            return None
        if self.table.label_count(j):
            return self.program(expression, j, self._numbers_of(j))
        if unit_of(kind) != 1:
            expression = call("*", expression, Number(unit_of(kind)))
        return self.program(expression, j)

    def values(self, expression: Expression, values: Array) -> Array:
        return np.asarray(self.program(expression, 0).intervals(values).mean(axis=0))
