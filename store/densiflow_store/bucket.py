"""Objects in an S3 bucket, whose every call ends soon: with its result, or with the cause."""

import logging
import math
import re
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa
from obstore.exceptions import AlreadyExistsError, BaseError, GenericError
from obstore.store import S3Store

from densiflow import DensiflowError
from densiflow_store.aws_profile import profile_options
from densiflow_store.errors import RefusedError, StorageFullError, UnavailableError
from densiflow_store.ranged_file import RangedFile

_log = logging.getLogger("densiflow.store")
_RETRY_TIMEOUTS = 1.5  # no try begins later than this, so a stalled call is made twice
_REST_TIMEOUTS = 0.2  # long enough for the calls that queued up behind a stall to fail
_CREATE_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)
_UPLOADS_AT_ONCE = 4  # parts, and each must be sent within the timeout
_LEAST_PART_BYTES, _MOST_PARTS = 5 * 2**20, 10_000  # S3's limits
_DELETES_AT_ONCE = 16
_PASSING = (408, 409, 429)


def _status(error: Exception) -> int | None:
    match = re.search(r"status code: (\d{3})", str(error))
    return int(match[1]) if match else None


def _explained(error: Exception) -> DensiflowError:
    """Without the bucket's address, which is for the log alone."""
    status, code = _status(error), re.search(r"<Code>(\w{1,60})</Code>", str(error))
    if status is None:
        return UnavailableError("The object store did not answer. Try again.")
    cause = f"{status} {code[1]}" if code else status
    if status == 507:
        return StorageFullError(f"The object store is full ({cause}). Free some space.")
    if status in _PASSING or (status >= 500 and status != 501):
        return UnavailableError(f"The object store failed ({cause}). Try again.")
    return RefusedError(
        f"The object store refused ({cause}). Check the bucket, its policy and the credentials."
    )


class Bucket:
    """After a process has used one, its forked children hang on theirs: make it after the fork."""

    def __init__(self, url: str, timeout: float) -> None:
        self._timeout, self._stalled_at, self._scout = timeout, 0.0, threading.Lock()
        silence = timedelta(seconds=timeout)
        with self._call():
            self._store = S3Store.from_url(
                url,
                client_options={
                    "allow_http": True,
                    "connect_timeout": silence / 2,
                    "read_timeout": silence,
                    "timeout": timedelta(minutes=10),
                },
                retry_config={"max_retries": 3, "retry_timeout": _RETRY_TIMEOUTS * silence},
                disable_bulk_delete=True,  # not every store has it
                **profile_options(),
            )

    @contextmanager
    def _call(self) -> Iterator[None]:
        """After a stall, one caller at a time looks for its end, and the others fail at once.

        Otherwise they would take every thread, and wait for each other's timeouts in turn.
        """
        start = time.monotonic()
        with ExitStack() as cleanup:
            if self._stalled_at:
                resting = start < self._stalled_at + _REST_TIMEOUTS * self._timeout
                if resting or not self._scout.acquire(blocking=False):
                    raise UnavailableError("The object store has stopped answering. Try again.")
                cleanup.callback(self._scout.release)
            try:
                yield
            except (BaseError, OSError) as error:
                stalled = not _status(error) and time.monotonic() - start >= self._timeout
                self._stalled_at = time.monotonic() if stalled else 0.0
                _log.warning("object store: %s", str(error).partition("\n\nDebug source")[0])
                raise _explained(error) from error
            self._stalled_at = 0.0

    def _read(self, key: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return bytes(self._store.get(key).bytes())
        return None

    def _create(self, key: str, data: bytes) -> bool:
        """S3 also says "exists" while a write that may yet fail is in flight, and a write whose
        reply is lost may have happened. So only what can be read decides."""
        deadline = time.monotonic() + _RETRY_TIMEOUTS * self._timeout
        pauses = iter(_CREATE_PAUSES)
        while True:
            try:
                self._store.put(key, data, mode="create")
            except (AlreadyExistsError, GenericError) as error:
                if isinstance(error, AlreadyExistsError):
                    if (winner := self._read(key)) is not None:
                        return winner == data
                elif _status(error):  # it was answered, and has had its retries
                    raise
                if (pause := next(pauses, None)) is None or time.monotonic() > deadline:
                    raise
                time.sleep(pause)
            else:
                return True

    def put(self, key: str, data: bytes, *, create: bool = False) -> bool:
        with self._call():
            if create:
                return self._create(key, data)
            self._store.put(key, data, max_concurrency=_UPLOADS_AT_ONCE)
            return True

    def move_in(self, key: str, file: Path) -> None:
        part_bytes = max(_LEAST_PART_BYTES, math.ceil(file.stat().st_size / _MOST_PARTS))
        with self._call():
            self._store.put(key, file, chunk_size=part_bytes, max_concurrency=_UPLOADS_AT_ONCE)

    def get(self, key: str) -> bytes | None:
        with self._call():
            return self._read(key)

    def open(self, key: str) -> Any:
        def fetch(start: int, length: int) -> bytes:
            with self._call(), suppress(FileNotFoundError):
                return bytes(self._store.get_range(key, start=start, length=length))
            raise FileNotFoundError(key)

        with self._call(), suppress(FileNotFoundError):
            return pa.PythonFile(RangedFile(self._store.head(key)["size"], fetch), mode="r")
        raise FileNotFoundError(key)

    def exists(self, key: str) -> bool:
        with self._call(), suppress(FileNotFoundError):
            return bool(self._store.head(key))
        return False

    def delete(self, key: str) -> None:
        with self._call(), suppress(FileNotFoundError):
            self._store.delete(key)

    def _keys(self, folder: str) -> list[str]:
        with self._call():
            return [item["path"] for item in self._store.list(folder).collect()]

    def names(self, folder: str) -> list[str]:
        return list({key[len(folder) + 1 :].partition("/")[0] for key in self._keys(folder)} - {""})

    def clear(self, folder: str) -> None:
        with ThreadPoolExecutor(_DELETES_AT_ONCE) as threads:
            list(threads.map(self.delete, self._keys(folder)))
