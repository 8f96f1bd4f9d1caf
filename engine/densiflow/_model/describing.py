"""What a typed model says of its columns and its rules."""

from typing import Any

from densiflow._marginals.encoders import NumberEncoder
from densiflow._model.parts import ModelParts, TypedParts


def described_types(parts: ModelParts) -> dict[str, dict[str, Any]] | None:
    schema, stored = parts.schema, parts.stored["density"]
    if not isinstance(stored, TypedParts):
        return None
    types = {name: kind.describe() for name, kind in schema.types.items()}
    for name, about in types.items():
        if frame := schema.dialect.style_of(name).frame:
            about["dtype"] = frame.dtype
    for j, name in enumerate(schema.modelled):
        encoder = stored.conditionals.encoders[j]
        types[name]["blank_share"] = float(stored.blank_shares[j])
        if isinstance(encoder, NumberEncoder) and schema.types[name].is_linear:
            types[name] |= {"step": encoder.step or None, "point_masses": encoder.masses.tolist()}
    return types


def described_rules(parts: ModelParts) -> list[dict[str, Any]]:
    stored = parts.stored["density"]
    rules = stored.conditionals.rules if isinstance(stored, TypedParts) else ()
    return [relation for rule in rules for relation in rule.describe(parts.schema)]
