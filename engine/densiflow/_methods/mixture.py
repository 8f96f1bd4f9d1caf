"""One Gaussian mixture, stored as its Rosenblatt map."""

from typing import Literal

import numpy as np
from pydantic import Field

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._errors import Notice
from densiflow._methods.auto.candidates import Folds
from densiflow._methods.auto.ladder import Rung, climb
from densiflow._methods.base import Fitted, Method
from densiflow._methods.standard_rows import StandardRows
from densiflow._numerics import em
from densiflow._pace import Pace
from densiflow._types import Array

_SEARCH_ROWS = 25_000  # on which the size is chosen
_MOST_COMPONENTS = 64  # unless a number is given
_STEPS = 60  # of EM at each size


def _rung_of_size(rung: Rung, size: int, pace: Pace) -> Rung:
    rung = rung.tuned()
    while rung.size < size and not pace.out_of_time():
        pace.report(rung.size / size, rung.candidate.label)
        below, rung = rung, rung.next(_STEPS, size)
        if rung.size <= below.size:
            break
    return rung


def best_mixture(
    data: StandardRows, components: int | None, rng: np.random.Generator, pace: Pace
) -> tuple[Flow, Array]:
    """The mixture of all rows, and the held-out scores that chose its size and shrinkage."""
    some = np.sort(rng.permutation(len(data.points))[:_SEARCH_ROWS])
    folds = Folds(data.where(some), rng)
    first = Rung.first(folds, "", [()] * len(folds.all))
    if components is None:
        rungs = climb(first, _MOST_COMPONENTS, _STEPS, pace.part(0, 0.8))
        rung = max(rungs, key=lambda r: r.score - r.size / folds.training_rows)
    else:
        rung = _rung_of_size(first, components, pace.part(0, 0.8))
    pace.report(0.8, "finishing on all rows")
    columns = np.ascontiguousarray(data.points.T)
    starts = [m for m in rung.mixtures if len(m.weights) == rung.size]
    flows = []
    for start in starts if len(some) == len(data.points) else starts[:1]:
        mixture = em.improve(columns, data.weights, start, rung.prior, _STEPS)
        flows.append(Flow.of(Rosenblatt.from_covariances(*mixture)))
        if pace.out_of_time():
            break
    held_out = np.full(len(data.points), np.nan)
    held_out[some] = folds.by_row(rung.candidate.held_out)
    return max(
        flows, key=lambda flow: flow.log_density(folds.data.points) @ folds.data.weights
    ), held_out


class Mixture(Method):
    """A Gaussian mixture by EM, its covariances shrunk toward a shared shape."""

    name: Literal["mixture"] = "mixture"
    components: int | None = Field(
        None, ge=1, le=1000, description="How many; by default held-out likelihood chooses."
    )

    def fit(self, data: StandardRows, rng: np.random.Generator, pace: Pace) -> Fitted:
        flow, held_out = best_mixture(data, self.components, rng, pace)
        mixture = flow.chain.maps[-1]
        assert isinstance(mixture, Rosenblatt)
        size, notices = len(mixture.weights), []
        if size < (self.components or 0):
            message = f"The fit reached {size} of the {self.components} components asked for."
            notices.append(Notice("fewer-components", message))
        return Fitted(flow, held_out, {"components": size}, notices)
