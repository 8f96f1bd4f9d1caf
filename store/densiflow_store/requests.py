"""What a job can ask for. The engine declares the options of fits and of questions."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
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

from densiflow import DataError
from densiflow.hosting import (
    QUESTIONS,
    ClusterOptions,
    CompareOptions,
    DataOptions,
    FitOptions,
    Place,
    quoted,
)
from densiflow_store.datasets import require_columns
from densiflow_store.records import AliasName, Dataset, ModelInfo, Tags

_APPLIED = [name for name, question in QUESTIONS.items() if question.can_be_applied]


class FittingRequest(DataOptions):
    dataset_id: str
    alias: AliasName | None = Field(None, description="Pointed at the model once it is stored.")
    tags: Tags | None = Field(None, description="Names to text, which the model inherits.")

    def check_against(self, dataset: Dataset) -> None:
        """Raise what the dataset's summary shows to be wrong, without reading its rows."""
        if self.chosen_types is not None:
            targets = getattr(self.candidates[0], "target", None) or []
            require_columns(dataset, [*self.chosen_types, *targets])
            return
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


class FitRequest(FitOptions, FittingRequest):
    """Fit one density."""

    kind: Literal["fit"] = "fit"


class CompareRequest(CompareOptions, FittingRequest):
    """Fit several methods on the same folds, rank them, and store the winner."""

    kind: Literal["compare"]


class ClusterRequest(ClusterOptions, FittingRequest):
    """Soft clustering by EM. The model's classes are the clusters."""

    kind: Literal["cluster"]


class ApplyRequest(BaseModel):
    """Put a question to every row of a dataset, or draw samples. The answers are a new dataset;
    those of `drift` are the job's `result`."""

    model_config = DataOptions.model_config

    kind: Literal["apply"]
    model: str = Field(description="An id, or an alias as it stands at submission.")
    question: str = Field(json_schema_extra={"enum": [*_APPLIED]})
    dataset_id: str | None = Field(None, description="Every question but `sample` needs one.")
    options: dict[str, Any] = Field(
        {}, validate_default=True, description="The fields of the question's route, without points."
    )
    tags: Tags | None = Field(None, description="Names to text, which the answers inherit.")

    @field_validator("question")
    @classmethod
    def _known(cls, question: str) -> str:
        if question not in _APPLIED:
            raise PydanticCustomError("question", f"use one of {quoted(_APPLIED)}")
        return question

    @field_validator("options")
    @classmethod
    def _valid(cls, options: dict[str, Any], known: ValidationInfo) -> dict[str, Any]:
        if "question" in known.data:
            QUESTIONS[known.data["question"]].options.model_validate(options)
        return options

    @model_validator(mode="after")
    def _has_its_rows(self) -> Self:
        takes_rows = QUESTIONS[self.question].takes_rows
        if takes_rows == (self.dataset_id is None):
            verb = "needs a" if takes_rows else "takes no"
            raise PydanticCustomError("dataset", f"`{self.question}` {verb} `dataset_id`")
        return self

    def parsed_options(self, rows: int | None = None) -> Any:
        """For the whole job, or for a part of so many rows."""
        count = {"count": rows} if rows and self.dataset_id is None else {}
        return QUESTIONS[self.question].options.model_validate(self.options | count)

    def place_of(self, first_row: int, model: ModelInfo) -> Place:
        is_fitted = self.dataset_id is not None and self.dataset_id == model.dataset_id
        return Place(first_row, stored=True, fitted=is_fitted)


def _kind(value: Any) -> Any:
    kind = value.get("kind", "fit") if isinstance(value, dict) else getattr(value, "kind", "fit")
    return kind if isinstance(kind, str) else None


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
