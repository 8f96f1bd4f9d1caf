"""Failures that are about the store or a limit, and not about the data."""

from densiflow import DensiflowError


class NotFoundError(DensiflowError):
    code = "not-found"


class ConflictError(DensiflowError):
    code = "conflict"


class StaleError(DensiflowError):
    code = "precondition-failed"


class KeyReusedError(DensiflowError):
    code = "idempotency-key-reused"


class DamagedError(DensiflowError):
    code = "damaged-object"


class LimitError(DensiflowError):
    code = "limit-exceeded"

    def __init__(self, what: str, limit: float, setting: str) -> None:
        super().__init__(
            f"{what} is over the limit of {limit:,}. Send less, or raise "
            f"DENSIFLOW_{setting.upper()}."
        )


class HeavyQueryError(DensiflowError):
    code = "limit-exceeded"

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"{cause} Ask for less at a time, submit an `apply` job for a whole table, or raise "
            "DENSIFLOW_MAX_QUERY_SECONDS."
        )


class QueueFullError(DensiflowError):
    code = "queue-full"


class UnavailableError(DensiflowError):
    code = "unavailable"


class RefusedError(UnavailableError):
    """The store answers, and will not do it until somebody changes its permissions."""


class StorageFullError(DensiflowError):
    code = "storage-full"


class SettingsError(DensiflowError):
    code = "invalid-settings"
