"""Distributions with known densities."""

import numpy as np
from scipy import stats

import densiflow


def ring(count, seed):
    """The 2013 paper's equation (4.1): points, and their log-density."""
    rng = np.random.default_rng(seed)
    angle, radius = stats.truncnorm(-np.pi, np.pi), stats.norm(1, 0.1)
    r = radius.rvs(3 * count + 50, random_state=rng)
    r = r[rng.random(len(r)) < r / 2][:count]  # the plane's area element favours larger radii
    theta = angle.rvs(count, random_state=rng)
    return np.c_[r * np.cos(theta), r * np.sin(theta)], angle.logpdf(theta) + radius.logpdf(r)


def banana(count, seed, pairs=1):
    """x1 = x0^2 + noise, so x0 given x1 has two modes."""
    e = np.random.default_rng(seed).normal(size=(count, 2 * pairs))
    x = e.copy()
    x[:, 1::2] = e[:, ::2] ** 2 + 0.5 * e[:, 1::2]
    return x, stats.norm.logpdf(e).sum(axis=1) + pairs * np.log(2)


def two_groups(count, seed):
    """Equal shares of N(1, 1) and N(5, 1): values, and each one's group."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(0, 2, count)
    return rng.normal(1 + 4 * labels), labels


def integral(model, ranges, size):
    """The midpoint rule over a box."""
    edges = [np.linspace(low, high, size + 1) for low, high in ranges]
    points = np.stack(np.meshgrid(*[(e[1:] + e[:-1]) / 2 for e in edges], indexing="ij"), axis=-1)
    volume = np.prod([e[1] - e[0] for e in edges])
    return np.exp(model.log_density(points.reshape(-1, len(ranges)))).sum() * volume


def codes(holder):
    return [notice.code for notice in holder.warnings]


def typed(rows, types="auto", **options):
    return densiflow.fit(rows, {"name": "auto", "effort": "fast"}, types=types, **options)
