"""Model files and their records, and what an alias may be pointed at."""

import hashlib
import math
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import partial

import densiflow
from densiflow import Notice
from densiflow.hosting import quoted
from densiflow_store.aliases import Aliases, missing, refuse_if_protected
from densiflow_store.errors import ConflictError, DamagedError, NotFoundError, StaleError
from densiflow_store.objects import Objects
from densiflow_store.records import HeldOutScore, ModelInfo, Move, is_id, now
from densiflow_store.shelf import Shelf

_LEFT_ALONE = b"protected"
_LONG_DETAILS = ("sample_rows", "sample_density")  # one entry a row: left to the model's file


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _brief(details: object) -> object:
    if isinstance(details, dict):
        return {name: _brief(value) for name, value in details.items() if name not in _LONG_DETAILS}
    return [_brief(item) for item in details] if isinstance(details, list) else details


def _moved(name: str, alias: Move | None, model_id: str) -> Move:
    if alias is None:
        return Move(name=name, model_id=model_id, updated_at=now())
    if alias.model_id == model_id:
        return alias
    return Move(
        name=name,
        model_id=model_id,
        updated_at=now(),
        protected=alias.protected,
        previous_model_id=alias.model_id,
        previous_number=alias.number,
    )


def _unless_protected(name: str, model_id: str, alias: Move | None) -> Move | None:
    is_left = alias and (alias.protected or alias.model_id == model_id)
    return None if is_left else _moved(name, alias, model_id)


class Models:
    def __init__(self, objects: Objects, catalog: Shelf[ModelInfo], aliases: Aliases) -> None:
        self._objects, self.catalog, self.aliases = objects, catalog, aliases

    def stage(
        self,
        model_id: str,
        model: densiflow.Model,
        dataset_id: str | None,
        job_id: str | None,
        weights: str | None = None,
        tags: Mapping[str, str] | None = None,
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
            "groups",
            "order",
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
            tags=dict(tags or {}),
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
                with self.catalog.in_use(info.id):
                    move = partial(_unless_protected, alias, info.id)
                    left = self.aliases.change(alias, move, cause=info.id)
                is_named = left and left.model_id == info.id
                self._objects.put(done, b"" if is_named else _LEFT_ALONE)

    def publishing_notices(self, model_id: str, alias: str | None) -> list[Notice]:
        if not alias or self._objects.get(f"aliased/{model_id}") != _LEFT_ALONE:
            return []
        message = (
            f"The alias {quoted([alias])} has become protected, so it was left alone. "
            f"PUT /v1/aliases/{alias} moves it."
        )
        return [Notice("protected-alias", message)]

    def discard_file(self, model_id: str) -> None:
        self._objects.delete(f"model-files/{model_id}.safetensors")

    def resolve(self, name: str) -> str:
        """The id that an id or an alias stands for."""
        with suppress(NotFoundError):
            return name if is_id("mdl", name) else self.aliases.get(name).model_id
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
        with self.catalog.held(model_id):
            self.delete_held(model_id)

    def delete_held(self, model_id: str) -> None:
        """Its aliases go with it, even if an earlier call got no further than the record."""
        aliases = [alias for alias in self.aliases.all() if alias.model_id == model_id]
        for alias in aliases:
            refuse_if_protected(alias, "its model cannot be deleted")
        if self.catalog.exists(model_id) or not aliases:
            self.catalog.remove(model_id)
        self.discard_file(model_id)
        self._objects.delete(f"aliased/{model_id}")
        for alias in aliases:
            self.aliases.delete(alias.name, of_model=model_id)

    def point(
        self,
        name: str,
        model_id: str,
        *,
        protected: bool | None = None,
        if_match: str | None = None,
        cause: str | None = None,
    ) -> Move:
        """`protected` stays as it is unless it is given."""

        def pointed(alias: Move | None) -> Move | None:
            move = _moved(name, alias, model_id)
            if protected is not None:
                move = move.model_copy(update={"protected": protected})
            return None if move == alias else move

        with self.catalog.in_use(model_id):
            left = self.aliases.change(name, pointed, if_match=if_match, cause=cause)
        assert left
        return left

    def protect(self, name: str, *, protected: bool, if_match: str | None = None) -> Move:
        """Whichever model it names."""
        while True:
            alias = self.aliases.get(name)
            try:
                return self.point(
                    name, alias.model_id, protected=protected, if_match=if_match or alias.etag
                )
            except StaleError:
                if if_match:
                    raise

    def roll_back(
        self, name: str, *, if_match: str | None = None, cause: str | None = None
    ) -> Move:
        """Each call goes one step further back."""
        self.aliases.get(name)
        with ExitStack() as holds:

            def rolled_back(alias: Move | None) -> Move:
                if alias is None:
                    raise missing(name)
                number = alias.previous_number
                if (earlier := None if number is None else self.aliases.move(name, number)) is None:
                    raise ConflictError(f"The alias {quoted([name])} has no model to go back to.")
                try:
                    holds.enter_context(self.catalog.in_use(earlier.model_id))
                except NotFoundError:
                    raise ConflictError(
                        f"The alias {quoted([name])} cannot go back, since {earlier.model_id} has "
                        "been deleted. Its `history` lists others, and a PUT moves it to one."
                    ) from None
                return earlier.model_copy(
                    update={"updated_at": now(), "protected": alias.protected}
                )

            left = self.aliases.change(name, rolled_back, if_match=if_match, cause=cause)
        assert left
        return left
