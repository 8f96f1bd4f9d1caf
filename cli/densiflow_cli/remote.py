"""What the commands do with a running service."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

import typer

from densiflow_cli import output
from densiflow_client import ApiError, Client, ClientError, Job, JobError, UnreachableError
from densiflow_client._transport import Transport, present, segment, to_json

REFUSED, UNREACHABLE, JOB_FAILED, INTERRUPTED = 1, 3, 4, 130

_LISTED = {
    "datasets": ("id", "name", "rows", "columns", "created_at"),
    "jobs": ("id", "kind", "status", "model_id", "created_at"),
    "models": ("id", "method", "columns", "rows", "held_out_log_likelihood", "created_at"),
    "aliases": ("name", "model_id", "updated_at"),
}
_RANKED = (
    "method",
    "held_out_log_likelihood",
    "difference",
    "difference_standard_error",
    "fit_seconds",
)


class Remote(Client):
    @property
    def transport(self) -> Transport:
        return self._transport

    def run(
        self, file: Path, reading: dict[str, Any], fields: dict[str, Any], *, wait: bool
    ) -> None:
        dataset = self.upload(_content(file), **reading)
        output.warn(notice.message for notice in dataset.warnings)
        job = self.submit(dataset, **fields)
        if not wait:
            return self.show(job.id)
        try:
            with output.progress_bar() as update:
                job = self.wait(job, progress=lambda state: update(state.fraction, state.stage))
        except KeyboardInterrupt:
            with suppress(ClientError):
                output.tell(f"Job {job.id} is {self.cancel(job.id).status}.")
            raise typer.Exit(INTERRUPTED) from None
        output.warn(notice.message for notice in job.warnings)
        return self._report(job)

    def _report(self, job: Job) -> None:
        if job.result and job.kind == "compare":
            output.show(asdict(job), job.result["ranking"], _RANKED)
            output.tell(f"The winner is stored as {job.model_id}.")
        else:
            info = self.model(str(job.model_id)).info
            output.show(info, [info | info["score"]], _LISTED["models"][:-1])

    def table(self, model: str, route: str, content: bytes | Path, params: dict[str, Any]) -> None:
        path = f"/v1/models/{segment(model)}/{route}"
        response = self.transport.request(
            "POST", path, content, params=params, headers={"Accept": "text/csv"}
        )
        output.warn(
            notice["message"]
            for notice in json.loads(response.headers.get("Densiflow-Warnings", "[]"))
        )
        sys.stdout.buffer.write(response.content)

    def evaluate(self, model: str, file: Path, params: dict[str, Any]) -> None:
        given = json.dumps(params["given"]) if params["given"] else None
        self.table(model, "eval", _content(file), params | {"given": given})

    def draw(self, model: str, fields: dict[str, Any]) -> None:
        self.table(model, "sample", to_json(present(fields)), {})

    def list_all(self, what: str, status: str | None, limit: int) -> None:
        items = list(islice(self.transport.items(f"/v1/{what}", status=status), limit))
        rows = [
            item | item.get("score", {}) | {"created_at": item.get("created_at", "")[:19]}
            for item in items
        ]
        output.show(items, rows, _LISTED[what])

    def show(self, name: str) -> None:
        output.show(self.transport.json("GET", f"/v1/{_folder(name) or 'models'}/{segment(name)}"))

    def delete(self, name: str) -> None:
        folder = _folder(name) or "aliases"
        if folder == "jobs":
            raise ApiError(405, "about:blank", "A job can be canceled, but not deleted.")
        self._delete(folder, name)
        output.tell(f"Deleted {'the alias ' if folder == 'aliases' else ''}{name}.")


def _folder(name: str) -> str | None:
    prefix, _, rest = name.partition("_")
    return (
        {"ds": "datasets", "job": "jobs", "mdl": "models"}.get(prefix) if len(rest) == 24 else None
    )


def _content(file: Path) -> bytes | Path:
    if str(file) == "-":
        return sys.stdin.buffer.read()
    return file if file.is_file() else file.read_bytes()  # a pipe has no length, and is read once


@contextmanager
def connect(url: str | None) -> Iterator[Remote]:
    """Turns each failure into one line and an exit code."""
    try:
        with Remote(url, retries=3) as remote:
            yield remote
    except UnreachableError as error:
        output.tell(f"error: {error} Start one with `densiflow serve`, or pass --url.")
        raise typer.Exit(UNREACHABLE) from None
    except ClientError as error:
        hint = (
            " The command line reads DENSIFLOW_API_KEY."
            if getattr(error, "status", 0) == 401
            else ""
        )
        output.tell(f"error: {error}{hint}")
        raise typer.Exit(JOB_FAILED if isinstance(error, JobError) else REFUSED) from None
