"""The bodies of queries and of their answers."""

from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    StrictStr,
    WithJsonSchema,
)

from densiflow import Notice
from densiflow_store.records import Record

_NUMBERS = {"type": "array", "items": {"type": "number"}}
_OBJECT = {"type": "object", "additionalProperties": {"type": "number"}}

# Pydantic would take most of a query's time to check these; the engine checks them as arrays.
Points = Annotated[
    Any,
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "array", "items": _NUMBERS},
                {"type": "array", "items": _OBJECT},
                _NUMBERS,
            ]
        }
    ),
    Field(
        description=(
            "Rows in the model's column order, objects keyed by name, or for one column a flat "
            "list."
        )
    ),
]
Numbers = Annotated[Any, WithJsonSchema(_NUMBERS)]
Given = Annotated[
    dict[str, StrictFloat | StrictStr | StrictBool] | None,
    Field(description="Values to condition on. The model's `by` column takes a category."),
]
Columns = Annotated[
    list[str] | None, Field(description="The columns to keep; by default all that are not given.")
]
Steps = Annotated[
    StrictInt | None, Field(ge=0, description="Stop the best chain after this many small maps.")
]
Size = Annotated[StrictInt, Field(ge=2)]
Values = list[float | None]


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def _example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [fields]})


class PointsQuery(Query):
    model_config = _example(points=[[2.0, 55.0], [4.4, 80.0]])
    points: Points


class EvalQuery(PointsQuery):
    given: Given = None
    columns: Columns = None


class TransformQuery(PointsQuery):
    steps: Steps = None


class SampleQuery(Query):
    model_config = _example(count=5, seed=1, given={"duration": 4.4})
    count: StrictInt = Field(ge=0)
    seed: StrictInt | None = Field(
        None, ge=0, lt=2**63, description="By default a fresh one, which is returned."
    )
    given: Given = None
    columns: Columns = None


class GridQuery(Query):
    model_config = _example(columns=["duration", "wait"], size=20)
    columns: Columns = None
    size: Size | list[Size] = Field(100, description="Points along every axis, or along each.")
    ranges: (
        dict[str, tuple[StrictFloat, StrictFloat]] | list[tuple[StrictFloat, StrictFloat]] | None
    ) = Field(
        None, description="`[low, high]` by name or in order; by default the bulk of the data."
    )
    given: Given = None
    steps: Steps = None


class CdfQuery(Query):
    model_config = _example(column="wait", values=[60, 80])
    column: str
    values: Numbers
    given: Given = None


class QuantileQuery(Query):
    model_config = _example(column="wait", probabilities=[0.05, 0.5, 0.95], given={"duration": 4.4})
    column: str
    probabilities: Numbers
    given: Given = None


class ProbabilityQuery(Query):
    model_config = _example(box={"duration": [4, None], "wait": [70, 90]})
    box: dict[str, tuple[StrictFloat | None, StrictFloat | None]] = Field(
        description="Null leaves a side open."
    )
    given: Given = None


class ScoreQuery(Query):
    model_config = _example(dataset_id="ds_06635a1f0c2b7e5d41c0a9f3")
    dataset_id: str


class AliasTarget(Query):
    model_config = _example(model_id="mdl_06635a1f4e9d02b7a3c61e58")
    model_id: str


class Reply(Record):
    warnings: list[Notice]


class Estimated(Reply):
    """An estimate repeats exactly."""

    method: Literal["exact", "quadrature", "importance-sampling"]
    approximate: bool


class Evaluation(Estimated):
    log_density: Values = Field(description="Null outside the support.")
    density: Values
    standard_error: Values | None = Field(
        description="Of each log-density; null if they are exact."
    )


class Samples(Reply):
    columns: list[str]
    points: list[Values]
    seed: int


class Inverted(Reply):
    points: list[Values]


class Transformed(Inverted):
    log_det: Values


class GridValues(Estimated):
    columns: list[str]
    axes: list[list[float]]
    density: list[Any] = Field(
        description="Nested lists: `density[i][j]` is at `axes[0][i]`, `axes[1][j]`."
    )
    standard_error: list[Any] | None


class Probabilities(Estimated):
    probability: Values
    standard_error: Values | None


class Quantiles(Estimated):
    values: Values
    standard_error: Values | None


class Probability(Estimated):
    probability: float
    standard_error: float


class Outliers(Reply):
    tail_probability: list[float]


class Classified(Reply):
    classes: list[str]
    probabilities: list[list[float]]
    labels: list[str]


class Scored(Reply):
    log_likelihood: float | None = Field(description="Null if the density is zero at any row.")
    standard_error: float | None
    rows: int
