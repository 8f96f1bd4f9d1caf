"""The fields that several questions share. Routes and `apply` jobs take the same ones."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictFloat,
    StrictInt,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import PydanticCustomError

from densiflow._model.model import Model
from densiflow._model.unreadable import Unreadable
from densiflow._questions.replies import Place
from densiflow._types import Cell

Condition = Cell | list[Cell | None]
Given = Annotated[
    dict[str, Condition] | None,
    Field(
        description=(
            "What to condition on: a value, a range `[low, high]` with null for an open end, or a "
            "list of labels."
        )
    ),
]
Columns = Annotated[
    list[str] | None, Field(description="The columns to keep; by default all that are not given.")
]
Seed = Annotated[
    StrictInt | None,
    Field(ge=0, lt=2**63, description="By default a fresh one, which is returned."),
]
Steps = Annotated[
    StrictInt | None, Field(ge=0, description="Stop the best chain after this many small maps.")
]
AsWritten = Annotated[
    bool,
    Field(description="Whether every cell is text, as the file would spell it."),
]
Band = Annotated[
    StrictFloat | None,
    Field(
        gt=0,
        lt=1,
        description="The coverage of a band for the fit's uncertainty. It needs `replicates`.",
    ),
]

# Pydantic would take most of a query's time to check these, so they are checked as arrays.
_CELL = {"anyOf": [{"type": "number"}, {"type": "string"}, {"type": "boolean"}, {"type": "null"}]}
_CELLS = {"type": "array", "items": _CELL}
_OBJECT = {"type": "object", "additionalProperties": _CELL}
Cells = Annotated[Any, WithJsonSchema(_CELLS)]
Numbers = Annotated[Any, WithJsonSchema({"type": "array", "items": {"type": "number"}})]
Points = Annotated[
    Any,
    WithJsonSchema({"type": "array", "items": {"anyOf": [_CELLS, _OBJECT, *_CELL["anyOf"]]}}),
    Field(
        description=(
            "Rows in the model's column order, objects keyed by name, or for one column a flat "
            "list. Null is unknown."
        )
    ),
]


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    other_model: ClassVar[str | None] = None
    """The field that may name a second model. A host loads that into the question's `Place`, and
    the question then needs no rows."""

    def for_rows_at(self, place: Place) -> Self:
        """With the defaults that suit such rows."""
        return self


class QuantityOptions(Options):
    column: str | None = None
    combination: dict[str, StrictFloat] | None = Field(
        None, min_length=1, description="In place of `column`: the weights of a sum, by name."
    )
    given: Given = None
    band: Band = None

    @model_validator(mode="after")
    def _has_one_quantity(self) -> Self:
        if (self.column is None) == (self.combination is None):
            raise PydanticCustomError("quantity", "give either `column` or `combination`")
        return self

    @property
    def quantity(self) -> str | dict[str, float]:
        return self.combination or str(self.column)


class CellOptions(Options):
    unreadable: Unreadable | None = Field(
        None,
        description=(
            "What a cell that is not of its column's type is: a reason to `refuse`, or `unknown`. "
            "By default it is refused, unless these are the rows that the model was fitted to."
        ),
    )

    def are_fitted_rows(self, place: Place) -> bool:
        return place.fitted

    def for_rows_at(self, place: Place) -> Self:
        """What the fit could bear, a question about its own rows can."""
        if self.unreadable or not self.are_fitted_rows(place):
            return self
        return self.model_copy(update={"unreadable": "unknown"})

    def point_columns(self, model: Model) -> tuple[str, ...]:
        """The columns of a point that is given in order."""
        return model.columns


class PointsOptions(CellOptions):
    keep: list[str] | None = Field(
        None,
        description=(
            "Columns of the rows to return beside the answers. In a table, one that has the name "
            "of an answer's gains `_in_file`."
        ),
    )


class FittedRowsOptions(PointsOptions):
    fitted: bool = Field(
        False,
        description=(
            "Whether these are all the rows that the model was fitted to, in order. Each is then "
            "answered by a fit that did not see it, as it is when asked for by `dataset_id`."
        ),
    )

    def are_fitted_rows(self, place: Place) -> bool:
        return self.fitted or place.fitted

    def fitted_from(self, place: Place) -> int | None:
        return place.first_row if self.are_fitted_rows(place) else None
