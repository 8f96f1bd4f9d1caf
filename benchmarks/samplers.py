"""Densities of a sampler's output, whose true density is known.

    python -m benchmarks.samplers

The law is a bent pair and a share whose density is 2 at its lower bound. A random-walk Metropolis
chain of 10,000 steps is fitted whole, thinned to every tenth, and shuffled, which hides that it is
a
chain. "Flattery" is the held-out score less the score on fresh draws, each against the truth's.
Importance samples from a far wider law then test the weights and the bound.
"""

import warnings

import numpy as np
from scipy import stats

import densiflow

STEPS, SEEDS, BOUNDS = 10_000, range(5), {"x2": [0, 1]}


def log_density(rows):
    x, y, share = np.transpose(rows)
    return (
        stats.norm.logpdf(x) + stats.norm.logpdf(y, x**2 / 2, 0.6) + stats.beta.logpdf(share, 1, 2)
    )


def fresh_draws(rng, count):
    x = rng.normal(size=count)
    return np.column_stack([x, rng.normal(x**2 / 2, 0.6), rng.beta(1, 2, count)])


def metropolis(rng):
    [here], rows = fresh_draws(rng, 1), []
    height = log_density(here)
    for step in rng.normal(size=(STEPS, 3)) * [0.4, 0.3, 0.1]:
        if (proposed := log_density(here + step)) > height - rng.exponential():
            here, height = here + step, proposed
        rows.append(here)
    return np.array(rows)


def of_a_chain(rng, fresh):
    chain, figures = metropolis(rng), {}
    for name, rows in {
        "whole": chain,
        "thinned": chain[::10],
        "shuffled": rng.permutation(chain),
    }.items():
        model = densiflow.fit(rows, bounds=BOUNDS)
        divergence = np.mean(log_density(fresh) - model.log_density(fresh))
        figures[f"{name}: KL"] = divergence
        figures[f"{name}: flattery"] = (
            model.held_out.log_likelihood - log_density(rows).mean() + divergence
        )
    return figures


def of_weighted_draws(rng):
    rows = np.column_stack([rng.normal(0, 4, (5 * STEPS, 2)), rng.random(5 * STEPS)])
    log_weights = log_density(rows) - stats.norm.logpdf(rows[:, :2], 0, 4).sum(axis=1)
    model = densiflow.fit(rows, weights=np.exp(log_weights), bounds=BOUNDS)
    return {
        "weighted: density at the bound, over the truth": model.grid(["x2"]).density.values[0] / 2
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", densiflow.DataWarning)
    fresh, runs = fresh_draws(np.random.default_rng(100), 20_000), []
    for rng in map(np.random.default_rng, SEEDS):
        runs.append(of_a_chain(rng, fresh) | of_weighted_draws(rng))
    for name in runs[0]:
        values = [run[name] for run in runs]
        print(f"{name} {np.mean(values):.3f}, from {min(values):.3f} to {max(values):.3f}")
