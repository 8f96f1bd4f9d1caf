"""A model in the service."""

import io
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import httpx
import numpy as np

from densiflow_client._errors import ServiceWarning
from densiflow_client._records import (
    Answer,
    Array,
    Classification,
    Dataset,
    Grid,
    Score,
    notices,
    parse,
    parse_answer,
)
from densiflow_client._tables import encode
from densiflow_client._transport import Transport, present, segment, to_json

if TYPE_CHECKING:
    import pandas as pd

Given = Mapping[str, Any] | None
Interval = Sequence[float | None]

_NPY = "application/x-npy"
_ROUTINE = ("single-chain", "unused-columns")


def _array(response: httpx.Response) -> Array:
    for notice in json.loads(response.headers.get("Densiflow-Warnings", "[]")):
        if notice["code"] not in _ROUTINE:
            warnings.warn(notice["message"], ServiceWarning, stacklevel=3)
    array: Array = np.load(io.BytesIO(response.content), allow_pickle=False)
    return array


class Model:
    """Points are an array in the order of `columns`, a data frame matched by name, or a path.

    It stays with the model that it was made for, even if an alias has moved since.
    """

    def __init__(self, transport: Transport, info: dict[str, Any]) -> None:
        self._transport, self._path = transport, f"/v1/models/{segment(info['id'])}"
        self.info = info
        """Everything that the service says of it."""
        self.id: str = info["id"]
        self.method: str = info["method"]
        self.columns: list[str] = info["columns"]
        self.warnings = notices(info)
        score = info["score"]
        self.held_out = Score(
            score["held_out_log_likelihood"], score["standard_error"], info["rows"], []
        )
        """Its `rows` counts the training rows; of a large table, not all were scored."""

    def __repr__(self) -> str:
        return f"<densiflow_client.Model {self.id}: {self.method} of {self.columns}>"

    def _ask(self, route: str, **fields: Any) -> Any:
        return self._transport.json("POST", f"{self._path}/{route}", fields)

    def _send(self, route: str, points: Any, accept: str = _NPY, **params: Any) -> httpx.Response:
        path, headers = f"{self._path}/{route}", {"Accept": accept}
        return self._transport.request("POST", path, encode(points), params=params, headers=headers)

    def log_density(
        self, points: Any, *, given: Given = None, columns: Sequence[str] | None = None
    ) -> Array:
        """Minus infinity outside the support."""
        return _array(
            self._send(
                "eval", points, given=to_json(given).decode() if given else None, columns=columns
            )
        )

    def sample(
        self,
        count: int,
        seed: int | None = None,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
    ) -> Array:
        body = to_json(present({"count": count, "seed": seed, "given": given, "columns": columns}))
        return _array(
            self._transport.request("POST", f"{self._path}/sample", body, headers={"Accept": _NPY})
        )

    def sample_frame(
        self,
        count: int,
        seed: int | None = None,
        *,
        given: Given = None,
        columns: Sequence[str] | None = None,
    ) -> "pd.DataFrame":
        """`sample`, as a pandas data frame."""
        import pandas as pd  # noqa: PLC0415 (optional)

        names = list(columns or (name for name in self.columns if name not in (given or {})))
        return pd.DataFrame(self.sample(count, seed, given=given, columns=names), columns=names)

    def transform(self, points: Any, steps: int | None = None) -> tuple[Array, Array]:
        """The points carried toward N(0, I) by the best chain, and the log-determinant at each."""
        reply = self._send("transform", points, "application/json", steps=steps).json()
        return np.array(reply["points"], dtype=float), np.array(reply["log_det"], dtype=float)

    def inverse(self, points: Any) -> Array:
        return _array(self._send("inverse", points))

    def outliers(self, points: Any) -> Array:
        """For each point, the share of the data that is less likely than it."""
        return _array(self._send("outliers", points))

    def classify(self, points: Any) -> Classification:
        reply = self._send("classify", points, "application/json").json()
        return parse(Classification, reply, probabilities=np.array(reply["probabilities"]))

    def cdf(self, column: str, values: Any, *, given: Given = None) -> Answer:
        return parse_answer(
            self._ask("cdf", column=column, values=np.atleast_1d(values), given=given),
            "probability",
        )

    def quantile(self, column: str, probabilities: Any, *, given: Given = None) -> Answer:
        reply = self._ask(
            "quantile", column=column, probabilities=np.atleast_1d(probabilities), given=given
        )
        return parse_answer(reply, "values")

    def probability(self, box: Mapping[str, Interval], *, given: Given = None) -> Answer:
        return parse_answer(self._ask("probability", box=box, given=given), "probability")

    def grid(
        self,
        columns: Sequence[str] | None = None,
        size: int | Sequence[int] = 100,
        *,
        ranges: Mapping[str, Interval] | None = None,
        given: Given = None,
        steps: int | None = None,
    ) -> Grid:
        reply = self._ask(
            "grid", columns=columns, size=size, ranges=ranges, given=given, steps=steps
        )
        return Grid(
            reply["columns"], list(map(np.array, reply["axes"])), parse_answer(reply, "density")
        )

    def score(self, dataset: Dataset | str) -> Score:
        """A stored dataset's mean log-likelihood."""
        return parse(
            Score,
            self._ask("score", dataset_id=dataset.id if isinstance(dataset, Dataset) else dataset),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Download the model file, which `densiflow.load` opens."""
        Path(path).write_bytes(self._transport.request("GET", f"{self._path}/file").content)
