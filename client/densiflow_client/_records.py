"""The service's answers, typed. Fields that a newer service adds are ignored."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
T = TypeVar("T")


@dataclass(frozen=True)
class Notice:
    code: str
    message: str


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


@dataclass(frozen=True, eq=False)
class Grid:
    columns: list[str]
    axes: list[Array]
    density: Answer


@dataclass(frozen=True, eq=False)
class Classification:
    classes: list[str]
    probabilities: Array
    labels: list[str]
    warnings: list[Notice]


@dataclass(frozen=True)
class Score:
    log_likelihood: float | None
    standard_error: float | None
    rows: int
    warnings: list[Notice]


def notices(reply: Mapping[str, Any]) -> list[Notice]:
    return [Notice(item["code"], item["message"]) for item in reply.get("warnings", [])]


def parse(kind: type[T], reply: Mapping[str, Any], **parsed: Any) -> T:
    values = {**reply, "warnings": notices(reply), **parsed}
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: values[name] for name in names if name in values})


def parse_dataset(reply: Mapping[str, Any]) -> Dataset:
    return parse(Dataset, reply, columns=[parse(Column, column) for column in reply["columns"]])


def parse_job(reply: Mapping[str, Any]) -> Job:
    return parse(Job, reply, **reply["progress"])


def parse_answer(reply: Mapping[str, Any], key: str) -> Answer:
    values = np.atleast_1d(np.array(reply[key], dtype=float))
    errors = np.zeros_like(values) + np.array(reply["standard_error"] or 0, dtype=float)
    return Answer(values, errors, reply["method"], notices(reply))
