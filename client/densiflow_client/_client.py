"""Datasets, jobs and aliases."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from densiflow_client._errors import ApiError, JobError, WaitTimeoutError, understanding
from densiflow_client._model import Model
from densiflow_client._records import Dataset, Job, parse_dataset, parse_job
from densiflow_client._tables import encode, name_of, open_ended
from densiflow_client._transport import Transport, new_key, present, segment

Progress = Callable[[Job], None]
Method = str | Mapping[str, Any]

_PARQUET = "application/vnd.apache.parquet"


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

    def upload(self, table: Any, name: str | None = None, **reading: Any) -> Dataset:
        """Store a file's path or bytes, an array, a data frame or a dictionary of columns.

        `reading` takes the options of `densiflow.read_table`, such as `decimal` or `missing`.
        """
        content = encode(table)
        params = {
            "name": name or (content.name[:200] if isinstance(content, Path) else None),
            **reading,
        }
        return parse_dataset(
            self._transport.json(
                "POST", "/v1/datasets", content=content, params=params, headers=new_key()
            )
        )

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

    def apply(
        self,
        model: Model | str,
        question: str,
        data: Any = None,
        *,
        progress: Progress | None = None,
        **options: Any,
    ) -> Dataset:
        """Have the workers answer `question` for every row, and wait for the dataset of answers.

        `options` are the question's, such as `keep`. "sample" takes a `count`, and no data.
        """
        name = model if isinstance(model, str) else model.id
        options["given"] = open_ended(options.get("given"))
        job = self.submit(
            data, kind="apply", model=name, question=question, options=present(options)
        )
        return self.dataset((self.wait(job, progress=progress).result or {})["dataset_id"])

    def download(self, dataset: Dataset | str, path: str | os.PathLike[str]) -> Path:
        """Save a dataset: as Parquet if the name ends in `.parquet`, and otherwise as CSV."""
        target, name = Path(path), dataset if isinstance(dataset, str) else dataset.id
        accept = _PARQUET if target.suffix.lower() == ".parquet" else "text/csv"
        route = f"/v1/datasets/{segment(name)}/file"
        self._transport.request("GET", route, headers={"Accept": accept}, save_as=target)
        return target

    def cancel(self, job_id: str) -> Job:
        return parse_job(self._transport.json("POST", f"/v1/jobs/{segment(job_id)}/cancel"))

    def dataset(self, dataset_id: str) -> Dataset:
        return parse_dataset(self._transport.json("GET", f"/v1/datasets/{segment(dataset_id)}"))

    def model(self, name: str) -> Model:
        """By id or alias."""
        return Model(self._transport, self._transport.json("GET", f"/v1/models/{segment(name)}"))

    def import_model(self, path: str | os.PathLike[str] | bytes, alias: str | None = None) -> Model:
        """Store a model file, or its bytes."""
        content = path if isinstance(path, bytes) else Path(path)
        info = self._transport.json(
            "POST", "/v1/models", content=content, params={"alias": alias}, headers=new_key()
        )
        return Model(self._transport, info)

    def datasets(self) -> Iterator[Dataset]:
        """Newest first, as are `jobs` and `models`."""
        return map(parse_dataset, self._transport.items("/v1/datasets"))

    def jobs(self, status: str | None = None) -> Iterator[Job]:
        return map(parse_job, self._transport.items("/v1/jobs", status=status))

    def models(self) -> Iterator[Model]:
        return (Model(self._transport, info) for info in self._transport.items("/v1/models"))

    def aliases(self) -> dict[str, str]:
        """Each alias, and its model's id."""
        with understanding():
            return {
                alias["name"]: alias["model_id"] for alias in self._transport.items("/v1/aliases")
            }

    def set_alias(self, name: str, model_id: str) -> None:
        self._transport.json("PUT", f"/v1/aliases/{segment(name)}", {"model_id": model_id})

    def _delete(self, folder: str, name: str) -> None:
        self._transport.request("DELETE", f"/v1/{folder}/{segment(name)}")

    def delete_dataset(self, dataset_id: str) -> None:
        self._delete("datasets", dataset_id)

    def delete_model(self, name: str) -> None:
        """By id or alias. The model's aliases go with it."""
        # By id, so that a retry cannot follow an alias to another model.
        with suppress(ApiError), understanding():
            name = self._transport.json("GET", f"/v1/aliases/{segment(name)}")["model_id"]
        self._delete("models", name)

    def delete_alias(self, name: str) -> None:
        self._delete("aliases", name)
