"""Greedy ridge maps on what a mixture leaves behind.

After the mixture's Rosenblatt map the rows are nearly N(0, I). On rows that are exactly so, the
gain G' H^-1 G of a Newton step is chi-squared. A step is taken only where it is larger than
noise and the search for its directions explain, and is then shrunk by the share that they do.
"""

import math
from collections.abc import Iterator

import numpy as np

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.ridge import Ridge, sigmoids
from densiflow._methods.auto.candidates import Candidate, Fold, Folds
from densiflow._pace import Pace
from densiflow._types import Array

_PATIENCE = 3  # rounds without a held-out gain
_SEARCH_ROWS = 8000  # enough to find a direction; the step along it uses all


def _gated_step(gradient: Array, hessian: Array, allowance: float) -> Array:
    ridge = 2.0 * np.eye(len(gradient))  # keeps sigmoids that few rows reach from running away
    solved = np.linalg.solve(hessian + ridge, np.column_stack([gradient, hessian]))
    step, freedom = solved[:, 0], np.trace(solved[:, 1:])
    gain = float(gradient @ step)
    significant = gain > freedom + allowance + 3 * math.sqrt(2 * freedom)
    return np.asarray(step * (1 - (freedom + allowance / 2) / gain) if significant else 0 * step)


def _ridge(
    z: Array, weights: Array, source: Array, target: Array, allowance: float
) -> Ridge | None:
    basis = np.vstack([np.ones(len(weights)), sigmoids(z @ source)[0]])
    weighted, w = basis * weights, z @ target
    scales = _gated_step(weighted @ (1 - w * w), (weighted * (1 + w * w)) @ basis.T, allowance)
    scales /= max(1.0, np.abs(scales @ basis).max(), np.abs(scales).max() / 5)
    w = w * np.exp(scales @ basis)
    shifts = _gated_step(-weighted @ w, weighted @ basis.T, allowance)
    w = w + shifts @ basis
    values, slopes = sigmoids(w)
    hessian = (values * weights) @ values.T + (slopes * weights) @ slopes.T
    bends = _gated_step((slopes - w * values) @ weights, hessian, allowance)
    bends /= max(1.0, -np.minimum(bends, 0).sum() / 0.8)
    if not (scales.any() or shifts.any() or bends.any()):
        return None
    return Ridge(source[None], target[None], shifts[None], scales[None], bends[None])


def _contrasts(z: Array, weights: Array) -> list[Array]:
    """Bounded odd and even functions of each coordinate, and one more odd one, made orthonormal."""
    clipped = np.clip(z, -3.5, 3.5)
    contrasts: list[Array] = []
    for values in (clipped, np.sqrt(1 + clipped * clipped), np.sin(1.5 * clipped)):
        rest = values - weights @ values / weights.sum()
        for earlier in contrasts:
            rest -= earlier * (weights @ (rest * earlier)) / weights.sum()
        contrasts.append(rest / np.sqrt(weights @ rest**2 / weights.sum() + 1e-12))
    return contrasts


def _axis_pairs(z: Array, weights: Array) -> Iterator[tuple[Array, Array]]:
    """For each coordinate, the other one that says most about its mean and spread."""
    n = z.shape[1]
    contrasts = _contrasts(z, weights)
    evidence = sum(((a.T * weights) @ b) ** 2 for a in contrasts for b in contrasts[:2])
    evidence = (evidence / weights.sum() + 1e-9) * (1 - np.eye(n))
    for j in np.argsort(-evidence.max(axis=0))[:16]:
        yield np.eye(n)[evidence[:, j].argmax()] * (n > 1), np.eye(n)[j]


def _free_pair(
    z: Array, weights: Array, rng: np.random.Generator, bend: bool
) -> tuple[Array, Array]:
    """Power iteration for directions where the target's mean bends with the source's square, or
    else where its spread grows with the source."""
    z = np.clip(z, -3.5, 3.5)
    squared = rng.standard_normal((z.shape[1], 6))
    for _ in range(10):  # both are the largest entries of the third-moment tensor
        squared /= np.linalg.norm(squared, axis=0) + 1e-300
        along = z @ squared
        plain = (z.T * weights) @ (along * along - 1)
        plain -= squared * (plain * squared).sum(axis=0)
        sizes = np.linalg.norm(plain, axis=0) + 1e-300
        pair = squared, plain / sizes
        squared = (z.T * weights) @ (along * (z @ pair[1])) / sizes + 0.3 * squared
    best = int(sizes.argmax())
    first, second = np.linalg.qr(np.column_stack([pair[0][:, best], pair[1][:, best]]))[0].T
    return (first, second) if bend else (second, first)


class _Descent:
    """One fold's rows on their way through the ridge maps."""

    def __init__(self, fold: Fold, start: Flow) -> None:
        self._fold, self._start = fold, start.chain.maps
        self._z = fold.rows(self._start)
        self._held, self._log_det = start.chain.forward(fold.rows(held=True))
        self.rounds: list[list[Ridge]] = []

    def _take(self, source: Array, target: Array, allowance: float) -> None:
        if step := _ridge(self._z, self._fold.weights, source, target, allowance):
            self._z = step.forward(self._z)[0]
            self._held, log_det = step.forward(self._held)
            self._log_det += log_det
            self.rounds[-1].append(step)

    def advance(self) -> Array:
        """Take one round of steps; return the held-out log-densities, up to a constant."""
        n, weights, rng = self._z.shape[1], self._fold.weights, self._fold.rng
        self.rounds.append([])
        some = rng.permutation(len(weights))[:_SEARCH_ROWS]
        for source, target in _axis_pairs(self._z[some], weights[some]):
            self._take(source, target, 2 * math.log(n))
        for bend in (True, False) * (n > 1):
            self._take(*_free_pair(self._z[some], weights[some], rng, bend), 4 * n)
        return np.asarray(self._log_det - 0.5 * (self._held**2).sum(axis=1))

    def flow(self, rounds: int) -> Flow:
        steps = [step for taken in self.rounds[:rounds] for step in taken]
        if not steps:
            return Flow.of(*self._start)
        names = ("sources", "targets", "shifts", "scales", "bends")
        run = Ridge(*(np.concatenate([getattr(step, name) for step in steps]) for name in names))
        return Flow.of(*self._start, run)


def with_ridges(folds: Folds, start: Candidate, most_rounds: int, pace: Pace) -> Candidate | None:
    """`start` followed by as many rounds of ridge maps as the held-out rows reward, if any."""
    descents = folds.each(lambda fold: _Descent(fold, start.flows[fold.index]))
    best, rounds = start.score + 0.002, 0
    for done in range(1, most_rounds + 1):
        if done > rounds + _PATIENCE or pace.out_of_time():
            break
        pace.report(done / most_rounds, "greedy maps")
        held_out = np.concatenate(folds.each(lambda fold: descents[fold.index].advance()))
        score = folds.score(held_out) - folds.dimension * math.log(2 * math.pi) / 2
        if score > best + 0.001:
            best, rounds = score, done
        if not any(descent.rounds[-1] for descent in descents):
            break
    if rounds == 0:
        return None

    def finish(fold: Fold) -> Flow:
        descent = _Descent(fold, start.finish(fold))
        for _ in range(min(rounds, 6)):
            descent.advance()
        return descent.flow(rounds)

    flows = [descent.flow(rounds) for descent in descents]
    return folds.candidate(f"{start.label}, greedy maps", flows, finish)
