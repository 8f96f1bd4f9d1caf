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
    Column,
    Place,
    ReadOptions,
    Reply,
    apart_from,
    columns_of,
    compiling_ahead,
    counted,
    csv_header,
    csv_rows,
    format_of,
    guard_notices,
    on_compiling,
    quoted,
    read_to_repeat,
    take_rows,
    warm_laws,
)
from densiflow_cli import output
from densiflow_cli.commands.flags import connect
from densiflow_cli.source import content_of
from densiflow_cli.tables.drift_lines import print_drift
from densiflow_cli.tables.records import beside_rows, with_rows_replaced
from densiflow_cli.tables.saving import save_answer

if TYPE_CHECKING:
    from densiflow_cli.remote import Remote

_COMPILING = "Compiling the numerical code for this machine. It is kept, so later runs are quick."
_DAY = 86_400  # seconds


def _checked(kind: type[BaseModel], fields: dict[str, Any], prefix: str = "") -> Any:
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        reason = "there is no such option" if first["type"] == "extra_forbidden" else first["msg"]
        raise OptionError(f"--{prefix}{first['loc'][0]}: {reason}.") from None


def _worded_score(column: str, kind: str, error: float, blind_error: float) -> str:
    start = f"In rows that the fit did not see, {quoted([column])} is"
    if kind == "category":
        return (
            f"{start} right {1 - error:.1%} of the time. The commonest label would be right "
            f"{1 - blind_error:.1%}."
        )
    unit, size = (" days", _DAY) if kind == "datetime" else ("", 1)
    return (
        f"{start} off by {error / size:.4g}{unit} on average. The median would be off by "
        f"{blind_error / size:.4g}."
    )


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
        if (report := self.model.report())["grade"] != "good" or report["rare_labels"]:
            output.warn([f"The model's check of itself says: {report['verdict']}"])

    def _fitted(self, rows: Table, fields: dict[str, Any]) -> Any:
        with output.progress_bar() as update:
            return densiflow.fit(rows, progress=update, **fields)

    def load(self, name: str) -> None:
        self.model = densiflow.load(content_of(Path(name)))

    def ask(self, question: str, fields: dict[str, Any], *, fitted: bool = False) -> bytes:
        answers, messages = self._answers(question, fields, self._table, fitted=fitted)
        output.warn(messages)
        return answers

    def _answers(
        self, question: str, fields: dict[str, Any], rows: Table, *, fitted: bool
    ) -> tuple[bytes, list[str]]:
        """As CSV, and their warnings."""
        options = _checked(QUESTIONS[question].options, fields)
        reply = QUESTIONS[question].ask(self.model, options, rows, Place(fitted=fitted))
        assert reply.table
        names, columns = zip(*reply.table(), strict=True)
        notices = [*guard_notices(dict(zip(names, columns, strict=True))), *reply.warnings]
        return csv_header(names) + csv_rows(columns), [notice.message for notice in notices]

    def held_out(self, fields: dict[str, Any]) -> bytes:
        """Predictions for the fitted file, in which no row's own answer has a say."""
        column = fields["column"]
        if score := self.model.details.get("targets", {}).get(column):
            output.tell(_worded_score(column, self.model.types[column]["type"], **score))
        if self.model.rows == len(self._table) or not self.model.types:
            return self.ask("predict", fields, fitted=bool(self.model.types))
        teaching = self._teaching_rows([column])
        held_out, _ = self._answers("predict", fields, teaching, fitted=True)
        has_answer = ~columns_of(self._table)[column].blanks
        return with_rows_replaced(self.ask("predict", fields), has_answer, held_out)

    def _local_model(self) -> densiflow.Model:
        model: densiflow.Model = self.model
        return model

    def deliver(self, question: str, fields: dict[str, Any], target: Path | None) -> None:
        """A table, to standard output or as written to a file."""
        if target is None:
            output.write([self.ask(question, fields)])
        else:
            self._save(question, fields, self._local_model(), target)

    def _save(
        self, question: str, fields: dict[str, Any], model: densiflow.Model, target: Path
    ) -> Reply:
        options = _checked(QUESTIONS[question].options, fields | {"as_written": True})
        reply = QUESTIONS[question].ask(model, options, self._table)
        sent = self._table if QUESTIONS[question].repeats_rows else None
        notices = save_answer(reply, target, self._file, self._content, sent)
        output.warn(notice.message for notice in (*reply.warnings, *notices))
        return reply

    def check(self, fields: dict[str, Any], keep: list[str] | None, fix: Path | None) -> int:
        """Prints the findings, and returns their number."""
        model, shown = self._local_model(), self._shown(keep)
        reply = QUESTIONS["check"].ask(
            model, _checked(QUESTIONS["check"].options, fields), self._table
        )
        assert reply.table
        assert reply.rows is not None
        _, *answers = reply.table()
        names = apart_from(["row", *dict(answers)], list(shown))
        beside = zip(names, (column.take(reply.rows) for column in shown.values()), strict=True)
        columns = {
            "row": Column.of_numbers(reply.rows.astype(float) + 1),
            **dict(beside),
            **dict(answers),
        }
        output.warn(notice.message for notice in guard_notices(columns))
        output.write([csv_header(columns) + csv_rows(columns.values())])
        output.tell(f"{reply.fields()['verdict']}.")
        if fix is not None:
            changes = self._save("repair", fields, model, fix).fields()["changes"]
            output.tell(f"Mended {counted(len(changes), 'cell')} in {fix}.")
        return len(reply.rows)

    def drift(self, later: Path, fields: dict[str, Any]) -> bool:
        """Prints the answer, and returns whether anything has drifted."""
        answer = self._drift(content_of(later), fields)
        print_drift(answer)
        return any(own["drifted"] for own in (answer, *answer.get("windows", ())))

    def _drift(self, content: bytes | Path, fields: dict[str, Any]) -> dict[str, Any]:
        table = densiflow.read_table(content, **self._reading)
        reply = QUESTIONS["drift"].ask(
            self.model, _checked(QUESTIONS["drift"].options, fields), table
        )
        output.warn(notice.message for notice in (*table.warnings, *reply.warnings))
        return reply.fields()

    def _shown(self, keep: list[str] | None, also: Sequence[str] = ()) -> dict[str, Column]:
        """`keep` is by default the model's ids. It and `also` are shown if the file has them."""
        self._require(keep or [], "keep")
        ids = [name for name, kind in (self.model.types or {}).items() if kind["type"] == "id"]
        columns = columns_of(self._table)
        return {name: columns[name] for name in (*(keep or ids), *also) if name in columns}

    def print_beside_rows(
        self,
        answers: bytes,
        keep: list[str] | None,
        *,
        also: Sequence[str] = (),
        order_by: str | None = None,
        top: int | None = None,
    ) -> None:
        output.write(beside_rows(answers, self._shown(keep, also), order_by, top))


