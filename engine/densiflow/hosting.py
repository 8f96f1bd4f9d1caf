"""What the store, the workers, the service and the command line need of the engine, and users
do not.

This module is outside the compatibility promise: its names change with the packages that use them.
"""

from densiflow._diagnostics.report_fields import Report
from densiflow._errors import UnreadableCellError, counted, quoted
from densiflow._fitting.jobs import perform, report_from_table
from densiflow._fitting.options import ClusterOptions, CompareOptions, DataOptions, FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._fitting.warm_up import warm_fitting, warm_queries
from densiflow._methods import METHODS
from densiflow._model.points import as_points, as_query_table
from densiflow._numerics.compiling import on_compiling
from densiflow._numerics.threads import thread_count
from densiflow._numerics.watching import Outlook, checkpoint, watched_by
from densiflow._pace import Progress
from densiflow._questions import (
    QUESTIONS,
    answer_part,
    ask,
    inverse_table,
    log_densities,
    point_columns,
    score_in_parts,
    sizes,
    untidy_columns,
    with_kept,
)
from densiflow._questions.options import (
    CellOptions,
    Columns,
    Condition,
    EvalOptions,
    Given,
    ImputeOptions,
    Options,
    OutlierOptions,
    PredictOptions,
    RowOptions,
    SampleOptions,
)
from densiflow._questions.replies import (
    Place,
    Reply,
    Sliced,
    apart_from,
    estimate,
    listed,
    table_reply,
)
from densiflow._reading.json_pieces import parsed_bytes
from densiflow._reading.json_text import MalformedError, loads, require_shallow
from densiflow._reading.npy import npy_array
from densiflow._reading.options import Reading, ReadOptions
from densiflow._reading.read import read_quietly, read_to_repeat
from densiflow._schema import inferred_type
from densiflow._tables.column import Column
from densiflow._tables.frames import from_memory
from densiflow._tables.long import LongTable
from densiflow._tables.packed_objects import PackedObjects
from densiflow._tables.table import columns_of, is_named, numbers_of, take_rows, with_columns
from densiflow._tables.writing import (
    as_array,
    as_cell,
    csv_header,
    csv_rows,
    plain_arrow,
    written_texts,
)
from densiflow._types import Cell

__all__ = [
    "METHODS",
    "QUESTIONS",
    "Cell",
    "CellOptions",
    "ClusterOptions",
    "Column",
    "Columns",
    "CompareOptions",
    "Condition",
    "DataOptions",
    "EvalOptions",
    "FitOptions",
    "Given",
    "ImputeOptions",
    "LongTable",
    "MalformedError",
    "Options",
    "OutlierOptions",
    "Outlook",
    "PackedObjects",
    "Place",
    "PredictOptions",
    "Progress",
    "ReadOptions",
    "Reading",
    "Reply",
    "Report",
    "RowOptions",
    "SampleOptions",
    "Sliced",
    "UnreadableCellError",
    "answer_part",
    "apart_from",
    "as_array",
    "as_cell",
    "as_points",
    "as_query_table",
    "ask",
    "checkpoint",
    "columns_of",
    "counted",
    "csv_header",
    "csv_rows",
    "estimate",
    "from_memory",
    "inferred_type",
    "inverse_table",
    "is_named",
    "listed",
    "loads",
    "log_densities",
    "npy_array",
    "numbers_of",
    "on_compiling",
    "parsed_bytes",
    "perform",
    "plain_arrow",
    "point_columns",
    "prepare",
    "quoted",
    "read_quietly",
    "read_to_repeat",
    "report_from_table",
    "require_shallow",
    "score_in_parts",
    "sizes",
    "table_reply",
    "take_rows",
    "thread_count",
    "untidy_columns",
    "warm_fitting",
    "warm_queries",
    "watched_by",
    "with_columns",
    "with_kept",
    "written_texts",
]
