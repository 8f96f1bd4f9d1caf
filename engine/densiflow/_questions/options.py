"""The fields of each question about rows. Routes and `apply` jobs take the same ones."""

from typing import Annotated, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictInt,
)

from densiflow._model.model import USUAL_QUANTILES
from densiflow._model.unreadable import Unreadable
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


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class CellOptions(Options):
    unreadable: Unreadable | None = Field(
        None,
        description=(
            "What a cell that is not of its column's type is: a reason to `refuse`, or `unknown`. "
            "By default it is refused, unless these are the rows that the model was fitted to."
        ),
    )

    def with_fitted_defaults(self) -> Self:
        """What the fit could bear, a question about its own rows can."""
        return self.model_copy(update={"unreadable": self.unreadable or "unknown"})


class RowOptions(CellOptions):
    keep: list[str] | None = Field(
        None,
        description=(
            "Columns of the rows to return beside the answers. In a table, one that has the name "
            "of an answer's gains `_in_file`."
        ),
    )


class EvalOptions(RowOptions):
    given: Given = None
    columns: Columns = None


class OutlierOptions(RowOptions):
    explain: bool = Field(False, description="Whether to give each row's reasons.")


class PredictOptions(RowOptions):
    column: str = Field(description="The column to predict. The rows may lack it.")
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        list(USUAL_QUANTILES), max_length=100, description="For a number: their probabilities."
    )


class ImputeOptions(RowOptions):
    draw: bool = Field(False, description="Draw a row's blanks together, rather than guess each.")
    seed: Seed = None


class SampleOptions(Options):
    count: StrictInt = Field(ge=0)
    seed: Seed = None
    given: Given = None
    columns: Columns = None
    blanks: bool = Field(
        True, description="Whether a typed model leaves cells blank as the data does."
    )


class SampleJobOptions(SampleOptions):
    count: StrictInt = Field(ge=1)
