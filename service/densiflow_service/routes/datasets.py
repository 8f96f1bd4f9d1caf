"""Uploaded tables."""

from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Annotated, NamedTuple

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field, FiniteFloat
from starlette.concurrency import run_in_threadpool

import densiflow
from densiflow.hosting import ReadOptions, numbers_of, read_quietly
from densiflow_service.context import Context, Page, Parts
from densiflow_service.http.bodies import header, receive_file
from densiflow_service.http.idempotency import Key, id_for_file
from densiflow_service.http.media import (
    CSV,
    FILE_FORMATS,
    PARQUET,
    XLSX,
    content_type,
    wanted,
    warnings_header,
)
from densiflow_service.http.openapi import BINARY, FILE, FORM, body, json_of
from densiflow_service.http.reading import upload_reading
from densiflow_service.memory import release_freed_memory
from densiflow_service.routes.dataset_files import form_of, pieces_of
from densiflow_service.routes.dataset_rows import RowChoice, Rows, chosen_rows, row_weights_in
from densiflow_service.routes.listing import Listing, search_for
from densiflow_service.routes.routers import resource
from densiflow_service.routes.tagging import (
    TagTexts,
    edit_from,
    require_few,
    tags_from,
    tags_in_json,
)
from densiflow_store.appending import append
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
                "tags": {"type": "object", "additionalProperties": {"type": "string"}},
            },
        },
        "example": {"columns": ["a", "b"], "rows": [[1.5, 2], [3, 4.5]]},
    }
}


class UploadOptions(ReadOptions):
    name: str | None = Field(
        None, max_length=200, description="A label; by default the file's name."
    )
    tag: TagTexts = Field([], description="`name:value`. Repeatable.")


class EmpiricalCdf(Record):
    values: list[float]
    probability: list[float]
    lower: list[float]
    upper: list[float]
    rows: int
    confidence: float


class _Upload(NamedTuple):
    table: densiflow.Table
    dataset_id: str
    file_name: str | None
    tags: dict[str, str]


async def _uploaded(
    request: Request,
    response: Response,
    context: Context,
    options: UploadOptions,
    key: str | None,
    keep: Callable[[_Upload], Dataset],
) -> Dataset:
    """`keep` stores what was read, unless the key shows that it has been stored."""
    catalog, asked = (
        context.store.datasets.catalog,
        options.model_dump(mode="json", exclude_unset=True),
    )

    def take_in(path: Path, file_name: str | None) -> Dataset:
        try:
            table = read_quietly(path, upload_reading(options, context))
            tags = require_few(tags_in_json(path) | tags_from(options.tag))
            dataset_id = id_for_file(
                context.store, "ds", key, path, options=asked, **request.path_params
            )
            if key and catalog.exists(dataset_id):
                return catalog.get(dataset_id)
            return keep(_Upload(table, dataset_id, file_name, tags))
        finally:
            release_freed_memory()

    with context.store.scratch.file() as path:
        file_name = await receive_file(request, context.settings, "max_upload_bytes", path)
        dataset = await context.ingest(take_in, path, file_name)
    response.headers["Location"] = f"/v1/datasets/{dataset.id}"
    return dataset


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

    def keep(upload: _Upload) -> Dataset:
        name = options.name or upload.file_name
        return parts.store.datasets.add(upload.table, name, upload.dataset_id, upload.tags)

    return await _uploaded(request, response, parts, options, idempotency_key, keep)


@router.post("/{dataset_id}/append", status_code=201, openapi_extra=body(FILE | FORM | _JSON_TABLE))
async def append_to_dataset(
    dataset_id: str,
    request: Request,
    response: Response,
    parts: Parts,
    options: Annotated[UploadOptions, Query()],
    idempotency_key: Key = None,
) -> Dataset:
    """A new dataset: this one's rows, and then those of a file with the same columns.

    It keeps this one's name and tags unless others are given. This one is unchanged.
    """
    store = parts.store
    dataset = await run_in_threadpool(store.datasets.get, dataset_id)

    def keep(upload: _Upload) -> Dataset:
        parts.settings.require("max_rows", dataset.rows + len(upload.table), "The number of rows")
        tags = require_few(dataset.tags | upload.tags)
        name = options.name or dataset.name
        return append(store, dataset, upload.table, upload.dataset_id, name, tags)

    return await _uploaded(request, response, parts, options, idempotency_key, keep)


@router.get("")
def list_datasets(
    listing: Annotated[Listing, Query()], request: Request, response: Response, parts: Parts
) -> Page[Dataset]:
    return Page[Dataset].of(search_for(listing, request, response, parts).datasets())


@router.patch("/{dataset_id}", openapi_extra=body(json_of("Edit")))
async def edit_dataset(dataset_id: str, request: Request, parts: Parts) -> Dataset:
    """Its tags and its expiry. Its rows never change."""
    edit = await edit_from(request, parts)
    return await run_in_threadpool(parts.store.datasets.catalog.edit, dataset_id, edit.fields_for)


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
    responses={
        200: {"content": {CSV: {"schema": {"type": "string"}}, PARQUET: BINARY, XLSX: BINARY}}
    },
)
def download_dataset(
    dataset_id: str,
    request: Request,
    parts: Parts,
    as_written: Annotated[
        bool, Query(description="CSV is then in its source's dialect, and others have real dates.")
    ] = False,
) -> Response:
    """The whole table, with labels as they were spelled: CSV, or Parquet or xlsx by `Accept`."""
    media, datasets = wanted(header(request, b"accept"), list(FILE_FORMATS)), parts.store.datasets
    file_format = FILE_FORMATS[media]
    form, notices = form_of(datasets, dataset_id, file_format, as_written=as_written)
    pieces = pieces_of(datasets, dataset_id, file_format, form)
    first = next(pieces)  # a failure can still be answered as one
    saved_as = {"Content-Disposition": f'attachment; filename="{dataset_id}.{file_format}"'}
    return StreamingResponse(
        chain([first], pieces),
        media_type=content_type(media, form),
        headers=saved_as | warnings_header(notices),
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
