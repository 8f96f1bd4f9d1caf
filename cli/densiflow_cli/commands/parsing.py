"""From the text of flags to the values that they stand for."""

import json
from typing import Any

import typer


def _pairs(items: list[str] | None) -> dict[str, str]:
    if wrong := [item for item in items or () if "=" not in item]:
        raise typer.BadParameter(f"{wrong[0]!r} must have the form NAME=VALUE.")
    return {name: value for name, _, value in (item.rpartition("=") for item in items or ())}


def parse_reading(items: list[str] | None) -> dict[str, list[str]]:
    """`missing` may come more than once, and a value may be `=`."""
    _pairs(items)
    options: dict[str, list[str]] = {}
    for name, _, value in (item.partition("=") for item in items or ()):
        options.setdefault(name, []).append(value)
    return options


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def parse_given(items: list[str] | None) -> dict[str, Any] | None:
    return {name: _number_or_text(value) for name, value in _pairs(items).items()} or None


def parse_names(columns: str | None) -> list[str] | None:
    return [name.strip() for name in columns.split(",")] if columns else None


def parse_method(text: str) -> Any:
    try:
        return json.loads(text) if text.lstrip().startswith("{") else text
    except ValueError as error:
        raise typer.BadParameter(f"--method is not valid JSON: {error}") from None


def parse_job(columns: str | None, bounds: list[str] | None, **fields: Any) -> dict[str, Any]:
    sides = {
        name: [_number_or_text(s) if s else None for s in pair.split(":")]
        for name, pair in _pairs(bounds).items()
    }
    if any(len(pair) != 2 for pair in sides.values()):
        raise typer.BadParameter("--bounds takes NAME=LOW:HIGH, such as price=0: or share=0:1.")
    return {"columns": parse_names(columns), "bounds": sides or None, **fields}
