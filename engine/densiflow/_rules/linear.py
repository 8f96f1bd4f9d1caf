"""Linear identities, such as a total or shares that add up to 1. They are held together, because
two of them can fix a column that neither fixes alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import linalg

from densiflow._data.screening import dependent_columns
from densiflow._marginals.encoders import ColumnEncoder, NumberEncoder
from densiflow._rules.base import Allowed, Rule, described, usual_range, varies
from densiflow._schema.schema import Schema
from densiflow._types import Array, Mask

_SPARE_ROWS = 12  # distinct rows, beyond those that any equation could be made to fit
_ROWS = 5000  # in which relations are sought
_PRECISION = 3e-7  # of a column's deviation: single precision passes


def _tidy(value: float, tolerance: float) -> float:
    """The simplest number that is as good."""
    candidates = [
        *(round(value, digits) for digits in range(7)),
        float(Fraction(value).limit_denominator(400)),
    ]
    return next((c + 0.0 for c in candidates if abs(c - value) <= tolerance), value)


def _solved(rows: Array, encoders: Sequence[NumberEncoder]) -> tuple[int, Array] | None:
    """The column that follows from the others, and the equation's slopes, constant and slack."""
    centres, scales = rows.mean(axis=0), rows.std(axis=0)
    if not scales.all():
        return None
    slopes = np.linalg.svd((rows[:_ROWS] - centres) / scales, full_matrices=False)[2][-1] / scales
    grains = np.abs(slopes) * [encoder.step for encoder in encoders]  # the finest can take any sum
    finest = np.flatnonzero(grains <= grains.min() * (1 + 1e-6))
    alone = [k for k in finest if (np.sign(slopes) == np.sign(slopes[k])).sum() == 1]
    pivot = int((alone or finest)[-1])
    slopes /= -slopes[pivot]
    slack = 10 * _PRECISION * (np.abs(slopes) @ scales) + 1e-14 * (np.abs(slopes) @ np.abs(centres))
    slopes = np.array([_tidy(s, 0.01 * slack / d) for s, d in zip(slopes, scales, strict=True)])
    constant = _tidy(-float(np.median(rows @ slopes)), 0.1 * slack)
    miss = np.abs(rows @ slopes + constant).max()
    rare = min(len(rows) - np.unique(column, return_counts=True)[1].max() for column in rows.T)
    enough = len(np.unique(rows[:_ROWS], axis=0)) >= rows.shape[1] + _SPARE_ROWS
    if miss > slack or not (enough or rare >= 4 * _SPARE_ROWS):
        return None
    rounding = 1e-13 * (np.abs(slopes) @ np.abs(rows).max(axis=0))
    return pivot, np.r_[slopes, constant, 3 * miss + rounding]


def _complete_blocks(values: Array, columns: list[int]) -> list[tuple[list[int], Array]]:
    """Sets of columns with enough complete rows to search: all but the blankest; or, where blanks
    are everywhere, each column with its closest relatives."""
    known, probe = ~np.isnan(values[:_ROWS]), values[:_ROWS]

    def grown(order: list[int]) -> list[int]:
        block, rows = list[int](), np.ones(len(known), bool)
        for j in order:
            if (rows & known[:, j]).sum() >= len(block) + 1 + _SPARE_ROWS:
                block, rows = [*block, j], rows & known[:, j]
        return sorted(block)

    blocks = [grown(sorted(columns, key=lambda j: -known[:, j].sum()))]
    if len(blocks[0]) < len(columns):
        block_values = probe[:, columns]
        centred = np.nan_to_num(
            block_values
            - np.nansum(block_values, axis=0) / np.maximum(known[:, columns].sum(axis=0), 1)
        )
        centred /= np.linalg.norm(centred, axis=0) + 1e-300
        blocks += [
            grown([columns[k] for k in np.argsort(-np.abs(row))[:8]]) for row in centred.T @ centred
        ]
    distinct = map(list, dict.fromkeys(map(tuple, blocks)))
    return [
        (block, probe[known[:, block].all(axis=1)][:, block])
        for block in distinct
        if len(block) > 1
    ]


