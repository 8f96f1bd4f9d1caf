"""From a table to a model."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from densiflow._data.rows import Rows
from densiflow._data.validation import BoundsByName
from densiflow._fitting.options import FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._fitting.typed import fit_typed
from densiflow._fitting.untyped import fit_untyped
from densiflow._methods import parse_method
from densiflow._methods.auto import Auto
from densiflow._model.model import Model
from densiflow._numerics.threads import single_threaded_blas
from densiflow._pace import Pace, Progress
from densiflow._schema.schema import Schema, Types


def fit_prepared(schema: Schema, data: Rows, options: FitOptions, pace: Pace) -> Model:
    with single_threaded_blas():
        if schema.typed:
            assert isinstance(options.method, Auto)
            return fit_typed(schema, data, options.method, options.rule_wishes, pace)
        return fit_untyped(schema, data, options.method, pace, options.replicates)


def fit(
    rows: Any,
    method: str | Mapping[str, Any] = "auto",
    *,
    names: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    weights: Any = None,
    bounds: BoundsByName | None = None,
    by: str | None = None,
    seed: int = 0,
    time_budget_seconds: float | None = None,
    progress: Progress | None = None,
    types: Types | None = None,
    missing: Literal["use", "drop"] | None = None,
    replicates: int | None = None,
    rules: Sequence[str] | None = None,
    dropped_rules: Sequence[str] | None = None,
    groups: Literal["auto"] | Sequence[str] | None = None,
    order: str | None = None,
) -> Model:
    """Fit a density. The same rows, options and seed give the same model.

    Args:
        rows: An array with one row for each observation, a flat list, a dictionary of columns, a
            data frame, a `Table`, or a file's path or bytes.
        method: A name, or a dictionary of `"name"` and options.
        names: Names for an array's columns, which are otherwise x0, x1, ...
        columns: The columns to fit; by default all, or without `types` every usable numeric one.
        weights: One number for each row, or a column's name. Only their ratios matter.
        bounds: `[low, high]` for some columns, with None for an open side.
        by: A column of categories, each of which gets its own density and prior.
        seed: Fixes the folds and every other random choice.
        time_budget_seconds: After this long, stop searching and return the best model so far.
        progress: Called with the fraction done and the stage; it stops the fit by raising.
        types: "auto" for a typed model of every column; or the types of some, with the rest
            inferred. With None, the model is a density of the numeric columns.
        missing: Whether rows that have blanks are used, as `auto` does by default, or dropped.
        replicates: From 20 to 200 refits to resamples of the rows, so that answers can have a
            `band`.
        rules: Of a typed fit, beside those that it finds, such as "net = price * quantity".
        dropped_rules: The expressions of rules that it would find, and is not to keep.
        groups: Of a typed fit: the keys by which rows belong together, outermost first; or "auto".
        order: The column that orders a group's rows. With no group, the table is one series.

    >>> import numpy as np
    >>> rows = np.random.default_rng(0).normal(size=5000)
    >>> model = fit(rows)
    >>> round(float(model.log_density([0.0])[0]), 1)  # -log(2 pi) / 2
    -0.9
    """
    options = FitOptions.unchecked(
        method=parse_method(method),
        columns=columns,
        weights=weights,
        bounds=bounds,
        by=by,
        seed=seed,
        types=types,
        missing=missing,
        replicates=replicates,
        rules=rules,
        dropped_rules=dropped_rules,
        groups=groups,
        order=order,
    )
    pace = Pace(progress, time_budget_seconds)
    return fit_prepared(*prepare(rows, options, pace, names), options, pace)
