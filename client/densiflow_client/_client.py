"""Datasets, jobs and aliases."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from types import EllipsisType
from typing import Any, Literal, Self, overload

from densiflow_client._errors import ApiError, InputError, JobError, WaitTimeoutError, understanding
from densiflow_client._model import Model
from densiflow_client._records import (
    Alias,
    Dataset,
    Drift,
    Job,
    parse_alias,
    parse_dataset,
    parse_drift,
    parse_job,
)
from densiflow_client._tables import encode, name_of, open_ended, to_json
from densiflow_client._transport import Transport, new_key, present, segment

Progress = Callable[[Job], None]
Method = str | Mapping[str, Any]
Tags = Mapping[str, str]
Time = datetime | str

_MEDIA = {
    ".parquet": "application/vnd.apache.parquet",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def _tag_texts(tags: Tags | None) -> list[str] | None:
    if any(":" in name for name in tags or ()):
        raise InputError("A tag's name cannot have a colon.")
    return [f"{name}:{value}" for name, value in tags.items()] if tags else None


def _rfc_3339(time: Time | None) -> str | None:
    """A time without a zone is this machine's local one."""
    return time.astimezone().isoformat() if isinstance(time, datetime) else time


def _filters(tags: Tags | None, q: str | None, before: Time | None) -> dict[str, Any]:
    return {"tag": _tag_texts(tags), "q": q, "before": _rfc_3339(before)}


def _id_of(item: Dataset | Model | str) -> str:
    return item if isinstance(item, str) else item.id


