"""Formulas as programs for a small stack machine, which computes on intervals.

A recorded number stands for those that round to it, and a float for those within its error. So a
program gives the least and the greatest value that a formula can have. NaN says nothing.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densiflow._numerics.compile import lean_kernel, subroutine
from densiflow._numerics.packed import Packed
from densiflow._part import Part
from densiflow._types import Array

# These codes are part of the model format. A step is its code and three arguments.
CONSTANT = 0  # a value
COLUMN = 1  # its index, and how far the true value may lie from it: absolutely, and relatively
LABEL = 2  # a category as numbers: its index, where they start, and how many there are
RESIDUAL = 3  # the interval that the caller gives
_UNARY = "negative", "log", "exp", "abs", "floor", "months"
_DATE_PARTS = "year", "quarter", "month", "day", "weekday", "hour", "minute"
_BINARY = "+", "-", "*", "/", "^", "min", "max"
_PLACES_IN_A_YEAR = "yearday", "week"
_NAMES = *_UNARY, *_DATE_PARTS, *_BINARY, *_PLACES_IN_A_YEAR
CODES = {name: code for code, name in enumerate(_NAMES, RESIDUAL + 1)}
NEGATIVE, LOG, EXP, ABS, FLOOR, MONTHS = map(CODES.__getitem__, _UNARY)
YEAR, QUARTER, MONTH, DAY, WEEKDAY, HOUR, MINUTE = map(CODES.__getitem__, _DATE_PARTS)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX = map(CODES.__getitem__, _BINARY)
YEARDAY, WEEK = map(CODES.__getitem__, _PLACES_IN_A_YEAR)

STEP_SIZE = 4
STACK_SIZE = 128  # two for each interval
_MEAN_YEAR = 365.2425
_NUDGE = 1e-9  # of a day: more than a float's error, and less than a millisecond

Interval = tuple[float, float]


class ProgramRecord(NamedTuple):
    column: int
    steps: Array
    numbers: Array


@dataclass(frozen=True, eq=False)
class Program(Part):
    kind = "program"
    column: int  # the one that it solves for
    steps: Array
    numbers: Array  # of labels

    def check(self) -> None:
        self.require_shapes(steps="k4")
        self.require(type(self.column) is int and self.numbers.ndim == 1, "a field is invalid")
        codes, _, starts, counts = self.steps.T
        self.require_whole(codes, 0, max(CODES.values()), "codes")
        is_binary = (codes >= ADD) & (codes <= MAX)
        depths = np.where(codes <= RESIDUAL, 1, np.where(is_binary, -1, 0)).cumsum()
        is_balanced = depths[-1] == 1 <= depths.min() and 2 * depths.max() <= STACK_SIZE
        self.require(is_balanced, "its steps do not make one value")
        for ends in (starts, counts, starts + counts):
            self.require_whole(ends[codes == LABEL], 0, len(self.numbers), "labels")

    @property
    def reads(self) -> Array:
        return np.asarray(self.steps[np.isin(self.steps[:, 0], (COLUMN, LABEL)), 1])

    @property
    def record(self) -> ProgramRecord:
        return ProgramRecord(self.column, self.steps.ravel(), self.numbers)

    def intervals(self, values: Array, residual: Interval = (0.0, 0.0)) -> Array:
        """(2, rows): the lows and the highs."""
        ends, programs = np.empty((2, len(values))), Packed(ProgramRecord, [self.record])
        _intervals(
            programs, np.require(values, float, ["C", "W"]), residual, np.empty(STACK_SIZE), ends
        )
        return ends


@subroutine
def _first_day(months: float) -> float:
    """Of the month that comes so many after January 1970, in days from then. Years are counted
    from March, so that a leap day ends one, and five months have 153 days."""
    year = np.floor((months - 2) / 12)
    from_march, year = months - 2 - 12 * year, year + 1970
    leap_days = np.floor(year / 4) - np.floor(year / 100) + np.floor(year / 400)
    return float(365 * year + leap_days + np.floor((153 * from_march + 2) / 5) - 719_468)


@subroutine
def date_part(code: int, days: float) -> float:
    """As in ISO 8601, Monday is weekday 1, and a week belongs to the year of its Thursday."""
    day = np.floor(days + _NUDGE)
    weekday = (day + 3) % 7 + 1
    if code == WEEKDAY:
        return float(weekday)
    if code == WEEK:
        day += 4 - weekday
    if code in (HOUR, MINUTE):
        minutes = np.floor((days + _NUDGE - day) * 1440)
        return float(np.floor(minutes / 60) if code == HOUR else minutes % 60)
    months = np.floor(day * 12 / _MEAN_YEAR)
    months += (day >= _first_day(months + 1)) * 1.0 - (day < _first_day(months))
    if code == YEAR:
        return float(1970 + np.floor(months / 12))
    if code in (YEARDAY, WEEK):
        days_before = day - _first_day(months - months % 12)
        return float(days_before + 1 if code == YEARDAY else np.floor(days_before / 7) + 1)
    if code == DAY:
        return float(day - _first_day(months) + 1)
    return float(months % 12 + 1 if code == MONTH else np.floor(months % 12 / 3) + 1)


@subroutine
def _ordered(a: float, b: float) -> Interval:
    return (a, b) if a <= b else (b, a)


@subroutine
def _unary(code: int, low: float, high: float) -> Interval:
    middle = (low + high) / 2
    if code == NEGATIVE:
        return -high, -low
    if code == LOG:
        return (-math.inf if low <= 0 < high else np.log(low)), np.log(high)
    if code == EXP:
        return np.exp(low), np.exp(high)
    if code == ABS:
        least, most = _ordered(abs(low), abs(high))
        return (0.0 if low < 0 < high else least), most
    if code == FLOOR:
        return np.floor(low), np.floor(high)
    if code == MONTHS:  # a column of months is encoded as if they were of equal length
        day = _first_day(np.rint(middle * 12 / _MEAN_YEAR))
        return day, day
    part = date_part(code, middle)
    return part, part


@subroutine
def _product(a: Interval, b: Interval) -> Interval:
    low, high = _ordered(a[0] * b[0], a[0] * b[1])
    other_low, other_high = _ordered(a[1] * b[0], a[1] * b[1])
    return _ordered(low, other_low)[0], _ordered(high, other_high)[1]


@subroutine
def _binary(code: int, a: Interval, b: Interval) -> Interval:
    if code == ADD:
        return a[0] + b[0], a[1] + b[1]
    if code == SUBTRACT:
        return a[0] - b[1], a[1] - b[0]
    if code == MULTIPLY:
        return _product(a, b)
    if code == DIVIDE:
        return (math.nan, math.nan) if b[0] <= 0 <= b[1] else _product(a, (1 / b[1], 1 / b[0]))
    if code == POWER:
        power = (b[0] + b[1]) / 2
        is_about_zero = a[0] < 0 < a[1]
        least = 0.0 if is_about_zero and power % 2 != 1 else a[0]
        return _ordered(np.power(least, power), np.power(a[1], power))
    lows, highs = _ordered(a[0], b[0]), _ordered(a[1], b[1])
    return (lows[0], highs[0]) if code == MIN else (lows[1], highs[1])


@subroutine
def run(program: ProgramRecord, row: Array, residual: Interval, stack: Array) -> Interval:
    steps, top = program.steps, 0
    for at in range(0, len(steps), STEP_SIZE):
        code, first = int(steps[at]), steps[at + 1]
        if code == CONSTANT:
            low, high = first, first
        elif code == COLUMN:
            value = row[int(first)]
            error = steps[at + 2] + steps[at + 3] * abs(value)
            low, high = value - error, value + error
        elif code == LABEL:
            label = row[int(first)]
            is_known = 0 <= label < steps[at + 3]
            low = high = program.numbers[int(steps[at + 2] + label)] if is_known else math.nan
        elif code == RESIDUAL:
            low, high = residual
        elif not ADD <= code <= MAX:
            top -= 2
            low, high = _unary(code, stack[top], stack[top + 1])
        else:
            top -= 4
            low, high = _binary(
                code, (stack[top], stack[top + 1]), (stack[top + 2], stack[top + 3])
            )
        if math.isnan(low) or math.isnan(high):
            return math.nan, math.nan
        stack[top], stack[top + 1] = low, high
        top += 2
    return stack[0], stack[1]


@lean_kernel
def _intervals(
    programs: Packed[ProgramRecord], values: Array, residual: Interval, stack: Array, ends: Array
) -> None:
    for i in range(len(values)):
        ends[0, i], ends[1, i] = run(programs[0], values[i], residual, stack)
