"""The model file: safetensors arrays, with a JSON manifest that says how they fit together."""

import json
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import safetensors.numpy
from pydantic import ValidationError
from safetensors import SafetensorError

from densiflow._densities import DENSITIES, Blend, Density
from densiflow._errors import ModelFileError, quoted
from densiflow._maps import MAPS
from densiflow._models.summary import Summary
from densiflow._part import Part
from densiflow._queries.tail import TailTable
from densiflow._types import Array

FORMAT_VERSION = 1
_PARTS: tuple[type[Part], ...] = (*MAPS, *DENSITIES, TailTable)
_KINDS = {part.kind: part for part in _PARTS}
_DEEPEST = 16


def describe(value: Any, array: Callable[[Array], Any]) -> Any:
    """A part as plain data, with each array replaced by `array` of it."""
    if isinstance(value, Part):
        entries = {f.name: describe(getattr(value, f.name), array) for f in fields(value)}
        return {"kind": value.kind, **entries}
    if isinstance(value, tuple):
        return [describe(item, array) for item in value]
    return array(value) if isinstance(value, np.ndarray) else value


def write(density: Density, tail: TailTable, summary: Summary) -> bytes:
    arrays: dict[str, Array] = {}

    def keep(array: Array) -> dict[str, str]:
        arrays[name := str(len(arrays))] = array
        return {"array": name}

    manifest = {
        "format": FORMAT_VERSION,
        "summary": summary.model_dump(mode="json"),
        "density": describe(density, keep),
        "tail": describe(tail, keep),
    }
    return safetensors.numpy.save(arrays, {"densiflow": json.dumps(manifest, allow_nan=False)})


def _build(value: Any, arrays: dict[str, Array], depth: int = 0) -> Any:
    if depth > _DEEPEST:
        raise ModelFileError("The model's parts are nested too deeply.")
    if isinstance(value, list):
        return tuple(_build(item, arrays, depth + 1) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays.pop(value["array"])  # used once, so a small file cannot fill memory
    if (kind := value.pop("kind")) not in _KINDS:
        raise ModelFileError(f"The model has a part of the unknown kind {quoted([kind])}.")
    return _KINDS[kind](**{name: _build(item, arrays, depth + 1) for name, item in value.items()})


def _manifest(data: bytes) -> Any:
    try:
        header = json.loads(data[8 : 8 + min(int.from_bytes(data[:8], "little"), 10**8)])
        manifest = json.loads(header["__metadata__"]["densiflow"])
        version = manifest["format"]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise ModelFileError("This is not a Densiflow model file, or it is cut short.") from None
    if version != FORMAT_VERSION:
        raise ModelFileError(
            f"The model file has format {quoted([version])}, and this release reads format "
            f"{FORMAT_VERSION}. Upgrade Densiflow."
        )
    return manifest


def read(data: bytes) -> tuple[Density, TailTable, Summary]:
    """Every part checks itself as it is built, so no kernel sees an invalid one."""
    manifest = _manifest(data)
    try:
        arrays = safetensors.numpy.load(data)
        if any(array.dtype != np.float64 for array in arrays.values()):
            raise ModelFileError("The model file's arrays must be 64-bit floats.")
        summary = Summary.model_validate_json(json.dumps(manifest["summary"], allow_nan=False))
        with np.errstate(all="ignore"):
            density, tail = _build(manifest["density"], arrays), _build(manifest["tail"], arrays)
    except ModelFileError:
        raise
    except ValidationError as error:
        first = error.errors()[0]
        raise ModelFileError(
            f"Invalid summary, at {quoted(first['loc'])}: {first['msg']}."
        ) from None
    except (SafetensorError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise ModelFileError(f"The model file is damaged: {str(error)[:200]}") from None
    if not (isinstance(density, Density) and isinstance(tail, TailTable)):
        raise ModelFileError("The model file holds no density.")
    members = len(density.members) if isinstance(density, Blend) else 0
    if density.dimension != len(summary.columns) or len(summary.classes) not in (0, members):
        raise ModelFileError("The model's density does not match its columns or classes.")
    return density, tail, summary
