"""One JSON object for each line of the log, so that no text of a user's can forge another."""

import contextlib
import logging
import os
import time
from typing import Any

import orjson


def emit(level: str, message: str, **fields: Any) -> None:
    """Write a line without the `logging` module, whose cost would show on every request."""
    line = {"time": round(time.time(), 3), "level": level, "message": message, **fields}
    with contextlib.suppress(OSError, TypeError):  # a full disk must not fail a request
        os.write(2, orjson.dumps(line, default=str, option=orjson.OPT_APPEND_NEWLINE))


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields: dict[str, Any] = {
            name: vars(record)[name] for name in ("job_id", "request_id") if name in vars(record)
        }
        if record.exc_info:
            fields["traceback"] = logging.Formatter().formatException(record.exc_info)
        emit(record.levelname.lower(), record.getMessage(), logger=record.name, **fields)


def configure(level: str) -> None:
    """Densiflow's own loggers at `level`; those of libraries from warnings up."""
    logging.basicConfig(handlers=[_Handler()], level=logging.WARNING, force=True)
    logging.getLogger("densiflow").setLevel(level.upper())
    logging.captureWarnings(True)
