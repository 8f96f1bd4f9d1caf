"""Far tails of the default model, which a mean log-likelihood cannot judge.

    python -m benchmarks.tails [LAW ...]

Each figure is the mean of |log(estimate / truth)| over four tables of 5,000 rows.

- Shortfall: the mean beyond the 99% and 99.9% quantiles, of each column and of their average. The
  peer fits a generalised Pareto law to the top 5% of each.
- Joint: the chance that all the columns pass their 99% quantiles, and that two pass their 99.9%.
"""

import sys

import numpy as np
from scipy import special, stats

import densiflow

ROWS, TRUE_ROWS, TABLES = 5000, 4_000_000, 4
LEVELS, PEER_SHARE = np.array([0.99, 0.999]), 0.05


def normals(rng, count, columns, correlation):
    own, common = rng.normal(size=(count, columns)), rng.normal(size=(count, 1))
    return np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common


def with_freedom(rng, rows, freedom):
    return rows * np.sqrt(freedom / rng.chisquare(freedom, (len(rows), 1)))


def gaussian(rng, count):
    return normals(rng, count, 4, 0.6)


def student(rng, count):
    return with_freedom(rng, normals(rng, count, 5, 0.5), 4)


def clayton(rng, count):
    """Student columns whose upper extremes come together."""
    frailty = rng.exponential(size=(count, 1))
    return stats.t.isf(frailty / (frailty + rng.exponential(size=(count, 5))), [3, 3.5, 4, 5, 6])


def pareto(rng, count):
    """Pareto columns under a Gaussian copula."""
    return stats.genpareto.isf(special.ndtr(normals(rng, count, 3, 0.4)), 0.3)


def gumbel(rng, count):
    """Log-normal columns under Gumbel's copula. Its frailty is stable, and drawn as by Kanter."""
    power, angle = 1 / 1.6, rng.uniform(0, np.pi, (count, 1))
    frailty = np.sin(power * angle) / np.sin(angle) ** (1 / power)
    frailty *= (np.sin((1 - power) * angle) / rng.exponential(size=(count, 1))) ** (1 / power - 1)
    uniform = np.exp(-((rng.exponential(size=(count, 4)) / frailty) ** power))
    return stats.lognorm.ppf(uniform.clip(max=1 - 1e-15), 0.8)


def factor(rng, count):
    """A heavy common factor, and heavy noise."""
    return rng.standard_t(3.5, (count, 1)) * np.linspace(0.6, 1, 6) + rng.standard_t(5, (count, 6))


def skewed(rng, count):
    """A skewed t law: a bad day has both a larger variance and a larger mean loss."""
    variance = 8 / rng.chisquare(8, (count, 1))
    return 0.5 * variance + np.sqrt(variance) * normals(rng, count, 4, 0.3)


def log_normal(rng, count):
    return np.exp(normals(rng, count, 4, 0.7) * [0.4, 0.6, 0.8, 1.0])


def joe(rng, count):
    """Burr columns under Joe's copula, whose frailty has Sibuya's law."""
    frailty = np.ceil(rng.exponential(size=(count, 1)) / -np.log1p(-rng.beta(0.5, 0.5, (count, 1))))
    beyond = np.sqrt(-np.expm1(-rng.exponential(size=(count, 3)) / frailty))
    return stats.burr12.isf(beyond.clip(1e-15), 2, 2)


def light(rng, count):
    """Gamma columns under a Student copula."""
    return stats.gamma.isf(stats.t.cdf(with_freedom(rng, normals(rng, count, 3, 0.5), 5), 5), 4)


def volatile(rng, count):
    """Returns that share a log-normal volatility, and have one of their own."""
    volatilities = np.exp(0.4 * rng.normal(size=(count, 1)) + 0.2 * rng.normal(size=(count, 4)))
    return volatilities * normals(rng, count, 4, 0.4)


def regimes(rng, count):
    """On one day in ten, losses are larger and closer together."""
    calm, stressed = normals(rng, count, 3, 0.3), 1 + 2.5 * normals(rng, count, 3, 0.7)
    return with_freedom(rng, np.where(rng.random((count, 1)) < 0.1, stressed, calm), 7)


DEVELOPMENT = (gaussian, student, clayton, pareto, gumbel, factor, skewed, joe, regimes)
HELD_OUT = (log_normal, light, volatile)


def quantities(rows):
    return [*rows.T, rows.mean(axis=1)]


def pareto_shortfalls(values):
    threshold = np.quantile(values, 1 - PEER_SHARE)
    index, _, scale = stats.genpareto.fit(values[values > threshold] - threshold, floc=0)
    excesses = stats.genpareto.isf((1 - LEVELS) / PEER_SHARE, index, scale=scale)
    return threshold + (excesses + scale) / (1 - index)


def miss(estimates, truth):
    return np.abs(np.log(np.maximum(estimates, 1e-12) / truth)).mean()


def measure(law):
    truth = law(np.random.default_rng(100), TRUE_ROWS)
    shortfalls = [[x[x >= q].mean() for q in np.quantile(x, LEVELS)] for x in quantities(truth)]
    corners = np.quantile(truth, LEVELS[0], axis=0), np.quantile(truth[:, :2], LEVELS[1], axis=0)
    chances = [(truth[:, : len(corner)] > corner).all(axis=1).mean() for corner in corners]
    figures = []
    for seed in range(TABLES):
        model = densiflow.fit(rows := law(np.random.default_rng(seed), ROWS))
        average = dict.fromkeys(model.columns, 1 / len(model.columns))
        own = [model.shortfall(quantity, LEVELS).values for quantity in (*model.columns, average)]
        peers = [pareto_shortfalls(values) for values in quantities(rows)]
        boxes = [{f"x{j}": [edge, None] for j, edge in enumerate(corner)} for corner in corners]
        joint = [model.probability(box).values[0] for box in boxes]
        figures.append([miss(own, shortfalls), miss(peers, shortfalls), miss(joint, chances)])
    return np.mean(figures, axis=0)


if __name__ == "__main__":
    print("| Law | Shortfall | Its peer's | Joint |")
    for law in (*DEVELOPMENT, *HELD_OUT):
        if law.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(
                "| {} | {:.3f} | {:.3f} | {:.2f} |".format(law.__name__, *measure(law)), flush=True
            )
