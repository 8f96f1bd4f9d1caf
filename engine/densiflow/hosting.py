"""What the store, the workers, the service and the command line need of the engine, and users
do not.

This module is outside the compatibility promise: its names change with the packages that use them.
"""

from densiflow._diagnostics.report_fields import Report
from densiflow._errors import UnreadableCellError, counted, quoted
from densiflow._fitting.jobs import perform, report_from_table
from densiflow._fitting.late_reference import with_reference
from densiflow._fitting.options import ClusterOptions, CompareOptions, DataOptions, FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._fitting.warm_up import (
    compiling_ahead,
    warm_fitting,
    warm_laws,
    warm_model,
    warm_queries,
)
from densiflow._methods import METHODS
from densiflow._model.drifting import Tally
from densiflow._numerics.compiling import on_compiling
from densiflow._numerics.threads import thread_count
from densiflow._numerics.watching import Outlook, checkpoint, watched_by
from densiflow._questions import QUESTIONS
from densiflow._questions.costs import Cost, length_of
from densiflow._questions.drift_fields import AlarmOptions, DriftFields
from densiflow._questions.long_tables import TableParts, copy_parts
from densiflow._questions.options import Options, Points
from densiflow._questions.question import Question
from densiflow._questions.replies import Place, Reply, Sliced, apart_from
from densiflow._questions.table_file import TableFile
from densiflow._questions.traffic import (
    as_sent_table,
    has_reference,
    judged_traffic,
    require_reference,
    traffic_tally,
)
from densiflow._reading.json_text import MalformedError, parse_json
from densiflow._reading.options import Reading, ReadOptions
from densiflow._reading.read import read_quietly, read_to_repeat
from densiflow._schema import inferred_personal, inferred_type
from densiflow._schema.groups import Group
from densiflow._tables.column import Column
from densiflow._tables.dialect import PLAIN, Dialect
from densiflow._tables.long import LongTable
from densiflow._tables.table import (
    columns_of,
    dialect_of,
    is_named,
    numbers_of,
    take_rows,
    with_columns,
)
from densiflow._tables.writing import written_texts
from densiflow._writing.delimited import csv_header, csv_rows, guard_notice, guard_notices
from densiflow._writing.files import Format, format_of, text_dialect, with_delimiter, write_table
from densiflow._writing.form import Form, must_stay_text, type_in_time
from densiflow._writing.patching import patched

__all__ = [
    "METHODS",
    "PLAIN",
    "QUESTIONS",
    "AlarmOptions",
    "ClusterOptions",
    "Column",
    "CompareOptions",
    "Cost",
    "DataOptions",
    "Dialect",
    "DriftFields",
    "FitOptions",
    "Form",
    "Format",
    "Group",
    "LongTable",
    "MalformedError",
    "Options",
    "Outlook",
    "Place",
    "Points",
    "Question",
    "ReadOptions",
    "Reading",
    "Reply",
    "Report",
    "Sliced",
    "TableFile",
    "TableParts",
    "Tally",
    "UnreadableCellError",
    "apart_from",
    "as_sent_table",
    "checkpoint",
    "columns_of",
    "compiling_ahead",
    "copy_parts",
    "counted",
    "csv_header",
    "csv_rows",
    "dialect_of",
    "format_of",
    "guard_notice",
    "guard_notices",
    "has_reference",
    "inferred_personal",
    "inferred_type",
    "is_named",
    "judged_traffic",
    "length_of",
    "must_stay_text",
    "numbers_of",
    "on_compiling",
    "parse_json",
    "patched",
    "perform",
    "prepare",
    "quoted",
    "read_quietly",
    "read_to_repeat",
    "report_from_table",
    "require_reference",
    "take_rows",
    "text_dialect",
    "thread_count",
    "traffic_tally",
    "type_in_time",
    "warm_fitting",
    "warm_laws",
    "warm_model",
    "warm_queries",
    "watched_by",
    "with_columns",
    "with_delimiter",
    "with_reference",
    "write_table",
    "written_texts",
]
