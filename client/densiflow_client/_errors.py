"""What the client raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from densiflow_client._records import Job


class ClientError(Exception):
    """The root of the client's errors."""


class UnreachableError(ClientError):
    """No answer came from the service, even after retries."""


class NoAnswerInTimeError(UnreachableError, TimeoutError):
    """The service took the request, and was still silent at the client's `timeout`."""


class ApiError(ClientError):
    """The service refused a request. `type` is stable; `detail` names the cause and the remedy."""

    def __init__(self, status: int, type: str, detail: str) -> None:
        super().__init__(detail)
        self.status, self.type, self.detail = status, type, detail


class JobError(ClientError):
    """A job failed or was canceled."""

    def __init__(self, job: "Job") -> None:
        self.job, self.type = job, (job.error or {}).get("type")
        self.detail: str = (job.error or {}).get("detail", "The job was canceled.")
        super().__init__(self.detail)


class WaitTimeoutError(ClientError, TimeoutError):
    """A job had not finished in the time allowed. It goes on."""


class InputError(ClientError):
    """An argument cannot be sent, or a file cannot be read or written.

    It is also the built-in error that it stands for, such as `FileNotFoundError`.
    """


class ServiceWarning(UserWarning):
    """A warning of the service's, from a call that returns a bare array."""


def _input_error(built_in: type[Exception]) -> type[Exception]:
    return type("InputError", (InputError, built_in), {"__module__": __name__})


@contextmanager
def own_files() -> Iterator[None]:
    """Around reading or writing a file of the caller's."""
    try:
        yield
    except OSError as error:
        details = (error.errno, error.strerror, error.filename) if error.errno else error.args
        raise _input_error(type(error))(*details) from error


@contextmanager
def sending(what: str) -> Iterator[None]:
    """Around turning the caller's values into bytes."""
    try:
        yield
    except (TypeError, ValueError, LookupError, OverflowError, NotImplementedError) as error:
        built_in = TypeError if isinstance(error, TypeError) else ValueError
        raise _input_error(built_in)(f"{what} cannot be sent: {error}") from error


@contextmanager
def understanding() -> Iterator[None]:
    """Around making sense of a reply, which may come from some other server."""
    try:
        yield
    except (TypeError, ValueError, LookupError, AttributeError, EOFError) as error:
        detail = "The server answered, but not as Densiflow does. Check the URL."
        raise ApiError(200, "about:blank", detail) from error
