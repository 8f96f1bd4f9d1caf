"""What the commands do with a running service."""

import csv
import io
import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

import typer

from densiflow_cli import output
from densiflow_cli.output import INTERRUPTED, JOB_FAILED, REFUSED, UNREACHABLE
from densiflow_cli.source import content_of
from densiflow_client import (
    ApiError,
    Client,
    ClientError,
    Dataset,
    Job,
    JobError,
    Model,
    UnreachableError,
)
from densiflow_client._tables import encode, to_json
from densiflow_client._transport import Transport, present, segment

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

    def store(self, content: Any, reading: dict[str, Any], name: str | None = None) -> Dataset:
        options: dict[str, Any] = {"name": name} | reading
        dataset = self.upload(content, **options)
        output.warn(notice.message for notice in dataset.warnings)
        return dataset

    def dataset_of(self, table: str, reading: dict[str, Any]) -> Dataset:
        if _folder(table) == "datasets":
            return self.dataset(table)
        if table != "-" and not Path(table).exists():
            raise typer.BadParameter(f"{table!r} is neither a file nor a dataset's id.")
        return self.store(content_of(Path(table)), reading)

    def finish(self, job: Job) -> Job:
        """Wait for it. Ctrl-C cancels it."""
        try:
            with output.progress_bar() as update:
                job = self.wait(job, progress=lambda state: update(state.fraction, state.stage))
        except KeyboardInterrupt:
            with suppress(ClientError):
                output.tell(f"Job {job.id} is {self.cancel(job.id).status}.")
            raise typer.Exit(INTERRUPTED) from None
        output.warn(notice.message for notice in job.warnings)
        return job

    def run(
        self, file: Path, reading: dict[str, Any], fields: dict[str, Any], *, wait: bool
    ) -> None:
        job = self.submit(self.store(content_of(file), reading), **fields)
        if not wait:
            self.show(job.id)
        elif (job := self.finish(job)).result and job.kind == "compare":
            output.show(asdict(job), job.result["ranking"], _RANKED)
            output.tell(f"The winner is stored as {job.model_id}.")
        else:
            _show_model(self.model(str(job.model_id)).info)

    def answers(
        self, model: Model, route: str, content: Any, fields: dict[str, Any]
    ) -> tuple[bytes, list[str]]:
        """As CSV, if the answer has rows; and the warnings. With a table or a file's content as
        the body, the fields go in the URL."""
        if content is None:
            content, fields = to_json(present(fields)), {}
        else:
            content = encode(content)  # which joins a folder's parts
        fields = {n: json.dumps(v) if isinstance(v, dict) else v for n, v in fields.items()}
        path, headers = f"/v1/models/{model.id}/{segment(route)}", {"Accept": "text/csv"}
        response = self.transport.request("POST", path, content, params=fields, headers=headers)
        notices = json.loads(response.headers.get("Densiflow-Warnings", "[]"))
        return response.content.removesuffix(b"\n") + b"\n", [n["message"] for n in notices]

    def print_answers(
        self, model: Model, route: str, file: Path | None, fields: dict[str, Any]
    ) -> None:
        answers, messages = self.answers(model, route, file and content_of(file), fields)
        output.warn(messages)
        output.write([answers])

    def print_quantiles(
        self, model: Model, column: str, levels: list[float], given: dict[str, Any] | None
    ) -> None:
        answer, text = model.quantile(column, levels, given=given), io.StringIO()
        output.warn(notice.message for notice in answer.warnings)
        rows = zip(levels, answer.values.tolist(), answer.standard_error.tolist(), strict=True)
        header = ("probability", "value", "standard_error")
        csv.writer(text, lineterminator="\n").writerows([header, *rows])
        output.write([text.getvalue().encode()])

    def save_answers(
        self,
        model: Model,
        question: str,
        dataset: Dataset | None,
        options: dict[str, Any],
        file: Path | None,
    ) -> None:
        job = self.submit(
            dataset, kind="apply", model=model.id, question=question, options=present(options)
        )
        if (answers := (self.finish(job).result or {}).get("dataset_id")) is None:
            self.show(job.id)  # its `result` is the answer
            return
        output.tell(f"The answers are stored as {answers}.")
        self.export(answers, file or Path("-"))

    def export(self, name: str, file: Path) -> None:
        if _folder(name) == "datasets":
            if str(file) != "-":
                self.download(name, file)
                return
            with (
                tempfile.TemporaryDirectory(prefix="densiflow-") as folder,
                self.download(name, Path(folder, "table.csv")).open("rb") as lines,
            ):
                output.write(lines)
        elif str(file) != "-":
            self.model(name).save(file)
        elif sys.stdout.isatty():
            raise typer.BadParameter("A model file is not text. Name a file, or redirect it.")
        else:
            output.write([self.model(name).to_bytes()])

    def take_model(self, file: Path, alias: str | None) -> None:
        _show_model(self.import_model(content_of(file), alias).info)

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


def _show_model(info: dict[str, Any]) -> None:
    output.show(info, [info | info["score"]], _LISTED["models"][:-1])


@contextmanager
def connect(url: str | None) -> Iterator[Remote]:
    """Turns each failure into one line and an exit code."""
    try:
        with Remote(url, retries=3) as remote:
            yield remote
    except UnreachableError as error:
        is_running = isinstance(error, TimeoutError)
        hint = "" if is_running else " Start one with `densiflow serve`, or pass --url."
        output.tell(f"error: {error}{hint}")
        raise typer.Exit(UNREACHABLE) from None
    except ClientError as error:
        hint = (
            " The command line reads DENSIFLOW_API_KEY."
            if getattr(error, "status", 0) == 401
            else ""
        )
        output.tell(f"error: {error}{hint}")
        raise typer.Exit(JOB_FAILED if isinstance(error, JobError) else REFUSED) from None
