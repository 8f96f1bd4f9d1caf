"""Density estimation by composing simple maps that carry the data to a Gaussian.

Only the names listed here, and `densiflow.sklearn`, are public.
"""

from densiflow._answers import (
    Answer,
    Check,
    Classification,
    DensitySummary,
    Drift,
    DriftHistogram,
    DriftingColumn,
    Finding,
    Grid,
    Mode,
    Outliers,
    Prediction,
    Reason,
    Repair,
    Score,
)
from densiflow._classical.diffusion import Diffusion, diffuse
from densiflow._classical.ecdf import Ecdf, ecdf
from densiflow._errors import (
    DataError,
    DataWarning,
    DensiflowError,
    DensiflowWarning,
    ModelFileError,
    Notice,
    OptionError,
    QueryError,
    UnsupportedError,
)
from densiflow._fitting.cluster import cluster
from densiflow._fitting.compare import Comparison, Ranked, compare
from densiflow._fitting.fit import fit
from densiflow._model.model import Model, load
from densiflow._model.view import View
from densiflow._reading.read import read_table
from densiflow._tables.table import Table

__all__ = [
    "Answer",
    "Check",
    "Classification",
    "Comparison",
    "DataError",
    "DataWarning",
    "DensiflowError",
    "DensiflowWarning",
    "DensitySummary",
    "Diffusion",
    "Drift",
    "DriftHistogram",
    "DriftingColumn",
    "Ecdf",
    "Finding",
    "Grid",
    "Mode",
    "Model",
    "ModelFileError",
    "Notice",
    "OptionError",
    "Outliers",
    "Prediction",
    "QueryError",
    "Ranked",
    "Reason",
    "Repair",
    "Score",
    "Table",
    "UnsupportedError",
    "View",
    "cluster",
    "compare",
    "diffuse",
    "ecdf",
    "fit",
    "load",
    "read_table",
]
