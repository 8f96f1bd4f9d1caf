"""Checks of a fit's columns, rows, weights and bounds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from densiflow._data import screening
from densiflow._data.rows import least_rows
from densiflow._data.weights import effective_rows, negligible
from densiflow._errors import DataError, Notice, counted, quoted
from densiflow._tables.column import Column
from densiflow._tables.table import Table, columns_of, numbers_of
from densiflow._types import Array, Indices, Mask

BoundsByName = Mapping[str, Sequence[float | None]]


def checked_weights(weights: Any, count: int, column: Column | None = None) -> Array:
    values = np.asarray(weights, dtype=np.float64)
    if values.shape != (count,):
        raise DataError(f"There are {count:,} rows, but the weights have shape {values.shape}.")
    if (values < 0).any():
        row = int((values < 0).argmax())
        number = row + 1 if column is None else column.row_numbers(row)
        raise DataError(f"Row {number} has the negative weight {values[row]:g}. Use 0 or more.")
    return values


def weights_of(table: Table, weights: Any, count: int) -> Array:
    if isinstance(weights, str):
        values = numbers_of(table, weights, "as weights")
        return checked_weights(values, count, columns_of(table)[weights])
    return np.ones(count) if weights is None else checked_weights(weights, count)


def numeric_names(
    table: Table, columns: Sequence[str] | None, reserved: set[str], notices: list[Notice]
) -> list[str]:
    if columns is not None:
        if not columns or len(set(columns)) < len(columns) or reserved & set(columns):
            raise DataError(
                "`columns` must name at least one column, each once, and not the column of "
                f"weights or categories. It names {quoted(columns) or 'none'}."
            )
        for name in columns:
            numbers_of(table, name, "in a density")
        return list(columns)
    names, others = [], {n: c for n, c in columns_of(table).items() if n not in reserved}
    for name, column in others.items():
        if not column.is_numeric:
            message = (
                f"Column {quoted([name])} is not numeric, and was left out; `types` models it."
            )
            notices.append(Notice("text-column", message))
            continue
        if not np.isfinite(column.numbers()).any():
            code, reason = "empty-column", "holds no numbers"
        elif len(others) > 1 and screening.is_row_number(column):
            code, reason = "row-number-column", "just numbers the rows"
        else:
            names.append(name)
            continue
        notices.append(Notice(code, f"Column {quoted([name])} {reason}, and was left out."))
    if not names:
        reasons = " ".join(notice.message for notice in notices[:5])
        raise DataError(f"The table has no numeric column to fit. {reasons}".strip())
    return names


def few_rows(rows: int, columns: int) -> Notice:
    message = (
        f"There are only {counted(rows, 'row')} for {columns:,} columns, so the model holds only "
        "the strongest relations. If each row is a variable, transpose the table."
    )
    return Notice("few-rows", message)


def require_rows(weights: Array, columns: int, shape: tuple[int, int]) -> None:
    least = least_rows(columns)
    if len(weights) < least:
        usable = f", of which {len(weights):,} can be used" if len(weights) < shape[0] else ""
        fit = f"A fit of {columns:,} columns" if columns > 1 else "A fit"
        hint = " If each row is a variable, transpose the table." if shape[1] > shape[0] else ""
        raise DataError(
            f"The table was read as {counted(shape[0], 'row')} of {counted(shape[1], 'column')}"
            f"{usable}. {fit} needs at least {least} rows.{hint}"
        )
    effective = effective_rows(weights / weights.max()) if weights.any() else 0.0
    if effective < least / 2 or np.count_nonzero(weights) < least:
        raise DataError(
            f"The weights are so uneven that the effective row count is "
            f"{effective:.1f}; a fit needs {least / 2:g}, and {least} weights above 0. "
            "Even them out, or fit without them."
        )


def usable_rows(
    gaps: dict[str, Mask],
    needed: dict[str, Mask],
    row_weights: Array,
    notices: list[Notice],
    shape: tuple[int, int],
    *,
    enough_for: int,
    use_blanks: bool,
) -> Indices:
    """The rows to fit, which must be enough for so many columns. `gaps` are the blanks of the
    fitted columns, and `needed` those of others that a row cannot do without."""
    reasons = needed if use_blanks else gaps | needed
    incomplete = np.any(list(reasons.values()), axis=0)
    if use_blanks and (empty := np.all(list(gaps.values()), axis=0)).any():
        incomplete, reasons = incomplete | empty, gaps | needed
    if incomplete.any():
        where = quoted(name for name in reasons if reasons[name].any())
        message = f"{counted(int(incomplete.sum()), 'row')} with missing or infinite values"
        notices.append(Notice("missing-values", f"Left out {message}, in {where}."))
    if weightless := int((row_weights[~incomplete] == 0).sum()):
        notices.append(
            Notice("zero-weights", f"Left out {counted(weightless, 'row')} of weight 0.")
        )
    try:
        require_rows(row_weights[~incomplete], enough_for, shape)
    except DataError as error:
        raise DataError(" ".join([str(error), *(n.message for n in notices[-2:])])) from None
    usable = np.flatnonzero(~incomplete & (row_weights > 0))
    is_light = negligible(row_weights[usable])
    if not is_light.any() or (~is_light).sum() < least_rows(enough_for):
        return usable
    message = (
        f"Left out {counted(int(is_light.sum()), 'row')} of negligible weight: together, less than "
        "a tenth of one effective row."
    )
    notices.append(Notice("negligible-weights", message))
    return usable[~is_light]


def limits_of(bounds: BoundsByName, names: list[str], rows: Array) -> Array:
    limits = np.tile([-np.inf, np.inf], (len(names), 1))
    for name, pair in bounds.items():
        if name not in names:
            raise DataError(f"`bounds` names {quoted([name])}, but the fit has {quoted(names)}.")
        j = names.index(name)
        if len(pair) == 2:
            limits[j] = np.where([side is None for side in pair], limits[j], np.array(pair, float))
        if len(pair) != 2 or not limits[j, 0] < limits[j, 1]:
            raise DataError(f"The bounds of {quoted([name])} must be [low, high], low < high.")
        if outside := int(((rows[:, j] < limits[j, 0]) | (rows[:, j] > limits[j, 1])).sum()):
            raise DataError(
                f"Column {quoted([name])} has {counted(outside, 'row')} outside its bounds "
                f"{list(pair)}: it runs from {np.nanmin(rows[:, j]):g} to "
                f"{np.nanmax(rows[:, j]):g}. Widen the bounds, or remove those rows."
            )
    return limits


def unusable_columns(rows: Array, names: Sequence[str]) -> dict[int, tuple[str, str]]:
    """Those that have no density, each with a notice's code and the start of its message."""
    faults = {}
    for j, name in enumerate(names):
        if len(known := rows[~np.isnan(rows[:, j]), j]) < least_rows(1) - 1:
            faults[j] = "sparse-column", f"Column {quoted([name])} is nearly all blank"
            continue
        size, width = np.abs(known).max(), np.ptp(known / 2)
        if width <= 2 * np.spacing(size):
            faults[j] = "constant-column", f"Column {quoted([name])} is constant"
        elif size > 1e150 or width < 1e-150:
            raise DataError(f"Column {quoted([name])} has values of size {size:g}. Rescale it.")
    usable = [j for j in range(len(names)) if j not in faults]
    complete = rows[:: len(rows) // 200_000 + 1, usable]
    complete = complete[~np.isnan(complete).any(axis=1)]
    if len(complete) < max(len(usable) + 3, 1.2 * len(usable)):  # any column could be explained
        return faults
    for k, earlier in screening.dependent_columns(complete).items():
        others = quoted(names[usable[e]] for e in earlier)
        message = f"Column {quoted([names[usable[k]]])} is a linear function of {others}"
        faults[usable[k]] = "dependent-column", message
    return faults
