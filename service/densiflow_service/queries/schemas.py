"""The bodies of queries and of their answers."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, StrictFloat, StrictInt, WithJsonSchema, model_validator
from pydantic_core import PydanticCustomError

from densiflow import Notice, hosting
from densiflow.hosting import Cell, Columns, Condition, Given
from densiflow_store.records import Record

_CELL = {"anyOf": [{"type": "number"}, {"type": "string"}, {"type": "boolean"}, {"type": "null"}]}
CELLS = {"type": "array", "items": _CELL}
_OBJECT = {"type": "object", "additionalProperties": _CELL}

# Pydantic would take most of a query's time to check these; the engine checks them as arrays.
Points = Annotated[
    Any,
    WithJsonSchema({"type": "array", "items": {"anyOf": [CELLS, _OBJECT, *_CELL["anyOf"]]}}),
    Field(
        description=(
            "Rows in the model's column order, objects keyed by name, or for one column a flat "
            "list. Null is unknown."
        )
    ),
]
Numbers = Annotated[Any, WithJsonSchema({"type": "array", "items": {"type": "number"}})]
Cells = Annotated[Any, WithJsonSchema(CELLS)]
Steps = Annotated[
    StrictInt | None, Field(ge=0, description="Stop the best chain after this many small maps.")
]
Size = Annotated[StrictInt, Field(ge=2)]
Values = list[float | None]
Row = list[Cell | None]


Query = hosting.Options


def _example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [fields]})


class RowsQuery(Query):
    model_config = _example(points=[[2.0, 55.0], [4.4, 80.0]])
    points: Points = None
    dataset_id: str | None = Field(None, description="A dataset, in place of `points`.")

    @model_validator(mode="after")
    def _has_rows(self) -> Self:
        if (self.points is None) == (self.dataset_id is None):
            raise PydanticCustomError("rows", "give either `points` or `dataset_id`")
        return self

    @model_validator(mode="before")
    @classmethod
    def _names_what_is_missing(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and "points" not in fields and "dataset_id" not in fields:
            raise PydanticCustomError("rows", "'points': Field required, or else `dataset_id`")
        return fields


class PointsQuery(RowsQuery, hosting.RowOptions):
    pass


class EvalQuery(PointsQuery, hosting.EvalOptions):
    pass


class OutlierQuery(PointsQuery, hosting.OutlierOptions):
    fitted: bool = Field(
        False,
        description=(
            "Whether these are all the rows that the model was fitted to, in order. Each is then "
            "scored by a fit that did not see it, as it is when asked for by `dataset_id`."
        ),
    )


class PredictQuery(PointsQuery, hosting.PredictOptions):
    model_config = _example(column="wait", points=[{"duration": 4.4}])


class ImputeQuery(PointsQuery, hosting.ImputeOptions):
    model_config = _example(points=[[2.0, None], [None, 80.0]])


class TransformQuery(PointsQuery):
    steps: Steps = None


class SampleQuery(hosting.SampleOptions):
    model_config = _example(count=5, seed=1, given={"duration": 4.4})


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
    values: Cells
    given: Given = None


class QuantileQuery(Query):
    model_config = _example(column="wait", probabilities=[0.05, 0.5, 0.95], given={"duration": 4.4})
    column: str
    probabilities: Numbers
    given: Given = None


class ProbabilityQuery(Query):
    model_config = _example(box={"duration": [4, None], "wait": [70, 90]})
    box: dict[str, Condition] = Field(
        description="`[low, high]` with null for an open side, or a list of labels."
    )
    given: Given = None


class ScoreQuery(RowsQuery, hosting.CellOptions):
    model_config = _example(dataset_id="ds_06635a1f0c2b7e5d41c0a9f3")


class AliasTarget(Query):
    model_config = _example(model_id="mdl_06635a1f4e9d02b7a3c61e58")
    model_id: str


class Reply(Record):
    warnings: list[Notice]


class RowReply(Reply):
    kept: dict[str, Row] | None = Field(None, description="The columns named in `keep`.")

    model_config = ConfigDict(json_schema_serialization_defaults_required=False)


class Estimated(Reply):
    """An estimate repeats exactly."""

    method: Literal["exact", "quadrature", "importance-sampling", "learned-conditional", "binned"]
    approximate: bool


class Evaluation(Estimated, RowReply):
    log_density: Values = Field(description="Null outside the support.")
    density: Values
    standard_error: Values | None = Field(
        description="Of each log-density; null if they are exact."
    )


class Samples(Reply):
    columns: list[str]
    points: list[Row]
    seed: int


class Imputed(RowReply):
    columns: list[str]
    points: list[Row]
    seed: int | None


class Inverted(RowReply):
    points: list[Row]


class Transformed(RowReply):
    points: list[Values]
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
    values: list[float | str | None]
    standard_error: Values | None


class Probability(Estimated):
    probability: float
    standard_error: float


class Reason(Record):
    column: str
    value: Cell
    expected: Row = Field(description="An interval that holds 90%, or the likeliest labels.")
    tail_probability: float


class Outliers(RowReply):
    tail_probability: list[float] = Field(
        description="The share of ordinary rows that score higher."
    )
    score: list[float] = Field(description="Finite, and higher is odder.")
    reasons: list[list[Reason]] | None = Field(description="With `explain`; strongest first.")


class Predicted(RowReply):
    """A number's law for each row."""

    mean: list[float | str]
    quantiles: list[list[float | str]]
    log_density: Values | None = Field(description="Of the rows' own values, if they have any.")
    density: Values | None = Field(description="Null at a blank, and 0 outside the support.")
    method: str


class Classified(RowReply):
    classes: list[str]
    probabilities: list[list[float]]
    labels: list[str]


class Scored(Reply):
    log_likelihood: float | None = Field(description="Null if the density is zero at any row.")
    standard_error: float | None
    rows: int
