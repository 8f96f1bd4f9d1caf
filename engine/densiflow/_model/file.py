"""The model file: safetensors arrays, with a JSON manifest that says how they fit together."""

import json
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import safetensors.numpy
from pydantic import ValidationError
from safetensors import SafetensorError

from densiflow._autoregressive.density import Autoregressive
from densiflow._autoregressive.smooth import Smooth
from densiflow._conditionals.columns import Conditionals
from densiflow._conditionals.networks.network import Network
from densiflow._continuous.densities import DENSITIES
from densiflow._continuous.maps import MAPS
from densiflow._diagnostics.conditional_scorer import OutlierCalibration
from densiflow._diagnostics.density_scorer import UnseenScores
from densiflow._diagnostics.prototypes import Prototypes
from densiflow._diagnostics.report_fields import Report
from densiflow._diagnostics.tail import TailTable
from densiflow._errors import ModelFileError, quoted
from densiflow._marginals.encoders import LabelEncoder, NumberEncoder
from densiflow._model.parts import TypedParts
from densiflow._model.summary import Summary, from_format_1
from densiflow._part import Part
from densiflow._rules import RULES
from densiflow._types import Array

FORMAT_VERSION = 3
_OTHERS = (
    Autoregressive,
    TypedParts,
    Conditionals,
    Network,
    LabelEncoder,
    NumberEncoder,
    Prototypes,
    Smooth,
    OutlierCalibration,
)
PARTS: tuple[type[Part], ...] = (*MAPS, *DENSITIES, *RULES, *_OTHERS, TailTable, UnseenScores)
_KINDS = {part.kind: part for part in PARTS}
_DEEPEST = 16  # nesting; real models have about half as much


def describe(value: Any, array: Callable[[Array], Any]) -> Any:
    """A part as plain data, with each array replaced by `array` of it."""
    if isinstance(value, Part):
        stored = dict(value.stored_names)
        entries = {
            stored.get(f.name, f.name): describe(getattr(value, f.name), array)
            for f in fields(value)
        }
        return {"kind": value.kind, **entries}
    if isinstance(value, tuple):
        return [describe(item, array) for item in value]
    return array(value) if isinstance(value, np.ndarray) else value


def write(summary: Summary, **parts: Part | None) -> bytes:
    arrays: dict[str, Array] = {}

    def keep(array: Array) -> dict[str, str]:
        arrays[name := str(len(arrays))] = array
        return {"array": name}

    manifest = {
        "format": FORMAT_VERSION,
        "summary": summary.model_dump(mode="json"),
        **{name: describe(part, keep) for name, part in parts.items() if part},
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
    names = {stored: name for name, stored in _KINDS[kind].stored_names}
    return _KINDS[kind](
        **{str(names.get(key, key)): _build(item, arrays, depth + 1) for key, item in value.items()}
    )


def _manifest(data: bytes) -> Any:
    try:
        header = json.loads(data[8 : 8 + min(int.from_bytes(data[:8], "little"), 10**8)])
        manifest = json.loads(header["__metadata__"]["densiflow"])
        version = manifest["format"]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise ModelFileError("This is not a Densiflow model file, or it is cut short.") from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise ModelFileError(
            f"The model file has format {quoted([version])}, and this release reads formats up to "
            f"{FORMAT_VERSION}. Upgrade Densiflow."
        )
    return manifest


def read(data: bytes) -> tuple[Summary, dict[str, Any]]:
    """Every part checks itself as it is built, so no kernel sees an invalid one."""
    manifest = _manifest(data)
    try:
        arrays = safetensors.numpy.load(data)
        if any(array.dtype not in (np.float64, np.float32) for array in arrays.values()):
            raise ModelFileError("The model file's arrays must be 32-bit or 64-bit floats.")
        summary_fields = manifest.pop("summary")
        summary_fields = (
            from_format_1(summary_fields) if manifest.pop("format") == 1 else summary_fields
        )
        summary = Summary.model_validate_json(json.dumps(summary_fields, allow_nan=False))
        if summary.report is not None:
            Report.model_validate(summary.report)
        with np.errstate(all="ignore"):
            parts = {name: _build(part, arrays) for name, part in manifest.items()}
    except ModelFileError:
        raise
    except ValidationError as error:
        first = error.errors()[0]
        raise ModelFileError(
            f"Invalid {error.title.lower()}, at {quoted(first['loc'])}: {first['msg']}."
        ) from None
    except (
        SafetensorError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise ModelFileError(f"The model file is damaged: {str(error)[:200]}") from None
    return summary, parts
