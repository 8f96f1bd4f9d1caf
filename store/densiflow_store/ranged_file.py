"""A remote object as a file to read."""

import io
from collections.abc import Callable


class RangedFile(io.RawIOBase):
    """Each read is one call of `fetch`, with a start and a length."""

    def __init__(self, size: int, fetch: Callable[[int, int], bytes]) -> None:
        self._size, self._fetch, self._place = size, fetch, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._place = (0, self._place, self._size)[whence] + offset
        return self._place

    def read(self, size: int = -1) -> bytes:
        left = self._size - self._place
        length = left if size < 0 else min(size, left)
        data = self._fetch(self._place, length) if length > 0 else b""
        self._place += len(data)
        return data
