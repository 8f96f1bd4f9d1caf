"""The default method: a blend of map sequences, each choice made on held-out rows."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from densiflow._continuous.densities.blend import Blend
from densiflow._continuous.densities.rebased import Rebased
from densiflow._data.randomness import Purpose
from densiflow._errors import Notice, OptionError, counted, quoted
from densiflow._methods.auto import learned
from densiflow._methods.auto.assembling import assembled
from densiflow._methods.auto.blending import Member, blend, held_out_of, learned_share
from densiflow._methods.auto.candidates import Candidate, Folds
from densiflow._methods.auto.corners import by_their_corners
from densiflow._methods.auto.joint import Shape
from densiflow._methods.auto.polishing import polished
from densiflow._methods.auto.search import Effort, Search
from densiflow._methods.base import Fitted, Method
from densiflow._methods.standard_rows import StandardRows
from densiflow._pace import Pace

_EFFORTS = {
    "fast": Effort(search_rows=8_000, components=18, em_steps=12, greedy_rounds=4, chains=()),
    "normal": Effort(25_000, 93, 25, 10, (Shape(layers=4, units=48, rounds=25),)),
    "best": Effort(100_000, 140, 60, 40, (Shape(4, 48, 60), Shape(8, 96, 100)), most_loss=0.0003),
}
_AMPLE_COMPONENTS = 64  # at normal effort, what more would gain goes to quicker queries
_FEW_COLUMNS = 3  # in these a whole blend is quick, and is plotted, where its smoothness shows
_SEARCH_VALUES = 20  # a wider table than this is searched on proportionally fewer rows
_FLOW_ROWS = 120_000  # beside the networks, flows gain nothing from more
_LEAST_LEARNED, _MOST_LEARNED = 0.05, 0.995  # the flows keep the tails, and the chain of maps
_SCORED_ROWS = 40_000  # once two folds hold out this many, more folds add cost and little else
_SAMPLE_SUFFICED = Notice(
    "sampled-rows", "The streamed rows improved nothing, so the density is that of the sample."
)


def _blanks_skipped(data: StandardRows) -> list[Notice]:
    """Only networks of the columns themselves can learn from a streamed row that has a blank."""
    if not (data.stream and data.stream.incomplete):
        return []
    message = (
        f"Beyond the sample: {counted(data.stream.incomplete, 'row')} with blanks went unused, "
        "since the maps that suit this table need whole rows. A fit with `types` uses them."
    )
    return [Notice("incomplete-rows", message)]


def _surplus(members: list[Member], candidates: list[Candidate], folds: Folds) -> float:
    """What the largest mixtures add. Half is spent on keeping fewer flows, which repays their
    cost."""
    if all(candidate.components <= _AMPLE_COMPONENTS for _, candidate in members):
        return 0.0
    without = blend([c for c in candidates if c.components <= _AMPLE_COMPONENTS], folds)
    return max(folds.score(held_out_of(members)) - folds.score(held_out_of(without)), 0.0)


def _finished(
    data: StandardRows, candidates: list[Candidate], rng: np.random.Generator, pace: Pace
) -> tuple[Folds, list[Member]]:
    """Continue each fit on all the rows of its folds, while time lasts."""
    folds, done = Folds(data, rng, max(_SCORED_ROWS, 2 * len(data.points) // 5)), []
    for k, candidate in enumerate(candidates):
        pace.report(k / len(candidates), "finishing on all rows")
        flows = (
            candidate.flows[: len(folds.all)]
            if pace.out_of_time()
            else folds.each(candidate.finish)
        )
        done.append(folds.candidate(candidate.label, flows, candidate.finish))
    return folds, blend(done, folds)


def _streamed(
    members: list[Member], folds: Folds, rng: np.random.Generator, pace: Pace
) -> tuple[list[Member], list[Notice]]:
    before = [candidate for _, candidate in members]
    after = polished(before, folds, rng, pace)
    notices = [_SAMPLE_SUFFICED] if after == before else _blanks_skipped(folds.data)
    return blend(after, folds), notices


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
                "of labels needs `types`, and an id is not modelled."
            )

    def _effort_for(self, data: StandardRows) -> Effort:
        if self.effort != "normal":
            return _EFFORTS[self.effort]
        if self.target:
            return _EFFORTS["fast"]
        if learned.outdo_large_mixtures(len(data.points), data.dimension):
            return replace(_EFFORTS["normal"], behind_maps=_EFFORTS["fast"].components)
        return _EFFORTS["normal"]

    def fit(self, data: StandardRows, rng: np.random.Generator, pace: Pace) -> Fitted:
        effort, n = self._effort_for(data), data.dimension
        some = data.subsample(
            max(effort.search_rows * _SEARCH_VALUES // max(n, _SEARCH_VALUES), 10 * n), rng
        )
        folds, long = Folds(some, rng), len(data.points) >= learned.LEAST_ROWS
        share = 1.0 if some is data else 0.25 if long else 0.6
        candidates = Search(folds, effort).run(
            pace.part(0, 0.9 * share, time_share=max(share, 0.5))
        )
        pace.report(0.9 * share, "blending")
        members, rest = blend(candidates, folds), pace.part(0.9 * share, 1)
        members = by_their_corners(members, candidates, folds, data.rng(Purpose.CORNERS))
        most_loss = n * (effort if n > _FEW_COLUMNS else _EFFORTS["best"]).most_loss
        if self.effort == "normal":
            most_loss += _surplus(members, candidates, folds) / 2
        if long and not self.target and learned.may_pay(candidates, n):
            part = rest.part(0, 0.95, time_share=0.85)
            if joined := self._with_networks(data, [c for _, c in members], rng, part):
                return joined
            rest = rest.part(0.95, 1)
        if some is not data:
            folds, members = _finished(data, [c for _, c in members], rng, rest.part(0, 0.4))
        notices: list[Notice] = []
        if data.stream:
            members, notices = _streamed(members, folds, rng, rest.part(0.4, 0.8))
        may_collapse, rest = self.effort == "normal", rest.part(0.8, 1)
        fitted = assembled(members, folds, most_loss, rng, rest, may_collapse=may_collapse)
        return replace(fitted, notices=notices)

    def _with_networks(
        self, data: StandardRows, candidates: list[Candidate], rng: np.random.Generator, pace: Pace
    ) -> Fitted | None:
        """The networks take all the rows, and the flows as many as they can use. None if the
        networks add too little."""
        some = np.sort(
            rng.permutation(len(data.points))[: _FLOW_ROWS // (3 if self.effort == "fast" else 1)]
        )
        folds, members = _finished(
            data.where(some), candidates, rng, pace.part(0, 0.15, time_share=0.3)
        )
        most_loss, flows_rng = data.dimension * _EFFORTS[self.effort].most_loss, rng.spawn(1)[0]
        flows = assembled(members, folds, most_loss, flows_rng, pace.part(0.15, 0.15))
        scored = np.flatnonzero(folds.all[0].held)
        held, others, held_out = (
            some[scored],
            flows.held_out[scored],
            np.full(len(data.points), np.nan),
        )
        networks = learned.learned_density(data, held, others, self.work, rng, pace.part(0.15, 1))
        if networks is None:
            return None
        network_scores = np.maximum(networks.log_density(data.points[held]), -1e6)
        share = float(
            np.clip(learned_share(network_scores, others, data.weights[held]), 0, _MOST_LEARNED)
        )
        if share < _LEAST_LEARNED:
            return None
        held_out[held] = np.logaddexp(network_scores + np.log(share), others + np.log1p(-share))
        assert isinstance(flows.density, Blend)
        refit_flows = flows.refit
        assert refit_flows
        density = Blend(
            np.r_[share, (1 - share) * flows.density.weights], (networks, *flows.density.members)
        )
        listed = [m | {"weight": (1 - share) * m["weight"]} for m in flows.details["members"]]
        listed.append({"maps": learned.label(networks), "weight": share})
        return Fitted(
            density,
            held_out,
            flows.details | {"members": sorted(listed, key=lambda m: -m["weight"])},
            _blanks_skipped(data) if isinstance(networks, Rebased) else [],
            tail_indices=flows.tail_indices,
            refit=lambda counts, own_rng: refit_flows(counts[some], own_rng),
        )
