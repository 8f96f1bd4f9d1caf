"""A rule as a tree, and its text. Parsing that text gives the same tree."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

KEYWORDS = frozenset(
    (
        *("if", "then", "and", "or", "is", "are", "not", "in", "blank", "together"),
        *("determines", "differ", "true", "false"),
    )
)
DATE_PARTS = "year", "quarter", "month", "week", "yearday", "day", "weekday", "hour", "minute"
UNITS_IN_A_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86_400}
FUNCTIONS = {
    **dict.fromkeys(("log", "log10", "exp", "sqrt", "abs", "floor"), (1,)),
    **dict.fromkeys((*DATE_PARTS, *UNITS_IN_A_DAY), (1,)),
    **dict.fromkeys(("min", "max"), (2,)),
    "round": (1, 2),
}
"""With the numbers of arguments that each takes."""
PLAIN_NAME = re.compile(r"[^\W\d]\w*")

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "negative": 3, "^": 4}  # the higher, the tighter
_TIGHTEST = 5


@dataclass(frozen=True)
class Number:
    value: float

    def __str__(self) -> str:
        if self.value and not 1e-9 <= abs(self.value) < 1e20:
            return repr(float(self.value))
        return f"{Decimal(repr(float(self.value) + 0.0)).normalize():f}"


@dataclass(frozen=True)
class Text:
    value: str

    def __str__(self) -> str:
        return "'{}'".format(self.value.replace("'", "''"))


@dataclass(frozen=True)
class Name:
    column: str

    def __str__(self) -> str:
        if PLAIN_NAME.fullmatch(self.column) and self.column.lower() not in KEYWORDS:
            return self.column
        return "`{}`".format(self.column.replace("`", "``"))


@dataclass(frozen=True)
class Call:
    """An operator, `negative`, or one of `FUNCTIONS`."""

    operator: str
    operands: tuple["Expression", ...]

    def __str__(self) -> str:
        if self.operator not in _BINDING:
            return f"{self.operator}({_listed(self.operands)})"
        binding = _BINDING[self.operator]
        if self.operator == "negative":
            return f"-{_within(self.operands[0], _TIGHTEST - 1)}"
        left, right = self.operands
        if self.operator == "^":
            return f"{_within(left, _TIGHTEST)} ^ {_within(right, _TIGHTEST)}"
        return f"{_within(left, binding)} {self.operator} {_within(right, binding + 1)}"


Literal = Number | Text
Expression = Number | Text | Name | Call


def call(operator: str, *operands: Expression) -> Call:
    return Call(operator, operands)


def _within(operand: Expression, binding: int) -> str:
    """In brackets, unless it binds at least so tightly."""
    own = _BINDING.get(operand.operator, _TIGHTEST) if isinstance(operand, Call) else _TIGHTEST
    if isinstance(operand, Number) and operand.value < 0:
        own = _BINDING["negative"]
    return str(operand) if own >= binding else f"({operand})"


def _listed(items: tuple[object, ...]) -> str:
    return ", ".join(map(str, items))


def names_in(expression: Expression) -> Iterator[str]:
    """Each as often as it occurs."""
    if isinstance(expression, Name):
        yield expression.column
    for operand in expression.operands if isinstance(expression, Call) else ():
        yield from names_in(operand)


@dataclass(frozen=True)
class Comparison:
    left: Expression
    operator: str  # = != < <= > >=
    right: Expression

    def __str__(self) -> str:
        return f"{self.left} {self.operator} {self.right}"


@dataclass(frozen=True)
class Among:
    subject: Expression
    values: tuple[Literal, ...]
    is_negated: bool = False

    def __str__(self) -> str:
        return f"{self.subject} {'not in' if self.is_negated else 'in'} ({_listed(self.values)})"


@dataclass(frozen=True)
class Blank:
    names: tuple[Name, ...]
    is_negated: bool = False

    def __str__(self) -> str:
        verb = "is" if len(self.names) == 1 else "are"
        return f"{_listed(self.names)} {verb} {'not blank' if self.is_negated else 'blank'}"


@dataclass(frozen=True)
class BlankTogether:
    names: tuple[Name, ...]

    def __str__(self) -> str:
        return f"{_listed(self.names)} are blank together"


@dataclass(frozen=True)
class Dependency:
    sources: tuple[Expression, ...]
    target: Name

    def __str__(self) -> str:
        return f"{_listed(self.sources)} determines {self.target}"


@dataclass(frozen=True)
class AllDiffer:
    names: tuple[Name, ...]

    def __str__(self) -> str:
        return f"{_listed(self.names)} differ"


@dataclass(frozen=True)
class NeverPaired:
    names: tuple[Name, ...]
    pairs: tuple[tuple[Literal, ...], ...]

    def __str__(self) -> str:
        pairs = tuple(f"({_listed(pair)})" for pair in self.pairs)
        return f"({_listed(self.names)}) not in ({_listed(pairs)})"


Claim = Comparison | Among | Blank | BlankTogether | Dependency | AllDiffer | NeverPaired


@dataclass(frozen=True)
class Statement:
    claim: Claim
    conditions: tuple[Claim, ...] = ()

    def __str__(self) -> str:
        if not self.conditions:
            return str(self.claim)
        return f"if {' and '.join(map(str, self.conditions))} then {self.claim}"
