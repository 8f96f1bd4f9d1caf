"""What a job can ask for, and the engine's arguments that it stands for."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, TypeAdapter, ValidationError

from densiflow import DataError
from densiflow.hosting import (
    DEFAULT_METHODS,
    Clustering,
    Method,
    MethodChoice,
    parse_method,
    pose,
    quoted,
)
from densiflow_store.records import AliasName, Dataset

Limit = Annotated[float, Field(strict=True)] | None


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    dataset_id: str
    columns: list[str] | None = Field(
        None, min_length=1, description="By default, every usable numeric one."
    )
    weights: str | None = Field(None, description="The column that holds the rows' weights.")
    bounds: dict[str, tuple[Limit, Limit]] | None = Field(
        None, description="`[low, high]` for some columns, with null for an open side."
    )
    seed: int = Field(0, ge=0, lt=2**63, strict=True)
    alias: AliasName | None = Field(None, description="Pointed at the model once it is stored.")
    time_budget_seconds: float | None = Field(
        None, gt=0, strict=True, description="Then the job succeeds with the best model so far."
    )

    @property
    def candidates(self) -> Sequence[Method]:
        raise NotImplementedError

    @property
    def category(self) -> str | None:
        return None

    @property
    def columns_read(self) -> list[str] | None:
        """The dataset's columns that the job needs; None for all."""
        extra = [name for name in (self.weights, self.category) if name is not None]
        return self.columns and list(dict.fromkeys([*self.columns, *extra]))

    def check_against(self, dataset: Dataset) -> None:
        """Raise what the dataset's summary shows to be wrong, without reading its rows."""
        columns = {column.name: column for column in dataset.columns}
        for name in filter(None, [*(self.columns or []), *(self.bounds or {}), self.weights]):
            least, most, what = columns[name].min, columns[name].max, f"Column {quoted([name])}"
            low, high = (self.bounds or {}).get(name, (None, None))
            if least is None or most is None:
                raise DataError(f"{what} is not numeric, so it cannot be used in a density.")
            if least == most and name != self.weights:
                raise DataError(f"{what} is constant, so it has no density. Leave it out.")
            if low is not None and high is not None and low >= high:
                raise DataError(f"The bounds of {quoted([name])} must be [low, high], low < high.")

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that `fit`, `compare` and `cluster` share."""
        return {name: getattr(self, name) for name in ("columns", "weights", "bounds", "seed")}

    def check_rows(self, table: Any) -> None:
        """Raise whatever can be known to be wrong before fitting."""
        pose(table, self.candidates, by=self.category, **self.arguments)


class FitRequest(_Request):
    """Fit one density."""

    kind: Literal["fit"] = "fit"
    method: MethodChoice = Field(default_factory=lambda: parse_method("auto"))
    by: str | None = Field(None, description="One density for each category of this column.")

    @property
    def candidates(self) -> Sequence[Method]:
        return [self.method]

    @property
    def category(self) -> str | None:
        return self.by


class CompareRequest(_Request):
    """Fit several methods on the same folds, rank them, and store the winner."""

    kind: Literal["compare"]
    methods: list[MethodChoice] = Field(
        default_factory=lambda: list(map(parse_method, DEFAULT_METHODS)),
        min_length=1,
        max_length=32,
    )

    @property
    def candidates(self) -> Sequence[Method]:
        return self.methods


class ClusterRequest(Clustering, _Request):
    """Soft clustering by EM. The model's classes are the clusters."""

    kind: Literal["cluster"]

    @property
    def clustering(self) -> Clustering:
        return Clustering(**{name: getattr(self, name) for name in Clustering.model_fields})

    @property
    def candidates(self) -> Sequence[Method]:
        return [self.clustering]


def _kind(value: Any) -> Any:
    kind = value.get("kind", "fit") if isinstance(value, dict) else getattr(value, "kind", "fit")
    return kind if isinstance(kind, str) else None


JobRequest = Annotated[
    Annotated[FitRequest, Tag("fit")]
    | Annotated[CompareRequest, Tag("compare")]
    | Annotated[ClusterRequest, Tag("cluster")],
    Discriminator(
        _kind,
        custom_error_type="kind",
        custom_error_message="`kind` must be fit, compare or cluster",
    ),
]
JOB_REQUEST: TypeAdapter[JobRequest] = TypeAdapter(JobRequest)


def with_defaults(stored: dict[str, Any]) -> dict[str, Any]:
    """A request that an earlier release stored, as this one would have."""
    try:
        return JOB_REQUEST.validate_python(stored).model_dump(mode="json")
    except ValidationError:
        return stored
