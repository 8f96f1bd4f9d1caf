"""`drift`: a table's rows are counted, whole or in windows, and the counts are judged."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from densiflow._answers import Drift
from densiflow._drift.counts import WIDTH, Counts
from densiflow._drift.judging import LEAST_ROWS, Alarm, Detector
from densiflow._errors import Notice, OptionError, QueryError, UnsupportedError, counted, quoted
from densiflow._model import rows
from densiflow._model.parts import ModelParts
from densiflow._model.points import as_query_table, is_number, keys_of
from densiflow._model.unreadable import Unreadable, unreadable_notices, with_unreadable_set_aside
from densiflow._numerics.watching import checkpoint
from densiflow._reading import as_table, is_file
from densiflow._schema import inferred_type
from densiflow._schema.datetime import Datetime
from densiflow._schema.schema import Schema
from densiflow._tables.frames import has_names
from densiflow._tables.table import Table, columns_of
from densiflow._types import Indices, Mask

Period = Literal["day", "week", "month"]

MOST_WINDOWS = 1000
_MOST_BINS = 20_000_000  # of all the windows
_CELLS_AT_ONCE = 500_000
_MONDAY = 4  # days after the first of 1970
_BLANK = ""  # the key of the rows that have no label or date. A label is never empty


class Split(NamedTuple):
    by: str | None = None
    every: Period | None = None


@dataclass(frozen=True, eq=False)
class Tally:
    """Some rows' counts, by window: by its label, or by its first day."""

    windows: dict[str, Counts]
    notices: tuple[Notice, ...] = ()

    def __add__(self, other: "Tally") -> "Tally":
        windows = dict(self.windows)
        for key, counts in other.windows.items():
            windows[key] = windows[key] + counts if key in windows else counts
        told = {(notice.code, notice.columns) for notice in self.notices}
        more = (notice for notice in other.notices if (notice.code, notice.columns) not in told)
        return Tally(windows, (*self.notices, *more))

    def plain(self) -> dict[str, Any]:
        windows = {key: counts.plain() for key, counts in self.windows.items()}
        return {"windows": windows, "notices": list(map(asdict, self.notices))}

    @classmethod
    def from_plain(cls, fields: dict[str, Any]) -> "Tally":
        notices = (Notice(n["code"], n["message"], tuple(n["columns"])) for n in fields["notices"])
        windows = {key: Counts.from_plain(counts) for key, counts in fields["windows"].items()}
        return cls(windows, tuple(notices))


def detector_of(parts: ModelParts) -> Detector:
    if parts.detector is None:
        raise UnsupportedError(
            "This model was stored without a reference for drift, and its dataset is not at hand. "
            "Fit it again."
        )
    return parts.detector


def table_of(schema: Schema, points: Any, unreadable: Unreadable | None) -> Table:
    """It may lack any of the model's columns, and have any others."""
    if is_file(points) or has_names(points):
        points = as_table(points, error=QueryError)
    if keys := keys_of(points):
        table = as_query_table(points, schema.columns, [*schema.types, *keys])
    else:
        table = as_query_table(points, schema.columns, schema.ignored)
    if not set(table.columns) & set(schema.modelled) and len(table):
        raise QueryError(
            f"The rows have none of the model's columns, {quoted(schema.modelled)}. They have "
            f"{quoted(table.columns)}."
        )
    return with_unreadable_set_aside(table, schema.types, unreadable)


def _notices(schema: Schema, table: Table, split: Split) -> Iterator[Notice]:
    yield from unreadable_notices(schema, table)
    if lacking := tuple(name for name in schema.modelled if name not in table.columns):
        message = f"The rows lack {quoted(lacking)}, so that is not judged, nor what depends on it."
        yield Notice("lacking-columns", message, columns=lacking)
    if others := tuple(n for n in table.columns if n not in schema.allowed and n != split.by):
        message = f"The model has no column {quoted(others)}, so that is not judged."
        yield Notice("new-columns", message, columns=others)


def _first_days(schema: Schema, table: Table, by: str, every: Period) -> np.ndarray:
    column, kind = columns_of(table)[by], schema.types.get(by)
    if not isinstance(kind, Datetime):
        if inferred_type(by, column) != "datetime":
            raise QueryError(
                f"`every` needs `by` to be a column of dates, and {quoted([by])} is not."
            )
        kind = Datetime.learn(by, column, [])
    seconds = kind.unreadable_are_blank(by, column, [])
    days = np.floor(seconds / 86_400)
    days = days - (days - _MONDAY) % 7 if every == "week" else days
    dates = np.where(np.isnan(days), np.datetime64("NaT"), np.nan_to_num(days).astype("M8[D]"))
    return dates.astype("M8[M]").astype("M8[D]") if every == "month" else dates


