"""What the store, the workers, the service and the command line need of the engine, and users
do not.

This module is outside the compatibility promise: its names change with the packages that use them.
"""

from densiflow._errors import counted, quoted
from densiflow._fitting.compare import DEFAULT_METHODS
from densiflow._fitting.fit import pose
from densiflow._fitting.warm_up import warm_fitting, warm_queries
from densiflow._methods import METHODS, MethodChoice, parse_method
from densiflow._methods.base import Method
from densiflow._methods.clusters import Clustering
from densiflow._numerics.threads import thread_count
from densiflow._pace import Progress
from densiflow._queries.points import as_points
from densiflow._questions import QUESTIONS, answer_part
from densiflow._reading.json_text import MalformedError, loads, require_shallow
from densiflow._reading.npy import npy_array
from densiflow._reading.options import Reading, ReadOptions
from densiflow._reading.read import read_quietly
from densiflow._tables.column import Column
from densiflow._tables.frames import from_memory
from densiflow._tables.table import columns_of, is_named, numbers_of, take_rows
from densiflow._tables.writing import as_cell, csv_header, csv_rows, plain_arrow

__all__ = [
    "DEFAULT_METHODS",
    "METHODS",
    "QUESTIONS",
    "Clustering",
    "Column",
    "MalformedError",
    "Method",
    "MethodChoice",
    "Progress",
    "ReadOptions",
    "Reading",
    "answer_part",
    "as_cell",
    "as_points",
    "columns_of",
    "counted",
    "csv_header",
    "csv_rows",
    "from_memory",
    "is_named",
    "loads",
    "npy_array",
    "numbers_of",
    "parse_method",
    "plain_arrow",
    "pose",
    "quoted",
    "read_quietly",
    "require_shallow",
    "take_rows",
    "thread_count",
    "warm_fitting",
    "warm_queries",
]
