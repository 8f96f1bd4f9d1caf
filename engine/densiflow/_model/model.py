"""The public face of a fitted model. Each method is a few lines over its parts."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np

from densiflow._answers import (
    Answer,
    Check,
    Classification,
    DensitySummary,
    Drift,
    Finding,
    Grid,
    Outliers,
    Prediction,
    Repair,
    Score,
)
from densiflow._drift.judging import Alarm
from densiflow._errors import (
    DataWarning,
    DensiflowWarning,
    Notice,
    QueryError,
    UnsupportedError,
    quoted,
    warn,
)
from densiflow._model import checking, comparing, drifting, file, mending, rows
from densiflow._model.checking import CHECK_THRESHOLD
from densiflow._model.describing import described_rules, described_types
from densiflow._model.encoding import probabilities_in
from densiflow._model.mending import REPAIR_THRESHOLD
from densiflow._model.parts import ModelParts, assembled
from densiflow._model.rows import Inapplicable
from densiflow._model.unreadable import Unreadable
from densiflow._model.view import Combination, Ends, Seed, View, sample_notices, sample_table
from densiflow._tables.filling import filled_array, filled_dict
from densiflow._tables.frames import is_frame
from densiflow._tables.table import Table, dialect_of
from densiflow._tables.writing import as_array
from densiflow._types import Array
from densiflow._writing.form import Form, as_text, copy_as_written, fills_as_written
from densiflow._writing.frames import Library, as_frame, changed_frame, filled_frame

Given = Mapping[str, Any] | None
Quantity = str | Mapping[str, float]

USUAL_QUANTILES = (0.05, 0.5, 0.95)


def _warn_of(notices: Iterable[Notice], code: str) -> None:
    warn((notice for notice in notices if notice.code == code), DataWarning)


def _category(notice: Notice) -> type[DensiflowWarning]:
    return (
        DataWarning if notice.code in ("unknown-values", "unreadable-cells") else DensiflowWarning
    )


def _like(points: Any, table: Table) -> Any:
    """An array for rows in order, and otherwise lists by name."""
    is_rows = isinstance(points, list | tuple | np.ndarray)
    is_in_order = is_rows and not (len(points) and isinstance(points[0], Mapping))
    return filled_array(table) if is_in_order else filled_dict(table)


class Model:
    """An immutable fitted model, safe to share between threads. Get one from `fit` or `load`.

    Points are rows in the order of `columns`; a list of dictionaries, a data frame or a file, keyed
    by column name; or a flat list for one column. A blank is unknown, and is integrated out.
    `given` maps columns to what to condition on: a value, a range `[low, high]` with None for an
    open end, or a list of labels. A cell that is not of its column's type is refused, or with
    `unreadable="unknown"` is taken as unknown, with a warning.
    """

    def __init__(self, parts: ModelParts) -> None:
        self._parts = parts
        summary, schema = parts.summary, parts.schema
        self.columns = schema.columns
        self.method = summary.method
        self.options = summary.options
        self.seed = summary.seed
        self.rows = summary.rows
        self.effective_rows = summary.effective_rows
        """What the rows are worth, given their weights and any serial dependence. None if the
        model was stored without it."""
        self.bounds = summary.bounds
        self.ranges = {
            name: ends
            for name, ends in zip(schema.modelled, summary.ranges, strict=True)
            if schema.types[name].is_linear
        }
        self.by = schema.by
        self.classes = schema.classes
        self.details = summary.details
        self.warnings = summary.warnings
        self.types: dict[str, dict[str, Any]] | None = described_types(parts)
        """Of a typed model: each column's `type`, the `reason` for it, and what was found."""
        self.rules: list[dict[str, Any]] = described_rules(parts)
        """The exact relations that a typed model keeps."""
        self.groups: list[dict[str, Any]] = [own.model_dump(mode="json") for own in schema.groups]
        """Outermost first: each one's `key`, its constant `columns`, and the `reason` for it."""
        self.order = schema.order
        mean, error, count = summary.held_out
        self.held_out = Score(
            -np.inf if mean is None else mean, np.inf if error is None else error, count
        )

    def __repr__(self) -> str:
        return f"<densiflow.Model {self.method} of {quoted(self.columns)} on {self.rows:,} rows>"

    def view(
        self, given: Given = None, columns: Sequence[str] | None = None, steps: int | None = None
    ) -> View:
        """The law of `columns` (by default all that are not given). Its answers carry their errors.

        With `steps`, the view is of the best chain as it stood after that many small maps.
        """
        return rows.view_of(self._parts, given, columns, steps)

    def log_density(
        self,
        points: Any,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
        unreadable: Unreadable | None = None,
    ) -> Array:
        """One value for each point; minus infinity outside the support."""
        answer = rows.log_density(self._parts, self.view(given, columns), points, unreadable)
        for notice in answer.warnings:
            warn([notice], _category(notice))
        return answer.values

    def log_density_and_gradient(
        self,
        points: Any,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
        unreadable: Unreadable | None = None,
    ) -> tuple[Array, Array]:
        """`log_density`, and its slope along each column at each point; NaN where there is none."""
        view = self.view(given, columns)
        answer, gradient = rows.log_density_and_gradient(
            self._parts.schema, view, points, unreadable
        )
        for notice in answer.warnings:
            warn([notice], _category(notice))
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
        warn(sample_notices(view), DensiflowWarning)
        if not as_written:
            return view.sample(count, seed, blanks=blanks)
        table = sample_table(view, count, seed, blanks=blanks)
        return as_array(as_text(copy_as_written(self._parts.schema, table)[0]))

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
        view = self.view(given, columns)
        warn(sample_notices(view), DensiflowWarning)
        return view.sample_and_log_density(count, seed, blanks=blanks)

    def sample_frame(
        self,
        count: int,
        seed: Seed = None,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
        blanks: bool = True,
        library: Library = "pandas",
    ) -> Any:
        """`sample`, as a data frame. A typed model that was fitted to one gives its dtypes."""
        view = self.view(given, columns)
        warn(sample_notices(view), DensiflowWarning)
        table, schema = sample_table(view, count, seed, blanks=blanks), self._parts.schema
        if schema.typed and any(style.frame for style in schema.dialect.styles.values()):
            return as_frame(table, *copy_as_written(schema, table), library)
        return as_frame(table, table, Form(), library)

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
        """The chance that each named column is in its `[low, high]`, or its list of labels.

        None leaves a side open.
        """
        return self.view(given, list(box)).probability(box, band=band)

    def grid(
        self,
        columns: Sequence[str] | None = None,
        size: int | Sequence[int] = 100,
        *,
        ranges: Mapping[str, Ends] | None = None,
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
        unreadable: Unreadable | None = None,
    ) -> Array: ...

    @overload
    def outliers(
        self,
        points: Any,
        *,
        explain: Literal[True, False],
        fitted: bool = False,
        unreadable: Unreadable | None = None,
    ) -> Outliers: ...

    def outliers(
        self,
        points: Any,
        *,
        explain: bool | None = None,
        fitted: bool = False,
        unreadable: Unreadable | None = None,
    ) -> Array | Outliers:
        """For each point, the share of ordinary rows that are odder.

        Args:
            points: The rows to judge.
            explain: If given, the answer is an `Outliers`, with scores; and if true, with reasons.
            fitted: Whether `points` is the very table that the model was fitted to. Each row is
                then judged by a fit that did not see it.
            unreadable: With "unknown", which `fitted` implies, such a cell makes its row odd.
        """
        answer = rows.outliers(
            self._parts, points, 0 if fitted else None, unreadable, explain=bool(explain)
        )
        if explain is not None:
            return answer
        _warn_of(answer.warnings, "unreadable-cells")
        return answer.tail_probability

    def predict(
        self,
        column: str,
        points: Any,
        *,
        quantiles: Sequence[float] = USUAL_QUANTILES,
        fitted: bool = False,
        unreadable: Unreadable | None = None,
    ) -> Prediction | Classification:
        """The law of `column` for each point, given its other values. The points may lack it.

        A number gets a `Prediction`, and a category a `Classification`. With `fitted`, the points
        are the very table that a typed model was fitted to, and each is predicted as if unseen.
        """
        if fitted:
            rows.require_held_out_predictions(self._parts)
            unreadable = unreadable or "unknown"
        levels = probabilities_in(quantiles)
        return rows.predict(self._parts, column, points, levels, unreadable, 0 if fitted else None)

    def impute(
        self,
        points: Any,
        *,
        draw: bool = False,
        seed: Seed = None,
        unreadable: Unreadable | None = None,
        as_written: bool = False,
        inapplicable: Inapplicable = "fill",
    ) -> Any:
        """The points with their blanks filled: each with its median or its likeliest label, or
        with `draw`, a row's blanks drawn together. Every other cell comes back as it is.

        A data frame gives one, with its own dtypes; other named columns give a dictionary of
        lists; and rows in order give an array. With `as_written`, each gives a dictionary of lists
        of text, in which a fill is spelled like its column. `inapplicable` says whether to "keep"
        or to "fill" the blanks that a rule explains.
        """
        rng = np.random.default_rng(seed) if draw else None
        schema = self._parts.schema
        sent = rows.table_to_fill(schema, points, unreadable)
        filled = rows.impute(self._parts, sent, rng, inapplicable)
        _warn_of(filled.warnings, "inapplicable-filled")
        _warn_of(filled.warnings if unreadable else (), "unfilled-text")
        if as_written:
            return filled_dict(as_text(fills_as_written(schema, sent, filled)[0]))
        if is_frame(points):
            return filled_frame(points, sent, *fills_as_written(schema, sent, filled))
        return _like(points, filled)

    def drift(
        self,
        points: Any,
        *,
        by: str | None = None,
        every: Literal["day", "week", "month"] | None = None,
        alpha: float = 0.01,
        min_size: float = 0.01,
        unreadable: Unreadable | None = None,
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
        split = drifting.Split(by, every)
        tally = drifting.tally(self._parts, points, split, unreadable)
        return drifting.judged(self._parts, [tally], split, Alarm(alpha, min_size))

    def check(
        self,
        points: Any,
        *,
        threshold: float = CHECK_THRESHOLD,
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
        result = checking.checked(self._parts, points, 0 if fitted else None, rules or ())
        found = checking.findings(result, threshold)
        return Check(checking.verdict(found), found, ())

    def repair(
        self,
        points: Any,
        *,
        threshold: float = REPAIR_THRESHOLD,
        fitted: bool = False,
        rules: Sequence[str] | None = None,
        changes: Sequence[Finding] | None = None,
    ) -> Repair:
        """The points with `check`'s suggestions put in; or with `changes`, only with those."""
        schema = self._parts.schema
        if changes is None:
            result = checking.checked(self._parts, points, 0 if fitted else None, rules or ())
        else:
            result = mending.accepted(checking.table_to_check(schema, points), changes)
        mended, made = mending.repaired(schema, result, threshold)
        if not is_frame(points):
            return Repair(_like(points, mended), made, mended.warnings)
        form = Form.of(mended, dialect_of(mended), schema.types)
        frame = changed_frame(points, mended, form, mending.changed_cells(made, len(mended)))
        return Repair(frame, made, mended.warnings)

    def classify(self, points: Any, *, unreadable: Unreadable | None = None) -> Classification:
        """Bayes' rule over the categories of `by`, or over the clusters."""
        return rows.classify(self._parts, points, unreadable)

    def score(
        self,
        table: Any = None,
        *,
        unreadable: Unreadable | None = None,
        against: "Model | None" = None,
        count: int | None = None,
        seed: Seed = None,
    ) -> Score:
        """The mean log-density of a table's rows: for an untyped model, of the complete ones.

        `against` another model, it also gives the difference. With no table, `count` of this
        model's draws are scored, and the difference is the Kullback-Leibler divergence.
        """
        if not isinstance(against, Model | None):
            raise QueryError(f"`against` must be a model, not {type(against).__name__}.")
        comparing.require_rows_or_draws(table is not None, against is not None, count, seed)
        table = comparing.own_draws(self._parts, count, seed) if table is None else table
        other = against._parts if against else None
        paired = comparing.paired_rows(self._parts, other, table, unreadable)
        return comparing.paired_score(self._parts, [paired])

    @property
    def steps(self) -> int | None:
        """The number of small maps in the best chain, or None if the model has no maps."""
        return self._parts.distribution.steps

    def transform(
        self, points: Any, steps: int | None = None, *, unreadable: Unreadable | None = None
    ) -> tuple[Array, Array]:
        """The points carried toward N(0, I), and the log-determinant at each.

        A blend uses the chain of its heaviest member. A typed model gives each modelled column's
        normal score, given the columns before it in its order; only it takes unknown cells here.
        """
        return rows.transform(self._parts, points, steps, unreadable)

    def inverse(self, points: Any) -> np.ndarray:
        return as_array(rows.inverse(self._parts, points, None))

    def maps(self) -> dict[str, Any]:
        """The fitted map sequences as plain data, with their weights if there are several."""
        rows.require_maps(self._parts)
        return dict(file.describe(self._parts.stored["density"], np.ndarray.tolist))

    def report(self) -> dict[str, Any]:
        """Whether the model deserves trust: its `verdict`, and the evidence."""
        if (report := self._parts.summary.model_copy(deep=True).report) is None:
            raise UnsupportedError(
                "This model was stored without a report. Fit it again to get one."
            )
        return report

    def to_bytes(self) -> bytes:
        return file.write(self._parts.summary, **self._parts.stored)

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_bytes(self.to_bytes())

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies go through the model file, because compiled programs hold addresses."""
        return load, (self.to_bytes(),)


def load(source: str | os.PathLike[str] | bytes) -> Model:
    """Open a model file, or its bytes. It is validated in full, and nothing in it is executed."""
    data = source if isinstance(source, bytes) else Path(source).read_bytes()
    return Model(assembled(*file.read(data)))


def parts_of(model: Model) -> ModelParts:
    return model._parts
