"""The JSON documents in the store. Most are also what the API returns."""

import re
import secrets
import time
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import AliasChoices, BaseModel, ConfigDict, Field

from densiflow import Notice
from densiflow.hosting import Group

Status = Literal["queued", "running", "succeeded", "failed", "canceled"]
FINISHED: tuple[Status, ...] = ("succeeded", "failed", "canceled")

ALIAS_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$"
AliasName = Annotated[str, Field(pattern=ALIAS_PATTERN)]

MOST_TAGS = 50
TAG_NAME_PATTERN = r"^[^:]{1,100}$"  # a colon ends the name in `?tag=name:value`
TagName = Annotated[str, Field(pattern=TAG_NAME_PATTERN)]
TagValue = Annotated[str, Field(max_length=500)]
Tags = Annotated[dict[TagName, TagValue], Field(max_length=MOST_TAGS)]


def new_id(prefix: str) -> str:
    """Ids sort by the time at which they were made."""
    return f"{prefix}_{time.time_ns() // 1000:014x}{secrets.token_hex(5)}"


def time_of(made_id: str) -> float:
    """When `new_id` made it, in seconds; or 0 if it did not."""
    made = re.search("_([0-9a-f]{14})[0-9a-f]{10}$", made_id)
    return int(made[1], 16) / 1e6 if made else 0.0


def first_id_at(prefix: str, moment: datetime) -> str:
    """It sorts after all that were made before, and before all others."""
    microseconds = min(max(round(moment.timestamp() * 1e6), 0), 16**14 - 1)
    return f"{prefix}_{microseconds:014x}"


def is_id(prefix: str, text: str) -> bool:
    return re.fullmatch(f"{prefix}_[0-9a-f]{{24}}", text) is not None


def now() -> datetime:
    return datetime.now(UTC)


_EXPIRY = "After this it is deleted, once no alias or unfinished job needs it. Null is never."


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)


class Problem(Record):
    """An error, as in RFC 9457. `type` is stable; `detail` names the cause and the remedy."""

    type: str = Field(examples=["urn:densiflow:problem:unfit-data"])
    title: str
    status: int
    detail: str

    @classmethod
    def of(cls, code: str, status: int, detail: str) -> "Problem":
        title = code.replace("-", " ").capitalize()
        text = detail.encode(errors="replace").decode()
        return cls(type=f"urn:densiflow:problem:{code}", title=title, status=status, detail=text)


class Column(Record):
    name: str
    type: Literal["number", "text"]
    missing: int
    min: float | None
    max: float | None
    mean: float | None
    inferred: str | None = Field(None, description="The type that a typed fit would give it.")
    personal: str | None = Field(None, description="What of a person's it holds, if it is an id.")


class Dataset(Record):
    id: str
    name: str | None
    rows: int
    columns: list[Column]
    warnings: list[Notice]
    job_id: str | None = Field(None, description="The `apply` job whose answers these are.")
    appended_to: str | None = Field(None, description="The dataset whose rows it begins with.")
    tags: dict[str, str] = Field({})
    created_at: datetime
    expires_at: datetime | None = Field(None, description=_EXPIRY)


class HeldOutScore(Record):
    """The mean log-density, in nats, of rows that the fit did not see."""

    held_out_log_likelihood: float | None
    standard_error: float | None
    scored_rows: int | None = Field(None, description="Of a large table, not all are scored.")


class ModelInfo(Record):
    id: str
    method: str
    options: dict[str, Any]
    columns: list[str]
    rows: int
    effective_rows: float | None = Field(
        None,
        description=(
            "What the rows are worth, given their weights and any dependence. Null if the "
            "model was stored without it."
        ),
    )
    bounds: dict[str, list[float | None]]
    ranges: dict[str, list[float]] = Field(description="Each column's least and greatest value.")
    by: str | None
    classes: list[str]
    types: dict[str, dict[str, Any]] | None = Field(
        None, description="Of a typed model: each column's `type`, and the `reason` for it."
    )
    rules: list[dict[str, Any]] = Field(
        [],
        description="The relations that it keeps, each with its `expression` and its `exceptions`.",
    )
    groups: list[Group] = Field(
        [], description="By which its rows belong together, outermost first."
    )
    order: str | None = Field(
        None, description="The column that orders a group's rows, or a series."
    )
    steps: int | None = Field(description="Small maps in the best chain; null if it has no maps.")
    score: HeldOutScore
    details: dict[str, Any]
    warnings: list[Notice]
    seed: int
    dataset_id: str | None
    weights: str | None = Field(None, description="The dataset's column of weights, if it had one.")
    job_id: str | None
    file_bytes: int
    file_sha256: str
    tags: dict[str, str] = Field({})
    created_at: datetime
    expires_at: datetime | None = Field(None, description=_EXPIRY)


class Alias(Record):
    name: str
    model_id: str
    updated_at: datetime = Field(description="When it came to name this model.")
    protected: bool = Field(
        False, description="Neither it nor its model can be deleted, and no fit or import moves it."
    )
    previous_model_id: str | None = Field(None, description="Where a rollback would take it.")


class Visit(Record):
    model_id: str
    updated_at: datetime


class AliasWithHistory(Alias):
    history: list[Visit] = Field(description="The models that it named before, newest first.")


class Move(Alias):
    """An alias as one change left it."""

    number: int = 0
    previous_number: int | None = None  # of the move that a rollback returns to
    cause: str | None = None  # the request or the fit that made it
    is_deletion: bool = False

    @property
    def etag(self) -> str:
        return f'"{self.number}"'

    @property
    def shown(self) -> Alias:
        return Alias(**{name: getattr(self, name) for name in Alias.model_fields})


class Plan(Record):
    """What is fixed when an `apply` job is accepted."""

    request: dict[str, Any]  # with the model's id, and a seed if the question draws
    part_rows: list[int]


class Submission(Record):
    id: str
    request: dict[str, Any]
    key: str | None  # the digest of its Idempotency-Key
    created_at: datetime
    plan: Plan | None = None


class Attempt(Record):
    number: int
    # What it will call what it makes, so that a loser's file can be found. Format 1: `model_id`.
    product_id: str = Field(validation_alias=AliasChoices("product_id", "model_id"))
    started_at: datetime
    handed_back: bool = False


class Effort(Record):
    """What went into the parts of an `apply` job, whose own records do not outlast it."""

    attempts: int  # the most that one part took
    started_at: datetime


class Outcome(Record):
    status: Status
    model: ModelInfo | None = None
    result: dict[str, Any] | None = None
    error: Problem | None = None
    finished_at: datetime = Field(default_factory=now)
    dataset: Dataset | None = None
    parts: Effort | None = None

    @property
    def product(self) -> ModelInfo | Dataset | None:
        return self.model or self.dataset


class Progress(Record):
    fraction: float
    stage: str


class Job(Record):
    id: str
    kind: Literal["fit", "compare", "cluster", "apply"]
    status: Status
    progress: Progress
    model_id: str | None
    result: dict[str, Any] | None = Field(
        description="A fit's score, a ranking, the clusters, the answers' `dataset_id`, or a drift."
    )
    error: Problem | None
    warnings: list[Notice]
    attempts: int
    request: dict[str, Any]
    tags: dict[str, str] = Field({})
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
