"""The parts in which a long table is asked about, or made. No group is torn apart by them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from densiflow._model.company import MateFinder
from densiflow._model.model import Model, parts_of
from densiflow._tables.long import among, joined_tables
from densiflow._tables.table import Table, as_part, take_rows, with_mates

_GROUPS_IN_A_PART = 20  # of the greatest size. With room for fewer, a copy is made in one part


def copy_parts(model: Model, count: int, most: int) -> list[int]:
    """The rows in each part of a copy. Groups of one fixed size can fill each exactly."""
    if law := parts_of(model).groups:
        has_room = model.groups and _GROUPS_IN_A_PART * law.parts.greatest_size <= most
        most = most - most % law.parts.usual_size if has_room else count
    return [min(most, count - start) for start in range(0, count, most)]


@dataclass(frozen=True)
class TableParts:
    model: Model
    columns: Sequence[str]  # those that are wanted
    counts: Sequence[int]  # of each part's rows
    read: Callable[[list[str], int | None], Table]
    """Some columns of one part, or of them all."""

    @cached_property
    def starts(self) -> list[int]:
        return [0, *accumulate(self.counts)]

    @cached_property
    def _finder(self) -> MateFinder | None:
        schema = parts_of(self.model).schema
        keys = [name for name in schema.grouping_columns if name in self.columns]
        return MateFinder(schema, self.read(keys, None)) if keys and len(self.counts) > 1 else None

    def _alone(self, k: int) -> Table:
        return as_part(self.read(list(self.columns), k), np.arange(*self.starts[k : k + 2]))

    def part(self, k: int, *, wants_mates: bool) -> Table:
        """Its mates are the rows of other parts that can inform its own."""
        if not (wants_mates and self._finder):
            return self._alone(k)
        if not len(mates := self._finder.mates(*self.starts[k : k + 2])):
            return self._alone(k)
        wanted = [among(mates, *span) for span in zip(self.starts, self.counts, strict=False)]
        tables = [take_rows(self._alone(i), rows) for i, rows in enumerate(wanted) if len(rows)]
        return with_mates(self._alone(k), as_part(joined_tables(tables), mates))
