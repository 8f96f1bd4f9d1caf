"""What every method takes and returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from densiflow._continuous.densities.base import Density
from densiflow._continuous.densities.warped import Warped
from densiflow._data.rows import Rows
from densiflow._errors import Notice
from densiflow._methods.standard_rows import FOLDS, StandardRows
from densiflow._pace import Pace
from densiflow._types import Array, Mask

Refit = Callable[[Array, np.random.Generator], Density]
"""The density again, with each row counted so many times."""


@dataclass(frozen=True)
class Fitted:
    density: Density
    held_out: Array
    """Each row's log-density under a fit that did not see it; NaN where it was not scored."""
    details: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    recorded: bool = False
    """Whether `held_out` is at the rows as they were recorded, and not dequantised."""
    tail_indices: Array | None = None
    """(columns, 2): of each lower and upper tail that is Pareto's, and otherwise 0."""
    refit: Refit | None = None
    """A method that searches can give one that keeps its choices. By default it is run again."""


class Method(BaseModel):
    """A method's options. The API's schema and the docs are made from these declarations."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    keeps_bounds: ClassVar[bool] = False
    """Whether its density stays within the rows' range by itself, without a map for bounds."""
    takes_thin_data: ClassVar[bool] = False
    """Whether it can fit columns that are linear functions of others."""

    takes_awkward_data: ClassVar[bool] = False
    """Whether it can fit types, blanks, and fewer rows than columns."""

    def check(self, columns: tuple[str, ...]) -> None:
        """Refuse options that do not suit these columns."""

    def prepared(self, data: Rows) -> StandardRows:
        return StandardRows.of(data, open_bounds=not self.keeps_bounds)

    def fit(self, data: StandardRows, rng: np.random.Generator, pace: Pace) -> Fitted:
        """In the units of `data.points`."""
        raise NotImplementedError

    def fit_in_user_units(self, rows: Rows, rng: np.random.Generator, pace: Pace) -> Fitted:
        data = self.prepared(rows)
        fitted = self.fit(data, rng, pace)

        def refit(counts: Array, own_rng: np.random.Generator) -> Density:
            if fitted.refit:
                return Warped(data.chain, fitted.refit(counts, own_rng))
            return Warped(data.chain, self.fit(data.resampled(counts), own_rng, Pace()).density)

        return replace(in_user_units(data, fitted), refit=refit)


def in_user_units(data: StandardRows, fitted: Fitted) -> Fitted:
    log_det = data.chain.forward(data.dequantised)[1]
    return replace(
        fitted, density=Warped(data.chain, fitted.density), held_out=fitted.held_out + log_det
    )


def held_out_masks(data: StandardRows, enough: int) -> Iterator[Mask]:
    """Each fold's rows, until `enough` rows have been held out."""
    for fold in range(min(FOLDS, -(-enough * FOLDS // len(data.points)))):
        yield data.folds == fold


def mean_score(held_out: Array, weights: Array) -> float:
    scored = ~np.isnan(held_out)
    return float(np.average(np.maximum(held_out[scored], -1e6), weights=weights[scored]))
