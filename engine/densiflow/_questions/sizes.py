"""The memory that one row of each answer takes at its peak, with the copies made on the way."""

from densiflow._model.model import Model, parts_of
from densiflow._questions import options as asked

CELL_READ = 20  # in its column, encoded, and in a few masks
ARRAY_CELL_READ = 12  # an array needs no column
SCORED_ROW = 24  # its log-density: in its part, joined, and less the mean
_CELL_MADE = 24  # encoded, in its column, and in one more copy
_REASONS = 800  # Python's objects, for each row's few


def table(model: Model, _options: object = None) -> int:
    return _CELL_MADE * len(model.columns)


def few_numbers(_model: Model, _options: object = None) -> int:
    return 2 * _CELL_MADE


def outliers(_model: Model, options: asked.OutlierOptions) -> int:
    return 2 * _CELL_MADE + _REASONS * options.explain


def classes(model: Model, _options: object) -> int:
    targets = (model.options.get("target") or ()) if model.types else ()
    counts = [len(parts_of(model).schema.types[name].classes) for name in targets]
    return _CELL_MADE + (8 if model.types else 2 * _CELL_MADE) * max([len(model.classes), *counts])


def prediction(model: Model, options: asked.PredictOptions) -> int:
    kind = parts_of(model).schema.types.get(options.column)
    if options.column == model.by:
        return classes(model, options)
    if kind and kind.classes:
        return _CELL_MADE + 8 * len(kind.classes)
    is_date = kind and not kind.is_linear  # whose quantiles are Python's strings
    return (len(options.quantiles) + 3) * (5 if is_date else 1) * _CELL_MADE
