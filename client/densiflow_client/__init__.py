"""A typed client for the Densiflow service. It speaks HTTP alone, and does not import the engine.

Only the names listed here are public.
"""

from densiflow_client._client import Client
from densiflow_client._errors import (
    ApiError,
    ClientError,
    JobError,
    ServiceWarning,
    UnreachableError,
)
from densiflow_client._model import Model
from densiflow_client._records import (
    Answer,
    Classification,
    Column,
    Dataset,
    Grid,
    Job,
    Notice,
    Score,
)

__all__ = [
    "Answer",
    "ApiError",
    "Classification",
    "Client",
    "ClientError",
    "Column",
    "Dataset",
    "Grid",
    "Job",
    "JobError",
    "Model",
    "Notice",
    "Score",
    "ServiceWarning",
    "UnreachableError",
]
