"""Finds the columns and rows that would spoil a fit."""

import numpy as np

from densiflow._tables.column import Column
from densiflow._types import Array, Mask

_LINEAR = 1e-6  # a column that others predict to this share of its deviation is their function


def is_row_number(column: Column) -> bool:
    if len(column) < 10 or (lag := column.row_numbers(0) - column.numbers()[0]) not in (0, 1):
        return False
    return bool((column.row_numbers(np.arange(len(column))) - column.numbers() == lag).all())


def wild_rows(rows: Array) -> Mask:
    """The few rows that lie many times further out than even a heavy tail would put them."""
    count = len(rows)
    wild = np.zeros(count, bool)
    most = max(1, count // 500)
    for column in rows.T:
        if len(known := column[~np.isnan(column)]) < 30:
            continue
        distances = np.nan_to_num(np.abs(column - np.median(known)))
        top = np.sort(np.partition(distances, count - most - 11)[count - most - 11 :])[::-1]
        if top[-1] <= 0:
            continue
        ratios = np.log(top[:-1] / top[1:])
        for k in range(most - 1, -1, -1):
            # Hill's estimate of the tail's weight, from the ten values below the gap.
            weight = np.log(top[k + 1 : k + 10] / top[k + 10]).mean()
            if ratios[k] > np.log(4) + 8 * weight:
                wild |= distances >= top[k]
                break
    return wild


def dependent_columns(rows: Array) -> dict[int, list[int]]:
    """Each column that is a linear function of earlier ones, and those that it depends on."""
    rows = rows[:: len(rows) // 200_000 + 1]
    centred = rows - np.median(rows, axis=0)
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)
    centred -= centred.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    factor = np.asarray(np.linalg.qr(centred / np.maximum(lengths, 1e-300), mode="r"))
    kept: list[int] = []
    dependent = {}
    for j in np.flatnonzero(lengths > 0).tolist():
        if kept and abs(factor[j, j]) < _LINEAR:
            slopes = np.linalg.lstsq(factor[:, kept], factor[:, j])[0]
            if np.linalg.norm(factor[:, kept] @ slopes - factor[:, j]) < _LINEAR:
                dependent[j] = [
                    k for k, slope in zip(kept, slopes, strict=True) if abs(slope) > 1e-4
                ]
                continue
        kept.append(j)
    return dependent
