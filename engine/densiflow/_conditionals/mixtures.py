"""The parameters of one cell's law, as one fold gives them: a softmax over points and, for a
number, eight normal components. A recorded value is an interval, so

    P = weight[its point] + sum_k weight[k] (Phi((high - mean[k]) / scale[k]) - Phi((low - ...)))

and counts, rounding, exact zeros and caps share one mechanism. A category has points alone. This is
the discretised mixture of Salimans and others (2017), "PixelCNN++", with normal components.
"""

from densiflow._marginals.encoders import COMPONENTS, EncoderRecord
from densiflow._marginals.spaces import Places
from densiflow._numerics.compile import inline, subroutine
from densiflow._numerics.elementary import SQRT_2PI, exact_exp_lanes, scaled_tail
from densiflow._numerics.lanes import Lanes, lanes_of, magnitude, where
from densiflow._types import Array

# Where each parameter lies, from the start of a law:
BLANK = 0  # the chance of a blank
REACH = 1  # how far beyond its usual range a number may lie, as a share of that range
MEANS = 2
SCALES = MEANS + COMPONENTS
WEIGHTS = SCALES + COMPONENTS  # of the points, and then of the components


@subroutine
def law_size(encoder: EncoderRecord) -> int:
    """The weights are written eight at a time."""
    return WEIGHTS + (len(encoder.marginal) + 7 >> 3 << 3)


@inline
def by_component(places: Places) -> Lanes:
    """Each component's own space's, as `COMPONENT_SPACES` has them."""
    score, own, logarithm = places
    return lanes_of((score, score, score, score, own, own, logarithm, logarithm))


@inline
def normal_masses(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Phi(b) - Phi(a) for a <= b, exact in either tail; and the normal density at a and at b."""
    at_a, at_b = exact_exp_lanes(-0.5 * a * a), exact_exp_lanes(-0.5 * b * b)
    tail_a, tail_b = scaled_tail(magnitude(a)) * at_a, scaled_tail(magnitude(b)) * at_b
    masses = where(a * b < 0, 1 - tail_a - tail_b, magnitude(tail_a - tail_b))
    return masses, at_a * (1 / SQRT_2PI), at_b * (1 / SQRT_2PI)


@subroutine
def write_marginal(encoder: EncoderRecord, law: Array) -> None:
    """The column's own law. The chance of a blank stays as it is."""
    law[REACH] = 0.0
    for k in range(COMPONENTS):
        law[MEANS + k], law[SCALES + k] = 0.0, 1.0
    for k in range(len(encoder.marginal)):
        law[WEIGHTS + k] = encoder.marginal[k]
