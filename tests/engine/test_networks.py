"""The networks' kernels, against finite differences and numpy twins."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from densiflow._autoregressive.order import best_order
from densiflow._autoregressive.trainer import Trainer
from densiflow._conditionals.networks import baseline, layers
from densiflow._conditionals.networks.descent import Architecture, batch_gradient
from densiflow._marginals.encoders import COMPONENT_SPACES
from densiflow._marginals.fitting import fit_encoders
from densiflow._marginals.spaces import from_spaces, to_spaces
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


def twin_loss(flat, architecture, examples, rows):
    """The mean loss, in double precision."""
    layout, inputs, cells = architecture.layout, examples.inputs, examples.cells
    sizes = [layout.slots * WIDTH, WIDTH**2, WIDTH, layout.outputs * WIDTH]
    embedding, hidden, hidden_bias, output, bias = np.split(flat, np.cumsum(sizes))
    dense = np.zeros((len(rows), layout.slots))
    dense[:, -1] = 1
    for j, base in zip(layout.columns, layout.bases, strict=True):
        for f in range(inputs.starts[j], inputs.starts[j + 1]):
            dense[np.arange(len(rows)), base + inputs.slots[rows, f]] += (
                inputs.sizes[rows, f] * inputs.known[rows, j]
            )

    def act(x):
        return x * (1 + x / np.sqrt(x * x + 4)) / 2

    first = act(dense @ embedding.reshape(-1, WIDTH))
    out = (first + act(first @ hidden.reshape(WIDTH, WIDTH) + hidden_bias)) @ output.reshape(
        -1, WIDTH
    ).T + bias
    choices, known = layout.points + layout.components, cells.known[rows]
    weights = special.softmax(out[:, 1 : 1 + choices], axis=1)
    chances = weights[np.arange(len(rows)), cells.points[rows]] * (cells.points[rows] >= 0)
    if layout.components:
        centre, unit = layers.baseline_at(
            architecture.predictors, architecture.table, inputs.places, rows, inputs.known[rows]
        )[:, COMPONENT_SPACES].mT
        means, log_scales = np.split(out[:, 1 + choices :], 2, axis=1)
        law = stats.norm(centre + unit * means, unit * np.exp(log_scales))
        low, high = (end[COMPONENT_SPACES][:, rows].T for end in (cells.low, cells.high))
        chances += (weights[:, layout.points :] * (law.cdf(high) - law.cdf(low))).sum(axis=1)
    losses = np.logaddexp(0, np.where(known, 1, -1) * out[:, 0]) - known * np.log(
        chances + examples.floors[rows]
    )
    return np.mean(losses * examples.weights[rows])


@pytest.mark.parametrize("target", range(5))
def test_the_gradient_matches_finite_differences(trainer, target):
    rng, rows = np.random.default_rng(target), np.arange(24)
    network = trainer._untrained(target, np.delete(np.arange(5), target), WIDTH, spares=True)
    flat = network.weights[0] + rng.normal(0, 0.05, network.weights.shape[1]).astype(np.float32)
    architecture = Architecture(
        network.layout(trainer.held.encoders), *(part[0] for part in network.baseline)
    )
    examples, gradient = trainer.held.examples(target, 1.0, 1e-3, blanks=True), np.zeros_like(flat)
    loss = batch_gradient(flat, architecture, examples, rows, 0, gradient) / len(rows)
    flat = flat.astype(float)
    assert loss == pytest.approx(twin_loss(flat, architecture, examples, rows), rel=1e-5)
    for part in np.array_split(np.arange(len(flat)), 12):  # a random direction in each stretch
        step = np.zeros(len(flat))
        step[part] = rng.normal(0, 1e-4, len(part))
        ends = [twin_loss(flat + side * step, architecture, examples, rows) for side in (-1, 1)]
        assert gradient @ step == pytest.approx((ends[1] - ends[0]) / 2, rel=2e-3, abs=2e-9)


@pytest.mark.parametrize("column", [0, 1, 4])
def test_each_space_is_increasing_and_inverts(trainer, column):
    encoder = trainer.held.encoders[column]
    values = np.linspace(*(encoder.usual + np.ptp(encoder.usual) * np.array([-0.5, 0.5])), 999)
    for space, places in enumerate(to_spaces(encoder.spaces, values, True)[0]):
        assert (np.diff(places) > 0).all()
        back = from_spaces(encoder.spaces, np.full(len(values), space), places)
        assert_allclose(back, values, atol=1e-7 * np.ptp(values))


def test_each_subset_of_predictors_has_its_least_squares():
    rng, size = np.random.default_rng(0), baseline.PREDICTORS
    rows = rng.normal(size=(50, size + 1)) @ rng.normal(size=(size + 1, size + 1)) + 3
    moments = (
        np.tile(part, (3, *[1] * part.ndim)) for part in (rows.mean(axis=0), np.cov(rows.T, ddof=0))
    )
    table = baseline.regressions(np.tile(np.arange(size), (3, 1)), *moments)[1]
    for subset in (0, 1, 6, 37, 2**size - 1):
        used = [p for p in range(size) if subset >> p & 1]
        slopes, misses = np.linalg.lstsq(np.c_[rows[:, used], np.ones(50)], rows[:, -1])[:2]
        assert_allclose(table[subset, [*used, size, -1]], [*slopes, np.sqrt(misses[0] / 50)])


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
