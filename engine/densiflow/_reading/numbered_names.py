"""Tells a header of numbers, such as years or depths, from a first row of data."""

import re

import numpy as np

from densiflow._reading.grid import Row, cells_in
from densiflow._reading.numbers import is_number

_LEAST_ROWS = 4  # to know what the columns are like


def _size(cell: str) -> float:
    plain = re.fullmatch(r"-?\d{1,15}([.,]\d+)?", cell, re.ASCII)
    return float(cell.replace(",", ".")) if plain else np.nan


def _is_whole(cell: str) -> bool:
    return re.fullmatch(r"-?\d+", cell) is not None


def _counts_up(names: Row, below: Row) -> bool:
    """pandas' 0, 1, 2 or a run of years, above numbers of another kind."""
    if not all(re.fullmatch(r"\d{1,4}", name, re.ASCII) for name in names):
        return False
    start = int(names[0])
    run = [int(name) for name in names] == list(range(start, start + len(names)))
    return (
        run and (start == 0 or 1800 < start < 2200) and sum(map(_is_whole, below)) < len(below) / 2
    )


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", cell))


def _is_odd_label(label: str, others: Row, *, by_recurrence: bool) -> bool:
    """Blank, or shaped like none of those below it, or the only one that does not recur."""
    shapes = set(map(_shape, others))
    unlike = len(shapes) == 1 and _shape(label) not in shapes
    return not label or unlike or (by_recurrence and all(others.count(o) > 1 for o in others))


def are_names(first: Row, rows: list[Row], numeric: list[int]) -> bool:
    """Names are in order, and unlike the values under them in more than one way."""
    named = [j for j in numeric if j < len(first) and is_number(first[j])]
    names, rows = cells_in(first, named), [row for row in rows[:50] if len(row) >= len(first)]
    below = [cell for row in rows for cell in cells_in(row, named) if cell]
    if len(names) < 2 or not below:
        return False
    if _counts_up(names, below):
        return True
    sizes = np.array([_size(name) for name in names])
    values = np.array([[_size(cell) for cell in cells_in(row, named)] for row in rows])
    steps = np.diff(sizes)
    in_order = (steps > 0).all() or (steps < 0).all()
    if not in_order or np.isfinite(values).sum(axis=0).min() < _LEAST_ROWS:
        return False
    low, middle, high = np.nanquantile(values, [0, 0.5, 1], axis=0)
    beyond = np.maximum(low - sizes, sizes - high)
    apart = bool(np.mean(beyond > high - low) > 0.5)
    years = all(map(_is_whole, names)) and sizes.min() > 1800 and sizes.max() < 2200
    even = bool(years or (len(names) > 2 and np.allclose(steps, steps[0])))
    columns = [j for j in range(len(first)) if j not in named]
    labels = [(first[j].strip(), [row[j].strip() for row in rows]) for j in columns]
    if not (labels := [(label, others) for label, others in labels if any(others)]):
        return even and apart and len(names) > 3
    if any(label in others for label, others in labels):
        return False
    follows = np.array_equal(np.abs(sizes[:, None] - middle).argmin(axis=1), range(len(names)))
    rounder = all(map(_is_whole, names)) and sum(map(_is_whole, below)) < len(below) / 5
    if all(_is_odd_label(*label, by_recurrence=len(names) > 2) for label in labels):
        return apart or (rounder and not follows)
    return even and (apart or (rounder and not follows and bool((beyond > 0).any())))
