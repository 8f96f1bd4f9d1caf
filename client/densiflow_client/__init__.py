"""A typed client for the Densiflow service. It speaks HTTP alone, and does not import the engine.

Only the names listed here are public.
"""

from densiflow_client._client import Client
from densiflow_client._errors import (
    ApiError,
    ClientError,
    InputError,
    JobError,
    ServiceWarning,
    UnreachableError,
    WaitTimeoutError,
)
from densiflow_client._model import Model
from densiflow_client._records import (
    Alias,
    Answer,
    Check,
    Classification,
    Column,
    Dataset,
    DensitySummary,
    Drift,
    DriftHistogram,
    DriftingColumn,
    Finding,
    Grid,
    Job,
    Mode,
    Notice,
    Outliers,
    Prediction,
    Reason,
    Repair,
    Score,
    Visit,
)
from densiflow_client._view import View

__all__ = [
    "Alias",
    "Answer",
    "ApiError",
    "Check",
    "Classification",
    "Client",
    "ClientError",
    "Column",
    "Dataset",
    "DensitySummary",
    "Drift",
    "DriftHistogram",
    "DriftingColumn",
    "Finding",
    "Grid",
    "InputError",
    "Job",
    "JobError",
    "Mode",
    "Model",
    "Notice",
    "Outliers",
    "Prediction",
    "Reason",
    "Repair",
    "Score",
    "ServiceWarning",
    "UnreachableError",
    "View",
    "Visit",
    "WaitTimeoutError",
]
