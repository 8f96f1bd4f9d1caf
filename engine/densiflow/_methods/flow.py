"""The greedy flows of Tabak and Turner (2013) and Tabak and Vanden-Eijnden (2010)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from densiflow._continuous.densities.flow import Flow
from densiflow._continuous.maps.base import Map
from densiflow._continuous.maps.chain import Chain
from densiflow._continuous.maps.profiles import Profile
from densiflow._continuous.maps.rotation import DENSE, SPARSE
from densiflow._errors import OptionError
from densiflow._methods.auto.candidates import Fold, Folds
from densiflow._methods.base import Fitted, Method
from densiflow._methods.flow_starts import Opening, Start, start_maps
from densiflow._methods.flow_steps import FAMILIES, Family, Record
from densiflow._methods.standard_rows import StandardRows
from densiflow._numerics.cloud import Cloud
from densiflow._pace import Pace
from densiflow._types import Array

_PAPER_POINTS = 500  # for each map, as in Tabak and Turner's examples
_PAPER_STEPS = 600  # likewise
_FINEST = 15  # points for each map at the end of an annealing that held-out rows may cut short
_LENGTHS = (600, 2400, 9600)  # that are tried in turn, while the held-out score still rises
_OPENINGS = [Opening("sharpness"), Opening("sharpness", 1.6), Opening("columns")]
_SCORED_ROWS = 5_000  # enough to compare lengths and starts
_SEARCH_ROWS = 50_000  # on which those are chosen
_MOST_VALUES = 50_000_000  # in a chain's parameters: 400 MB


class _Descent:
    """Moves rows toward the Gaussian, and carries held-out rows along to score each step."""

    def __init__(
        self, family: Family, start: tuple[Map, ...], data: StandardRows, held: StandardRows | None
    ) -> None:
        self._family, self._start, self._count = family, start, data.weights.sum()
        chain = Chain(start)
        self._cloud = Cloud(chain.forward(data.points)[0], data.weights)
        self._running = np.cumsum(data.weights)
        self._held = None
        if held is not None:
            moved, log_det = chain.forward(held.points)
            # A row this far out would decide the score alone.
            usual = np.abs(moved).max(axis=1) < np.abs(self._cloud.tiles).max() + 10
            self._held = (
                Cloud(moved[usual], held.weights[usual], log_det[usual]) if usual.any() else None
            )
        self._records: list[Record] = []
        self.scores: list[float] = []

    def run(self, schedule: Array, rng: np.random.Generator, pace: Pace, stage: str) -> "_Descent":
        """`schedule` gives each step's points for each map."""
        cloud = self._cloud
        rows = np.searchsorted(self._running[:-1], rng.random(len(schedule)) * self._count)
        normals = rng.standard_normal((len(schedule), cloud.dimension))
        between = max(1, 2_000_000 // (cloud.tiles.size + 20_000))
        for step, share in enumerate(np.minimum(schedule / self._count, 1.0).tolist()):
            if step % between == 0:
                pace.report(step / len(schedule), stage)
                if step and pace.out_of_time():
                    break
            centre = normals[step] if step % 2 else cloud.point(rows[step])
            self._records.append(self._family.step(cloud, centre, share, rng))
            operation = self._family.operation(self._records[-1])
            cloud.advance(operation)
            self.scores.append(self._held.advance(operation) if self._held else 0.0)
        return self

    def flow(self, steps: int) -> Flow:
        if not self._records[:steps]:
            return Flow.of(*self._start)
        arrays = [np.array(entries) for entries in zip(*self._records[:steps], strict=True)]
        return Flow.of(*self._start, self._family.build(arrays, self._cloud.dimension))


@dataclass(frozen=True)
class _Trial:
    start: Opening
    length: int
    steps: int
    score: float
    held_out: Array


class GreedyFlow(Method):
    """A composition of simple maps, each chosen by one Newton or gradient step.

    With `points_per_map` or `steps` it runs as the papers do. With neither, it anneals the
    resolution, and held-out likelihood chooses the start, the pace and the stopping point.
    """

    name: Literal["flow"] = "flow"
    map: Literal["radial", "coordinate", "linear", "marginal"] = Field(
        "radial", description="The family of maps; `marginal` is the 2010 algorithm."
    )
    profile: Profile = Field("erf", description="How a map fades with distance.")
    points_per_map: float | None = Field(
        None,
        ge=1,
        description="The resolution: rows within a map's reach. 500 if only `steps` is set.",
    )
    steps: int | None = Field(
        None,
        ge=0,
        le=1_000_000,
        description="The number of maps. 600 if only `points_per_map` is set.",
    )
    max_step: float | None = Field(
        None, gt=0, le=100, description="The cap on a step: 0.5, or 0.2 for `marginal`."
    )
    anneal: bool | None = Field(
        None, description="Start with all rows in reach, and narrow to `points_per_map`."
    )
    start: Start | None = Field(
        None, description="What precedes the maps. `isotropic` when running as the papers do."
    )
    rotation: Literal["dense", "sparse"] = Field(
        "dense", description="For `coordinate` and `marginal`: all axes at once, or pairs of them."
    )

    def check(self, columns: tuple[str, ...]) -> None:
        if (self.steps or 0) * self._values_per_step(len(columns)) > _MOST_VALUES:
            raise OptionError(
                f"{self.steps:,} steps in {len(columns)} columns would store over "
                f"{_MOST_VALUES:,} numbers. Take fewer steps, or sparse rotations."
            )

    def _values_per_step(self, n: int) -> int:
        rotated = self.map in ("coordinate", "marginal")
        return n * (n if rotated and self.rotation == "dense" else 1) + 25

    @property
    def _as_in_paper(self) -> bool:
        return self.points_per_map is not None or self.steps is not None

    def _family(self, n: int) -> Family:
        steps, run, cap = FAMILIES[self.map]
        form = SPARSE if self.rotation == "sparse" and n > 1 else DENSE
        return steps(run, self.profile, form, self.max_step or cap)

    def _schedule(self, length: int, rows: float) -> Array:
        if self._as_in_paper:
            finest = self.points_per_map or _PAPER_POINTS
            return np.geomspace(max(rows, finest) if self.anneal else finest, finest, length)
        if self.anneal is False:  # each length tries its own resolution
            return np.full(length, max(_FINEST, rows * 150 / length))
        return np.geomspace(rows, min(rows, max(_FINEST, rows / 2000)), length)

    def _descent(
        self,
        start: Opening,
        data: StandardRows,
        held: StandardRows | None,
        rng: np.random.Generator,
        pace: Pace,
    ) -> _Descent:
        maps = start_maps(start, data, rng, pace.part(0, 0))
        return _Descent(self._family(data.dimension), maps, data, held)

    def _trial(self, folds: Folds, start: Opening, length: int, pace: Pace) -> _Trial:
        def run(fold: Fold) -> _Descent:
            data, held = folds.data.where(~fold.held), folds.data.where(fold.held)
            part = pace.part(fold.index / len(folds.all), (fold.index + 1) / len(folds.all))
            schedule = self._schedule(length, data.weights.sum())
            return self._descent(start, data, held, fold.rng, part).run(
                schedule, fold.rng, part, "scoring"
            )

        descents = folds.each(run)
        steps = min(len(descent.scores) for descent in descents)
        if steps and not self._as_in_paper:
            trace = np.mean([descent.scores[:steps] for descent in descents], axis=0)
            steps = int(trace.argmax()) + 1
        flows = [descent.flow(steps) for descent in descents]
        scored = folds.candidate(start.start, flows, lambda fold: flows[fold.index])
        return _Trial(start, length, steps, scored.score, scored.held_out)

    def _choose(self, folds: Folds, pace: Pace) -> _Trial:
        if self._as_in_paper:
            length = _PAPER_STEPS if self.steps is None else self.steps
            return self._trial(folds, Opening(self.start or "isotropic"), length, pace)
        starts = [Opening(self.start)] if self.start else _OPENINGS
        trials = [
            self._trial(folds, start, _LENGTHS[0], pace.part(k / 30, (k + 1) / 30))
            for k, start in enumerate(starts)
        ]
        best = max(trials, key=lambda trial: trial.score)
        for length, span in zip(_LENGTHS[1:], ((0.1, 0.3), (0.3, 1.0)), strict=True):
            if (
                length * self._values_per_step(folds.dimension) > _MOST_VALUES / 5
                or pace.out_of_time()
            ):
                break
            trial = self._trial(folds, best.start, length, pace.part(*span))
            gain, best = trial.score - best.score, max(best, trial, key=lambda t: t.score)
            if gain < 0.02:
                break
        return best

    def fit_unscored(self, data: StandardRows, rng: np.random.Generator) -> Flow:
        """Run just as the options say, holding nothing out."""
        schedule = self._schedule(self.steps or _PAPER_STEPS, data.weights.sum())
        descent = self._descent(Opening(self.start or "isotropic"), data, None, rng, Pace())
        return descent.run(schedule, rng, Pace(), "").flow(len(schedule))

    def fit(self, data: StandardRows, rng: np.random.Generator, pace: Pace) -> Fitted:
        some = np.sort(rng.permutation(len(data.points))[:_SEARCH_ROWS])
        folds = Folds(data.where(some), rng, _SCORED_ROWS)
        trial = self._choose(folds, pace.part(0, 0.8, time_share=0.6))
        schedule = self._schedule(trial.length, data.weights.sum())
        schedule = schedule if self._as_in_paper else schedule[: trial.steps]
        descent = self._descent(trial.start, data, None, rng, pace.part(0.8, 0.8))
        flow = descent.run(schedule, rng, pace.part(0.8, 1), "fitting maps").flow(len(schedule))
        held_out = np.full(len(data.points), np.nan)
        held_out[some] = folds.by_row(trial.held_out)
        finest = float(schedule[flow.chain.steps - 1]) if flow.chain.steps else None
        details = {"map": self.map, "start": trial.start.start, "steps": flow.chain.steps}
        return Fitted(flow, held_out, details | {"points_per_map": finest})
