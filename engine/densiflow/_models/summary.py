"""What a model knows about itself, apart from its density."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, model_validator

from densiflow._errors import Notice

Limit = Annotated[float, Field(gt=-1e200, lt=1e200)]


class Summary(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    columns: tuple[str, ...]
    method: str
    options: dict[str, Any]
    seed: int = Field(ge=0, lt=2**63)
    rows: int = Field(gt=0, lt=2**63)
    bounds: dict[str, tuple[FiniteFloat | None, FiniteFloat | None]]
    ranges: list[tuple[Limit, Limit]]
    central_ranges: list[tuple[Limit, Limit]]  # all but 0.5% of the rows on each side
    held_out: tuple[FiniteFloat | None, FiniteFloat | None, int]  # mean, standard error, rows
    by: str | None
    classes: tuple[str, ...]
    details: dict[str, Any]
    warnings: tuple[Notice, ...]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = set(self.columns)
        if not len(self.columns) == len(names) == len(self.ranges) == len(self.central_ranges):
            raise ValueError("each column needs its own name and range")
        limits = [pair for pair in self.bounds.values() if None not in pair]
        if any(not low < high for low, high in (*self.ranges, *self.central_ranges, *limits)):  # type: ignore[operator]
            raise ValueError("a range is empty")
        if not names >= self.bounds.keys() or self.by in names:
            raise ValueError("`bounds` or `by` does not match the columns")
        if (self.by is None) != (not self.classes) or len(set(self.classes)) < len(self.classes):
            raise ValueError("`by` and `classes` do not match")
        return self
