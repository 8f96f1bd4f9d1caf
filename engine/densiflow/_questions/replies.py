"""Puts each question about rows to a model, and shapes its answer as fields and as a table."""

import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from densiflow._answers import Answer, Classification, Reason
from densiflow._errors import Notice
from densiflow._model import rows
from densiflow._model.encoding import probabilities_in
from densiflow._model.model import Model, parts_of
from densiflow._model.view import sample_table
from densiflow._questions import options as asked
from densiflow._tables.column import Column, label_of
from densiflow._tables.filling import cells_as_sent
from densiflow._tables.table import Table, columns_of, take_rows
from densiflow._tables.writing import as_array

Named = list[tuple[str, Column]]

_LARGEST_LOG = 709.0  # whose exponential is finite


@dataclass(frozen=True)
class Place:
    """Where some rows stand in a whole table."""

    first_row: int = 0
    fitted: bool = False  # whether that is the table that the model was fitted to


class Sliced:
    """A field that is a list, made a slice at a time: whole, it might not fit in memory."""

    def __init__(self, count: int, make: Callable[[slice], Any]) -> None:
        self._count, self._make = count, make

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: slice) -> Any:
        return self._make(rows)


@dataclass(frozen=True)
class Reply:
    """Each form is made only if it is wanted."""

    fields: Callable[[], dict[str, Any]]
    warnings: Sequence[Notice] = ()
    table: Callable[[], Named] | None = None
    array: Callable[[], np.ndarray] | None = None
    method: str | None = None
    seed: int | None = None
    repeats_rows: bool = False
    """Whether its table has the columns that were sent, so that none of them needs keeping."""


def apart_from(taken: Iterable[str], names: Sequence[str]) -> list[str]:
    """The user's names, each with `_in_file` until it is not one of the answer's."""
    taken, chosen = set(taken), list[str]()
    for name in names:
        unique = name
        while unique in taken or (unique != name and unique in names):
            unique += "_in_file"
        taken.add(unique)
        chosen.append(unique)
    return chosen


def listed(array: np.ndarray) -> Any:
    """For JSON, which can take floats as they are."""
    return array.tolist() if array.dtype == object else np.ascontiguousarray(array)


def estimate(answer: Answer, **fields: Any) -> dict[str, Any]:
    approximate = answer.method != "exact"
    errors = answer.standard_error if approximate else None
    return {"standard_error": errors, **fields, "method": answer.method, "approximate": approximate}


def _numbers(names: Sequence[str], values: Any) -> Named:
    return [(name, Column.of_numbers(v)) for name, v in zip(names, values, strict=True)]


def table_reply(table: Table, warnings: Sequence[Notice] = (), seed: int | None = None) -> Reply:
    columns = columns_of(table)
    floats = all(c.is_numeric and c.spelling is None and not c.declared for c in columns.values())

    def points(part: slice) -> Any:
        if floats:
            return as_array(take_rows(table, part))
        return list(zip(*(cells_as_sent(c, part) for c in columns.values()), strict=True))

    def fields() -> dict[str, Any]:
        return {"columns": table.columns, "points": Sliced(len(table), points), "seed": seed}

    return Reply(
        fields, warnings, lambda: list(columns.items()), lambda: as_array(table), seed=seed
    )


def _rng(seed: int | None, place: Place) -> tuple[int, np.random.Generator]:
    """The first part's stream is the seed's own, as in the library."""
    seed = secrets.randbits(48) if seed is None else seed
    stream = [place.first_row] if place.first_row else []
    return seed, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


def evaluate(model: Model, options: asked.EvalOptions, points: Any, _place: Place) -> Reply:
    view = model.view(options.given, options.columns)
    answer = rows.log_density(parts_of(model).schema, view, points, options.unreadable)
    values, density = answer.values, np.exp(np.minimum(answer.values, _LARGEST_LOG))
    return Reply(
        lambda: estimate(answer, log_density=values, density=density),
        answer.warnings,
        lambda: _numbers(("log_density", "density"), (values, density)),
        lambda: values,
        answer.method,
    )


