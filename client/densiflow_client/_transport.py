"""Requests, with the retries that are safe."""

import os
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from densiflow_client._errors import (
    ApiError,
    ClientError,
    InputError,
    NoAnswerInTimeError,
    UnreachableError,
    own_files,
    sending,
    understanding,
)
from densiflow_client._tables import to_json

DEFAULT_URL = "http://127.0.0.1:8000"
_BUSY = (429, 502, 503, 504)
_GONE = ("DELETE", 404)


@sending("The name")
def segment(name: str) -> str:
    """A user's text as one segment of a path."""
    return quote(name, safe="").replace(".", "%2E") or "%20"


def new_key() -> dict[str, str]:
    return {"Idempotency-Key": uuid.uuid4().hex}


def present(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _refusal(response: httpx.Response) -> ApiError:
    try:
        problem = response.json()
        return ApiError(response.status_code, problem["type"], problem["detail"])
    except (ValueError, LookupError, TypeError):
        detail = (
            f"{response.url.host} answered {response.status_code}, but not as Densiflow does. "
            "Check the URL."
        )
        return ApiError(response.status_code, "about:blank", detail)


def _is_slow_by_nature(method: str, path: str) -> bool:
    """A query or an upload that timed out would take as long again. A job's request is brief."""
    return method == "POST" and not path.startswith(("/v1/jobs", "/v1/aliases"))


def _save(response: httpx.Response, target: Path) -> None:
    """A download that breaks off leaves no file that looks whole."""
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.writelines(response.iter_bytes())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


class Transport:
    def __init__(self, url: str | None, api_key: str | None, timeout: float, retries: int) -> None:
        url = url or os.environ.get("DENSIFLOW_URL") or DEFAULT_URL
        self.url, self._retries = url if "://" in url else f"http://{url}", retries
        self.timeout = timeout
        key = api_key or os.environ.get("DENSIFLOW_API_KEY")
        if key and not (key.isascii() and key.isprintable()):
            raise InputError("An API key has only printable ASCII characters.")
        try:
            self.http = httpx.Client(
                base_url=self.url,
                headers={"Authorization": f"Bearer {key}"} if key else {},
                timeout=httpx.Timeout(timeout, connect=5),
            )
        except httpx.InvalidURL as error:
            raise UnreachableError(f"{url!r} is not a URL: {error}") from None

    def request(
        self,
        method: str,
        path: str,
        content: bytes | Path | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        save_as: Path | None = None,
    ) -> httpx.Response:
        """A 503 or a lost reply may follow a request that took effect, so every one must be safe
        to repeat: those that create carry a key, and a repeated DELETE may find its work done."""
        if self.http.is_closed:
            raise ClientError("This client has been closed.")
        with sending("The request"):
            query = httpx.QueryParams(present(params or {}))
            str(query)  # text that is not valid Unicode fails here
        attempt, sent = 0, False
        while True:
            delay, last = min(0.25 * 2**attempt, 5.0), attempt >= self._retries
            try:
                with own_files(), ExitStack() as files:
                    body = (
                        files.enter_context(content.open("rb"))
                        if isinstance(content, Path)
                        else content
                    )
                    response = files.enter_context(
                        self.http.stream(method, path, content=body, params=query, headers=headers)
                    )
                    if save_as and response.is_success:
                        _save(response, save_as)
                    else:
                        response.read()
            except httpx.InvalidURL as error:
                raise InputError(f"The request cannot be sent: {error}") from error
            except httpx.ReadTimeout as error:
                if last or _is_slow_by_nature(method, path):
                    raise NoAnswerInTimeError(
                        f"The service at {self.url} took the request, but gave no answer within "
                        f"{self.timeout:g} s. Ask for less at a time, or use an `apply` job."
                    ) from error
                sent = True
            except httpx.RequestError as error:
                if last:
                    raise UnreachableError(
                        f"No Densiflow service answers at {self.url} ({error})."
                    ) from error
                sent |= not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            else:
                if response.is_success or (sent and (method, response.status_code) == _GONE):
                    return response
                if last or response.status_code not in _BUSY:
                    raise _refusal(response)
                sent = True
                advised = response.headers.get("Retry-After", "")
                delay = min(int(advised), 30) if advised.isdecimal() else delay
            time.sleep(delay)
            attempt += 1

    def json(
        self, method: str, path: str, fields: Mapping[str, Any] | None = None, **options: Any
    ) -> Any:
        body = options.pop("content", None) if fields is None else to_json(present(fields))
        response = self.request(method, path, body, **options)
        try:
            return response.json()
        except ValueError:
            raise _refusal(response) from None

    def items(self, path: str, **params: Any) -> Iterator[Any]:
        cursor = None
        while True:
            page = self.json("GET", path, params={**params, "limit": 100, "cursor": cursor})
            with understanding():
                items, cursor = list(page["items"]), page["next_cursor"]
            yield from items
            if cursor is None:
                return
