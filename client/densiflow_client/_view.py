"""Some of a model's columns, given values of others."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from densiflow_client._errors import InputError
from densiflow_client._listed import Listed
from densiflow_client._records import Answer, Grid, Notice, cells, floats, notices, parse_answer
from densiflow_client._routes import Routes
from densiflow_client._tables import open_ended

Given = Mapping[str, Any] | None
Interval = Sequence[float | None]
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

    def _about_one_column(self, route: str, **more: Any) -> Any:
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

    def _draw(self, count: int, seed: Seed, *, blanks: bool) -> tuple[Any, list[Notice]]:
        """An array; or from a typed model, a list of rows."""
        fields = self._fields(count=count, seed=seed_of(seed), columns=self._chosen)
        if not self._typed:
            return self._routes.array("sample", **fields)
        reply = self._routes.ask("sample", blanks=blanks, **fields)
        return reply["points"], notices(reply)

    def _as_array(self, rows: Any) -> np.ndarray:
        return cells(rows, len(rows), len(self._sampled)) if isinstance(rows, list) else rows

    def sample(self, count: int, seed: Seed = None, *, blanks: bool = True) -> np.ndarray:
        return self._as_array(self._draw(count, seed, blanks=blanks)[0])

    def cdf(self, values: Any) -> Answer:
        reply = self._about_one_column("cdf", values=_several(values))
        return parse_answer(reply, floats(reply["probability"]))

    def quantile(self, probabilities: Any) -> Answer:
        reply = self._about_one_column("quantile", probabilities=_several(probabilities))
        return parse_answer(reply, cells(reply["values"]))

    def probability(self, box: Mapping[str, Any]) -> Answer:
        reply = self._routes.ask("probability", **self._fields(box=open_ended(box)))
        return parse_answer(reply, floats([reply["probability"]]))

    def grid(
        self, size: int | Sequence[int] = 100, ranges: Mapping[str, Interval] | None = None
    ) -> Grid:
        fields = {"columns": self._chosen, "given": self._given, "steps": self._steps}
        reply = self._routes.ask("grid", size=size, ranges=ranges, **fields)
        density = parse_answer(reply, floats(reply["density"]))
        return Grid(Listed(reply["columns"]), Listed(map(floats, reply["axes"])), density)