def _windows(schema: Schema, table: Table, split: Split) -> tuple[list[str], Indices]:
    """Their keys, and each row's place among them."""
    by, every = split
    if every not in (None, *get_args(Period)) or (every and by is None):
        raise OptionError('`every` is "day", "week" or "month", and needs a date as `by`.')
    if by is None:
        return [_BLANK], np.zeros(len(table), np.int64)
    if by not in table.columns:
        raise QueryError(f"`by` names {quoted([by])}, but the rows have {quoted(table.columns)}.")
    if every:
        days, places = np.unique(_first_days(schema, table, by, every), return_inverse=True)
        return [_BLANK if np.isnat(day) else str(day) for day in days], places
    if isinstance(schema.types.get(by), Datetime):
        raise QueryError(f'{quoted([by])} holds dates, so give `every`: "day", "week" or "month".')
    labels, codes = columns_of(table)[by].labels()
    return [*labels, _BLANK], np.where(codes < 0, len(labels), codes)


def _require_few(windows: int, schema: Schema) -> None:
    if windows > (most := min(MOST_WINDOWS, _MOST_BINS // (WIDTH * len(schema.modelled))) + 1):
        raise QueryError(f"`by` gives {counted(windows, 'window')}, and the most is {most - 1:,}.")


def tally(
    parts: ModelParts,
    points: Any,
    split: Split,
    unreadable: Unreadable | None,
    first_row: int = 0,
    unsent: Collection[str] = (),
    *,
    counts_blanks: bool = True,
) -> Tally:
    """`unsent` columns are taken as absent; and so are all blanks, unless it `counts_blanks`."""
    schema, detector = parts.schema, detector_of(parts)
    table = table_of(schema, points, unreadable)
    if not len(table):
        return Tally({})
    keys, places = _windows(schema, table, split)
    _require_few(len(keys), schema)
    is_present = np.array([n in table.columns and n not in unsent for n in schema.modelled])
    all_values = np.where(is_present, rows.encoded(schema, table), np.nan)

    total, size = (
        Tally({}, tuple(_notices(schema, table, split))),
        _CELLS_AT_ONCE // len(is_present) + 1,
    )
    for start in range(0, len(table), size):
        checkpoint()
        values = all_values[start : start + size]
        is_sent: Mask = (
            np.broadcast_to(is_present, values.shape) if counts_blanks else ~np.isnan(values)
        )
        present, groups = np.unique(places[start : start + size], return_inverse=True)
        counts = detector.counts(values, is_sent, first_row + start, groups)
        total += Tally({keys[k]: own for k, own in zip(present.tolist(), counts, strict=True)})
    return total


def _placed(window: Drift, key: str, every: Period | None) -> Drift:
    if key == _BLANK or every is None:
        return replace(window, label=key or None)
    start = np.datetime64(key)
    ends = {"day": start + 1, "week": start + 7, "month": start.astype("M8[M]") + 1}
    return replace(window, start=f"{key}T00:00:00", end=f"{ends[every].astype('M8[D]')}T00:00:00")


def require_alarm(alarm: Alarm) -> None:
    for name, value in alarm._asdict().items():
        if not (is_number(value) and 0 <= value <= 1):
            raise OptionError(f"`{name}` must be from 0 to 1, such as 0.01, not {quoted([value])}.")


def judged(parts: ModelParts, tallies: Sequence[Tally], split: Split, alarm: Alarm) -> Drift:
    require_alarm(alarm)
    schema, detector, total = parts.schema, detector_of(parts), sum(tallies, Tally({}))
    _require_few(len(total.windows), schema)
    whole = detector.judged(sum(total.windows.values(), detector.no_counts), alarm)
    few = [Notice("few-rows", f"{whole.verdict}.")] if whole.rows < LEAST_ROWS else []
    whole = replace(whole, warnings=(*total.notices, *few))
    if split.by is None:
        return whole
    chosen_by = schema.modelled.index(split.by) if split.by in schema.modelled else None
    windows = []
    for key in sorted(total.windows):
        checkpoint()
        window = detector.judged(total.windows[key], alarm, chosen_by)
        windows.append(_placed(window, key, split.every))
    return replace(whole, windows=windows)
