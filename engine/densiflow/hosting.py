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
from densiflow._numerics.compiling import on_compiling
from densiflow._numerics.threads import thread_count
from densiflow._numerics.watching import Outlook, checkpoint, watched_by
from densiflow._questions import QUESTIONS
from densiflow._questions.costs import Cost, length_of
from densiflow._questions.options import Options, Points
from densiflow._questions.question import Question
from densiflow._questions.replies import Place, Reply, Sliced, apart_from
from densiflow._questions.table_file import TableFile
from densiflow._reading.json_text import MalformedError, parse_json
from densiflow._reading.options import Reading, ReadOptions
from densiflow._reading.read import read_quietly, read_to_repeat
from densiflow._schema import inferred_type
from densiflow._tables.column import Column
from densiflow._tables.long import LongTable
from densiflow._tables.table import columns_of, is_named, numbers_of, take_rows, with_columns
from densiflow._tables.writing import csv_header, csv_rows, plain_arrow, written_texts

__all__ = [
    "METHODS",
    "QUESTIONS",
    "ClusterOptions",
    "Column",
    "CompareOptions",
    "Cost",
    "DataOptions",
    "FitOptions",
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
    "UnreadableCellError",
    "apart_from",
    "checkpoint",
    "columns_of",
    "counted",
    "csv_header",
    "csv_rows",
    "inferred_type",
    "is_named",
    "length_of",
    "numbers_of",
    "on_compiling",
    "parse_json",
    "perform",
    "plain_arrow",
    "prepare",
    "quoted",
    "read_quietly",
    "read_to_repeat",
    "report_from_table",
    "take_rows",
    "thread_count",
    "warm_fitting",
    "warm_queries",
    "watched_by",
    "with_columns",
    "written_texts",
]
