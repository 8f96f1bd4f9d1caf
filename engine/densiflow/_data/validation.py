"""Settles a table once, on entry: which columns and rows are fitted, and with what weights."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from densiflow._data import screening, ties
from densiflow._data.randomness import Purpose, random_stream
from densiflow._data.rows import Rows, effective_rows, least_rows
from densiflow._errors import DataError, Notice, counted, quoted
from densiflow._tables.column import Column
from densiflow._tables.table import Table, columns_of, numbers_of, row_numbers
from densiflow._types import Array, Indices, Mask

BoundsByName = Mapping[str, Sequence[float | None]]
Fill = Callable[[Array, Array, Array, Indices], Array]
"""Completes rows, given also their weights, the columns' limits and the rows' classes."""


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


def _chosen_names(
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
    weights: Any,
    notices: list[Notice],
    shape: tuple[int, int],
    *,
    least: int,
    use_blanks: bool,
) -> Indices:
    """The rows to fit, which must be enough for `least` columns. `gaps` are the blanks of the
    fitted columns, and `needed` those of others that a row cannot do without."""
    needed = {
        weights if isinstance(weights, str) else "weights": ~np.isfinite(row_weights)
    } | needed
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
        require_rows(row_weights[~incomplete], least, shape)
    except DataError as error:
        raise DataError(" ".join([str(error), *(n.message for n in notices[-2:])])) from None
    return np.flatnonzero(~incomplete & (row_weights > 0))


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


def _unusable_columns(rows: Array, names: list[str]) -> dict[int, Notice]:
    found = {}
    for j, name in enumerate(names):
        if len(known := rows[~np.isnan(rows[:, j]), j]) < least_rows(1) - 1:
            found[j] = Notice("sparse-column", f"Column {quoted([name])} is nearly all blank")
            continue
        size, width = np.abs(known).max(), np.ptp(known / 2)
        if width <= 2 * np.spacing(size):
            found[j] = Notice("constant-column", f"Column {quoted([name])} is constant")
        elif size > 1e150 or width < 1e-150:
            raise DataError(f"Column {quoted([name])} has values of size {size:g}. Rescale it.")
    usable = [j for j in range(len(names)) if j not in found]
    complete = rows[:: len(rows) // 200_000 + 1, usable]
    complete = complete[~np.isnan(complete).any(axis=1)]
    if len(complete) < max(len(usable) + 3, 1.2 * len(usable)):  # any column could be explained
        return found
    for k, earlier in screening.dependent_columns(complete).items():
        others = quoted(names[usable[e]] for e in earlier)
        message = f"Column {quoted([names[usable[k]]])} is a linear function of {others}"
        found[usable[k]] = Notice("dependent-column", message)
    return found


def _spread(
    recorded: Array,
    names: list[str],
    limits: Array,
    rng: np.random.Generator,
    notices: list[Notice],
) -> tuple[Array, tuple[ties.Ties, ...], Indices]:
    copies = ties.first_copy(recorded)
    distinct = np.flatnonzero(copies == np.arange(len(copies))) if len(names) > 1 else None
    rows, steps, every = recorded, np.zeros(len(names)), []
    for j, name in enumerate(names):
        every.append(found := ties.find_ties(recorded[:, j], distinct))
        steps[j] = found.step
        for value, share in found.point_masses[:3]:
            message = (
                f"Column {quoted([name])} has a point mass: {share:.0%} of its rows are exactly "
                f"{value:g}. A density cannot hold one, so it appears as a narrow peak."
            )
            notices.append(Notice("point-mass", message))
        for limit, outward in zip(limits[j], (-0.5, 0.5), strict=True):
            if found.step == 1 and (share := np.mean(recorded[:, j] == limit)) > 0.02:
                message = (
                    f"Column {quoted([name])} holds whole numbers, and {share:.0%} of them lie on "
                    f"the bound {limit:g}, which doubles the density there. For counts or "
                    f"ratings, use the bound {limit + outward:g}."
                )
                notices.append(Notice("counts-on-bound", message))
        if found.widths.any():
            rows = rows.copy() if rows is recorded else rows
            rows[:, j] = found.dequantise(recorded[:, j], limits[j], rng)
    if steps.any():
        listed = [f"{quoted([names[j]])} to {steps[j]:.6g}" for j in np.flatnonzero(steps)]
        message = (
            f"Values are rounded: {', '.join(listed[:20])}. The density spreads each value over "
            "half a step on either side."
        )
        notices.append(Notice("rounded-columns", message))
    groups = ties.groups(recorded, copies, steps)
    if (repeats := int((groups != np.arange(len(groups))).sum())) > 0.02 * len(groups):
        message = f"{counted(repeats, 'row')} repeat others. Copies are held out together."
        notices.append(Notice("repeated-rows", message))
    return rows, tuple(every), groups


def settle(
    table: Table,
    *,
    columns: Sequence[str] | None,
    weights: Any,
    bounds: BoundsByName,
    by: str | None,
    seed: int,
    thin_data: bool = False,
    wide_data: bool = False,
    fill: Fill | None = None,
) -> tuple[Rows, list[str]]:
    """The rows, and the names of their categories.

    With `thin_data`, columns that are linear functions of others stay in. With `wide_data`, there
    may be fewer rows than columns. With `fill`, rows that have blanks are completed and kept.
    """
    notices: list[Notice] = []
    reserved = {name for name in (weights, by) if isinstance(name, str)}
    names = _chosen_names(table, columns, reserved, notices)
    count = len(table)
    row_weights = weights_of(table, weights, count)
    if by is not None and by not in table.columns:
        raise DataError(f"`by` names {quoted([by])}, but the columns are {quoted(table.columns)}.")
    classes, labels = ([], np.zeros(count, int)) if by is None else columns_of(table)[by].labels()

    gaps = {name: ~np.isfinite(table[name]) for name in names}
    needed = {} if by is None else {by: labels < 0}
    shape, least = (count, len(table.columns)), 1 if wide_data else len(names)
    kept = usable_rows(
        gaps, needed, row_weights, weights, notices, shape, least=least, use_blanks=bool(fill)
    )
    recorded = np.empty((len(kept), len(names)))
    for j, name in enumerate(names):
        recorded[:, j] = np.where(gaps[name], np.nan, table[name])[kept]
    limits = limits_of(bounds, names, recorded)

    if (wild := screening.wild_rows(recorded)).any() and by is None:
        numbers = ", ".join(map(str, row_numbers(table, kept[wild][:8])))
        message = f"Left out {counted(int(wild.sum()), 'row')} far from all others (row {numbers})."
        notices.append(Notice("wild-rows", message))
        kept, recorded = kept[~wild], recorded[~wild]
    unusable = _unusable_columns(recorded, names)
    for j, notice in list(unusable.items()):
        if thin_data and notice.code == "dependent-column":
            del unusable[j]
            notices.append(Notice(notice.code, f"{notice.message}; leave it out if unintended."))
        elif columns is not None or len(unusable) == len(names):
            raise DataError(
                f"{notice.message}, so it has no density. Leave out {quoted([names[j]])}."
            )
        else:
            notices.append(Notice(notice.code, f"{notice.message}, and was left out."))
    if unusable:
        usable = [j for j in range(len(names)) if j not in unusable]
        names, limits = [names[j] for j in usable], limits[usable]
        recorded = np.ascontiguousarray(recorded[:, usable])

    relative = np.maximum(row_weights[kept] / row_weights[kept].max(), 1e-30)
    if fill and (blank := np.isnan(recorded)).any():
        message = (
            f"Used {counted(int(blank.any(axis=1).sum()), 'row')} with missing or infinite values, "
            "by drawing those from the rest of each row. The held-out score counts the draws."
        )
        notices.append(Notice("missing-values", message))
        recorded = fill(recorded, relative, limits, labels[kept])
    if len(kept) < least_rows(len(names)):
        notices.append(few_rows(len(kept), len(names)))
    rng = random_stream(seed, Purpose.DEQUANTISING)
    rows, repeats, groups = _spread(recorded, names, limits, rng, notices)
    by_row = recorded, rows, relative, groups, kept, labels[kept]
    return Rows(tuple(names), limits, repeats, *by_row, seed, tuple(notices)), classes
