"""The parts that several questions' JSON answers share. They describe; nothing is built from
them."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from densiflow._errors import Notice
from densiflow._types import Cell

Values = list[float | None]
Row = list[Cell | None]


class Fields(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)


class Response(Fields):
    warnings: list[Notice]


class RowResponse(Response):
    kept: dict[str, Row] | None = Field(None, description="The columns named in `keep`.")

    model_config = ConfigDict(json_schema_serialization_defaults_required=False)


class Estimated(Response):
    """An estimate repeats exactly."""

    method: Literal["exact", "quadrature", "importance-sampling", "learned-conditional", "binned"]
    approximate: bool


class Classified(RowResponse):
    classes: list[str]
    probabilities: list[list[float]]
    labels: list[str]
