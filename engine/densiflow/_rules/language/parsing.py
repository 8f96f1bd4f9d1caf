"""From a rule's text to its tree, by recursive descent. Time and depth are bounded.

rule       = ["if" claims "then"] claims
claims     = claim {"and" claim}
claim      = sum comparator sum {comparator sum} | sum ["not"] "in" values
           | sums "determines" name | names "differ"
           | names ("is" | "are") (["not"] "blank" | "blank" "together")
           | "(" name "," name ")" "not" "in" "(" values {"," values} ")"
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = "-" signed | atom ["^" signed]
atom       = number ["%"] | text | name | function "(" sums ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple, NoReturn, TypeVar

from densiflow._errors import OptionError, quoted
from densiflow._rules.language.syntax import (
    FUNCTIONS,
    KEYWORDS,
    AllDiffer,
    Among,
    Blank,
    BlankTogether,
    Claim,
    Comparison,
    Dependency,
    Expression,
    Literal,
    Name,
    NeverPaired,
    Number,
    Statement,
    Text,
    call,
)

T = TypeVar("T")

LONGEST_RULE = 1_000_000  # characters: a list of labels can be long
_DEEPEST = 20  # brackets and signs, one within another
_MOST_OPERATIONS = 150  # in a rule, which bounds the depth of its tree too
_TOKEN = re.compile(
    r"""\s*+(?:
        (?P<number>(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+)
      | (?P<word>[^\W\d]\w*+)
      | (?P<name>`(?:[^`]++|``)*+`)
      | (?P<text>'(?:[^']++|'')*+'|"(?:[^"]++|"")*+")
      | (?P<sign><=|>=|==|!=|<>|\*\*|[-+*/^%(),=<>])
      | (?P<end>\Z)
      | (?P<other>.)
    )""",
    re.VERBOSE | re.DOTALL,
)
_SYNONYMS = {"==": "=", "<>": "!=", "**": "^"}
_COMPARATORS = "=", "!=", "<", "<=", ">", ">="


class _Token(NamedTuple):
    kind: str  # a group of `_TOKEN`. A keyword is a sign
    text: str
    place: int


def _tokens(rule: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(rule):
        kind = str(match.lastgroup)
        text = match[kind]
        if kind in ("name", "text"):
            text = text[1:-1].replace(2 * text[0], text[0])
        elif kind == "sign" or (kind == "word" and text.lower() in KEYWORDS):
            kind, text = "sign", _SYNONYMS.get(text, text.lower())
        tokens.append(_Token(kind, text, match.start(str(match.lastgroup))))
    return tokens


class _Parser:
    def __init__(self, rule: str) -> None:
        self._rule, self._tokens = rule, _tokens(rule)
        self._at, self._depth, self._operations = 0, 0, 0

    def _ahead(self, steps: int = 0) -> _Token:
        return self._tokens[min(self._at + steps, len(self._tokens) - 1)]

    def _refuse(self, problem: str) -> NoReturn:
        raise OptionError(f"The rule {quoted([self._rule])} cannot be read: {problem}.")

    def _expected(self, what: str) -> NoReturn:
        token = self._ahead()
        if token.kind == "end":
            self._refuse(f"it ends where {what} should follow")
        hint = ""
        if token.kind == "other" and token.text in "'\"`":
            hint = ". That quote is not closed"
        elif token.kind == "word" and self._at and self._ahead(-1).kind == "word":
            hint = ". A name with spaces goes in backquotes"
        place = f"at character {token.place + 1}"
        self._refuse(f"{what} should be {place}, but {quoted([token.text])} is there{hint}")

    def _takes(self, *signs: str) -> str | None:
        if (token := self._ahead()).kind != "sign" or token.text not in signs:
            return None
        self._at += 1
        return token.text

    def _needs(self, *signs: str) -> None:
        for sign in signs:
            if not self._takes(sign):
                self._expected(quoted([sign]))

    def _several(self, read: Callable[[], T], between: str = ",") -> tuple[T, ...]:
        items = [read()]
        while self._takes(between):
            items.append(read())
        return tuple(items)

    def _bracketed(self, read: Callable[[], T]) -> tuple[T, ...]:
        self._needs("(")
        items = self._several(read)
        self._needs(")")
        return items

    def _count_operation(self) -> None:
        self._operations += 1
        if self._operations > _MOST_OPERATIONS:
            self._refuse(f"it has over {_MOST_OPERATIONS} operations")

    def _call(self, operator: str, *operands: Expression) -> Expression:
        self._count_operation()
        return call(operator, *operands)

    def _function(self, name: str) -> Expression:
        if name.lower() not in FUNCTIONS:
            self._refuse(f"there is no function {quoted([name])}. Use {', '.join(FUNCTIONS)}")
        arguments = self._bracketed(self._sum)
        if len(arguments) not in FUNCTIONS[name.lower()]:
            self._refuse(f"{quoted([name])} does not take {len(arguments)} arguments")
        return self._call(name.lower(), *arguments)

    def _atom(self) -> Expression:
        if truth := self._takes("true", "false"):
            return Text(truth)
        if self._takes("("):
            inner = self._sum()
            self._needs(")")
            return inner
        if (token := self._ahead()).kind not in ("number", "word", "name", "text"):
            self._expected("a column or a value")
        self._at += 1
        if token.kind == "number":
            if not math.isfinite(value := float(token.text)):
                self._refuse(f"{quoted([token.text])} is too large")
            return Number(value / 100 if self._takes("%") else value)
        if token.kind == "word" and self._ahead()[:2] == ("sign", "("):
            return self._function(token.text)
        return Text(token.text) if token.kind == "text" else Name(token.text)

    def _signed(self) -> Expression:
        self._depth += 1
        if self._depth > _DEEPEST:
            self._refuse(f"it is nested over {_DEEPEST} deep")
        if self._takes("-"):
            inner = self._signed()
            value = (
                Number(-inner.value) if isinstance(inner, Number) else self._call("negative", inner)
            )
        else:
            value = self._atom()
            value = self._call("^", value, self._signed()) if self._takes("^") else value
        self._depth -= 1
        return value

    def _chain(self, read: Callable[[], Expression], *operators: str) -> Expression:
        value = read()
        while operator := self._takes(*operators):
            value = self._call(operator, value, read())
        return value

    def _sum(self) -> Expression:
        return self._chain(lambda: self._chain(self._signed, "*", "/"), "+", "-")

    def _literal(self) -> Literal:
        start = self._at
        if not isinstance(value := self._signed(), Number | Text):
            self._at = start
            self._expected("a number, or text in quotes,")
        return value

    def _names(self, items: tuple[Expression, ...], least: int = 1) -> tuple[Name, ...]:
        names = tuple(item for item in items if isinstance(item, Name))
        if len(set(names)) < len(items):
            self._refuse(f"{quoted(map(str, items))} must be the names of different columns")
        if len(names) < least:
            self._refuse(f"it needs {least} columns or more, with commas between them")
        return names

    def _never_paired(self) -> NeverPaired:
        names = self._names(self._bracketed(self._atom))
        self._needs("not", "in")
        pairs = self._bracketed(lambda: self._bracketed(self._literal))
        if {len(names), *map(len, pairs)} != {2}:
            self._refuse("only pairs can be excluded")
        return NeverPaired(names, pairs)

    def _about_blanks(self, items: tuple[Expression, ...]) -> Claim:
        is_negated = bool(self._takes("not"))
        self._needs("blank")
        if not is_negated and self._takes("together"):
            return BlankTogether(self._names(items, 2))
        return Blank(self._names(items), is_negated)

    def _comparisons(self, left: Expression) -> list[Claim]:
        claims: list[Claim] = []
        while operator := self._takes(*_COMPARATORS):
            self._count_operation()
            claims.append(Comparison(left, operator, left := self._sum()))
        return claims or self._expected("a comparison such as '=', or 'is', 'in' or 'determines',")

    def _claim(self) -> list[Claim]:
        self._count_operation()
        if self._ahead()[:2] == ("sign", "(") and self._ahead(2)[:2] == ("sign", ","):
            return [self._never_paired()]
        items = self._several(self._sum)
        if self._takes("is", "are"):
            return [self._about_blanks(items)]
        if self._takes("differ"):
            return [AllDiffer(self._names(items, 2))]
        if self._takes("determines"):
            return [Dependency(items, name) for name in self._names(self._several(self._atom))]
        if len(items) > 1:
            self._expected("'are', 'differ' or 'determines'")
        if sign := self._takes("not", "in"):
            self._needs(*["in"] if sign == "not" else [])
            return [Among(items[0], self._bracketed(self._literal), sign == "not")]
        return self._comparisons(items[0])

    def _claims(self) -> tuple[Claim, ...]:
        return tuple(claim for claims in self._several(self._claim, "and") for claim in claims)

    def statements(self) -> list[Statement]:
        conditions: tuple[Claim, ...] = ()
        if self._takes("if"):
            conditions = self._claims()
            self._needs("then")
        claims = self._claims()
        if self._ahead().kind != "end":
            self._expected("its end")
        return [Statement(claim, conditions) for claim in claims]


def parse(rule: object) -> list[Statement]:
    """One statement for each claim that it joins. Raises `OptionError`."""
    if not isinstance(rule, str):
        raise OptionError(f"A rule must be text, such as 'a <= b', not {quoted([rule])}.")
    if len(rule) > LONGEST_RULE:
        raise OptionError(f"A rule may have {LONGEST_RULE:,} characters, not {len(rule):,}.")
    return _Parser(rule).statements()
