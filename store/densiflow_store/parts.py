"""The parts of an `apply` job. They live under `parts/ID/` until the job is settled.

attempts/K-N    created by the process that claims attempt N at part K
tables/PRODUCT  what an attempt answered
results/K       created once, and names the table that counts
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import Field

from densiflow import Table
from densiflow.hosting import columns_of
from densiflow_store.attempts import Attempts
from densiflow_store.catalog import read, write
from densiflow_store.datasets import StoredTable, describe, write_table
from densiflow_store.errors import DamagedError
from densiflow_store.objects import Objects, Scratch
from densiflow_store.records import Dataset, Effort, Record


class Task(NamedTuple):
    """What one process does: a part, or else the job itself, which for `apply` is to publish."""

    job_id: str
    part: int | None = None

    @property
    def name(self) -> str:
        return self.job_id if self.part is None else f"{self.job_id}.{self.part}"


class PartResult(Record):
    summary: Dataset
    declared: dict[str, Any]
    spelled: dict[str, bool]  # the columns that have spellings, and whether they need them
    written: list[str] = Field([])  # the columns that keep some cells' own text

    @classmethod
    def of(cls, table: Table, product_id: str, as_spelled: Collection[str] = ()) -> "PartResult":
        """`as_spelled` names the columns that need their spellings, though this part may not."""
        columns = columns_of(table)
        return cls(
            summary=describe(table, product_id, None),
            declared={name: column.declared for name, column in columns.items()},
            spelled={
                name: name in as_spelled or column.needs_spelling
                for name, column in columns.items()
                if column.spelling is not None
            },
            written=[name for name, column in columns.items() if column.written is not None],
        )


class Parts:
    def __init__(self, objects: Objects, job_id: str) -> None:
        self._objects, self._folder = objects, f"parts/{job_id}"

    def attempts(self, part: int) -> Attempts:
        return Attempts(self._objects, f"{self._folder}/attempts/{part}")

    def _stems(self, folder: str) -> list[str]:
        return [name.partition(".")[0] for name in self._objects.names(f"{self._folder}/{folder}")]

    def done(self) -> set[int]:
        return set(map(int, self._stems("results")))

    def is_done(self, part: int) -> bool:
        return self._objects.exists(f"{self._folder}/results/{part}.json")

    def effort(self) -> Effort | None:
        """None until a part has begun."""
        claims = [tuple(map(int, stem.split("-"))) for stem in self._stems("attempts")]
        if not claims or not (first := self.attempts(min(claims)[0]).all()):
            return None
        return Effort(attempts=max(n for _, n in claims), started_at=first[0].started_at)

    def stage(
        self, product_id: str, table: Table, as_spelled: Collection[str], scratch: Scratch
    ) -> PartResult:
        with scratch.file() as file:
            write_table(table, file)
            self._objects.move_in(f"{self._folder}/tables/{product_id}.parquet", file)
        return PartResult.of(table, product_id, as_spelled)

    def finish(self, part: int, result: PartResult) -> None:
        write(self._objects, f"{self._folder}/results/{part}.json", result, create=True)

    def _damaged(self) -> DamagedError:
        return DamagedError(f"A file in {self._folder} is damaged. Submit the job again.")

    def result(self, part: int) -> PartResult:
        if result := read(self._objects, f"{self._folder}/results/{part}.json", PartResult):
            return result
        raise self._damaged()

    def table(self, result: PartResult) -> Table:
        data = self._objects.get(f"{self._folder}/tables/{result.summary.id}.parquet") or b""
        try:
            with pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True) as file:
                return StoredTable(result.summary, file).read()
        except (OSError, ValueError, pa.ArrowException):
            raise self._damaged() from None

    def clear(self) -> None:
        self._objects.clear(self._folder)
