"""A few rows of a dataset, read without loading the rest."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from densiflow import QueryError, Table
from densiflow.hosting import columns_of, numbers_of, quoted, take_rows, written_texts
from densiflow_store.datasets import StoredTable
from densiflow_store.records import Record

_MOST_CELLS = 2_000_000


class RowChoice(BaseModel):
    limit: int = Field(1000, ge=1, le=10_000)
    at: list[Annotated[int, Field(ge=0)]] = Field(
        [], max_length=1000, description="The rows at these positions, from 0, in this order."
    )
    largest: str | None = Field(
        None, description="The rows with the largest values of this column, largest first."
    )
    weights: str | None = Field(
        None, description="Draw the rows in proportion to this column, so that some may repeat."
    )
    spelled: bool = Field(False, description="Every cell as text, the way that it was written.")


class Rows(Record):
    columns: list[str]
    rows: list[list[float | str | None]]
    positions: list[int] = Field(description="Of each row in the dataset, from 0.")


def row_weights_in(table: Table, name: str) -> NDArray[np.float64]:
    """A row whose weight is blank has none, as in a fit."""
    weights = np.nan_to_num(numbers_of(table, name, "as weights"))
    if weights.min() < 0 or not weights.any():
        raise QueryError(f"The weights in {quoted([name])} must be 0 or more, and not all 0.")
    return np.asarray(weights / weights.max())


def _positions(stored: StoredTable, choice: RowChoice) -> NDArray[np.intp]:
    total = sum(stored.group_sizes)
    count = min(choice.limit, _MOST_CELLS // len(stored.columns))
    if sum([bool(choice.at), choice.largest is not None, choice.weights is not None]) > 1:
        raise QueryError("Give only one of `at`, `largest` and `weights`.")
    if choice.at:
        if max(choice.at) >= total:
            raise QueryError(f"`at` must be below the dataset's number of rows, {total:,}.")
        return np.array(choice.at[:count])
    if choice.largest is not None:
        values = numbers_of(stored.read([choice.largest]), choice.largest, "for `largest`")
        return np.argsort(-values, kind="stable")[:count]  # blanks sort last
    rng = np.random.default_rng(0)
    if choice.weights is not None:
        weights = row_weights_in(stored.read([choice.weights]), choice.weights)
        return np.sort(rng.choice(total, min(count, total), p=weights / weights.sum()))
    return np.sort(rng.choice(total, min(count, total), replace=False))


def chosen_rows(stored: StoredTable, choice: RowChoice) -> Rows:
    positions, ends = _positions(stored, choice), np.cumsum(stored.group_sizes)
    groups = np.searchsorted(ends, positions, side="right")
    rows: dict[int, Any] = {}
    for group in np.unique(groups).tolist():
        in_group, start = positions[groups == group], ends[group] - stored.group_sizes[group]
        columns = columns_of(take_rows(stored.read(group=group), in_group - start)).values()
        cells = ((written_texts(c) if choice.spelled else c.values).to_pylist() for c in columns)
        rows.update(zip(in_group.tolist(), zip(*cells, strict=True), strict=True))
    order = positions.tolist()
    return Rows(columns=stored.columns, rows=[rows[k] for k in order], positions=order)
