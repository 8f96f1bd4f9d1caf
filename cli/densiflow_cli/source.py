"""A file named on the command line."""

import sys
from pathlib import Path


def content_of(file: Path) -> bytes | Path:
    if str(file) == "-":
        return sys.stdin.buffer.read()
    return file if file.is_file() else file.read_bytes()  # a pipe has no length, and is read once
