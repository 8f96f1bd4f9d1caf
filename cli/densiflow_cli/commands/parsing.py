"""From the text of flags to the values that they stand for."""

import json
import math
from typing import Any

import typer

_REPEATABLE = ("missing", "not_missing", "decimal_point", "decimal_comma")


def _pairs(items: list[str] | None) -> dict[str, str]:
    if wrong := [item for item in items or () if "=" not in item]:
        raise typer.BadParameter(f"{wrong[0]!r} must have the form NAME=VALUE.")
    return {name: value for name, _, value in (item.rpartition("=") for item in items or ())}


def _number_or_text(text: str) -> float | str:
    """What is no number goes on as it is, to be refused by whatever knows the column."""
    try:
        return float(text)
    except ValueError:
        return text


def _end(text: str, open_end: float) -> float | str | None:
    return None if not text or (end := _number_or_text(text)) == open_end else end


def _interval(low: str, high: str) -> list[float | str | None]:
    return [_end(low, -math.inf), _end(high, math.inf)]


def _json(flag: str, text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise typer.BadParameter(f"{flag} is not valid JSON: {error}") from None


def parse_reading(items: list[str] | None) -> dict[str, Any]:
    """Some options may come more than once, and a value may be `=`."""
    _pairs(items)
    options: dict[str, Any] = {}
    for name, _, value in (item.partition("=") for item in items or ()):
        options[name] = [*options.get(name, []), value] if name in _REPEATABLE else value
    return options


def parse_names(columns: str | None) -> list[str] | None:
    return [name.strip() for name in columns.split(",")] if columns else None


def parse_probabilities(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise typer.BadParameter(f"{text!r} must be numbers, such as 0.05,0.5,0.95.") from None


def parse_method(text: str) -> Any:
    return _json("--method", text) if text.lstrip().startswith("{") else text


def parse_bounds(items: list[str] | None) -> dict[str, Any] | None:
    sides = {name: pair.split(":") for name, pair in _pairs(items).items()}
    if any(len(pair) != 2 for pair in sides.values()):
        raise typer.BadParameter("--bounds takes NAME=LOW:HIGH, such as price=0: or share=0:1.")
    return {name: _interval(*pair) for name, pair in sides.items()} or None


def _type(text: str) -> Any:
    if text.startswith("{"):
        return _json("--types", text)
    kind, _, period = text.partition(":")
    return {"type": kind, "period": _number_or_text(period)} if period else kind


def parse_groups(text: str | None) -> str | list[str] | None:
    if text in (None, "auto"):
        return "auto"
    return [] if text == "none" else parse_names(text)


def parse_types(items: list[str] | None) -> Any:
    if not items:
        return None
    named: list[str] = []
    for item in items:
        several = all("=" in part for part in item.split(","))
        named += item.split(",") if several else [] if item == "auto" else [item]
    return {name: _type(text) for name, text in _pairs(named).items()} or "auto"


def _labels(text: str, known: list[str]) -> Any:
    if text in known:
        return text
    if text.startswith("["):
        return _json("--given", text)
    return text.split(",") if "," in text else text


def _condition(text: str, kind: dict[str, Any]) -> Any:
    if kind["type"] == "category":
        return _labels(text, kind["labels"])
    low, dots, high = text.partition("..")
    if kind["type"] in ("datetime", "duration"):
        return [low or None, high or None] if dots else text
    if not dots:
        low, dots, high = text.partition(":")  # as in --bounds
    return _interval(low, high) if dots else _number_or_text(text)


def parse_given(items: list[str] | None, model: Any) -> dict[str, Any] | None:
    """Only the model can say whether 01067 is a label or a number, or which `=` ends the name."""
    _pairs(items)
    kinds = model.types or {name: {"type": "number"} for name in model.columns}
    if model.by is not None:
        kinds = {model.by: {"type": "category", "labels": model.classes}} | kinds
    given = {}
    for item in items or ():
        names = (name for name in kinds if item.startswith(f"{name}="))
        name = max(names, key=len, default=item.rpartition("=")[0])
        text = item[len(name) + 1 :]
        given[name] = _condition(text, kinds[name]) if name in kinds else text
    return given or None


def parse_fields(items: list[str] | None) -> dict[str, Any]:
    """A value is JSON if it can be, and otherwise text."""
    _pairs(items)
    fields = {}
    for name, _, text in (item.partition("=") for item in items or ()):
        try:
            fields[name] = json.loads(text)
        except ValueError:
            fields[name] = text
    return fields
