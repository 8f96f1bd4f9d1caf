"""Spreads each repeated value of an untyped fit over the interval that it stands for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from densiflow._data import ties
from densiflow._data.randomness import Purpose
from densiflow._data.rows import Rows
from densiflow._errors import Notice, counted, quoted
from densiflow._types import Array

_WORTH_SAYING = 0.02  # a share of the rows
_LISTED_MASSES, _LISTED_STEPS = 3, 20


def _column_notices(
    name: str, column: Array, limits: Array, repeats: ties.Ties
) -> Iterator[Notice]:
    for value, share in repeats.point_masses[:_LISTED_MASSES]:
        message = (
            f"Column {quoted([name])} has a point mass: {share:.0%} of its rows are exactly "
            f"{value:g}. A density cannot hold one, so it appears as a narrow peak."
        )
        yield Notice("point-mass", message)
    for limit, outward in zip(limits, (-0.5, 0.5), strict=True):
        if repeats.step == 1 and (share := np.mean(column == limit)) > _WORTH_SAYING:
            message = (
                f"Column {quoted([name])} holds whole numbers, and {share:.0%} of them lie on "
                f"the bound {limit:g}, which doubles the density there. For counts or "
                f"ratings, use the bound {limit + outward:g}."
            )
            yield Notice("counts-on-bound", message)


def _notices(data: Rows) -> Iterator[Notice]:
    for column in zip(data.names, data.recorded.T, data.limits, data.ties, strict=True):
        yield from _column_notices(*column)
    steps = zip(data.names, (repeats.step for repeats in data.ties), strict=True)
    if listed := [f"{quoted([name])} to {step:.6g}" for name, step in steps if step]:
        message = (
            f"Values are rounded: {', '.join(listed[:_LISTED_STEPS])}. The density spreads each "
            "value over half a step on either side."
        )
        yield Notice("rounded-columns", message)
    copies = int((data.groups != np.arange(len(data.groups))).sum())
    if copies > _WORTH_SAYING * len(data.groups):
        message = f"{counted(copies, 'row')} repeat others. Copies are held out together."
        yield Notice("repeated-rows", message)


def dequantised(data: Rows) -> Rows:
    """From rows that have no blanks. Copies of one observation also get one group."""
    recorded, rng = data.recorded, data.rng(Purpose.DEQUANTISING)
    copies = ties.first_copy(recorded)
    distinct = np.flatnonzero(copies == np.arange(len(copies))) if data.dimension > 1 else None
    all_ties = tuple(ties.find_ties(column, distinct) for column in recorded.T)
    repeating = [j for j, repeats in enumerate(all_ties) if repeats.widths.any()]
    values = recorded.copy() if repeating else recorded
    for j in repeating:
        values[:, j] = all_ties[j].dequantise(recorded[:, j], data.limits[j], rng)
    groups = ties.groups(recorded, copies, np.array([repeats.step for repeats in all_ties]))
    data = replace(data, ties=all_ties, dequantised=values, groups=groups)
    return data.noting(*_notices(data))
