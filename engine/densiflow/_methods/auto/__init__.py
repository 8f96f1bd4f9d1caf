"""The default method: a blend of map sequences, each choice made on held-out rows."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from densiflow._densities.blend import Blend
from densiflow._errors import OptionError, quoted
from densiflow._methods.auto.blending import blend_weights
from densiflow._methods.auto.candidates import Candidate, Folds
from densiflow._methods.auto.joint import Shape
from densiflow._methods.auto.search import Effort, Search
from densiflow._methods.base import Fitted, Method
from densiflow._pace import Pace
from densiflow._rows.rows import Rows

_EFFORTS = {
    "fast": Effort(search_rows=8_000, components=18, em_steps=12, greedy_rounds=4, chains=()),
    "normal": Effort(25_000, 64, 25, 10, (Shape(layers=4, units=48, rounds=25),)),
    "best": Effort(100_000, 140, 60, 40, (Shape(4, 48, 60), Shape(8, 96, 100))),
}
_SEARCH_VALUES = 20  # a wider table than this is searched on proportionally fewer rows
_SCORED_ROWS = 40_000  # once two folds hold out this many, more folds add cost and little else


def _blend(candidates: list[Candidate], folds: Folds) -> list[tuple[float, Candidate]]:
    weights = blend_weights(candidates, folds.weights, folds.dimension)
    return [(float(w), c) for w, c in zip(weights, candidates, strict=True) if w]


def _finished(candidates: list[Candidate], folds: Folds, pace: Pace) -> list[Candidate]:
    """Continue each fit on all the rows of its folds, while time lasts."""
    done = []
    for k, candidate in enumerate(candidates):
        pace.report(k / len(candidates), "finishing on all rows")
        flows = (
            candidate.flows[: len(folds.all)]
            if pace.out_of_time()
            else folds.each(candidate.finish)
        )
        done.append(folds.candidate(candidate.label, flows, candidate.finish))
    return done


class Auto(Method):
    """Column maps, mixtures, greedy maps and a jointly trained chain, blended out of fold."""

    name: Literal["auto"] = "auto"
    effort: Literal["fast", "normal", "best"] = Field("normal", description="How long to search.")
    target: list[str] | None = Field(
        None, description="Columns to be predicted: the effort goes on these, given the rest."
    )

    takes_awkward_data: ClassVar[bool] = True

    @property
    def work(self) -> float:
        """The networks' training, as a multiple of the usual."""
        return {"fast": 0.25, "normal": 1.0, "best": 4.0}[self.effort]

    def check(self, columns: tuple[str, ...]) -> None:
        if unknown := [name for name in self.target or () if name not in columns]:
            raise OptionError(
                f"`target` names {quoted(unknown)}, but the model has {quoted(columns)}. A column "
                "of labels needs `types`."
            )

    def fit(self, data: Rows, rng: np.random.Generator, pace: Pace) -> Fitted:
        effort, n = (
            _EFFORTS["fast" if self.target and self.effort == "normal" else self.effort],
            data.dimension,
        )
        some = data.subsample(
            max(effort.search_rows * _SEARCH_VALUES // max(n, _SEARCH_VALUES), 10 * n), rng
        )
        folds = Folds(some, rng)
        share = 1.0 if some is data else 0.6
        found = Search(folds, effort).run(pace.part(0, 0.98 * share, time_share=share))
        pace.report(0.98 * share, "blending")
        members = _blend(found, folds)
        if some is not data:
            folds = Folds(data, rng, max(_SCORED_ROWS, 2 * len(data.points) // 5))
            members = _blend(_finished([c for _, c in members], folds, pace.part(share, 1)), folds)
        members.sort(key=lambda member: -member[0])
        held_out = np.logaddexp.reduce([np.log(w) + c.held_out for w, c in members])
        weights = np.repeat([w / len(folds.all) for w, _ in members], len(folds.all))
        density = Blend(weights, tuple(flow for _, c in members for flow in c.flows))
        details = {
            "folds": len(folds.all),
            "members": [{"maps": c.label, "weight": w} for w, c in members],
        }
        return Fitted(density, folds.by_row(held_out), details)
