"""The parts that several questions' JSON answers share. They describe; nothing is built from
them."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from densiflow._errors import Notice
from densiflow._types import Cell

Method = Literal["exact", "quadrature", "importance-sampling", "learned-conditional", "binned"]
Values = list[float | None]
Row = list[Cell | None]
BandEnd = Annotated[Values | None, Field(description="With `band`: its end at each value.")]


class Fields(BaseModel):
    model_config = ConfigDict(
        frozen=True, json_schema_serialization_defaults_required=True, defer_build=True
    )


class Response(Fields):
    warnings: list[Notice]

    # A field that has a default comes only if it was asked for.
    model_config = ConfigDict(json_schema_serialization_defaults_required=False)


class RowResponse(Response):
    kept: dict[str, Row] | None = Field(None, description="The columns named in `keep`.")


class Estimated(Response):
    """An estimate repeats exactly."""

    method: Method
    approximate: bool


class Classified(RowResponse):
    classes: list[str]
    probabilities: list[list[float]]
    labels: list[str]
