"""A dataset as a file, made one row group at a time."""

from collections.abc import Iterator

from densiflow import Notice
from densiflow.hosting import (
    Form,
    Format,
    columns_of,
    guard_notice,
    guard_notices,
    must_stay_text,
    type_in_time,
    write_table,
)
from densiflow_store.datasets import Datasets


def form_of(
    datasets: Datasets, dataset_id: str, file_format: Format, *, as_written: bool
) -> tuple[Form, list[Notice]]:
    """And what a reader of the file should know. Columns are read one at a time."""
    notices: list[Notice] = []
    types, guarded = {}, []
    with datasets.open(dataset_id) as stored:
        as_spelled = set(filter(stored.needs_spelling, stored.columns))
        for about in datasets.get(dataset_id).columns:
            name, is_in_time = about.name, about.inferred in ("datetime", "duration")
            if file_format == "csv" and (about.type == "text" or name in as_spelled):
                guarded += [name] * len(guard_notices(columns_of(stored.read([name]))))
            elif file_format != "csv" and as_written and is_in_time:
                column = columns_of(stored.read([name]))[name]
                if kind := type_in_time(name, column, stored.dialect, notices):
                    types[name] = kind
                    as_spelled |= {name} if must_stay_text(column, kind) else set()
        form = (
            Form(stored.dialect, types, as_spelled) if as_written else Form(as_spelled=as_spelled)
        )
    return form, [guard_notice(guarded)] if guarded else notices


def pieces_of(
    datasets: Datasets, dataset_id: str, file_format: Format, form: Form
) -> Iterator[bytes]:
    with datasets.open(dataset_id) as stored:
        groups = (stored.read(group=group) for group in range(len(stored.group_sizes)))
        yield from write_table(groups, file_format, form)
