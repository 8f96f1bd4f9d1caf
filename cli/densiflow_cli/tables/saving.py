"""`--output`: an answer as a file that is written like its source."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from densiflow import Notice, Table
from densiflow.hosting import (
    Column,
    Reply,
    columns_of,
    format_of,
    guard_notices,
    patched,
    text_dialect,
    with_delimiter,
    write_table,
    written_texts,
)


def _replace(target: Path, content: bytes) -> None:
    """At once, since it may be the source itself."""
    spare = target.with_name(f".{target.name}.partial")
    try:
        spare.write_bytes(content)
        if target.exists():
            spare.chmod(target.stat().st_mode)
        spare.replace(target)
    finally:
        spare.unlink(missing_ok=True)


def _changed(before: Column, after: Column) -> np.ndarray:
    is_same = pc.equal(written_texts(before), written_texts(after))
    return np.asarray(~after.empties & ~pc.fill_null(is_same, False).to_numpy())


def save_answer(
    reply: Reply, target: Path, file: Path | None, content: bytes | Path | None, sent: Table | None
) -> list[Notice]:
    """`content` is that of `file`. `sent` is its table, if the answer is that with changes."""
    assert reply.table
    table, form, file_format = Table(dict(reply.table())), reply.form, format_of(target, file)
    is_like_source = file is not None and file.suffix.lower() == target.suffix.lower()
    if file_format == "csv" and form.dialect.delimiter == "\t" and not is_like_source:
        form = replace(form, dialect=with_delimiter(form.dialect, ","))
    if target.suffix.lower() == ".jsonl":
        form = replace(form, dialect=form.dialect.model_copy(update={"json_layout": "lines"}))
    is_text = file_format in ("csv", "tsv")
    if is_text and sent is not None and content is not None and form.is_own("csv"):
        source = content if isinstance(content, bytes) else content.read_bytes()
        changed = {n: _changed(c, columns_of(table)[n]) for n, c in columns_of(sent).items()}
        is_own = text_dialect(form.dialect, file_format) is reply.form.dialect
        if is_own and (found := patched(source, form.dialect, sent, table, changed)):
            _replace(target, found[0])
            return found[1]
    _replace(target, b"".join(write_table([table], file_format, form)))
    return guard_notices(columns_of(table)) if is_text else []
