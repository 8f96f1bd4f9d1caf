"""Named blobs, and a local folder of them. A write is atomic, and durable once it returns."""

import errno
import fcntl
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Protocol

import pyarrow as pa

from densiflow_store.errors import RefusedError, StorageFullError, UnavailableError


class Objects(Protocol):
    def put(self, key: str, data: bytes, *, create: bool = False) -> bool:
        """With `create`, the first writer's data stays. False means that other data was there."""

    def move_in(self, key: str, file: Path) -> None:
        """Store a file from the scratch folder, which may be consumed."""

    def get(self, key: str) -> bytes | None: ...

    def open(self, key: str) -> Any:
        """An Arrow file, which fetches only what is read. Raises `FileNotFoundError`."""

    def exists(self, key: str) -> bool: ...

    def delete(self, key: str) -> None: ...

    def names(self, folder: str) -> list[str]:
        """Of the objects and folders directly inside it."""

    def clear(self, folder: str) -> None: ...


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
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            raise RefusedError(f"The server's disk refused: {error.strerror}.") from error
        raise UnavailableError(f"The server's disk failed: {error.strerror}.") from error


class Scratch:
    """Files in transit. Each is locked while in use, so that those of the dead can be swept up.

    A process id would not do: containers that share the folder each have their own.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def unnamed(self) -> IO[bytes]:
        """A file that goes when it is closed, or when this process dies."""
        with disk_errors():
            self._folder.mkdir(parents=True, exist_ok=True)
            return tempfile.TemporaryFile(dir=self._folder)

    @contextmanager
    def file(self) -> Iterator[Path]:
        path = self._folder / f"{os.getpid()}-{secrets.token_hex(8)}"
        try:
            with disk_errors():
                self._folder.mkdir(parents=True, exist_ok=True)
                with path.open("xb") as held:
                    with suppress(OSError):  # where there are no locks, nothing is swept either
                        fcntl.flock(held, fcntl.LOCK_EX)
                    yield path
        finally:
            with suppress(OSError):
                path.unlink()

    def sweep(self, *, idle_seconds: float) -> None:
        """The idle time covers the moment between a file's creation and its lock."""
        for path in self._folder.glob("*-*"):
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > idle_seconds:
                    with path.open("r+b") as file:
                        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        path.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _make_folder(path: Path) -> None:
    if not path.is_dir():
        _make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _sync(path.parent)


class Folder:
    """obstore's local store does not fsync, so this one writes its own files."""

    def __init__(self, root: Path, scratch: Scratch) -> None:
        self._root, self._scratch = root, scratch

    def path(self, key: str) -> Path:
        return self._root / key

    def _place(self, key: str, file: Path, *, create: bool) -> bool:
        target = self.path(key)
        _make_folder(target.parent)
        _sync(file)
        try:
            (os.link if create else os.replace)(file, target)
        except FileExistsError:
            return target.read_bytes() == file.read_bytes()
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

    def clear(self, folder: str) -> None:
        shutil.rmtree(self.path(folder), ignore_errors=True)  # a later sweep takes what is left
