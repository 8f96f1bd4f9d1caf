"""What the client raises."""

from densiflow_client._records import Job


class ClientError(Exception):
    """The root of the client's errors."""


class UnreachableError(ClientError):
    """No answer came from the service, even after retries."""


class ApiError(ClientError):
    """The service refused a request. `type` is stable; `detail` names the cause and the remedy."""

    def __init__(self, status: int, type: str, detail: str) -> None:
        super().__init__(detail)
        self.status, self.type, self.detail = status, type, detail


class JobError(ClientError):
    """A job failed or was canceled."""

    def __init__(self, job: Job) -> None:
        self.job, self.type = job, (job.error or {}).get("type")
        self.detail: str = (job.error or {}).get("detail", "The job was canceled.")
        super().__init__(self.detail)


class ServiceWarning(UserWarning):
    """A warning of the service's, from a call that returns a bare array."""
