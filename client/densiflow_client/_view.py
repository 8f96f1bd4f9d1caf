"""Some of a model's columns, given values of others."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from densiflow_client._errors import InputError
from densiflow_client._listed import Listed
from densiflow_client._records import (
    Answer,
    Array,
    DensitySummary,
    Grid,
    Notice,
    cells,
    floats,
    notices,
    parse_answer,
    parse_grid,
    parse_summary,
)
from densiflow_client._routes import Routes
from densiflow_client._tables import open_ended

Given = Mapping[str, Any] | None
Interval = Sequence[float | None]
Combination = Mapping[str, float] | None
Seed = int | np.random.Generator | None
Unreadable = Literal["refuse", "unknown"] | None


def seed_of(seed: Seed) -> int | None:
    return int(seed.integers(2**63)) if isinstance(seed, np.random.Generator) else seed


def _several(values: Any) -> Any:
    return values if np.iterable(values) and not isinstance(values, str) else [values]


def _is_range(condition: Any) -> bool:
    return isinstance(condition, list | tuple) or np.ndim(condition) == 1


class View:
    """The law of `columns`, given values or ranges of others, with the rest integrated out.

    Get one from `Model.view`. The service checks it at each question.
    """

    def __init__(
        self,
        routes: Routes,
        names: Sequence[str],
        given: Given,
        columns: Sequence[str] | None,
        steps: int | None,
        *,
        typed: bool,
    ) -> None:
        self._routes, self._steps, self._typed = routes, steps, typed
        self._given = open_ended(given) or None
        self._chosen = None if columns is None else list(_several(columns))
        given = given or {}
        self._sampled = self._chosen or [n for n in names if n not in given or _is_range(given[n])]
        free = [name for name in names if name not in given]
        self.columns: list[str] = Listed(self._chosen or free or self._sampled)

    def _fields(self, **more: Any) -> dict[str, Any]:
        if self._steps is not None:
            raise InputError("With `steps`, the service answers only `grid`.")
        return {"given": self._given, **more}

    def _about_one_column(self, route: str, combination: Combination, **more: Any) -> Any:
        if combination is not None:
            return self._routes.ask(route, **self._fields(combination=dict(combination), **more))
        if len(self.columns) != 1:
            raise InputError(f"This question is about one column, not {self.columns}.")
        return self._routes.ask(route, **self._fields(column=self.columns[0], **more))

    @cached_property
    def warnings(self) -> list[Notice]:
        return self._draw(0, 0, blanks=False)[1]

    def log_density(self, points: Any) -> Answer:
        """Minus infinity outside the support."""
        reply = self._routes.ask("eval", **self._fields(points=points, columns=self._chosen))
        return parse_answer(reply, floats(reply["log_density"], -np.inf))

    def _log_density(self, points: Any, unreadable: Unreadable) -> tuple[np.ndarray, list[Notice]]:
        fields = self._fields(points=points, columns=self._chosen, unreadable=unreadable)
        return self._routes.array("eval", **fields)

    def _with_gradient(self, points: Any, unreadable: Unreadable) -> tuple[Answer, Array]:
        fields = self._fields(points=points, columns=self._chosen, unreadable=unreadable)
        reply = self._routes.ask("eval", gradient=True, **fields)
        gradient = floats(reply["gradient"]).reshape(-1, len(self.columns))
        return parse_answer(reply, floats(reply["log_density"], -np.inf)), gradient

    def log_density_and_gradient(self, points: Any) -> tuple[Answer, Array]:
        """The gradient has an entry for each of `columns`, which is NaN where there is none."""
        return self._with_gradient(points, None)

    def _draw(
        self, count: int, seed: Seed, *, blanks: bool, as_written: bool = False
    ) -> tuple[Any, list[Notice]]:
        """An array; or from a typed model or as written, a list of rows."""
        fields = self._fields(count=count, seed=seed_of(seed), columns=self._chosen)
        if not (self._typed or as_written):
            return self._routes.array("sample", **fields)
        reply = self._routes.ask("sample", blanks=blanks, as_written=as_written or None, **fields)
        return reply["points"], notices(reply)

    def _as_array(self, rows: Any) -> np.ndarray:
        return cells(rows, len(rows), len(self._sampled)) if isinstance(rows, list) else rows

    def sample(self, count: int, seed: Seed = None, *, blanks: bool = True) -> np.ndarray:
        return self._as_array(self._draw(count, seed, blanks=blanks)[0])

    def _draw_with_density(
        self, count: int, seed: Seed, *, blanks: bool
    ) -> tuple[np.ndarray, Array, list[Notice]]:
        fields = self._fields(count=count, seed=seed_of(seed), columns=self._chosen, blanks=blanks)
        reply = self._routes.ask("sample", log_density=True, **fields)
        return (
            self._as_array(reply["points"]),
            floats(reply["log_density"], -np.inf),
            notices(reply),
        )

    def sample_and_log_density(
        self, count: int, seed: Seed = None, *, blanks: bool = True
    ) -> tuple[np.ndarray, Array]:
        return self._draw_with_density(count, seed, blanks=blanks)[:2]

    def cdf(
        self, values: Any, *, combination: Combination = None, band: float | None = None
    ) -> Answer:
        """Of its only column, or of a weighted sum of its columns."""
        reply = self._about_one_column("cdf", combination, values=_several(values), band=band)
        return parse_answer(reply, floats(reply["probability"]))

    def quantile(
        self, probabilities: Any, *, combination: Combination = None, band: float | None = None
    ) -> Answer:
        fields = {"probabilities": _several(probabilities), "band": band}
        reply = self._about_one_column("quantile", combination, **fields)
        return parse_answer(reply, cells(reply["values"]))

    def shortfall(
        self, probabilities: Any, *, combination: Combination = None, band: float | None = None
    ) -> Answer:
        """The mean beyond each quantile; below it for a probability under 0.5."""
        fields = {"probabilities": _several(probabilities), "band": band, "shortfall": True}
        reply = self._about_one_column("quantile", combination, **fields)
        return parse_answer(reply, floats(reply["shortfall"]), "shortfall_")

    def probability(self, box: Mapping[str, Any], *, band: float | None = None) -> Answer:
        reply = self._routes.ask("probability", **self._fields(box=open_ended(box), band=band))
        return parse_answer(reply, floats([reply["probability"]]))

    def summary(self) -> DensitySummary:
        """The mean, covariance, entropy and modes. Ids are left out."""
        return parse_summary(self._routes.ask("summary", **self._fields(columns=self._chosen)))

    def grid(
        self,
        size: int | Sequence[int] = 100,
        ranges: Mapping[str, Interval] | None = None,
        *,
        levels: Any = None,
        band: float | None = None,
    ) -> Grid:
        fields = {"columns": self._chosen, "given": self._given, "steps": self._steps, "band": band}
        levels = None if levels is None else _several(levels)
        return parse_grid(
            self._routes.ask("grid", size=size, ranges=ranges, levels=levels, **fields)
        )
