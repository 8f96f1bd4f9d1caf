"""The Gaussian kernel density estimate."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from densiflow._continuous.densities.kernels import Kernels
from densiflow._data.weights import effective_rows
from densiflow._errors import Notice, OptionError, quoted
from densiflow._methods import bandwidths
from densiflow._methods.base import Fitted, Method
from densiflow._methods.standard_rows import StandardRows
from densiflow._numerics.binning import binned_at
from densiflow._numerics.elementary import SQRT_2PI
from densiflow._numerics.kernel_sums import KernelSums
from densiflow._pace import Pace
from densiflow._types import Array, Indices

Rule = Literal["scott", "silverman", "plugin", "likelihood-cv", "least-squares-cv"]
Factor = Annotated[float, Field(ge=1e-9, le=1e9)]

_SCORED_PAIRS = 2e9  # of a row and a centre: a few seconds' work
_BINNED_ROWS = 30_000  # from so many, binning is quicker than exact sums
_LEAST_NEIGHBOURS = 3  # in kernels' heights: below it, the error of binning would show


def _binned_scores(kernels: Kernels, points: Array, left_out: Indices) -> Array:
    """The log of the sum of all kernels but `own`; NaN where binning would not be accurate."""
    root = kernels.factors[0] * kernels.root
    sums = binned_at(kernels.centres, kernels.weights, root @ root.T, points)
    if sums is None:
        return np.full(len(points), np.nan)
    white = np.linalg.solve(root, (points - kernels.centres[left_out]).T)
    height = 1 / np.prod(SQRT_2PI * np.diag(root))
    others = sums - kernels.weights[left_out] * height * np.exp(-0.5 * (white**2).sum(axis=0))
    crowded = others > _LEAST_NEIGHBOURS * height * np.maximum(
        kernels.weights[left_out], 1 / len(kernels.weights)
    )
    return np.log(np.where(crowded, others, np.nan))


def left_out_scores(
    data: StandardRows,
    kernels: Kernels,
    rng: np.random.Generator,
    most: int = 10_000,
    *,
    recorded: bool = False,
) -> Array:
    """The log-density of some of the rows, each without the kernels of its own block."""
    count, which = len(data.points), np.arange(len(data.points))
    if data.has_blocks and np.ptp(data.blocks):
        which = np.unique(data.blocks, return_inverse=True)[1]
    affordable, order = int(np.clip(_SCORED_PAIRS / count, 1000, most)), rng.permutation(count)
    binned = count >= _BINNED_ROWS and data.dimension <= 2 and kernels.one_width
    binned = binned and not data.has_blocks
    some = order[: most if binned else affordable]
    points = data.points[some]
    offsets = -np.log(np.maximum(1 - np.bincount(which, kernels.weights)[which[some]], 1e-12))
    if recorded:  # the caller will add the log-determinant at the spread row
        points, log_det = data.chain.forward(data.recorded[some])
        offsets += log_det - data.chain.forward(data.dequantised[some])[1]
    scores = _binned_scores(kernels, points, some) if binned else np.full(len(some), np.nan)
    # The rest are summed exactly. Stopping at a row, and not skipping any, keeps the sample fair.
    scored = int(np.isnan(scores).cumsum().searchsorted(affordable, "right"))
    if len(rest := np.flatnonzero(np.isnan(scores[:scored]))):
        groups = which.astype(float)
        sums = KernelSums(kernels.centres, kernels.weights, kernels.root, kernels.factors, groups)
        scores[rest] = sums.log_density(points[rest], groups[some[rest]])
    held_out = np.full(count, np.nan)
    held_out[some[:scored]] = (scores + offsets)[:scored]
    return held_out


class Kde(Method):
    """A normal kernel on every row. The model holds the rows."""

    name: Literal["kde"] = "kde"
    bandwidth: Rule | Factor | list[Factor] | dict[str, Factor] | None = Field(
        None,
        description="A rule; or the kernel's deviation as a factor of the data's, for all columns "
        "or for each. The default is `scott`, or `likelihood-cv` with `target`.",
    )
    covariance: Literal["full", "diagonal"] = Field(
        "full", description="Whether the kernel has the data's correlations."
    )
    target: str | list[str] | None = Field(
        None, description="Choose bandwidths for the density of these columns given the others."
    )

    @property
    def _targets(self) -> list[str]:
        return [self.target] if isinstance(self.target, str) else self.target or []

    def check(self, columns: tuple[str, ...]) -> None:
        if unknown := [name for name in self._targets if name not in columns]:
            raise OptionError(
                f"`target` names {quoted(unknown)}, but the fit has {quoted(columns)}."
            )
        if self._targets and not isinstance(self.bandwidth, str | None):
            raise OptionError("`target` chooses the bandwidths, so `bandwidth` cannot give them.")
        given = self.bandwidth
        wrong_names = isinstance(given, dict) and set(given) != set(columns)
        if wrong_names or (isinstance(given, list) and len(given) != len(columns)):
            raise OptionError(f"`bandwidth` needs one factor for each of {quoted(columns)}.")

    def _factors(
        self,
        data: StandardRows,
        covariance: Array,
        rng: np.random.Generator,
        pace: Pace,
        notices: list[Notice],
    ) -> Array | float:
        rule, rows, n = self.bandwidth, effective_rows(data.relative_weights), data.dimension
        if isinstance(rule, dict):
            return np.array([rule[name] for name in data.names])
        if isinstance(rule, list | float):
            return np.array(rule)
        if self._targets and rule not in (None, "likelihood-cv"):
            message = f"`{rule}` has no form for a conditional density: `likelihood-cv` was used."
            notices.append(Notice("bandwidth-fallback", message))
        try:
            if self._targets or rule == "likelihood-cv":
                targets = [data.names.index(name) for name in self._targets]
                return bandwidths.CrossValidation(data, covariance, rng).likelihood(targets, pace)
            if rule == "least-squares-cv":
                if (binned := bandwidths.binned_least_squares(data, covariance, pace)) is not None:
                    return binned
                return bandwidths.CrossValidation(data, covariance, rng).least_squares(pace)
            if rule == "plugin":
                return bandwidths.plugin(data, np.linalg.cholesky(covariance).astype(float), rng)
        except bandwidths.NoBandwidthError:
            message = "The search for a bandwidth found no optimum, so Scott's rule was used."
            notices.append(Notice("bandwidth-fallback", message))
        return (bandwidths.silverman if rule == "silverman" else bandwidths.scott)(rows, n)

    def _covariance(self, rows: Array, weights: Array) -> Array:
        covariance = np.atleast_2d(np.cov(rows.T, aweights=weights))
        diagonal = np.diag(np.maximum(np.diag(covariance), 1e-24))
        if self.covariance == "diagonal":
            return diagonal
        deviations = np.sqrt(np.diag(diagonal))
        singular = np.linalg.eigvalsh(covariance / np.outer(deviations, deviations))[0] < 1e-14
        return covariance + 1e-12 * diagonal if singular else covariance

    def fit(self, data: StandardRows, rng: np.random.Generator, pace: Pace) -> Fitted:
        notices: list[Notice] = []
        pace.report(0, "choosing bandwidths")
        chosen = self._factors(
            data, self._covariance(data.points, data.weights), rng, pace, notices
        )
        factors = np.broadcast_to(chosen, data.dimension)
        weights = data.relative_weights / data.relative_weights.sum()
        # Kernels sit on the recorded values, unless they are too narrow to bridge the rounding.
        for rows in (data.recorded, data.dequantised):
            centres = data.chain.forward(rows)[0]
            root = factors[:, None] * np.linalg.cholesky(self._covariance(centres, weights))
            if (0.5 * data.steps * np.linalg.norm(np.linalg.inv(root), axis=0) <= 1).all():
                break
        kernels = Kernels(centres, weights, root, np.ones(len(weights)))
        pace.report(0.9, "scoring")
        details: dict[str, Any] = {"factors": factors.tolist(), "covariance": self.covariance}
        if len(data.maps) == 1:  # behind a bound's map the kernels have no one width
            details["bandwidths"] = (np.linalg.norm(root, axis=1) * data.units).tolist()
        held_out = left_out_scores(data, kernels, rng, recorded=True)
        return Fitted(kernels, held_out, details, notices, recorded=True)
