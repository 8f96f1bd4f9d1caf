"""Each column's own law, joined by a copula of few parameters.

A mixture of many Gaussians can follow the bulk of any dependence, but its corners rest on a few
rows each. These laws learn their corners from all the rows:

- The Gaussian copula: extremes part company.
- Student's: extremes come together, on both sides.
- A common shock: every column holds a share of one variable that has an exponential upper tail, so
  extremes come together on one side only (Krupskii, Huser and Genton 2018).

Each is a Gaussian mixture. A spline carries the columns' normal scores onto its marginals.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import special

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.base import Map
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._continuous.maps.scale import Scale
from densiflow._continuous.maps.spline import Spline
from densiflow._methods.auto import splines, students
from densiflow._methods.auto.candidates import Candidate, Fold, Folds
from densiflow._methods.auto.ladder import Rung
from densiflow._numerics import em
from densiflow._pace import Pace
from densiflow._types import Array

_INDEPENDENT = 1e12  # as a prior, it leaves one component no correlations
_WITHIN_REACH = 0.1  # nats for each column, behind the best: no copula here gains more
_SIGNIFICANT = 3.0  # standard errors, of the moment that shows a kind of tail dependence
_FITTED_ROWS = 20_000  # enough for one correlation matrix
_STEPS = 4  # of EM; each starts from moments that are already close

_KNOTS = np.linspace(-5.4, 5.4, 31)  # normal scores; further out, the splines are straight
_FREEDOMS = (30.0, 18.0, 12.0, 8.5, 6.0, 4.5, 3.5, 2.7, 2.0)
# The shock is minus the logarithm of a gamma variable of this shape. That is the frailty behind
# Clayton's copula, and with this shape it also follows Gumbel's and Joe's corners.
_SHOCK_SHAPE = 0.5
_SHOCK_SPACING = 1.8  # of its grid, in a row's doubt about it
_FINEST_SHOCK, _RAREST_SHOCK = 0.2, 1e-7

Copula = tuple[Spline, Rosenblatt]


def _onto_marginals(mixture: Rosenblatt) -> Spline:
    """From standard normal columns. Its slope at a knot is the ratio of the two densities."""
    deviations = np.linalg.norm(np.linalg.inv(mixture.whitenings), axis=2)
    steps = np.sinh(np.linspace(-9, 9, 241))
    slopes, starts = [], []
    for means, spreads in zip(mixture.means.T, deviations.T, strict=True):
        values = mixture.weights @ means + steps * (mixture.weights @ spreads) / 2
        standard = (values[:, None] - means) / spreads
        below, above = (special.ndtr(sign * standard) @ mixture.weights for sign in (1, -1))
        scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        densities = np.exp(-(standard**2) / 2) @ (mixture.weights / spreads)
        seen = np.abs(scores) < 8
        log_ratios = -(scores[seen] ** 2) / 2 - np.log(densities[seen])
        slopes.append(np.exp(np.interp(_KNOTS, scores[seen], log_ratios)))
        lower = slice(len(_KNOTS) // 2 + 1)
        median = np.interp(0, scores[seen], values[seen])
        starts.append(median - np.trapezoid(slopes[-1][lower], _KNOTS[lower]))
    return Spline(np.tile(_KNOTS, (len(starts), 1)), np.array(slopes), np.array(starts))


def _correlations(covariance: Array) -> Array:
    deviations = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(deviations, deviations))


def _moments(rows: Array, weights: Array, prior: float) -> Array:
    """Second moments about 0, shrunk toward their diagonal by `prior` rows."""
    moments = (rows.T * weights) @ rows / weights.sum()
    shrinkage = max(prior / (prior + weights.sum()), 1e-9)
    return np.asarray((1 - shrinkage) * moments + shrinkage * np.diag(np.diag(moments)))


@cache
def _student_spline(freedom: float) -> Spline:
    return _onto_marginals(students.Students(em.Gaussians.single(1), freedom).as_map())


def _student(scores: Array, weights: Array, prior: float, freedom: float) -> Copula:
    n = scores.shape[1]
    spline = _student_spline(freedom).select([0] * n)
    rows, correlations = spline.forward(scores)[0], _correlations(_moments(scores, weights, prior))
    for _ in range(_STEPS):
        squares = ((rows @ np.linalg.inv(correlations)) * rows).sum(axis=1)
        scaled = rows / np.sqrt(freedom + squares)[:, None]
        correlations = _correlations(_moments(scaled, weights, prior))
    component = em.Gaussians(np.ones(1), np.zeros((1, n)), correlations[None])
    return spline, students.Students(component, freedom).as_map()


def _shock_grid(loadings: Array, noise: Array) -> tuple[Array, Array]:
    """Values of the shock, which has mean 0 and variance 1, and their weights."""
    doubt = 1 / np.sqrt(1 + loadings @ np.linalg.solve(noise, loadings))
    values = np.arange(-3, 16, max(_SHOCK_SPACING * doubt, _FINEST_SHOCK))
    logs = values * np.sqrt(special.polygamma(1, _SHOCK_SHAPE)) - special.digamma(_SHOCK_SHAPE)
    weights = special.softmax(-_SHOCK_SHAPE * logs - np.exp(-logs))
    return values[weights > _RAREST_SHOCK], weights[weights > _RAREST_SHOCK]


def _shocked(loadings: Array, noise: Array) -> Copula:
    values, weights = _shock_grid(loadings, noise)
    covariances = np.broadcast_to(noise, (len(values), *noise.shape))
    mixture = Rosenblatt.from_covariances(weights, np.outer(values, loadings), covariances)
    return _onto_marginals(mixture), mixture


def _main_direction(correlations: Array) -> Array:
    """The loadings of one common factor."""
    variances, axes = np.linalg.eigh(correlations)
    return np.asarray(axes[:, -1] * np.sqrt(variances[-1] - variances[:-1].mean()))


def _standard_mean(values: Array, weights: Array) -> float:
    """Their mean, in standard errors."""
    mean = np.average(values, weights=weights)
    return float(mean * weights.sum() / np.sqrt(weights @ (values - mean) ** 2))


def _lopsidedness(scores: Array, weights: Array, loadings: Array) -> float:
    return _standard_mean((scores @ loadings) ** 3, weights)


def _shock(scores: Array, weights: Array, prior: float) -> Copula:
    """EM, between which the rows are carried onto the marginals that the last step implied."""
    correlations = _correlations(_moments(scores, weights, prior))
    loadings = _main_direction(correlations)
    loadings *= np.copysign(1, _lopsidedness(scores, weights, loadings))
    noise = correlations - np.outer(loadings, loadings)
    for _ in range(_STEPS):
        rows = _shocked(loadings, noise)[0].forward(scores)[0]
        (values, chances), pull = _shock_grid(loadings, noise), np.linalg.solve(noise, loadings)
        terms = np.outer(rows @ pull, values) - (loadings @ pull) * values**2 / 2
        posterior = special.softmax(terms + np.log(chances), axis=1)
        square = np.average(posterior @ values**2, weights=weights)
        loadings = np.average(rows.T * (posterior @ values), axis=1, weights=weights) / square
        noise = _moments(rows, weights, 0.0) - square * np.outer(loadings, loadings)
        noise += max(prior / weights.sum(), 1e-9) * np.diag(np.diag(noise))
    return _shocked(loadings, noise)


def _scores(fold: Fold, maps: tuple[Map, ...]) -> tuple[Array, Array]:
    step = len(fold.weights) // _FITTED_ROWS + 1
    return fold.rows(maps)[::step], step * fold.weights[::step]


def _candidate(gaussian: Rung, name: str, fit: Callable[[Array, Array], Copula]) -> Candidate:
    maps = gaussian.maps

    def flow(fold: Fold) -> Flow:
        return Flow.of(*maps[fold.index], *fit(*_scores(fold, maps[fold.index])))

    return gaussian.folds.candidate(f"{gaussian.label}{name}", gaussian.folds.each(flow), flow)


def _likeliest_freedom(scores: Array, weights: Array, prior: float) -> float:
    best, chosen = -np.inf, _FREEDOMS[0]
    for freedom in _FREEDOMS:
        flow = Flow.of(*_student(scores, weights, prior, freedom))
        if (value := float(weights @ flow.log_density(scores))) < best:
            break
        best, chosen = value, freedom
    return chosen


def _normal_scores(folds: Folds, shaped: Rung, pace: Pace) -> Rung:
    """Maps that make each column standard normal, without regard to the others."""
    independent = replace(shaped, prior=_INDEPENDENT).improved(1)
    independent = splines.tuned(independent, pace)[0]

    def maps(fold: Fold) -> tuple[Map, ...]:
        rows = independent.columns[fold.index].T
        return (*independent.maps[fold.index], Scale.standardising(rows, fold.weights))

    return Rung.first(folds, independent.label, folds.each(maps)).tuned()


def copulas(shaped: Rung, best_score: float, pace: Pace) -> Iterator[Candidate]:
    """From one Gaussian behind column maps: the copulas for which the rows give a reason."""
    folds, n = shaped.folds, shaped.folds.dimension
    gaussian = _normal_scores(folds, shaped, pace)
    yield replace(gaussian.candidate, label=f"{gaussian.label}Gaussian copula")
    if gaussian.score < best_score - _WITHIN_REACH * n:
        return
    (scores, weights), prior = _scores(folds.all[0], gaussian.maps[0]), gaussian.prior
    correlations = _correlations(_moments(scores, weights, prior))
    squares = ((scores @ np.linalg.inv(correlations)) * scores).sum(axis=1)
    if _standard_mean((squares - squares.mean()) ** 2 - 2 * n, weights) > _SIGNIFICANT:
        freedom = _likeliest_freedom(scores, weights, prior)
        yield _candidate(
            gaussian, "Student copula", partial(_student, prior=prior, freedom=freedom)
        )
    if abs(_lopsidedness(scores, weights, _main_direction(correlations))) > _SIGNIFICANT:
        yield _candidate(gaussian, "common shock", partial(_shock, prior=prior))
