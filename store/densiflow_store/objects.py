"""Named blobs in a local folder or an S3 bucket. A write is atomic, and durable once it returns."""

import errno
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa
from obstore.exceptions import AlreadyExistsError, BaseError
from obstore.store import S3Store

from densiflow_store.errors import StorageFullError, UnavailableError
from densiflow_store.ranged_file import RangedFile


class Objects(Protocol):
    def put(self, key: str, data: bytes, *, create: bool = False) -> bool:
        """With `create`, only the first writer succeeds, and the others get False."""

    def move_in(self, key: str, file: Path) -> None:
        """Store a file from the scratch folder, which may be consumed."""

    def get(self, key: str) -> bytes | None: ...

    def open(self, key: str) -> Any:
        """An Arrow file, which fetches only what is read. Raises `FileNotFoundError`."""

    def exists(self, key: str) -> bool: ...

    def delete(self, key: str) -> None: ...

    def names(self, folder: str) -> list[str]: ...


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "No space left" in str(
            error
        ):
            message = (
                "The server's disk is full. Free some space, or delete datasets, and try again."
            )
            raise StorageFullError(message) from error
        raise UnavailableError(f"The server's disk failed: {error.strerror}.") from error


class Scratch:
    """Files in transit. Each has its process's id in its name, so the dead's can be swept up."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @contextmanager
    def file(self) -> Iterator[Path]:
        path = self._folder / f"{os.getpid()}-{secrets.token_hex(8)}"
        try:
            with disk_errors():
                self._folder.mkdir(parents=True, exist_ok=True)
                yield path
        finally:
            with suppress(OSError):
                path.unlink()

    def sweep(self, *, idle_seconds: float) -> None:
        """Containers that share the folder have their own process ids, hence the idle time too."""
        for path in self._folder.glob("*-*"):
            with suppress(OSError, ValueError):
                if time.time() - path.stat().st_mtime > idle_seconds:
                    try:
                        os.kill(int(path.name.partition("-")[0]), 0)
                    except ProcessLookupError:
                        path.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Folder:
    """obstore's local store does not fsync, so this one writes its own files."""

    def __init__(self, root: Path, scratch: Scratch) -> None:
        self._root, self._scratch = root, scratch

    def path(self, key: str) -> Path:
        return self._root / key

    def _place(self, key: str, file: Path, *, create: bool) -> bool:
        target = self.path(key)
        if not target.parent.is_dir():
            target.parent.mkdir(parents=True, exist_ok=True)
            _sync(target.parent.parent)
        _sync(file)
        try:
            (os.link if create else os.replace)(file, target)
        except FileExistsError:
            return False
        _sync(target.parent)
        return True

    def put(self, key: str, data: bytes, *, create: bool = False) -> bool:
        with self._scratch.file() as file:
            file.write_bytes(data)
            return self._place(key, file, create=create)

    def move_in(self, key: str, file: Path) -> None:
        with disk_errors():
            self._place(key, file, create=False)

    def get(self, key: str) -> bytes | None:
        with disk_errors(), suppress(FileNotFoundError):
            return self.path(key).read_bytes()
        return None

    def open(self, key: str) -> Any:
        return pa.OSFile(str(self.path(key)))

    def exists(self, key: str) -> bool:
        with disk_errors():
            return self.path(key).exists()

    def delete(self, key: str) -> None:
        with disk_errors(), suppress(FileNotFoundError):
            self.path(key).unlink()
            _sync(self.path(key).parent)

    def names(self, folder: str) -> list[str]:
        with disk_errors(), suppress(FileNotFoundError):
            return [name for name in os.listdir(self.path(folder)) if not name.startswith(".")]
        return []


class Bucket:
    """After a process has used one, its forked children hang on theirs: make it after the fork."""

    def __init__(self, url: str) -> None:
        with self._errors():
            self._store = S3Store.from_url(
                url,
                client_options={"allow_http": True, "timeout": timedelta(minutes=10)},
                retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=20)},
            )

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (BaseError, OSError) as error:
            reason = type(error).__name__
            raise UnavailableError(
                f"The object store did not answer ({reason}). Try again."
            ) from error

    def put(self, key: str, data: bytes, *, create: bool = False) -> bool:
        with self._errors():
            try:
                self._store.put(key, data, mode="create" if create else "overwrite")
            except AlreadyExistsError:  # perhaps from a retry of this very write
                return self.get(key) == data
            return True

    def move_in(self, key: str, file: Path) -> None:
        with self._errors():
            self._store.put(key, file)

    def get(self, key: str) -> bytes | None:
        with self._errors(), suppress(FileNotFoundError):
            return bytes(self._store.get(key).bytes())
        return None

    def open(self, key: str) -> Any:
        def fetch(start: int, length: int) -> bytes:
            with self._errors(), suppress(FileNotFoundError):
                return bytes(self._store.get_range(key, start=start, length=length))
            raise FileNotFoundError(key)

        with self._errors(), suppress(FileNotFoundError):
            return pa.PythonFile(RangedFile(self._store.head(key)["size"], fetch), mode="r")
        raise FileNotFoundError(key)

    def exists(self, key: str) -> bool:
        with self._errors(), suppress(FileNotFoundError):
            return bool(self._store.head(key))
        return False

    def delete(self, key: str) -> None:
        with self._errors(), suppress(FileNotFoundError):
            self._store.delete(key)

    def names(self, folder: str) -> list[str]:
        with self._errors():
            return [item["path"].rpartition("/")[2] for item in self._store.list(folder).collect()]
