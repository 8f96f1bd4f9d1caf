"""The networks' kernels, against finite differences and numpy twins."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from densiflow._autoregressive.order import best_order
from densiflow._autoregressive.relevance import Relevance
from densiflow._autoregressive.trainer import Trainer
from densiflow._conditionals.networks import baseline
from densiflow._conditionals.networks.batch import Batch
from densiflow._conditionals.networks.descent import DIFFERENTIATE, Steps, Trainee, sweep
from densiflow._conditionals.networks.heads import Outcomes
from densiflow._conditionals.networks.layout import for_kernels, for_storing
from densiflow._conditionals.networks.workspace import Room, workspace
from densiflow._marginals.encoders import COMPONENT_SPACES, Encoders
from densiflow._marginals.fitting import fit_encoders
from densiflow._marginals.intervals import intervals
from densiflow._marginals.spaces import value_at
from densiflow._numerics.compile import lean_kernel
from densiflow._numerics.packed import Packed
from densiflow._numerics.precision import Blocks, coarsened
from densiflow._schema.base import Support

N, WIDTH = 400, 32


@pytest.fixture(scope="module")
def trainer():
    rng = np.random.default_rng(0)
    x, hours = rng.normal(size=N), rng.integers(9, 17, N) + 24 * rng.integers(0, 60, N)
    values = np.c_[
        x,
        rng.poisson(np.exp(x)),
        np.maximum(x + rng.normal(size=N), 0),
        rng.integers(3, size=N),
        3600 * hours,
    ]
    values[rng.random(values.shape) < 0.1] = np.nan
    time = Support(unit=3600, cycles=(86_400,), is_time=True)
    supports, weights = (
        [Support(), Support(unit=1), Support(), Support(labels=3), time],
        rng.uniform(0.5, 1.5, N),
    )
    encoders = fit_encoders(values, weights, supports, np.tile([-np.inf, np.inf], (5, 1)))
    return Trainer.of(encoders, values, weights, np.arange(N) % 2, 2, 1, rng)


def twin_baseline(network, inputs, row):
    """The centre and the deviation in each space, by conditioning a Gaussian."""
    for space, predictors in enumerate(network.predictors[0].astype(int)):
        used = np.flatnonzero((predictors >= 0) & inputs.known[row, predictors])
        mean, covariance = network.means[0, space], network.covariances[0, space]
        slopes = np.linalg.solve(covariance[np.ix_(used, used)], covariance[used, -1])
        gaps = inputs.places[row, predictors[used], space] - mean[used]
        yield mean[-1] + slopes @ gaps, np.sqrt(covariance[-1, -1] - slopes @ covariance[used, -1])


def twin_loss(flat, network, batch, outcomes, rows):
    """The mean loss, in double precision, from weights as the file holds them."""
    encoders, inputs, target = batch.encoders, batch.inputs, batch.encoders[network.target]
    blocks = []
    for j in network.columns.astype(int):
        blocks.append(np.zeros((len(rows), encoders[j].slot_count)))
        for f in range(*encoders.feature_starts[j : j + 2]):
            shown = inputs.sizes[rows, f] * inputs.known[rows, j]
            blocks[-1][np.arange(len(rows)), inputs.slots[rows, f]] += shown
    dense = np.column_stack([*blocks, np.ones(len(rows))])
    points, choices = target.point_count, target.point_count + target.component_count
    sizes = np.array([dense.shape[1], WIDTH, 1, 1 + choices + 2 * target.component_count]) * WIDTH
    embedding, hidden, hidden_bias, output, bias = np.split(flat, sizes.cumsum())

    def act(x):
        return x * (1 + x / np.sqrt(x * x + 4)) / 2

    first = act(dense @ embedding.reshape(-1, WIDTH))
    second = first + act(first @ hidden.reshape(WIDTH, WIDTH) + hidden_bias)
    out = second @ output.reshape(-1, WIDTH).T + bias
    weights, known = special.softmax(out[:, 1 : 1 + choices], axis=1), outcomes.known[rows]
    chances = weights[np.arange(len(rows)), outcomes.points[rows]] * (outcomes.points[rows] >= 0)
    if target.component_count:
        baselines = np.array([list(twin_baseline(network, inputs, row)) for row in rows])
        centre, unit = baselines[:, COMPONENT_SPACES].transpose(2, 0, 1)
        means, log_scales = np.split(out[:, 1 + choices :], 2, axis=1)
        law = stats.norm(centre + unit * means, unit * np.exp(log_scales))
        ends = (end.reshape(-1, 3)[rows] for end in (outcomes.low, outcomes.high))
        low, high = (law.cdf(end[:, COMPONENT_SPACES]) for end in ends)
        chances += (weights[:, points:] * (high - low)).sum(axis=1)
    of_blanks = np.logaddexp(0, np.where(known, 1, -1) * out[:, 0])
    losses = of_blanks - known * np.log(chances + outcomes.floors[rows])
    return np.mean(losses * outcomes.weights[rows])


def loss_and_gradient(flat, network, batch, outcomes, rows):
    layout = network.layout(batch.encoders)
    [weights] = for_kernels(flat[None], layout)
    trainee = Trainee(layout, network.baselines[0], np.empty(0, bool), 1.0, *[weights] * 4)
    work = workspace(Room.for_all([layout], training=True))
    trainees, packed = Packed(Trainee, [trainee]), Packed(Outcomes, [outcomes])
    loss = sweep(trainees, 0, packed, batch.inputs, rows, Steps(DIFFERENTIATE), work)
    [gradient] = for_storing(work[0].gradient[None, : layout.size], layout)
    work[0].gradient[:] = 0
    return loss / len(rows), gradient


@pytest.mark.parametrize("target", range(5))
def test_the_gradient_matches_finite_differences(trainer, target):
    rng, rows = np.random.default_rng(target), np.arange(40)
    network = trainer._untrained(target, np.delete(np.arange(5), target), WIDTH, spares=True)
    flat = network.weights[0] + rng.normal(0, 0.05, network.weights.shape[1]).astype(np.float32)
    lesson = network, trainer.held, trainer.held.outcomes(target, 2, 1e-3, learns_blanks=True), rows
    loss, gradient = loss_and_gradient(flat, *lesson)
    flat = flat.astype(float)
    assert loss == pytest.approx(twin_loss(flat, *lesson), rel=1e-5)
    for part in np.array_split(np.arange(len(flat)), 12):  # a random direction in each stretch
        step = np.zeros(len(flat))
        step[part] = rng.normal(0, 1e-4, len(part))
        ends = [twin_loss(flat + side * step, *lesson) for side in (-1, 1)]
        assert gradient @ step == pytest.approx((ends[1] - ends[0]) / 2, rel=2e-3, abs=2e-9)


@lean_kernel
def values_at(encoders, j, space, places):
    for i in range(len(places)):
        places[i] = value_at(encoders[j].spaces, space, places[i])


@pytest.mark.parametrize("column", [0, 1, 4])
def test_each_space_is_increasing_and_inverts(trainer, column):
    encoders = trainer.held.encoders
    ends = encoders[column].usual + np.ptp(encoders[column].usual) * np.array([-0.5, 0.5])
    values = np.unique(intervals(encoders, column, np.linspace(*ends, 999)).nearest)
    for space, places in enumerate(intervals(encoders, column, values).high.T.copy()):
        assert (np.diff(places) > 0).all()
        values_at(encoders.packed, column, space, places)
        assert_allclose(places, values + encoders[column].step / 2, atol=1e-5 * np.ptp(values))


def test_each_subset_of_predictors_has_its_least_squares():
    rng, size = np.random.default_rng(0), baseline.MOST_PREDICTORS
    rows = rng.normal(size=(50, size + 1)) @ rng.normal(size=(size + 1, size + 1)) + 3
    table = baseline.regressions(np.ones(size, bool), rows.mean(axis=0), np.cov(rows.T, ddof=0))
    for subset in (0, 1, 6, 37, 2**size - 1):
        used = [p for p in range(size) if subset >> p & 1]
        slopes, misses = np.linalg.lstsq(np.c_[rows[:, used], np.ones(50)], rows[:, -1])[:2]
        assert_allclose(table[subset, [*used, size, -1]], [*slopes, np.sqrt(misses[0] / 50)])


def test_a_network_reads_the_columns_that_add_something():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1000, 60))
    values[:, 1] = values[:, 0] + rng.normal(0, 0.01, 1000)  # it only repeats the first
    values[:, -1] += values[:, 0] + 0.5 * values[:, 7] ** 2 + 0.4 * values[:, 20]
    weights, limits = np.ones(1000), np.tile([-np.inf, np.inf], (60, 1))
    encoders = Encoders(fit_encoders(values, weights, [Support()] * 60, limits))
    relevance = Relevance(Batch(encoders, values, weights, np.zeros(1000, np.int64)))
    telling, others = relevance.ranked(59, np.arange(59), 10)
    assert telling[:3] in ([0, 7, 20], [1, 7, 20])
    assert len({0, 1} & {*telling, *others}) == 1


def test_coarse_weights_are_near_and_are_stored_exactly():
    weights = np.random.default_rng(0).normal(size=(3, 70)) * np.geomspace(1e-3, 1e3, 70)
    coarse = coarsened(weights)
    for start in range(0, 70, 16):
        block = slice(start, start + 16)
        errors = np.abs(coarse - weights)[:, block].max(axis=1)
        assert (errors < np.abs(weights[:, block]).max(axis=1) / 127).all()
    assert (Blocks.nearest(coarse).floats() == coarse).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_best_order_beats_every_other(seed):
    rng, n = np.random.default_rng(seed), 5
    tried = [(j, bits) for j in range(n) for bits in range(2**n) if not bits >> j & 1]
    scores = {job: rng.normal() for job in tried if not job[1] or rng.random() < 0.3}

    def total(order):
        earlier = {j: sum(2**k for k in order[:place]) for place, j in enumerate(order)}
        return sum(
            max(v for (k, bits), v in scores.items() if k == j and bits | earlier[j] == earlier[j])
            for j in range(n)
        )

    assert total(best_order(scores, n)) == max(map(total, itertools.permutations(range(n))))
