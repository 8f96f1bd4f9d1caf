"""A model in the service."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from densiflow_client._errors import own_files, sending, understanding
from densiflow_client._filling import filled_frame, filled_like, mended_like
from densiflow_client._frames import frame_of, is_frame
from densiflow_client._listed import Listed
from densiflow_client._records import (
    Answer,
    Array,
    Check,
    Classification,
    Dataset,
    DensitySummary,
    Drift,
    Finding,
    Grid,
    Outliers,
    Prediction,
    Repair,
    Score,
    cells,
    floats,
    notices,
    parse,
    parse_classification,
    parse_drift,
    parse_outliers,
    parse_prediction,
)
from densiflow_client._routes import Routes, warn
from densiflow_client._transport import Transport, present
from densiflow_client._view import Combination, Given, Interval, Seed, Unreadable, View, seed_of

if TYPE_CHECKING:
    pass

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
        """The relations that a typed model keeps."""
        self.groups: list[dict[str, Any]] = info.get("groups", [])
        """Outermost first: each one's `key`, its constant `columns`, and the `reason` for it."""
        self.order: str | None = info.get("order")
        self.tags: dict[str, str] = info.get("tags", {})
        self.expires_at: str | None = info.get("expires_at")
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
        as_written: bool = False,
    ) -> np.ndarray:
        """New rows: floats, or objects if a typed model has text. With `blanks`, a typed model
        leaves cells blank where the data would. With `as_written`, every cell is text, as the
        fitted file would spell it."""
        view = self.view(given, columns)
        rows, said = view._draw(count, seed, blanks=blanks, as_written=as_written)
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
        library: Literal["pandas", "polars"] = "pandas",
    ) -> Any:
        """`sample`, as a data frame. A typed model that was fitted to one gives its dtypes."""
        view = self.view(given, columns)
        has_dtypes = any("dtype" in about for about in (self.types or {}).values())
        if has_dtypes or library == "polars":
            fields = view._fields(
                count=count, seed=seed_of(seed), columns=view._chosen, blanks=blanks
            )
            table, said = self._routes.arrow("sample", as_written=has_dtypes, **fields)
            warn(said)
            return frame_of(table, library)
        import pandas as pd  # noqa: PLC0415 (optional)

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
        fitted: bool = False,
        unreadable: Unreadable = None,
    ) -> Prediction | Classification:
        """The law of `column` for each point, given its other values. The points may lack it.

        A number gets a `Prediction`, and a category a `Classification`. With `fitted`, the points
        are the very table that a typed model was fitted to, and each is predicted as if unseen.
        """
        with sending("`quantiles`"):
            levels = np.atleast_1d(np.asarray(quantiles, float)).tolist()
        # A URL cannot hold an empty list, so that gets the usual ones, which are then dropped.
        fields = {"quantiles": levels, "fitted": fitted or None, "unreadable": unreadable}
        reply = self._routes.ask("predict", points=points, column=column, **fields)
        if "classes" in reply:
            return parse_classification(reply)
        reply["quantiles"] = [row[: len(levels)] for row in reply["quantiles"]]
        return parse_prediction(reply, len(levels))

    def impute(
        self,
        points: Any,
        *,
        draw: bool = False,
        seed: Seed = None,
        unreadable: Unreadable = None,
        as_written: bool = False,
        inapplicable: Literal["keep", "fill"] = "fill",
    ) -> Any:
        """The points with their blanks filled: each with its median or its likeliest label, or
        with `draw`, a row's blanks drawn together. Every other cell comes back as it is.

        A data frame gives one, with its own dtypes; other named columns give a dictionary of
        lists; and rows in order give an array. With `as_written`, each gives a dictionary of lists
        of text, in which a fill is spelled like its column. `inapplicable` says whether to "keep"
        or to "fill" the blanks that a rule explains.
        """
        fields = {"points": points, "draw": draw, "seed": seed_of(seed), "unreadable": unreadable}
        fields["inapplicable"] = None if inapplicable == "fill" else inapplicable
        if is_frame(points) and not as_written:
            table, said = self._routes.arrow("impute", as_written=True, **fields)
            warn(said)
            return filled_frame(points, table)
        reply = self._routes.ask("impute", as_written=as_written or None, **fields)
        warn(notices(reply))
        columns = _by_column(reply["columns"], reply["points"])
        return columns if as_written else filled_like(points, columns)

    def drift(
        self,
        points: Any,
        *,
        by: str | None = None,
        every: Literal["day", "week", "month"] | None = None,
        alpha: float = 0.01,
        min_size: float = 0.01,
        unreadable: Unreadable = None,
    ) -> Drift:
        """Whether these rows still look like the fitted ones, and if not, in which column.

        Args:
            points: Later rows.
            by: A column, each of whose labels also gets an answer, among the `windows`.
            every: If that is a date, the period of a window.
            alpha: `drifted` needs a p-value under this,
            min_size: and a share of changed rows over this.
            unreadable: With "unknown", a cell that cannot be read counts as blank.
        """
        fields = {"by": by, "every": every, "alpha": alpha, "min_size": min_size}
        return parse_drift(
            self._routes.ask("drift", points=points, unreadable=unreadable, **fields)
        )

    def check(
        self,
        points: Any,
        *,
        threshold: float = 0.5,
        fitted: bool = False,
        rules: Sequence[str] | None = None,
    ) -> Check:
        """The cells that are probably wrong, each with its reason.

        Args:
            points: The rows, which are also compared with one another.
            threshold: The chance of being wrong that makes a finding.
            fitted: Whether `points` is the very table that the model was fitted to.
            rules: Further rules, for these rows alone.
        """
        fields = {"threshold": threshold, "fitted": fitted or None, "rules": rules}
        reply = self._routes.ask("check", points=points, **fields)
        return Check(
            reply["verdict"], [parse(Finding, f) for f in reply["findings"]], notices(reply)
        )

    def repair(
        self,
        points: Any,
        *,
        threshold: float = 0.9,
        fitted: bool = False,
        rules: Sequence[str] | None = None,
        changes: Sequence[Finding] | None = None,
    ) -> Repair:
        """The points with `check`'s suggestions put in; or with `changes`, only with those."""
        fields = {
            "points": points,
            "threshold": threshold,
            "fitted": fitted or None,
            "rules": rules,
        }
        if changes is not None:
            asked = [
                {"row": c.row, "column": c.column, "suggestion": c.suggestion} for c in changes
            ]
            # A URL cannot hold an empty list, and no cell is surer than 1.
            fields |= {
                "changes": [c for c in asked if c["suggestion"] is not None] or None,
                "threshold": 1,
            }
        reply = self._routes.ask("repair", **fields)
        made = [parse(Finding, change) for change in reply["changes"]]
        if is_frame(points):
            mended = filled_frame(
                points, self._routes.arrow("repair", as_written=True, **fields)[0], made
            )
        else:
            mended = mended_like(points, _by_column(reply["columns"], reply["points"]))
        return Repair(mended, made, notices(reply))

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
