"""What a host needs to monitor the rows that its callers send."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from densiflow._drift.judging import Alarm
from densiflow._model import drifting
from densiflow._model.drifting import Split, Tally
from densiflow._model.model import Model, parts_of
from densiflow._questions.drift_fields import DriftFields
from densiflow._questions.question import Question
from densiflow._tables.table import Table


def has_reference(model: Model) -> bool:
    return parts_of(model).detector is not None


def require_reference(model: Model) -> None:
    drifting.detector_of(parts_of(model))


def as_sent_table(model: Model, points: Any) -> Table:
    return drifting.table_of(parts_of(model).schema, points, "unknown")


def traffic_tally(
    model: Model, question: Question, column: str | None, points: Any, first_row: int
) -> Tally:
    """`column` is one that the question asked for, whose cells the caller need not have known."""
    parts, unsent = parts_of(model), [] if column is None else [column]
    if question.traffic == "but the class":
        unsent = [parts.schema.by or "", *parts.summary.targets]
    counts_blanks = question.traffic != "but the blanks"
    tally = drifting.tally(
        parts, points, Split(), "unknown", first_row, unsent, counts_blanks=counts_blanks
    )
    return Tally(tally.windows)


def judged_traffic(
    model: Model, tallies: Sequence[Tally], alpha: float, min_size: float
) -> dict[str, Any]:
    """The `DriftFields`."""
    drift = drifting.judged(parts_of(model), tallies, Split(), Alarm(alpha, min_size))
    return {
        name: value for name, value in asdict(drift).items() if name in DriftFields.model_fields
    }