class ServedWorkbench(Workbench):
    """The work is done by a service, which keeps the dataset and the model."""

    def __init__(self, file: Path | None, reading: dict[str, Any], remote: "Remote") -> None:
        super().__init__(file, reading)
        self._remote = remote

    def _as_sent(self, rows: Table) -> tuple[Any, dict[str, Any]]:
        """The file and how to read it, unless these are only some of its rows."""
        return (self._content, self._reading) if rows is self._table else (rows, {})

    def _fitted(self, rows: Table, fields: dict[str, Any]) -> Any:
        remote, name = self._remote, self._file.name[:200] if self._file else None
        content, reading = self._as_sent(rows)
        job = remote.finish(remote.submit(remote.store(content, reading, name), **fields))
        output.tell(f"The model is stored as {job.model_id}.")
        return remote.model(str(job.model_id))

    def load(self, name: str) -> None:
        self.model = self._remote.model(name)

    def _drift(self, content: bytes | Path, fields: dict[str, Any]) -> dict[str, Any]:
        answer: dict[str, Any] = self.model.ask("drift", content, **fields, **self._reading)
        output.warn(notice["message"] for notice in answer["warnings"])
        return answer

    def _local_model(self) -> densiflow.Model:
        """A file is written here, where its source is."""
        return densiflow.load(self.model.to_bytes())

    def _answers(
        self, question: str, fields: dict[str, Any], rows: Table, *, fitted: bool
    ) -> tuple[bytes, list[str]]:
        if question == "sample":
            return self._remote.answers(self.model, question, None, fields)
        content, reading = self._as_sent(rows)
        fields = fields | reading | {"fitted": fitted or None}
        return self._remote.answers(self.model, question, content, fields)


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
    target: Path | None,
) -> Iterator[Workbench]:
    """Turns each failure into one line and an exit code."""
    served = url is not None if model is None else not _is_a_file(model)
    if url is not None and not served:
        raise typer.BadParameter("A model file needs no --url. `densiflow import` stores one.")
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore", category=DensiflowWarning))
        stack.enter_context(on_compiling(lambda: output.tell(_COMPILING)))
        stack.enter_context(compiling_ahead(warm_laws))
        try:
            if target:
                format_of(target, file)  # before any work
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
