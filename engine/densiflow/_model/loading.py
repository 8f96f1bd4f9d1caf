"""Opens a model file as the kind of model that it holds."""

import os
from pathlib import Path

from densiflow._autoregressive.distribution import WholeTable
from densiflow._conditionals.columns import Conditionals
from densiflow._continuous.densities import Blend, Density
from densiflow._continuous.distribution import UnseenScores
from densiflow._diagnostics.tail import TailTable
from densiflow._errors import ModelFileError
from densiflow._marginals.encoders import LabelEncoder
from densiflow._model import file
from densiflow._model.model import Model
from densiflow._model.typed import TypedModel


def _label_counts(model: Conditionals) -> list[int]:
    return [
        len(encoder.probabilities) if isinstance(encoder, LabelEncoder) else 0
        for encoder in model.encoders
    ]


def load(source: str | os.PathLike[str] | bytes) -> Model:
    """Open a model file, or its bytes. It is validated in full, and nothing in it is executed."""
    summary, parts = file.read(source if isinstance(source, bytes) else Path(source).read_bytes())
    density, tail, unseen, targets = map(parts.get, ("density", "tail", "unseen", "targets"))
    schema = summary.layout
    labels = [support.labels for support in schema.supports]
    if isinstance(density, WholeTable):
        if not schema.typed or _label_counts(density.conditionals) != labels:
            raise ModelFileError("The model's laws do not match its columns.")
        return TypedModel(density, summary)
    valid = isinstance(unseen, UnseenScores | None) and isinstance(targets, Conditionals | None)
    if not (valid and isinstance(density, Density) and isinstance(tail, TailTable)):
        raise ModelFileError("The model file holds no density.")
    members = len(density.members) if isinstance(density, Blend) else 0
    fits = labels == [0] * density.dimension and len(schema.classes) in (0, members)
    if schema.typed or not fits or (targets and _label_counts(targets) != labels):
        raise ModelFileError("The model's density does not match its columns or classes.")
    return Model(density, tail, summary, unseen, targets)
