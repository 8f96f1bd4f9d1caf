"""Records that kernels read through one pointer."""

import copy
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from densiflow._numerics.compile import lean_kernel
from densiflow._numerics.packed import Packed
from densiflow._types import Array


class Term(NamedTuple):
    power: int
    factor: float


class Polynomial(NamedTuple):
    is_negated: bool
    leading: Term
    others: Packed[Term]
    values: Array  # at 0, 1, 2 and so on


@lean_kernel
def evaluate(polynomials):
    for k in range(len(polynomials)):
        own = polynomials[k]
        for x in range(len(own.values)):
            total = own.leading.factor * x**own.leading.power
            for t in range(len(own.others)):
                total += own.others[t].factor * x ** own.others[t].power
            own.values[x] = -total if own.is_negated else total


def test_a_kernel_reads_every_kind_of_field_and_writes_to_arrays():
    cubic = Polynomial(False, Term(3, 0.5), Packed(Term, [Term(1, -2), Term(0, 7)]), np.empty(5))
    square = Polynomial(True, Term(2, 1.5), Packed(Term, []), np.empty(3))
    evaluate(Packed(Polynomial, [cubic, square]))
    assert_array_equal(cubic.values, np.polyval([0.5, 0, -2, 7], range(5)))
    assert_array_equal(square.values, np.polyval([-1.5, 0, 0], range(3)))


@pytest.mark.parametrize("values", [np.zeros(4, np.float32), np.zeros(4)[::2]], ids=str)
def test_an_array_that_a_kernel_would_misread_is_refused(values):
    with pytest.raises(TypeError, match="contiguous, and of float64"):
        Packed(Polynomial, [Polynomial(False, Term(0, 1), Packed(Term, []), values)])


def test_addresses_are_not_copied():
    with pytest.raises(TypeError, match="holds addresses"):
        copy.deepcopy(Packed(Term, [Term(1, 1)]))
