"""A file and a model, in this process or in a service. Both give the same CSV."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import typer
from pydantic import BaseModel, ValidationError

import densiflow
from densiflow import DataError, DensiflowError, DensiflowWarning, OptionError, QueryError, Table
from densiflow.hosting import (
    QUESTIONS,
    Place,
    ReadOptions,
    columns_of,
    csv_header,
    csv_rows,
    on_compiling,
    quoted,
    read_to_repeat,
    take_rows,
)
from densiflow_cli import output
from densiflow_cli.commands.flags import connect
from densiflow_cli.source import content_of
from densiflow_cli.tables.records import beside_rows

if TYPE_CHECKING:
    from densiflow_cli.remote import Remote

_COMPILING = "Compiling the numerical code for this machine. It is kept, so later runs are quick."


def _checked(kind: type[BaseModel], fields: dict[str, Any], prefix: str = "") -> Any:
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        reason = "there is no such option" if first["type"] == "extra_forbidden" else first["msg"]
        raise OptionError(f"--{prefix}{first['loc'][0]}: {reason}.") from None


class Workbench:
    """The work is done in this process."""

    model: Any

    def __init__(self, file: Path | None, reading: dict[str, Any]) -> None:
        self._file, self._reading = file, reading
        self._content, self._table = file and content_of(file), Table({})
        if self._content is not None:
            self._table = read_to_repeat(self._content, _checked(ReadOptions, reading, "read "))
            output.warn(notice.message for notice in self._table.warnings)

    @property
    def rows(self) -> int:
        return len(self._table) if self._file else int(self.model.rows)

    def _require(self, names: list[str], purpose: str) -> None:
        if unknown := [name for name in names if name not in self._table.columns]:
            raise QueryError(
                f"There is no column {quoted(unknown)} to {purpose}. There are "
                f"{quoted(self._table.columns)}."
            )

    def _teaching_rows(self, targets: list[str]) -> Table:
        """Those that have the target, if there is one."""
        self._require(targets, "learn to predict")
        if not targets or not (blank := columns_of(self._table)[targets[0]].blanks).any():
            return self._table
        if blank.all():
            raise DataError(f"Column {quoted(targets)} is blank in every row. Pass --model.")
        return take_rows(self._table, np.flatnonzero(~blank))

    def fit(self, fields: dict[str, Any]) -> None:
        self.model = self._fitted(self._teaching_rows(fields["method"].get("target", [])), fields)
        output.warn(notice.message for notice in self.model.warnings)
        if (report := self.model.report())["grade"] != "good":
            output.warn([f"The model's check of itself says: {report['verdict']}"])

    def _fitted(self, rows: Table, fields: dict[str, Any]) -> Any:
        with output.progress_bar() as update:
            return densiflow.fit(rows, progress=update, **fields)

    def load(self, name: str) -> None:
        self.model = densiflow.load(content_of(Path(name)))

    def ask(self, question: str, fields: dict[str, Any], *, fitted: bool = False) -> bytes:
        options = _checked(QUESTIONS[question].options, fields)
        reply = QUESTIONS[question].ask(self.model, options, self._table, Place(fitted=fitted))
        output.warn(notice.message for notice in reply.warnings)
        assert reply.table
        names, columns = zip(*reply.table(), strict=True)
        return csv_header(names) + csv_rows(columns)

    def print(self, answers: bytes) -> None:
        output.write([answers])

    def print_beside_rows(
        self,
        answers: bytes,
        keep: list[str] | None,
        *,
        also: Sequence[str] = (),
        order_by: str | None = None,
        top: int | None = None,
    ) -> None:
        """`keep` is by default the model's ids. It and `also` are shown if the file has them."""
        self._require(keep or [], "keep")
        ids = [name for name, kind in (self.model.types or {}).items() if kind["type"] == "id"]
        columns = columns_of(self._table)
        shown = {name: columns[name] for name in (*(keep or ids), *also) if name in columns}
        output.write(beside_rows(answers, shown, order_by, top))


class ServedWorkbench(Workbench):
    """The work is done by a service, which keeps the dataset and the model."""

    def __init__(self, file: Path | None, reading: dict[str, Any], remote: "Remote") -> None:
        super().__init__(file, reading)
        self._remote = remote

    def _fitted(self, rows: Table, fields: dict[str, Any]) -> Any:
        remote, name = self._remote, self._file.name[:200] if self._file else None
        content, reading = (self._content, self._reading) if rows is self._table else (rows, {})
        job = remote.finish(remote.submit(remote.store(content, reading, name), **fields))
        output.tell(f"The model is stored as {job.model_id}.")
        return remote.model(str(job.model_id))

    def load(self, name: str) -> None:
        self.model = self._remote.model(name)

    def ask(self, question: str, fields: dict[str, Any], *, fitted: bool = False) -> bytes:
        if question == "sample":
            return self._remote.answers(self.model, question, None, fields)
        fields = fields | self._reading | {"fitted": fitted or None}
        return self._remote.answers(self.model, question, self._content, fields)


def _is_a_file(model: str) -> bool:
    """If not, it is a name in a service."""
    if (path := Path(model)).exists() and not path.is_dir():
        return True
    if path.name != model or path.suffix == ".safetensors":
        raise typer.BadParameter(f"The model file {model!r} does not exist.")
    return False


@contextmanager
def open_workbench(
    file: Path | None,
    reading: dict[str, Any],
    model: str | None,
    fit: dict[str, Any],
    url: str | None,
    save: Path | None,
) -> Iterator[Workbench]:
    """Turns each failure into one line and an exit code."""
    served = url is not None if model is None else not _is_a_file(model)
    if url is not None and not served:
        raise typer.BadParameter("A model file needs no --url. `densiflow import` stores one.")
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore", category=DensiflowWarning))
        stack.enter_context(on_compiling(lambda: output.tell(_COMPILING)))
        try:
            bench = (
                ServedWorkbench(file, reading, stack.enter_context(connect(url)))
                if served
                else Workbench(file, reading)
            )
            if model is None:
                bench.fit(fit)
            else:
                bench.load(model)
            if save:
                bench.model.save(save)
            yield bench
        except BrokenPipeError:  # as from `| head`, which Typer ends quietly
            raise
        except (DensiflowError, OSError) as error:
            output.tell(f"error: {error}")
            raise typer.Exit(output.REFUSED) from None