class Client:
    """A connection to one service.

    Args:
        url: By default `DENSIFLOW_URL`, or the local service.
        api_key: By default `DENSIFLOW_API_KEY`.
        timeout: Seconds to wait for one response.
        retries: How often to repeat a request after a lost connection, a 429 or a 503.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float = 300,
        retries: int = 6,
    ) -> None:
        self._transport = Transport(url, api_key, timeout, retries)

    def close(self) -> None:
        self._transport.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_details: object) -> None:
        self.close()

    def _send_table(
        self, path: str, table: Any, name: str | None, tags: Tags | None, reading: dict[str, Any]
    ) -> Dataset:
        params = {"name": name, "tag": _tag_texts(tags), **reading}
        return parse_dataset(
            self._transport.json("POST", path, content=table, params=params, headers=new_key())
        )

    def upload(
        self, table: Any, name: str | None = None, *, tags: Tags | None = None, **reading: Any
    ) -> Dataset:
        """Store a file's path or bytes, an array, a data frame or a dictionary of columns.

        `reading` takes the options of `densiflow.read_table`, such as `decimal` or `missing`.
        """
        content = encode(table)
        name = name or (content.name[:200] if isinstance(content, Path) else None)
        return self._send_table("/v1/datasets", content, name, tags, reading)

    def append(
        self,
        dataset: Dataset | str,
        table: Any,
        name: str | None = None,
        *,
        tags: Tags | None = None,
        **reading: Any,
    ) -> Dataset:
        """A new dataset: that one's rows, which are not sent again, and then the table's."""
        path = f"/v1/datasets/{segment(_id_of(dataset))}/append"
        return self._send_table(path, encode(table), name, tags, reading)

    def submit(self, data: Any, **fields: Any) -> Job:
        """Start a job on a `Dataset`, or on anything that `upload` takes. `fields` are the job's.

        `data` is None for a job that takes no dataset.
        A retry cannot start a second job, because it carries the same idempotency key.
        """
        if not isinstance(data, Dataset | None):
            has_name = isinstance(data, str | os.PathLike)
            data = self.upload(data, None if has_name else fields.get("alias") or name_of(data))
        if data is not None:
            fields = {"dataset_id": data.id, **fields}
        fields["bounds"] = open_ended(fields.get("bounds"))
        return parse_job(self._transport.json("POST", "/v1/jobs", fields, headers=new_key()))

    def job(self, job_id: str) -> Job:
        return parse_job(self._transport.json("GET", f"/v1/jobs/{segment(job_id)}"))

    def wait(
        self, job: Job | str, *, progress: Progress | None = None, timeout: float | None = None
    ) -> Job:
        """The job once it has succeeded. Otherwise `JobError`, or `WaitTimeoutError`."""
        state = job if isinstance(job, Job) else self.job(job)
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            if progress:
                progress(state)
            if state.finished:
                break
            if (left := deadline - time.monotonic()) <= 0:
                raise WaitTimeoutError(f"Job {state.id} is still {state.status}.")
            held = min(left, 0.3 if progress else 30, (self._transport.timeout or math.inf) / 2)
            headers = {"Prefer": f"wait={held:.2f}"}
            state = parse_job(self._transport.json("GET", f"/v1/jobs/{state.id}", headers=headers))
        if state.status != "succeeded":
            raise JobError(state)
        return state

    def fit(
        self, data: Any, method: Method = "auto", *, progress: Progress | None = None, **fields: Any
    ) -> Model:
        """Fit, and wait for the model. `fields` are `types`, `bounds`, `alias` and so on."""
        return self.model(
            str(self.wait(self.submit(data, method=method, **fields), progress=progress).model_id)
        )

    def compare(
        self,
        data: Any,
        methods: Sequence[Method] | None = None,
        *,
        progress: Progress | None = None,
        **fields: Any,
    ) -> Job:
        """The finished job: `result["ranking"]` is the table, and `model_id` the winner."""
        return self.wait(
            self.submit(data, kind="compare", methods=methods, **fields), progress=progress
        )

    def cluster(
        self,
        data: Any,
        clusters: int | None = None,
        *,
        progress: Progress | None = None,
        **fields: Any,
    ) -> Model:
        job = self.submit(data, kind="cluster", clusters=clusters, **fields)
        return self.model(str(self.wait(job, progress=progress).model_id))

    @overload
    def apply(
        self, model: Model | str, question: Literal["drift"], data: Any, **options: Any
    ) -> Drift: ...
    @overload
    def apply(
        self, model: Model | str, question: str, data: Any = None, **options: Any
    ) -> Dataset: ...
    def apply(
        self,
        model: Model | str,
        question: str,
        data: Any = None,
        *,
        progress: Progress | None = None,
        tags: Tags | None = None,
        **options: Any,
    ) -> Dataset | Drift:
        """Have the workers answer `question` for every row, and wait for the dataset of answers.

        `options` are the question's, such as `keep`. "sample" takes a `count`, and no data.
        "drift" gives its answer in place of a dataset.
        """
        name = _id_of(model)
        options["given"] = open_ended(options.get("given"))
        job = self.submit(
            data, kind="apply", model=name, question=question, options=present(options), tags=tags
        )
        result = self.wait(job, progress=progress).result or {}
        return parse_drift(result) if question == "drift" else self.dataset(result["dataset_id"])

    def download(
        self, dataset: Dataset | str, path: str | os.PathLike[str], *, as_written: bool = False
    ) -> Path:
        """Save a dataset: as Parquet or xlsx if the name ends so, and otherwise as CSV. With
        `as_written`, CSV is in its source's dialect, and the others have real dates."""
        target, name = Path(path), _id_of(dataset)
        headers = {"Accept": _MEDIA.get(target.suffix.lower(), "text/csv")}
        route, params = f"/v1/datasets/{segment(name)}/file", {"as_written": as_written or None}
        self._transport.request("GET", route, params=params, headers=headers, save_as=target)
        return target

    def cancel(self, job_id: str) -> Job:
        return parse_job(self._transport.json("POST", f"/v1/jobs/{segment(job_id)}/cancel"))

    def dataset(self, dataset_id: str) -> Dataset:
        return parse_dataset(self._transport.json("GET", f"/v1/datasets/{segment(dataset_id)}"))

    def model(self, name: str) -> Model:
        """By id or alias."""
        return Model(self._transport, self._transport.json("GET", f"/v1/models/{segment(name)}"))

    def import_model(
        self,
        path: str | os.PathLike[str] | bytes,
        alias: str | None = None,
        *,
        tags: Tags | None = None,
    ) -> Model:
        """Store a model file, or its bytes."""
        content = path if isinstance(path, bytes) else Path(path)
        params = {"alias": alias, "tag": _tag_texts(tags)}
        info = self._transport.json(
            "POST", "/v1/models", content=content, params=params, headers=new_key()
        )
        return Model(self._transport, info)

    def datasets(
        self, *, tags: Tags | None = None, q: str | None = None, before: Time | None = None
    ) -> Iterator[Dataset]:
        """Newest first, as are `jobs` and `models`. Each must pass every filter that is given.

        Args:
            q: Part of the dataset's name, or of an alias.
            before: When it was made.
        """
        filters = _filters(tags, q, before)
        return map(parse_dataset, self._transport.items("/v1/datasets", **filters))

    def jobs(
        self,
        status: str | None = None,
        *,
        tags: Tags | None = None,
        q: str | None = None,
        before: Time | None = None,
        dataset_id: str | None = None,
        model_id: str | None = None,
    ) -> Iterator[Job]:
        filters = _filters(tags, q, before) | {"dataset_id": dataset_id, "model_id": model_id}
        return map(parse_job, self._transport.items("/v1/jobs", status=status, **filters))

    def models(
        self,
        *,
        tags: Tags | None = None,
        q: str | None = None,
        before: Time | None = None,
        dataset_id: str | None = None,
    ) -> Iterator[Model]:
        filters = _filters(tags, q, before) | {"dataset_id": dataset_id}
        infos = self._transport.items("/v1/models", **filters)
        return (Model(self._transport, info) for info in infos)

    def _update(
        self,
        path: str,
        tags: Mapping[str, str | None] | None,
        expires_at: Time | EllipsisType | None,
    ) -> Any:
        expiry = {} if expires_at is ... else {"expires_at": _rfc_3339(expires_at)}
        return self._transport.json("PATCH", path, content=to_json({"tags": tags or {}, **expiry}))

    def update_dataset(
        self,
        dataset: Dataset | str,
        *,
        tags: Mapping[str, str | None] | None = None,
        expires_at: Time | EllipsisType | None = ...,
    ) -> Dataset:
        """Merge `tags`, of which None removes one; or set `expires_at`, of which None is never."""
        return parse_dataset(
            self._update(f"/v1/datasets/{segment(_id_of(dataset))}", tags, expires_at)
        )

    def update_model(
        self,
        model: Model | str,
        *,
        tags: Mapping[str, str | None] | None = None,
        expires_at: Time | EllipsisType | None = ...,
    ) -> Model:
        """As `update_dataset`."""
        info = self._update(f"/v1/models/{segment(_id_of(model))}", tags, expires_at)
        return Model(self._transport, info)

    def aliases(self) -> dict[str, str]:
        """Each alias, and its model's id."""
        with understanding():
            return {
                alias["name"]: alias["model_id"] for alias in self._transport.items("/v1/aliases")
            }

    def _alias(
        self,
        method: str,
        path: str,
        fields: dict[str, Any] | None = None,
        if_match: str | None = None,
    ) -> Alias:
        """Its key keeps a retry from moving the alias twice."""
        headers = new_key() | present({"If-Match": if_match})
        content = None if fields is None else to_json(present(fields))
        response = self._transport.request(method, f"/v1/aliases/{path}", content, headers=headers)
        with understanding():
            return parse_alias(response.json(), response.headers["ETag"])

    def alias(self, name: str) -> Alias:
        """With its history."""
        return self._alias("GET", segment(name))

    def set_alias(
        self,
        name: str,
        model_id: str | None = None,
        *,
        protected: bool | None = None,
        if_match: str | None = None,
    ) -> Alias:
        """Point it at a model, or change its guard, or both.

        Args:
            protected: While true, neither it nor its model can be deleted, and no fit moves it.
            if_match: Its `etag`. If it has changed since, that is an `ApiError` of status 412.
        """
        fields = {"model_id": model_id, "protected": protected}
        return self._alias("PUT", segment(name), fields, if_match)

    def rollback(self, name: str, *, if_match: str | None = None) -> Alias:
        """Point it at the model that it named before. Each call goes one step further back."""
        return self._alias("POST", f"{segment(name)}/rollback", if_match=if_match)

    def monitor(self, model: Model | str, every: float | None, **alarm: float) -> None:
        """Count the rows that callers send to a model, in windows of so many seconds; or with None,
        stop. By an alias, it follows that. `alarm` takes `alpha` and `min_size`."""
        path = f"/v1/models/{segment(_id_of(model))}/monitor"
        if every is None:
            self._transport.request("DELETE", path)
        else:
            self._transport.json("PUT", path, {"every": every, **alarm})

    def windows(self, model: Model | str) -> Iterator[Drift]:
        """Those that `monitor` has judged under this name, newest first."""
        return map(parse_drift, self._transport.items(f"/v1/models/{segment(_id_of(model))}/drift"))

    def _delete(self, folder: str, name: str) -> None:
        self._transport.request("DELETE", f"/v1/{folder}/{segment(name)}")

    def delete_dataset(self, dataset_id: str) -> None:
        self._delete("datasets", dataset_id)

    def delete_model(self, name: str) -> None:
        """By id or alias. The model's aliases go with it, and a protected one forbids that."""
        # By id, so that a retry cannot follow an alias to another model.
        with suppress(ApiError), understanding():
            name = self._transport.json("GET", f"/v1/aliases/{segment(name)}")["model_id"]
        self._delete("models", name)

    def delete_alias(self, name: str) -> None:
        self._delete("aliases", name)
