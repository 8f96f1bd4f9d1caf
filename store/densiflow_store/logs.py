"""The log: for people on a terminal, and otherwise one JSON object for each line.

In neither form can a user's text forge a line.
"""

import contextlib
import logging
import os
import time
from functools import cache
from typing import Any

import orjson

_LINE_OF_REQUEST = ("method", "path", "status")


@cache
def _on_a_terminal() -> bool:
    return os.isatty(2)


def printable(value: object) -> str:
    """A user's text cannot move the cursor or change colours."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def _for_people(level: str, message: str, fields: dict[str, Any]) -> bytes:
    fields.pop("logger", None)
    details = str(fields.pop("traceback", "")).splitlines()
    if fields.keys() >= {*_LINE_OF_REQUEST, "ms"}:
        message = " ".join(str(fields.pop(name)) for name in _LINE_OF_REQUEST)
        message += f" in {fields.pop('ms'):,.0f} ms"
    rest = "".join(f"  {name}={value}" for name, value in fields.items())
    lines = [f"{time.strftime('%H:%M:%S')} {level:<7} {message}{rest}"]
    lines += [f"    {line}" for line in details]
    return "".join(f"{printable(line)}\n" for line in lines).encode()


def emit(level: str, message: str, **fields: Any) -> None:
    """Write a line without the `logging` module, whose cost would show on every request."""
    with contextlib.suppress(OSError, TypeError):  # a full disk must not fail a request
        if _on_a_terminal():
            os.write(2, _for_people(level, message, fields))
        else:
            line = {"time": round(time.time(), 3), "level": level, "message": message, **fields}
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