def _reason_columns(reasons: list[list[Reason]], model: Model) -> Named:
    """The first reason in full, and the columns of the others."""
    firsts, types = [row[0] if row else None for row in reasons], parts_of(model).schema.types

    def expected(reason: Reason) -> str:
        shown = (
            f"{end:.6g}" if isinstance(end, float) else label_of(end) for end in reason.expected
        )
        return (" or " if types[reason.column].classes else " to ").join(shown)

    texts: dict[str, list[Any]] = {
        "reason_column": [reason and reason.column for reason in firsts],
        "reason_value": [reason and label_of(reason.value) for reason in firsts],
        "reason_expected": [reason and expected(reason) for reason in firsts],
        "other_reasons": [
            ", ".join(reason.column for reason in row[1:]) or None for row in reasons
        ],
    }
    return [(name, Column.of_texts(cells)) for name, cells in texts.items()]


def outliers(model: Model, options: asked.OutlierOptions, points: Any, place: Place) -> Reply:
    fitted_from = place.first_row if place.fitted else None
    found = rows.outliers(
        parts_of(model), points, fitted_from, options.unreadable, explain=options.explain
    )
    numbers = {"tail_probability": found.tail_probability, "score": found.score}

    def table() -> Named:
        reasons = [] if found.reasons is None else _reason_columns(found.reasons, model)
        return _numbers(list(numbers), numbers.values()) + reasons

    return Reply(
        lambda: numbers | {"reasons": found.reasons},
        found.warnings,
        table,
        lambda: found.tail_probability,
    )


def _classes(found: Classification) -> Reply:
    fields = {
        "classes": found.classes,
        "probabilities": found.probabilities,
        "labels": found.labels,
    }

    def table() -> Named:
        labels = ("label", Column.of_texts(found.labels, "category"))
        return [labels, *_numbers(apart_from(["label"], found.classes), found.probabilities.T)]

    return Reply(lambda: fields, found.warnings, table, lambda: found.probabilities)


def classify(model: Model, options: asked.RowOptions, points: Any, _place: Place) -> Reply:
    return _classes(model.classify(points, unreadable=options.unreadable))


def predict(model: Model, options: asked.PredictOptions, points: Any, _place: Place) -> Reply:
    found = model.predict(
        options.column,
        points,
        quantiles=probabilities_in(options.quantiles).tolist(),
        unreadable=options.unreadable,
    )
    if isinstance(found, Classification):
        return _classes(found)
    fields = {
        "mean": listed(found.mean),
        "quantiles": listed(found.quantiles),
        "log_density": found.log_density,
        "density": None
        if found.log_density is None
        else np.exp(np.minimum(found.log_density, _LARGEST_LOG)),
        "method": found.method,
    }

    def table() -> Named:
        names = ["mean", *apart_from((), [f"quantile_{level:g}" for level in options.quantiles])]
        parts = (
            Column.of_texts(part.tolist(), "datetime")
            if part.dtype == object
            else Column.of_numbers(part)
            for part in (found.mean, *found.quantiles.T)
        )
        scored = [] if found.log_density is None else _numbers(["log_density"], [found.log_density])
        return [*zip(names, parts, strict=True), *scored]

    return Reply(lambda: fields, found.warnings, table, lambda: found.quantiles, found.method)


def impute(model: Model, options: asked.ImputeOptions, points: Any, place: Place) -> Reply:
    seed, rng = _rng(options.seed, place) if options.draw else (None, None)
    filled = rows.impute(parts_of(model), points, rng, options.unreadable, options.keep or ())
    return replace(table_reply(filled, filled.warnings, seed), repeats_rows=True)


def sample(model: Model, options: asked.SampleOptions, _points: None, place: Place) -> Reply:
    (seed, rng), view = _rng(options.seed, place), model.view(options.given, options.columns)
    table = sample_table(view, options.count, rng, blanks=options.blanks, first_row=place.first_row)
    return table_reply(table, view.warnings, seed)
