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
from densiflow._conditionals.networks.effects import Effects
from densiflow._conditionals.networks.network import Network
from densiflow._continuous.densities import DENSITIES
from densiflow._continuous.maps import MAPS
from densiflow._data.dealing import Dealing
from densiflow._diagnostics.conditional_scorer import OutlierCalibration
from densiflow._diagnostics.density_scorer import UnseenScores
from densiflow._diagnostics.prototypes import Prototypes
from densiflow._diagnostics.report_fields import Report
from densiflow._diagnostics.tail import TailTable
from densiflow._drift.bins import Bins
from densiflow._drift.mixture_context import MixtureContext
from densiflow._drift.reference import Reference
from densiflow._errors import ModelFileError, quoted
from densiflow._groups.context import Context
from densiflow._groups.level import Level
from densiflow._groups.parts import GroupParts
from densiflow._groups.rhythm import Rhythm
from densiflow._groups.tilt import Tilt
from densiflow._marginals.encoders import LabelEncoder, NumberEncoder
from densiflow._model.parts import TypedParts
from densiflow._model.summary import Summary, from_format_1
from densiflow._numerics.precision import Blocks
from densiflow._part import Part
from densiflow._rules import RULE_PARTS
from densiflow._types import Array

FORMAT_VERSION = 4
_OTHERS = (
    Autoregressive,
    TypedParts,
    Conditionals,
    Network,
    Effects,
    LabelEncoder,
    NumberEncoder,
    Prototypes,
    Reference,
    Bins,
    MixtureContext,
    Smooth,
    OutlierCalibration,
    GroupParts,
    Level,
    Rhythm,
    Tilt,
    Context,
    Dealing,
)
PARTS: tuple[type[Part], ...] = (*MAPS, *DENSITIES, *RULE_PARTS, *_OTHERS, TailTable, UnseenScores)
_KINDS = {part.kind: part for part in PARTS}
_FLOATS = np.float16, np.float32, np.float64
_MOST_LISTED = 4  # numbers: a shorter array takes less room in the manifest than as a tensor
_LEAST_BLOCKED = 128  # numbers, to be worth a second tensor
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


def _narrowest(array: np.ndarray) -> dict[str, np.ndarray]:
    """In the fewest bits that hold it exactly. Its part widens it again."""
    if array.size >= _LEAST_BLOCKED and ((blocks := Blocks.nearest(array)).floats() == array).all():
        return {"array": blocks.digits, "exponents": blocks.exponents}
    with np.errstate(over="ignore"):
        narrowed = (array.astype(kind) for kind in _FLOATS)
        return {"array": next(narrow for narrow in narrowed if (narrow == array).all())}


def write(summary: Summary, **parts: Part | None) -> bytes:
    arrays: dict[str, Array] = {}

    def keep(array: Array) -> dict[str, Any]:
        if array.ndim == 1 and len(array) <= _MOST_LISTED:
            return {"values": array.tolist()}
        names = {}
        for role, stored in _narrowest(array).items():
            names[role] = str(len(arrays))
            arrays[names[role]] = stored
        return names

    manifest = {
        "format": FORMAT_VERSION,
        "summary": summary.model_dump(mode="json"),
        **{name: describe(part, keep) for name, part in parts.items() if part},
    }
    text = json.dumps(manifest, allow_nan=False, separators=(",", ":"))
    return safetensors.numpy.save(arrays, {"densiflow": text})


def _array(entry: dict[str, Any], arrays: dict[str, Array]) -> np.ndarray:
    if "values" in entry:
        return np.array(entry["values"], float)
    array = arrays.pop(entry["array"])  # used once, so a small file cannot fill memory
    return Blocks(array, arrays.pop(entry["exponents"])).floats() if "exponents" in entry else array


def _build(value: Any, arrays: dict[str, Array], depth: int = 0) -> Any:
    if depth > _DEEPEST:
        raise ModelFileError("The model's parts are nested too deeply.")
    if isinstance(value, list):
        return tuple(_build(item, arrays, depth + 1) for item in value)
    if not isinstance(value, dict):
        return value
    if "kind" not in value:
        return _array(value, arrays)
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
        if any(array.dtype not in (np.int8, *_FLOATS) for array in arrays.values()):
            raise ModelFileError("The model file's arrays must be floats or bytes.")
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
