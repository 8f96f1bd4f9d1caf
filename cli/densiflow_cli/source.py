"""A file named on the command line."""

import sys
from pathlib import Path


def content_of(file: Path) -> bytes | Path:
    if str(file) == "-":
        return sys.stdin.buffer.read()
    is_pipe = not (file.is_file() or file.is_dir())  # it has no length, and is read once
    return file.read_bytes() if is_pipe else file
