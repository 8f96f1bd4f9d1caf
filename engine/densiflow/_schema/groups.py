"""Which of a table's rows belong together."""

from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from densiflow._types import Indices, Mask


class Group(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    key: str
    columns: tuple[str, ...] = Field(description="Those that are constant within each group.")
    reason: str


class Units(NamedTuple):
    """The new groups of a copy's rows. Each array is (levels, rows)."""

    numbers: Indices  # from 0
    is_keyless: Mask