@dataclass(frozen=True, eq=False)
class Identities(Rule):
    kind = "identities"
    pivots: Array  # the place in `columns` of the one that each equation is solved for
    slopes: Array  # slopes @ row + constant = 0
    constants: Array
    slacks: Array

    def check(self) -> None:
        self.require_shapes(columns="n", pivots="k", slopes="kn", constants="k", slacks="k")
        self.require_whole(self.pivots, 0, len(self.columns) - 1, "pivots")

    def check_against(self, encoders: Sequence[ColumnEncoder]) -> None:
        super().check_against(encoders)
        self.require_numbers(encoders)

    @classmethod
    def find(cls, values: Array, encoders: Sequence[ColumnEncoder], schema: Schema) -> list[Rule]:
        lines = {
            j: encoder
            for j, encoder in enumerate(encoders)
            if isinstance(encoder, NumberEncoder)
            and not schema.supports[j].wraps
            and varies(values[:, j])
        }
        pivots, equations = list[int](), np.empty((0, len(encoders) + 2))
        for block, complete in _complete_blocks(values, list(lines)):
            for k, earlier in dependent_columns(complete).items():
                terms = [block[e] for e in (*earlier, k)]
                rows = values[:, terms][~np.isnan(values[:, terms]).any(axis=1)]
                if solved := _solved(rows, [lines[j] for j in terms]):
                    equation = np.zeros(len(encoders) + 2)
                    equation[[*terms, -2, -1]] = solved[1]
                    stacked = np.vstack([equations, equation])
                    if np.linalg.matrix_rank(stacked[:, :-2], 1e-9) == len(stacked):
                        pivots, equations = [*pivots, terms[solved[0]]], stacked
        if not pivots:
            return []
        used = np.flatnonzero(equations[:, :-2].any(axis=0))
        return [
            cls(
                used.astype(float),
                used.searchsorted(pivots).astype(float),
                equations[:, used],
                *equations[:, -2:].T,
            )
        ]

    @property
    def precedences(self) -> list[tuple[int, int]]:
        return [
            (self.indices[k], self.indices[int(pivot)])
            for pivot, slopes in zip(self.pivots, self.slopes, strict=True)
            for k in np.flatnonzero(slopes)
            if k != pivot
        ]

    def restrict(
        self, target: int, values: Array, encoders: Sequence[ColumnEncoder], allowed: Allowed
    ) -> None:
        place, rows = self.indices.index(target), values[:, self.indices]
        unknown, rows = np.isnan(rows), np.nan_to_num(rows)
        unknown[:, place], rows[:, place] = False, 0.0
        sums = rows @ self.slopes.T + self.constants
        ends = self.slopes[:, :, None] * [usual_range(encoders[j]) for j in self.indices]
        for k in np.flatnonzero(self.slopes[:, place]):  # leave room for the columns still to come
            totals = sums[:, k, None] + unknown @ np.sort(ends[k], axis=1)
            room = np.sort(-totals / self.slopes[k, place], axis=1)
            room[~unknown[:, self.slopes[k] != 0].any(axis=1)] = np.nan
            allowed.narrow(*room.T)
        exact, slack = np.full(len(rows), np.nan), np.zeros(len(rows))
        packed = np.ascontiguousarray(np.packbits(unknown, axis=1))
        _, firsts, which = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
        for pattern, first in enumerate(firsts):
            hidden = self.slopes[:, unknown[first]]
            free = linalg.null_space(hidden.T) if hidden.any() else np.eye(len(hidden))
            mix = free @ (
                free.T @ self.slopes[:, place]
            )  # of equations, with no hidden column left
            if (size := mix @ self.slopes[:, place]) > 1e-18 * np.sum(self.slopes[:, place] ** 2):
                exact[which == pattern] = -sums[which == pattern] @ mix / size
                slack[which == pattern] = np.abs(mix) @ self.slacks / size
        allowed.fix(exact, slack)

    def broken(self, values: Array) -> Mask:
        rows = values[:, self.indices]
        misses = np.abs(np.nan_to_num(rows) @ self.slopes.T + self.constants)
        undecided = np.isnan(rows) @ (self.slopes.T != 0)
        return np.asarray(((misses > 2 * self.slacks) & ~undecided).any(axis=1))

    def describe(self, schema: Schema) -> list[dict[str, Any]]:
        relations = []
        for pivot, slopes, constant in zip(
            self.pivots.astype(int), self.slopes, self.constants, strict=True
        ):
            used = [k for k in np.flatnonzero(slopes) if k != pivot]
            names = [schema.modelled[self.indices[k]] for k in (*used, pivot)]
            terms = [(slopes[k], name) for k, name in zip(used, names, strict=False)]
            terms += [(constant, "")] * bool(constant)
            text = ""
            for factor, name in sorted(terms, key=lambda term: term[0] < 0):
                size = "" if name and abs(factor) == 1 else f"{abs(factor):.10g}"
                text += (
                    f" {'-' if factor < 0 else '+'} {size}{' * ' if size and name else ''}{name}"
                )
            columns = [self.indices[k] for k in (*used, pivot)]
            equation = {"slopes": [*slopes[used].tolist(), -1.0], "constant": float(constant)}
            relations.append(
                described(
                    "linear",
                    schema,
                    columns,
                    f"{names[-1]} ={text.removeprefix(' +')}",
                    **equation,
                )
            )
        return relations
