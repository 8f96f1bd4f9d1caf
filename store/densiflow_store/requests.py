"""What a job can ask for, and the engine's arguments that it stands for."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from densiflow import DataError, OptionError
from densiflow.hosting import (
    DEFAULT_METHODS,
    QUESTIONS,
    TYPES,
    Clustering,
    Method,
    MethodChoice,
    parse_method,
    parse_types,
    prepare,
    quoted,
)
from densiflow_store.datasets import require_columns
from densiflow_store.records import AliasName, Dataset, ModelInfo

Limit = Annotated[float, Field(strict=True)] | None


TypeName = Annotated[str, Field(json_schema_extra={"enum": list(TYPES)})]


class TypeChoice(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    type: TypeName
    period: float | None = Field(None, description="Of an `angle`; by default 360.")
    day_first: bool | None = Field(None, description="Of a `datetime` spelled like 01/02/2024.")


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
        prepare(table, self.candidates, by=self.category, **self.arguments)


class FitRequest(_Request):
    """Fit one density."""

    kind: Literal["fit"] = "fit"
    method: MethodChoice = Field(default_factory=lambda: parse_method("auto"))
    by: str | None = Field(None, description="One density for each category of this column.")
    types: Literal["auto"] | dict[str, TypeName | TypeChoice] | None = Field(
        None,
        description=(
            "For a typed model of every column: `auto`, or some columns' types with the rest "
            "inferred. Without it, the model is a density of the numeric columns."
        ),
    )
    missing: Literal["use", "drop"] | None = Field(
        None, description="Rows that have blanks: `auto` uses them, and other methods drop them."
    )

    @field_validator("types", mode="before")
    @classmethod
    def _known_types(cls, types: Any) -> Any:
        try:
            parse_types("auto" if types is None else types)
        except OptionError as error:
            raise PydanticCustomError("types", "{reason}", {"reason": str(error)[:-1]}) from None
        return types

    @property
    def arguments(self) -> dict[str, Any]:
        types = self.model_dump(include={"types"}, exclude_none=True).get("types")
        return super().arguments | {"types": types, "missing": self.missing}

    def check_against(self, dataset: Dataset) -> None:
        if self.types is None:
            super().check_against(dataset)
        else:
            require_columns(
                dataset,
                [
                    *([] if self.types == "auto" else self.types),
                    *(getattr(self.method, "target", None) or []),
                ],
            )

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


class ApplyRequest(BaseModel):
    """Put a question to every row of a dataset, or draw samples. The answers are a new dataset."""

    model_config = _Request.model_config

    kind: Literal["apply"]
    model: str = Field(description="An id, or an alias as it stands at submission.")
    question: str = Field(json_schema_extra={"enum": list(QUESTIONS)})
    dataset_id: str | None = Field(None, description="Every question but `sample` needs one.")
    options: dict[str, Any] = Field(
        {}, validate_default=True, description="The fields of the question's route, without points."
    )

    @field_validator("question")
    @classmethod
    def _known(cls, question: str) -> str:
        if question not in QUESTIONS:
            raise PydanticCustomError("question", f"use one of {quoted(QUESTIONS)}")
        return question

    @field_validator("options")
    @classmethod
    def _valid(cls, options: dict[str, Any], known: ValidationInfo) -> dict[str, Any]:
        if "question" in known.data:
            QUESTIONS[known.data["question"]].options.model_validate(options)
        return options

    @model_validator(mode="after")
    def _has_its_rows(self) -> Self:
        if (self.question == "sample") != (self.dataset_id is None):
            verb = "takes no" if self.question == "sample" else "needs a"
            raise PydanticCustomError("dataset", f"`{self.question}` {verb} `dataset_id`")
        return self

    def parsed_options(self, rows: int | None = None) -> Any:
        """For the whole job, or for a part of so many rows."""
        count = {"count": rows} if rows and self.dataset_id is None else {}
        return QUESTIONS[self.question].options.model_validate(self.options | count)

    def is_about_rows_of(self, model: ModelInfo) -> bool:
        return self.dataset_id is not None and self.dataset_id == model.dataset_id


def _kind(value: Any) -> Any:
    kind = value.get("kind", "fit") if isinstance(value, dict) else getattr(value, "kind", "fit")
    return kind if isinstance(kind, str) else None


FittingRequest = FitRequest | CompareRequest | ClusterRequest
JobRequest = Annotated[
    Annotated[FitRequest, Tag("fit")]
    | Annotated[CompareRequest, Tag("compare")]
    | Annotated[ClusterRequest, Tag("cluster")]
    | Annotated[ApplyRequest, Tag("apply")],
    Discriminator(
        _kind,
        custom_error_type="kind",
        custom_error_message="`kind` must be apply, fit, compare or cluster",
    ),
]
JOB_REQUEST: TypeAdapter[JobRequest] = TypeAdapter(JobRequest)


def with_defaults(stored: dict[str, Any]) -> dict[str, Any]:
    """A request that an earlier release stored, as this one would have."""
    try:
        return JOB_REQUEST.validate_python(stored).model_dump(mode="json")
    except ValidationError:
        return stored
