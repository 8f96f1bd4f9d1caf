"""Uploaded tables."""

from itertools import chain
from pathlib import Path
from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field, FiniteFloat

import densiflow
from densiflow.hosting import ReadOptions, numbers_of, read_quietly
from densiflow_service.context import Cursor, Limit, Page, Parts
from densiflow_service.http.bodies import header, receive_file
from densiflow_service.http.idempotency import Key, id_for_file
from densiflow_service.http.media import CSV, PARQUET, wanted
from densiflow_service.http.openapi import BINARY, FILE, FORM, body
from densiflow_service.http.reading import upload_reading
from densiflow_service.memory import release_freed_memory
from densiflow_service.routes.dataset_files import as_csv, as_parquet
from densiflow_service.routes.dataset_rows import RowChoice, Rows, chosen_rows, row_weights_in
from densiflow_service.routes.routers import resource
from densiflow_store.records import Dataset, Record

_CELL = {"anyOf": [{"type": kind} for kind in ("number", "string", "boolean", "null")]}

router = resource("datasets", "Datasets")

_JSON_TABLE = {
    "application/json": {
        "schema": {
            "title": "JsonTable",
            "description": "Rows with their columns' names. A file of JSON may have other layouts.",
            "type": "object",
            "properties": {
                "columns": {"type": "array", "items": {"type": "string"}},
                "rows": {"type": "array", "items": {"type": "array", "items": _CELL}},
            },
        },
        "example": {"columns": ["a", "b"], "rows": [[1.5, 2], [3, 4.5]]},
    }
}


class UploadOptions(ReadOptions):
    name: str | None = Field(
        None, max_length=200, description="A label; by default the file's name."
    )


class EmpiricalCdf(Record):
    values: list[float]
    probability: list[float]
    lower: list[float]
    upper: list[float]
    rows: int
    confidence: float


@router.post("", status_code=201, openapi_extra=body(FILE | FORM | _JSON_TABLE))
async def upload_dataset(
    request: Request,
    response: Response,
    parts: Parts,
    options: Annotated[UploadOptions, Query()],
    idempotency_key: Key = None,
) -> Dataset:
    """The body, or the form field `file`, plain or gzipped.

    CSV or TSV, JSON, JSON Lines, Parquet, ARFF, xlsx or .npy: the bytes settle which, whatever
    the content type.
    """

    def take_in(path: Path, name: str | None) -> Dataset:
        reading = upload_reading(options, parts)
        datasets, asked = parts.store.datasets, options.model_dump(mode="json", exclude_unset=True)
        try:
            table = read_quietly(path, reading)
            dataset_id = id_for_file(parts.store, "ds", idempotency_key, path, options=asked)
            if idempotency_key and datasets.catalog.exists(dataset_id):
                return datasets.catalog.get(dataset_id)
            return datasets.add(table, name, dataset_id)
        finally:
            release_freed_memory()

    with parts.store.scratch.file() as path:
        file_name = await receive_file(request, parts.settings, "max_upload_bytes", path)
        dataset = await parts.ingest(take_in, path, options.name or file_name)
    response.headers["Location"] = f"/v1/datasets/{dataset.id}"
    return dataset


@router.get("")
def list_datasets(parts: Parts, limit: Limit = 50, cursor: Cursor = None) -> Page[Dataset]:
    return Page[Dataset].of(parts.store.datasets.page(limit, cursor))


@router.get("/{dataset_id}")
def get_dataset(dataset_id: str, parts: Parts) -> Dataset:
    return parts.store.datasets.get(dataset_id)


@router.delete("/{dataset_id}", status_code=204)
def delete_dataset(dataset_id: str, parts: Parts) -> None:
    """Its models stay. A job that has not yet read it fails."""
    parts.store.datasets.delete(dataset_id)


@router.get("/{dataset_id}/rows")
def preview_rows(dataset_id: str, parts: Parts, choice: Annotated[RowChoice, Query()]) -> Rows:
    """All the rows, or a fixed random choice of `limit` of them, in their order.

    `at` or `largest` chooses others.
    """
    with parts.store.datasets.open(dataset_id) as stored:
        return chosen_rows(stored, choice)


@router.get(
    "/{dataset_id}/file",
    response_class=StreamingResponse,
    responses={200: {"content": {CSV: {"schema": {"type": "string"}}, PARQUET: BINARY}}},
)
def download_dataset(dataset_id: str, request: Request, parts: Parts) -> Response:
    """The whole table, with labels as they were spelled: CSV, or Parquet by `Accept`."""
    media = wanted(header(request, b"accept"), (CSV, PARQUET, "application/x-parquet"))
    write, suffix = (as_csv, "csv") if media == CSV else (as_parquet, "parquet")
    pieces = write(parts.store.datasets, dataset_id)
    first = next(pieces)  # a failure can still be answered as one
    return StreamingResponse(
        chain([first], pieces),
        media_type=media,
        headers={"Content-Disposition": f'attachment; filename="{dataset_id}.{suffix}"'},
    )


@router.get("/{dataset_id}/ecdf")
def empirical_cdf(
    dataset_id: str,
    parts: Parts,
    column: str,
    values: Annotated[
        list[FiniteFloat] | None, Query(description="Where; by default at the column's own.")
    ] = None,
    size: Annotated[
        int, Query(ge=2, le=100_000, description="The most of its own values to use.")
    ] = 200,
    confidence: Annotated[float, Query(gt=0, lt=1)] = 0.95,
    weights: Annotated[str | None, Query(description="A column of the rows' weights.")] = None,
) -> EmpiricalCdf:
    """A column's empirical CDF, with a band that holds the true one everywhere at once."""
    table = parts.store.datasets.table(dataset_id, list({column, weights or column}))
    numbers = numbers_of(table, column, "in a CDF")
    row_weights = None if weights is None else row_weights_in(table, weights)
    ecdf = densiflow.ecdf(numbers, values, confidence=confidence, size=size, weights=row_weights)
    lists = {
        name: getattr(ecdf, name).tolist() for name in ("values", "probability", "lower", "upper")
    }
    return EmpiricalCdf(rows=ecdf.rows, confidence=confidence, **lists)
