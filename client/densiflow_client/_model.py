"""A model in the service."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from densiflow_client._errors import own_files, sending, understanding
from densiflow_client._filling import filled_like
from densiflow_client._listed import Listed
from densiflow_client._records import (
    Answer,
    Array,
    Classification,
    Dataset,
    DensitySummary,
    Grid,
    Outliers,
    Prediction,
    Score,
    cells,
    floats,
    notices,
    parse,
    parse_classification,
    parse_outliers,
    parse_prediction,
)
from densiflow_client._routes import Routes, warn
from densiflow_client._transport import Transport, present
from densiflow_client._view import Combination, Given, Interval, Seed, Unreadable, View, seed_of

if TYPE_CHECKING:
    import pandas as pd

Quantity = str | Mapping[str, float]


class Model:
    """It takes the calls that `densiflow.Model` takes, and has the same attributes.

    Points are rows in the order of `columns`; a list of dictionaries, a data frame or a file, keyed
    by column name; or a `Dataset`. It stays with the model that it was made for, even if an alias
    has moved since.
    """

    @understanding()
    def __init__(self, transport: Transport, info: dict[str, Any]) -> None:
        self.info = info
        """Everything that the service says of it."""
        self.id: str = info["id"]
        self.method: str = info["method"]
        self.options: dict[str, Any] = info["options"]
        self.columns: list[str] = Listed(info["columns"])
        self.seed: int = info["seed"]
        self.rows: int = info["rows"]
        self.effective_rows: float | None = info.get("effective_rows")
        """What the rows are worth, given their weights and any serial dependence."""
        self.bounds = {name: tuple(ends) for name, ends in info["bounds"].items()}
        self.ranges = {name: tuple(ends) for name, ends in info["ranges"].items()}
        self.by: str | None = info["by"]
        self.classes: list[str] = Listed(info["classes"])
        self.steps: int | None = info["steps"]
        self.types: dict[str, dict[str, Any]] | None = info.get("types")
        """Of a typed model: each column's `type`, the `reason` for it, and what was found."""
        self.rules: list[dict[str, Any]] = info.get("rules", [])
        """The exact relations that a typed model keeps."""
        self.warnings = notices(info)
        score = info["score"]
        self.held_out = Score(
            score["held_out_log_likelihood"],
            score["standard_error"],
            score.get("scored_rows") or self.rows,
            Listed(),
        )
        self._routes = Routes(transport, self.id, typed=bool(self.types))

    def __repr__(self) -> str:
        return f"<densiflow_client.Model {self.id}: {self.method} of {self.columns}>"

    @cached_property
    def details(self) -> dict[str, Any]:
        """Fetched, since a list of models leaves out those that have an entry for each row."""
        return dict(self._routes.get()["details"])

    def view(
        self, given: Given = None, columns: Sequence[str] | None = None, steps: int | None = None
    ) -> View:
        """The law of `columns`, by default all that are not given."""
        with sending("The condition"):
            return View(self._routes, self.columns, given, columns, steps, typed=bool(self.types))

    def log_density(
        self,
        points: Any,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
        unreadable: Unreadable = None,
    ) -> Array:
        """One value for each point; minus infinity outside the support."""
        values, said = self.view(given, columns)._log_density(points, unreadable)
        warn(said)
        return values

    def log_density_and_gradient(
        self,
        points: Any,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
        unreadable: Unreadable = None,
    ) -> tuple[Array, Array]:
        """`log_density`, and its slope along each column at each point; NaN where there is none."""
        answer, gradient = self.view(given, columns)._with_gradient(points, unreadable)
        warn(answer.warnings)
        return answer.values, gradient

    def sample(
        self,
        count: int,
        seed: Seed = None,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
        blanks: bool = True,
    ) -> np.ndarray:
        """New rows: floats, or objects if a typed model has text. With `blanks`, a typed model
        leaves cells blank where the data would."""
        view = self.view(given, columns)
        rows, said = view._draw(count, seed, blanks=blanks)
        warn(said)
        return view._as_array(rows)

    def sample_and_log_density(
        self,
        count: int,
        seed: Seed = None,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
        blanks: bool = True,
    ) -> tuple[np.ndarray, Array]:
        """`sample`, and the log-density of each row."""
        rows, values, said = self.view(given, columns)._draw_with_density(
            count, seed, blanks=blanks
        )
        warn(said)
        return rows, values

    def sample_frame(
        self,
        count: int,
        seed: Seed = None,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
        blanks: bool = True,
    ) -> "pd.DataFrame":
        """`sample`, as a pandas data frame."""
        import pandas as pd  # noqa: PLC0415 (optional)

        view = self.view(given, columns)
        rows, said = view._draw(count, seed, blanks=blanks)
        warn(said)
        data = _by_column(view._sampled, rows) if isinstance(rows, list) else rows
        return pd.DataFrame(data, columns=view._sampled)

    def cdf(
        self, column: Quantity, values: Any, *, given: Given = None, band: float | None = None
    ) -> Answer:
        """`column` is a name, or the weights of a sum by name. `band`, such as 0.9, asks for the
        uncertainty of the fit, of a model that was fitted with `replicates`."""
        view, combination = self._about(column, given)
        return view.cdf(values, combination=combination, band=band)

    def quantile(
        self,
        column: Quantity,
        probabilities: Any,
        *,
        given: Given = None,
        band: float | None = None,
    ) -> Answer:
        view, combination = self._about(column, given)
        return view.quantile(probabilities, combination=combination, band=band)

    def shortfall(
        self,
        column: Quantity,
        probabilities: Any,
        *,
        given: Given = None,
        band: float | None = None,
    ) -> Answer:
        """The mean beyond each quantile; below it for a probability under 0.5."""
        view, combination = self._about(column, given)
        return view.shortfall(probabilities, combination=combination, band=band)

    def _about(self, column: Quantity, given: Given) -> tuple[View, Combination]:
        if isinstance(column, Mapping):
            return self.view(given, list(column)), column
        return self.view(given, [column]), None

    def summary(
        self, columns: Sequence[str] | None = None, *, given: Given = None
    ) -> DensitySummary:
        """The mean, covariance, entropy and modes."""
        return self.view(given, columns).summary()

    def probability(
        self, box: Mapping[str, Any], *, given: Given = None, band: float | None = None
    ) -> Answer:
        """The chance that each named column is in its `[low, high]`, or its list of labels."""
        return self.view(given).probability(box, band=band)

    def grid(
        self,
        columns: Sequence[str] | None = None,
        size: int | Sequence[int] = 100,
        *,
        ranges: Mapping[str, Interval] | None = None,
        given: Given = None,
        steps: int | None = None,
        levels: Any = None,
        band: float | None = None,
    ) -> Grid:
        """`levels` are the probabilities of highest-density regions, such as [0.5, 0.9]."""
        return self.view(given, columns, steps).grid(size, ranges, levels=levels, band=band)

    @overload
    def outliers(
        self,
        points: Any,
        *,
        explain: None = None,
        fitted: bool = False,
        unreadable: Unreadable = None,
    ) -> Array: ...

    @overload
    def outliers(
        self,
        points: Any,
        *,
        explain: Literal[True, False],
        fitted: bool = False,
        unreadable: Unreadable = None,
    ) -> Outliers: ...

    def outliers(
        self,
        points: Any,
        *,
        explain: bool | None = None,
        fitted: bool = False,
        unreadable: Unreadable = None,
    ) -> Array | Outliers:
        """For each point, the share of ordinary rows that are odder.

        Args:
            points: The rows to judge.
            explain: If given, the answer is an `Outliers`, with scores; and if true, with reasons.
            fitted: Whether `points` is the very table that the model was fitted to. Each row is
                then judged by a fit that did not see it. That `Dataset` always is.
            unreadable: With "unknown", which `fitted` implies, such a cell makes its row odd.
        """
        fields = {"points": points, "fitted": fitted or None, "unreadable": unreadable}
        if explain is not None:
            return parse_outliers(self._routes.ask("outliers", explain=explain, **fields))
        tails, said = self._routes.array("outliers", **fields)
        warn(notice for notice in said if notice.code != "unknown-values")
        return tails

    def predict(
        self,
        column: str,
        points: Any,
        *,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        unreadable: Unreadable = None,
    ) -> Prediction | Classification:
        """The law of `column` for each point, given its other values. The points may lack it.

        A number gets a `Prediction`, and a category a `Classification`.
        """
        with sending("`quantiles`"):
            levels = np.atleast_1d(np.asarray(quantiles, float)).tolist()
        # A URL cannot hold an empty list, so that gets the usual ones, which are then dropped.
        reply = self._routes.ask(
            "predict", points=points, column=column, quantiles=levels, unreadable=unreadable
        )
        if "classes" in reply:
            return parse_classification(reply)
        reply["quantiles"] = [row[: len(levels)] for row in reply["quantiles"]]
        return parse_prediction(reply, len(levels))

    def impute(
        self, points: Any, *, draw: bool = False, seed: Seed = None, unreadable: Unreadable = None
    ) -> Any:
        """The points with their blanks filled: each with its median or its likeliest label, or
        with `draw`, a row's blanks drawn together. Every other cell comes back as it is.

        A pandas data frame gives one; other named columns give a dictionary of lists; and rows
        in order give an array.
        """
        reply = self._routes.ask(
            "impute", points=points, draw=draw, seed=seed_of(seed), unreadable=unreadable
        )
        warn(notices(reply))
        return filled_like(points, _by_column(reply["columns"], reply["points"]))

    def classify(self, points: Any, *, unreadable: Unreadable = None) -> Classification:
        """Bayes' rule over the categories of `by`, or over the clusters."""
        return parse_classification(
            self._routes.ask("classify", points=points, unreadable=unreadable)
        )

    def score(
        self,
        table: Any = None,
        *,
        unreadable: Unreadable = None,
        against: "Model | str | None" = None,
        count: int | None = None,
        seed: Seed = None,
        dataset: Dataset | str | None = None,
    ) -> Score:
        """The mean log-density of a table's rows. The table may be a `Dataset`, or its id.

        Where the density is zero at a row, a stored dataset scores None, and any other table
        minus infinity.

        `against` another model, it also gives the difference. With no table, `count` of this
        model's draws are scored, and the difference is the Kullback-Leibler divergence.
        """
        table = table if dataset is None else dataset
        other = against.id if isinstance(against, Model) else against
        fields = {"unreadable": unreadable, "against": other, "count": count, "seed": seed_of(seed)}
        if isinstance(table, Dataset):
            table = table.id
        if isinstance(table, str) and not os.path.exists(table) and re.fullmatch(r"\w*", table):
            return parse(Score, self._routes.ask("score", dataset_id=table, **fields))
        reply = self._routes.ask("score", points=table, **fields)
        if reply["log_likelihood"] is None:
            return parse(Score, reply, log_likelihood=-np.inf, standard_error=np.inf)
        return parse(Score, reply)

    def transform(
        self, points: Any, steps: int | None = None, *, unreadable: Unreadable = None
    ) -> tuple[Array, Array]:
        """The points carried toward N(0, I), and the log-determinant at each."""
        reply = self._routes.ask("transform", points=points, steps=steps, unreadable=unreadable)
        ids = sum(kind["type"] == "id" for kind in (self.types or {}).values())
        moved = floats(reply["points"]).reshape(-1, len(self.columns) - ids)
        return moved, floats(reply["log_det"], -np.inf)

    def inverse(self, points: Any) -> np.ndarray:
        if not self.types:
            return self._routes.array("inverse", points=points)[0]
        rows = self._routes.ask("inverse", points=points)["points"]
        return cells(rows, len(rows), len(rows[0]) if rows else len(self.columns))

    def ask(self, question: str, points: Any = None, **fields: Any) -> dict[str, Any]:
        """Any question that the service has, by its route's name. The answer is its JSON."""
        return dict(self._routes.ask(question, points=points, **fields))

    def maps(self) -> dict[str, Any]:
        """The fitted map sequences as plain data, with their weights if there are several."""
        return dict(self._routes.get("/maps"))

    def report(self) -> dict[str, Any]:
        """Whether the model deserves trust: its `verdict`, and the evidence."""
        report = dict(self._routes.get("/report"))
        for column in report["columns"]:  # it has either `values` or `edges`
            column["histogram"] = present(column["histogram"])
        return report

    def to_bytes(self) -> bytes:
        return self._routes.file()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Download the model file, which `densiflow.load` opens."""
        content = self.to_bytes()
        with own_files():
            Path(path).write_bytes(content)


def _by_column(names: Sequence[str], rows: list[list[Any]]) -> dict[str, list[Any]]:
    return {name: [row[j] for row in rows] for j, name in enumerate(names)}
