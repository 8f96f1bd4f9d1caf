"""The service's answers, typed. Fields that a newer service adds are ignored."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from densiflow_client._errors import understanding
from densiflow_client._listed import Listed

Array = NDArray[np.float64]
T = TypeVar("T")


@dataclass(frozen=True)
class Notice:
    code: str
    message: str
    columns: list[str] = field(default_factory=Listed, compare=False, repr=False)
    """The columns that it is about, if a program may need them to act on it."""
    values: list[str] = field(default_factory=Listed, compare=False, repr=False)
    """Likewise the cells, codes or sheets."""


@dataclass(frozen=True)
class Column:
    name: str
    type: Literal["number", "text"]
    missing: int
    min: float | None
    max: float | None
    mean: float | None
    inferred: str | None = None


@dataclass(frozen=True)
class Dataset:
    id: str
    name: str | None
    rows: int
    columns: list[Column]
    warnings: list[Notice]
    created_at: str
    tags: dict[str, str] = field(default_factory=dict)
    expires_at: str | None = None


@dataclass(frozen=True)
class Visit:
    model_id: str
    updated_at: str
    """When the alias came to name that model."""


@dataclass(frozen=True)
class Alias:
    name: str
    model_id: str
    updated_at: str
    protected: bool
    previous_model_id: str | None
    """Where a rollback would take it."""
    history: list[Visit]
    """The models that it named before, newest first."""
    etag: str
    """Give it as `if_match`, to change the alias only if nobody else has since."""


@dataclass(frozen=True)
class Job:
    id: str
    kind: str
    status: Literal["queued", "running", "succeeded", "failed", "canceled"]
    fraction: float
    stage: str
    model_id: str | None
    result: dict[str, Any] | None
    error: dict[str, Any] | None
    warnings: list[Notice]
    attempts: int
    created_at: str
    tags: dict[str, str] = field(default_factory=dict)

    @property
    def finished(self) -> bool:
        return self.status not in ("queued", "running")


@dataclass(frozen=True, eq=False)
class Answer:
    values: Array
    standard_error: Array
    """Zeros where `method` is "exact"."""
    method: str
    warnings: list[Notice]
    lower: Array | None = None
    """If a `band` was asked for, its lower end at each value."""
    upper: Array | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    columns: list[str]
    axes: list[Array]
    density: Answer
    levels: Array | None = None
    """For each probability that was asked for, the density above which it lies."""
    intervals: list[list[tuple[float, float]]] | None = None
    """Of one column: for each of those, the intervals that make up its region."""


@dataclass(frozen=True, eq=False)
class Mode:
    point: Array
    log_density: float
    probability: float
    """The mass of its basin."""


@dataclass(frozen=True, eq=False)
class DensitySummary:
    """Estimated from draws. A moment that is infinite, or has no meaning, is NaN."""

    columns: list[str]
    mean: Array
    covariance: Array
    entropy: float
    modes: list[Mode] | None
    """The heaviest first; None for a typed model."""
    warnings: list[Notice]


@dataclass(frozen=True, eq=False)
class Classification:
    classes: list[str]
    probabilities: Array
    labels: list[str]
    warnings: list[Notice]


@dataclass(frozen=True, eq=False)
class Prediction:
    """A number's law for each row. A datetime's values are ISO 8601 text."""

    mean: np.ndarray
    quantiles: np.ndarray
    """One row for each point, and one column for each probability."""
    log_density: Array | None
    """Of the rows' own values, NaN where blank; None if they lack the column."""
    method: str
    warnings: list[Notice]


@dataclass(frozen=True)
class Reason:
    """A cell to check."""

    column: str
    value: Any
    expected: list[Any]
    """Given the rest of the row: an interval that holds 90%, or the likeliest labels."""
    tail_probability: float
    surprising: bool = True
    """False if the cell is ordinary by itself, so that the row is at most unusual as a whole."""


@dataclass(frozen=True)
class Finding:
    """A cell that is probably wrong."""

    row: int
    """Counted from 0."""
    column: str
    value: str | None
    """As it is written; None for a blank."""
    suggestion: str | None
    """Spelled like its column."""
    probability: float
    kind: str
    """"rule", "spelling", "format", "blank" or "unlikely"."""
    reason: str


@dataclass(frozen=True, eq=False)
class Check:
    verdict: str
    findings: list[Finding]
    """The likeliest first."""
    warnings: list[Notice]


@dataclass(frozen=True, eq=False)
class Repair:
    points: Any
    """In the form in which `impute` gives them."""
    changes: list[Finding]
    warnings: list[Notice]


@dataclass(frozen=True)
class DriftHistogram:
    """The shares of the reference and of the batch, side by side."""

    of: str
    """"values", or "fit", which is how well the cells go with their rows."""
    bins: list[str]
    reference: list[float]
    batch: list[float]


@dataclass(frozen=True)
class DriftingColumn:
    column: str
    kind: str
    """"values", "relation", "blanks", "new-labels" or "rule"."""
    p_value: float
    size: float
    text: str
    histogram: DriftHistogram


