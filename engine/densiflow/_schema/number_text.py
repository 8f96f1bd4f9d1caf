"""How a column spells its numbers: with a sign or a unit, grouped, padded, to so many decimals."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

Mark = Literal[".", ","]

_SPACES = " '\u2019\u00a0\u202f\u2009"
_MINUS = "-\u2212"
_NUMBER = re.compile(
    rf"(?P<before>\D*?)(?P<digits>[.,]?[0-9](?:[0-9.,{_SPACES}]*[0-9])?)"
    r"(?P<exponent>[eE][-+]?[0-9]+)?(?P<after>.*)",
    re.DOTALL,
)
_WHOLE = rf"\d*|[1-9]\d{{0,2}}(?:[.,{_SPACES}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
_CURRENCY_CODES = (
    "AED|ARS|AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KES|KRW|MXN|MYR|NGN|NOK"
    "|NZD|PHP|PLN|RON|RUB|SAR|SEK|SGD|THB|TRY|USD|ZAR"
)
_CURRENCY = re.compile(rf"[A-Z]{{0,2}}[$£¥\u20a0-\u20c0]|{_CURRENCY_CODES}|Rs\.?|kr\.?|Fr\.|Rp|RM")
_UNIT = re.compile(
    r"(?!(?:st|nd|rd|th|[ap]\.?m\.?)$)(?:[^\W\d_]|[%‰°$£¥\u20a0-\u20c0])[^\s,;]{0,11}"
)
_LONGEST = 100  # characters of a cell that is looked at
_EXACT_DIGITS = 15  # a float holds any decimal of so many
_FIXED_CELLS = 20  # among fewer, all may have the same decimals by chance


class Pieces(NamedTuple):
    before: str
    digits: str
    exponent: str
    after: str

    @classmethod
    def of(cls, text: str) -> Self | None:
        match = _NUMBER.fullmatch(text) if len(text) <= _LONGEST else None
        return cls(*match.groups("")) if match else None

    @property
    def is_negative(self) -> bool:
        return any(sign in self.before for sign in f"{_MINUS}(") or self.after.endswith("-")

    @property
    def unit(self) -> tuple[str, str]:
        """What stands before it and after it, but for its sign."""
        signs = f"{_MINUS}+()"
        return self.before.strip().strip(signs).strip(), self.after.strip().rstrip("-)").strip()

    @property
    def has_a_unit(self) -> bool:
        """A currency before it, or any unit after it."""
        before, after = self.unit
        return bool(
            (_CURRENCY.fullmatch(before) and not after) or (_UNIT.fullmatch(after) and not before)
        )

    def split(self, mark: Mark) -> tuple[str, str] | None:
        """The whole part and the decimals, or None if it is no number under this mark."""
        whole, _, decimals = self.digits.partition(mark)
        is_valid = re.fullmatch(_WHOLE, whole) and (decimals.isdecimal() or not decimals)
        return (whole, decimals) if is_valid else None

    def value(self, mark: Mark) -> float:
        if (parts := self.split(mark)) is None:
            return math.nan
        whole = "".join(filter(str.isdecimal, parts[0]))
        return float(f"{'-' * self.is_negative}0{whole}.{parts[1]}{self.exponent}")


def proven_mark(cells: Sequence[Pieces]) -> Mark | None:
    """The decimal mark under which more of them are numbers."""
    points, commas = (sum(bool(cell.split(mark)) for cell in cells) for mark in (".", ","))
    return None if points == commas else "." if points > commas else ","


def _commonest(pairs: list[tuple[str, str]], default: tuple[str, str]) -> tuple[str, str]:
    return Counter(pairs).most_common(1)[0][0] if pairs else default


def _grouped(whole: str, mark: str, size: int) -> str:
    """Thousands, and then groups of `size`."""
    head, last = whole[:-3], whole[-3:]
    groups = [head[max(end - size, 0) : end] for end in range(len(head), 0, -size)]
    return mark.join([*reversed(groups), last])


class NumberSpelling(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    positive: tuple[str, str] = ("", "")
    """What stands before the digits, and after them."""
    negative: tuple[str, str] = ("-", "")
    decimal: Mark = "."
    group: str = ""
    group_size: Literal[2, 3] = 3
    least_digits: int = Field(1, ge=0, le=_LONGEST)
    least_decimals: int = Field(0, ge=0, le=_LONGEST)
    is_fixed: bool = False
    """Whether it never has more decimals."""
    significant_digits: int = Field(17, ge=1, le=17)
    exponent: Literal["", "e", "E"] = ""

    @classmethod
    def of(cls, cells: Sequence[Pieces], mark: Mark) -> Self:
        split = [(cell, parts) for cell in cells if (parts := cell.split(mark))]
        if not split:
            return cls(decimal=mark)
        sides = {True: list[tuple[str, str]](), False: []}
        for cell, _ in split:
            if not any(cell.unit) or cell.has_a_unit:
                sides[cell.is_negative].append((cell.before, cell.after))
        unsigned = [(b.strip(f"{_MINUS}("), a.rstrip("-)")) for b, a in sides[True]]
        before, after = _commonest(sides[False], _commonest(unsigned, ("", "")))
        indent = before[: len(before) - len(before.lstrip())]
        letters = [cell.exponent[0] for cell, _ in split if cell.exponent]
        has_exponent = 2 * len(letters) > len(split)
        alike = [parts for cell, parts in split if bool(cell.exponent) == has_exponent]
        wholes, decimals = [whole for whole, _ in alike], [len(part) for _, part in alike]
        groups = Counter(sign for whole in wholes for sign in whole if not sign.isdecimal())
        padded = [len(whole) for whole in wholes if re.match(r"0\d", whole)]
        digits = max(len(re.sub(r"\D", "", "".join(parts)).lstrip("0")) for parts in alike)
        [(usual, count)] = Counter(decimals).most_common(1)
        is_fixed = count >= 0.98 * len(decimals) and usual > 0
        return cls(
            positive=(before, after),
            negative=_commonest(sides[True], (f"{indent}-{before.lstrip(' +')}", after)),
            decimal=mark,
            group=groups.most_common(1)[0][0] if groups else "",
            group_size=2 if any(re.search(r",\d\d,", whole) for whole in wholes) else 3,
            least_digits=min(padded, default=0 if "" in wholes and "0" not in wholes else 1),
            least_decimals=usual if is_fixed else min(decimals),
            is_fixed=is_fixed and count >= _FIXED_CELLS,
            significant_digits=17 if digits > _EXACT_DIGITS else _EXACT_DIGITS,
            exponent=("E" if "E" in letters else "e") if has_exponent else "",
        )

    @property
    def unit(self) -> tuple[str, str]:
        return Pieces(self.positive[0], "", "", self.positive[1]).unit

    def read(self, text: str) -> float:
        """NaN unless it is a number with this unit, or with none."""
        if (cell := Pieces.of(text)) is None or cell.unit not in (self.unit, ("", "")):
            return math.nan
        return cell.value(self.decimal)

    def _digits(self, size: float) -> tuple[str, str]:
        """Its digits with a point, and its exponent."""
        if self.exponent:
            precision = self.least_decimals if self.is_fixed else self.significant_digits - 1
            digits, _, power = np.format_float_scientific(size, precision).partition("e")
            return digits, self.exponent + power
        if self.is_fixed:
            return f"{size:.{self.least_decimals}f}", ""
        return np.format_float_positional(size, self.significant_digits, fractional=False), ""

    def write(self, value: float) -> str:
        digits, exponent = self._digits(abs(value))
        whole, _, decimals = digits.partition(".")
        decimals = decimals.rstrip("0").ljust(self.least_decimals, "0")
        whole = whole.lstrip("0").zfill(self.least_digits if decimals else self.least_digits or 1)
        whole = _grouped(whole, self.group, self.group_size) if self.group else whole
        before, after = self.negative if value < 0 and float(digits) else self.positive
        return f"{before}{whole}{self.decimal if decimals else ''}{decimals}{exponent}{after}"
