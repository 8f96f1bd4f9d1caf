"""An untyped fit with `by`: a density for each category that has enough rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from densiflow._continuous.densities import Blend, Density
from densiflow._data import screening
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows, least_rows
from densiflow._data.weights import effective_rows
from densiflow._errors import DataError, Notice, counted, quoted
from densiflow._methods.base import Fitted, Method
from densiflow._pace import Pace
from densiflow._types import Array

_MOST_CLASSES = 1000  # each is a fit of its own
_LISTED_CLASSES = 8
_SCORED_ROWS = 50_000  # each costs a density of every other class


def with_usable_classes(data: Rows, column: str, names: list[str]) -> tuple[Rows, list[str]]:
    """The rows of those classes, labelled by their place among them; and the classes' names."""
    by, notices, least = quoted([column]), list(data.notices), least_rows(data.dimension)
    if len(names) > _MOST_CLASSES:
        raise DataError(f"Column {by} has {len(names):,} categories; `by` takes {_MOST_CLASSES:,}.")
    labels, small = np.full(len(data.dequantised), -1), []
    classes: list[str] = []
    for k, name in enumerate(names):
        rows = np.flatnonzero(data.labels == k)
        if len(rows) < least or effective_rows(data.relative_weights[rows]) < least / 2:
            small.append(f"{quoted([name])} ({counted(len(rows), 'row')})")
            continue
        spans = np.ptp(data.dequantised[rows], axis=0)
        if flat := [data.names[j] for j in np.flatnonzero(spans == 0)]:
            raise DataError(
                f"Column {quoted(flat)} is constant in category {quoted([name])}. Leave it out."
            )
        if (is_wild := screening.wild_rows(data.recorded[rows])).any():
            count = counted(int(is_wild.sum()), "row")
            notices.append(
                Notice("wild-rows", f"Left out {count} far from all others of {quoted([name])}.")
            )
        labels[rows[~is_wild]] = len(classes)
        classes.append(name)
    shortage = (
        f"A category needs at least {least} rows; too few in {', '.join(small[:_LISTED_CLASSES])}."
    )
    if not classes:
        raise DataError(f"No category of {by} can be fitted. {shortage}")
    if small:
        notices.append(
            Notice("small-category", f"{shortage} They were left out, and are never predicted.")
        )
    return replace(data, labels=labels, notices=tuple(notices)).where(labels >= 0), classes


def _refit(fits: list[Fitted], data: Rows, counts: Array, rng: np.random.Generator) -> Density:
    totals = np.bincount(data.labels, data.relative_weights * counts)
    members = (fit.refit(counts[data.labels == k], rng) for k, fit in enumerate(fits) if fit.refit)
    return Blend(totals / totals.sum(), tuple(members))


def fit_classes(classes: tuple[str, ...], data: Rows, method: Method, pace: Pace) -> Fitted:
    count = len(classes)
    priors = np.bincount(data.labels, data.relative_weights) / data.relative_weights.sum()
    held_out, notices, details = np.empty(len(data.dequantised)), [], []
    fits: list[Fitted] = []
    for k, name in enumerate(classes):
        rows = data.where(data.labels == k)
        part = pace.part(k / count, (k + 1) / count, quoted([name]), time_share=1 / (count - k))
        fitted = method.fit_in_user_units(rows, data.rng(Purpose.TRAINING, k), part)
        fits.append(fitted)
        held_out[data.labels == k] = fitted.held_out + np.log(priors[k])
        notices += [Notice(n.code, f"In {quoted([name])}: {n.message}") for n in fitted.notices]
        details.append(
            {
                "name": name,
                "prior": priors[k],
                "rows": len(rows.recorded),
                "details": fitted.details,
            }
        )
    members = tuple(fit.density for fit in fits)
    held_out[data.rng(Purpose.FOLDS).permutation(len(held_out))[_SCORED_ROWS:]] = np.nan
    points = data.recorded if fitted.recorded else data.dequantised
    for k, member in enumerate(members):  # no other class's density has seen these rows
        pace.report(1, "scoring")
        others = ~np.isnan(held_out) & (data.labels != k)
        terms = member.log_density(points[others]) + np.log(priors[k])
        held_out[others] = np.logaddexp(held_out[others], terms)
    indices = [fit.tail_indices for fit in fits if fit.tail_indices is not None]
    return Fitted(
        Blend(priors, members),
        held_out,
        {"classes": details},
        notices,
        fitted.recorded,
        tail_indices=np.max(indices, axis=0) if indices else None,
        refit=partial(_refit, fits, data),
    )