@dataclass(frozen=True)
class Drift:
    drifted: bool
    p_value: float
    """It allows for all the tests that were made."""
    size: float
    """The share of the rows that changed, at least."""
    verdict: str
    columns: list[DriftingColumn]
    """The likeliest cause first, and none that merely follows it."""
    rows: int
    windows: "list[Drift] | None" = None
    """With `by`. Each has its `label`, or its `start` and `end`."""
    label: str | None = None
    start: str | None = None
    end: str | None = None
    warnings: list[Notice] = field(default_factory=Listed)
    model_id: str | None = None
    """Of a monitor's window."""


@dataclass(frozen=True, eq=False)
class Outliers:
    tail_probability: Array
    """The share of ordinary rows that score higher."""
    score: Array
    """Finite, and higher is odder."""
    reasons: list[list[Reason]] | None
    """For each row, strongest first."""
    warnings: list[Notice]


@dataclass(frozen=True)
class Score:
    """A mean log-density, in nats for each row."""

    log_likelihood: float | None
    standard_error: float | None
    rows: int
    warnings: list[Notice]
    difference: float | None = None
    """With `against`: this model's mean less that one's. None if either density is zero at a
    row."""
    difference_standard_error: float | None = None


def notices(reply: Mapping[str, Any]) -> list[Notice]:
    """But for the one about a table's spare columns, which the library takes without a word."""
    listed = (
        Notice(
            item["code"],
            item["message"],
            Listed(item.get("columns", ())),
            Listed(item.get("values", ())),
        )
        for item in reply.get("warnings", [])
    )
    return Listed(notice for notice in listed if notice.code != "unused-columns")


def parse(kind: type[T], reply: Mapping[str, Any], **parsed: Any) -> T:
    values = {**reply, "warnings": notices(reply), **parsed}
    names = [part.name for part in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: values[name] for name in names if name in values})


@understanding()
def parse_dataset(reply: Mapping[str, Any]) -> Dataset:
    return parse(Dataset, reply, columns=[parse(Column, column) for column in reply["columns"]])


@understanding()
def parse_alias(reply: Mapping[str, Any], etag: str) -> Alias:
    return parse(Alias, reply, etag=etag, history=[parse(Visit, own) for own in reply["history"]])


@understanding()
def parse_job(reply: Mapping[str, Any]) -> Job:
    return parse(Job, reply, **reply["progress"])


def floats(values: Any, null: float = np.nan) -> Array:
    """JSON has only null for what is not finite."""
    array = np.array(values, dtype=float)
    return np.where(np.isnan(array), null, array)


def cells(values: Any, *shape: int) -> np.ndarray:
    """Floats with NaN for blanks if all are numbers; otherwise objects with None."""
    array = np.array(values, object).reshape(shape or -1)
    return array.astype(float) if set(map(type, array.flat)) <= {int, float, type(None)} else array


def parse_answer(reply: Mapping[str, Any], values: np.ndarray, prefix: str = "") -> Answer:
    """`prefix` is that of the fields which go with these values."""
    errors = np.zeros(values.shape) + floats(reply[f"{prefix}standard_error"] or 0)
    ends = (
        floats(reply[name]).reshape(values.shape)
        for name in (f"{prefix}lower", f"{prefix}upper")
        if name in reply
    )
    return Answer(values, errors, reply[f"{prefix}method"], notices(reply), *ends)


def parse_grid(reply: Mapping[str, Any]) -> Grid:
    intervals = reply.get("intervals")
    return Grid(
        columns=Listed(reply["columns"]),
        axes=Listed(map(floats, reply["axes"])),
        density=parse_answer(reply, floats(reply["density"])),
        levels=floats(reply["levels"]) if "levels" in reply else None,
        intervals=intervals and [[(low, high) for low, high in own] for own in intervals],
    )


def parse_summary(reply: Mapping[str, Any]) -> DensitySummary:
    modes = reply["modes"] and [
        parse(Mode, mode, point=floats(mode["point"])) for mode in reply["modes"]
    ]
    moments = {name: floats(reply[name]) for name in ("mean", "covariance")}
    return parse(DensitySummary, reply, columns=Listed(reply["columns"]), modes=modes, **moments)


def parse_classification(reply: Mapping[str, Any]) -> Classification:
    chances = floats(reply["probabilities"]).reshape(-1, len(reply["classes"]))
    return Classification(Listed(reply["classes"]), chances, reply["labels"], notices(reply))


def parse_prediction(reply: Mapping[str, Any], levels: int) -> Prediction:
    mean, scores = cells(reply["mean"]), None
    if reply["log_density"] is not None:
        blank = np.isnan(floats(reply["density"]))
        scores = np.where(blank, np.nan, floats(reply["log_density"], -np.inf))
    quantiles = cells(reply["quantiles"], len(mean), levels)
    return Prediction(mean, quantiles, scores, reply["method"], notices(reply))


@understanding()
def parse_drift(reply: Mapping[str, Any]) -> Drift:
    columns = [
        parse(DriftingColumn, own, histogram=parse(DriftHistogram, own["histogram"]))
        for own in reply["columns"]
    ]
    windows = list(map(parse_drift, reply["windows"])) if "windows" in reply else None
    return parse(Drift, reply, columns=columns, windows=windows)


def parse_outliers(reply: Mapping[str, Any]) -> Outliers:
    reasons = reply["reasons"] and [
        [parse(Reason, reason) for reason in row] for row in reply["reasons"]
    ]
    tails, scores = floats(reply["tail_probability"]), floats(reply["score"])
    return Outliers(tails, scores, reasons, notices(reply))
