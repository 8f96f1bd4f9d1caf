"""Sums and products, written as a person would write them."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

from densiflow._rules.language.syntax import Call, Expression, Number, call

_LARGEST_DIVISOR = 400  # that is tried under a fraction's line


def _digits(value: float) -> int:
    return len(f"{abs(value):.14e}".partition("e")[0].replace(".", "").rstrip("0"))


def _tidied(value: float) -> float:
    return float(f"{value:.15g}")


def scaled(factor: float, term: Expression) -> Expression:
    """By a division, where that takes fewer digits. The factor is positive."""
    if _tidied(factor) == 1:
        return term
    if _digits(factor) > 6:
        if _digits(float(f"{1 / factor:.13g}")) <= 8:
            return call("/", term, Number(float(f"{1 / factor:.13g}")))
        fraction = Fraction(factor).limit_denominator(_LARGEST_DIVISOR)
        if abs(fraction - factor) < 1e-14 * factor:
            return call("/", scaled(fraction.numerator, term), Number(fraction.denominator))
    return _product([Number(_tidied(factor)), term])


def _product(factors: Sequence[Expression]) -> Expression:
    """Without brackets about a product or a quotient among them."""

    def times(left: Expression, right: Expression) -> Expression:
        if not (isinstance(right, Call) and right.operator in ("*", "/")):
            return call("*", left, right)
        first, second = right.operands
        return call(right.operator, times(left, first), second)

    return reduce(times, factors)


def weighted_sum(terms: Sequence[tuple[float, Expression]], constant: float = 0.0) -> Expression:
    """What is added comes before what is taken off."""
    parts = [(factor < 0, scaled(abs(factor), term)) for factor, term in terms]
    if constant or not parts:
        parts.append((constant < 0, Number(_tidied(abs(constant)))))
    (is_negative, total), *others = sorted(parts, key=lambda part: part[0])
    total = call("negative", total) if is_negative else total
    for is_negative, part in others:
        total = call("-" if is_negative else "+", total, part)
    return total


def product_of_powers(powers: Sequence[tuple[float, Expression]], factor: float) -> Expression:
    def raised(power: float, base: Expression) -> Expression:
        if power == 0.5:
            return call("sqrt", base)
        return base if power == 1 else call("^", base, Number(_tidied(power)))

    above = [raised(power, base) for power, base in powers if power > 0]
    total = scaled(factor, _product(above)) if above else Number(_tidied(factor))
    for power, base in powers:
        total = call("/", total, raised(-power, base)) if power < 0 else total
    return total
