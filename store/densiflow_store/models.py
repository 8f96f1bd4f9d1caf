"""Model files, their records, and the aliases that point at them."""

import hashlib
import math
import re
from contextlib import suppress

import densiflow
from densiflow.hosting import quoted
from densiflow_store.catalog import Catalog, Index, read, write
from densiflow_store.errors import ConflictError, DamagedError, NotFoundError
from densiflow_store.objects import Objects
from densiflow_store.records import ALIAS_PATTERN, Alias, HeldOutScore, ModelInfo, is_id, now

_LONG_DETAILS = ("sample_rows", "sample_density")  # one entry a row: left to the model's file


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _brief(details: object) -> object:
    if isinstance(details, dict):
        return {name: _brief(value) for name, value in details.items() if name not in _LONG_DETAILS}
    return [_brief(item) for item in details] if isinstance(details, list) else details


def require_alias_name(name: str) -> None:
    if is_id("mdl", name):
        raise ConflictError(
            f"{quoted([name])} has the form of a model's id, so it cannot be an alias."
        )


class Models:
    def __init__(self, objects: Objects, index: Index) -> None:
        self._objects = objects
        self.catalog = Catalog(objects, index, "model", "mdl", ModelInfo)

    def stage(
        self,
        model_id: str,
        model: densiflow.Model,
        dataset_id: str | None,
        job_id: str | None,
        weights: str | None = None,
    ) -> ModelInfo:
        """Write the file. The model stays invisible until `publish`."""
        data, score = model.to_bytes(), model.held_out
        same = (
            "method",
            "options",
            "columns",
            "rows",
            "effective_rows",
            "bounds",
            "ranges",
            "by",
            "classes",
            "types",
            "rules",
            "steps",
            "warnings",
            "seed",
        )
        info = ModelInfo(
            id=model_id,
            score=HeldOutScore(
                held_out_log_likelihood=finite(score.log_likelihood),
                standard_error=finite(score.standard_error),
                scored_rows=score.rows,
            ),
            details=_brief(model.details),
            dataset_id=dataset_id,
            weights=weights,
            job_id=job_id,
            file_bytes=len(data),
            file_sha256=hashlib.sha256(data).hexdigest(),
            created_at=now(),
            **{name: getattr(model, name) for name in same},
        )
        self._objects.put(f"model-files/{model_id}.safetensors", data)
        return info

    def publish(self, info: ModelInfo, alias: str | None) -> None:
        """Unless it has been deleted since it was staged. A repeat leaves the alias alone, which
        may have moved on."""
        done = f"aliased/{info.id}"
        if not self._objects.exists(f"model-files/{info.id}.safetensors") or (
            alias and self._objects.exists(done) and self.catalog.exists(info.id)
        ):
            return
        with suppress(NotFoundError):  # deleted in the meantime
            self.catalog.add(info.id, info)
            if alias:
                self.point(alias, info.id)
                self._objects.put(done, b"")

    def discard_file(self, model_id: str) -> None:
        self._objects.delete(f"model-files/{model_id}.safetensors")

    def resolve(self, name: str) -> str:
        """The id that an id or an alias stands for."""
        with suppress(NotFoundError):
            return name if is_id("mdl", name) else self.alias(name).model_id
        raise NotFoundError(
            f"There is no model or alias {quoted([name])}. GET /v1/models lists them."
        )

    def file(self, info: ModelInfo) -> bytes:
        data = self._objects.get(f"model-files/{info.id}.safetensors") or b""
        if hashlib.sha256(data).hexdigest() != info.file_sha256:
            self.catalog.get(info.id)  # it may just have been deleted
            raise DamagedError(
                f"The file of model {info.id} is damaged. Restore it, or fit it again."
            )
        return data

    def delete(self, model_id: str) -> None:
        """Its aliases go with it, even if an earlier call got no further than the record."""
        aliases = [alias for alias in self.aliases() if alias.model_id == model_id]
        if self.catalog.exists(model_id) or not aliases:
            self.catalog.remove(model_id)
        self.discard_file(model_id)
        self._objects.delete(f"aliased/{model_id}")
        for alias in aliases:
            self._objects.delete(self._alias_key(alias.name))

    def _alias_key(self, name: str) -> str:
        """In hexadecimal, so that names differing in case stay apart on any file system."""
        return f"aliases/{name.encode().hex()}.json"

    def alias(self, name: str) -> Alias:
        alias = re.fullmatch(ALIAS_PATTERN, name) and read(
            self._objects, self._alias_key(name), Alias
        )
        if not alias:
            raise NotFoundError(f"There is no alias {quoted([name])}. GET /v1/aliases lists them.")
        return alias

    def aliases(self) -> list[Alias]:
        aliases = []
        for name in self._objects.names("aliases"):
            with suppress(DamagedError):
                aliases.append(read(self._objects, f"aliases/{name}", Alias))
        return [alias for alias in aliases if alias]

    def point(self, name: str, model_id: str) -> Alias:
        require_alias_name(name)
        alias = Alias(name=name, model_id=self.catalog.get(model_id).id, updated_at=now())
        write(self._objects, self._alias_key(name), alias)
        return alias

    def delete_alias(self, name: str) -> None:
        self._objects.delete(self._alias_key(self.alias(name).name))
