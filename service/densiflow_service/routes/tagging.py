"""Tags and expiry, as requests give them."""

import mmap
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from typing import Annotated, Any

import orjson
from fastapi import Request
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, TypeAdapter

from densiflow.hosting import quoted
from densiflow_service.context import Context
from densiflow_service.http.bodies import small_json, validated
from densiflow_service.http.problems import RequestError
from densiflow_store.records import MOST_TAGS, Dataset, ModelInfo, TagName, Tags, TagValue

_TAGS = TypeAdapter(dict[str, Tags])
_TAG_TEXT = r"^[^:]{1,100}:[\s\S]{0,500}$"
TagTexts = Annotated[list[Annotated[str, Field(pattern=_TAG_TEXT)]], Field(max_length=MOST_TAGS)]


def tag_pairs(texts: Sequence[str]) -> tuple[tuple[str, str], ...]:
    return tuple(text.partition(":")[::2] for text in texts)


def tags_from(texts: Sequence[str]) -> dict[str, str]:
    pairs = tag_pairs(texts)
    tags = dict(pairs)
    if twice := [name for name, value in pairs if tags[name] != value]:
        raise RequestError(f"The tag {quoted(twice[:1])} has two values. Give it one.")
    return tags


def tags_in_json(file: Path) -> dict[str, str]:
    """Those beside `rows`, if the file is such a JSON table."""
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, prot=mmap.PROT_READ) as data:
        if not (data[:100].lstrip().startswith(b"{") and re.search(rb'"tags"\s*:\s*\{', data)):
            return {}
    with suppress(orjson.JSONDecodeError):  # it is JSON Lines
        document = orjson.loads(file.read_bytes())
        if isinstance(document.get("rows"), list) and isinstance(document.get("tags"), dict):
            return validated(_TAGS, {"tags": document["tags"]})["tags"]
    return {}


def require_few(tags: dict[str, str]) -> dict[str, str]:
    if len(tags) > MOST_TAGS:
        raise RequestError(f"That makes {len(tags)} tags, and the most is {MOST_TAGS}.")
    return tags


class Edit(BaseModel):
    """What is left out stays as it is."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"tags": {"stage": "trial"}}]}
    )

    tags: dict[TagName, TagValue | None] = Field(
        {}, description="Merged into those that it has. Null removes one."
    )
    expires_at: AwareDatetime | None = Field(
        None, description="An RFC 3339 time, after which it is deleted. Null is never."
    )

    def fields_for(self, record: Dataset | ModelInfo) -> dict[str, Any]:
        merged = record.tags | self.tags
        tags = require_few({name: value for name, value in merged.items() if value is not None})
        if "expires_at" not in self.model_fields_set:
            return {"tags": tags}
        try:
            return {"tags": tags, "expires_at": self.expires_at and self.expires_at.astimezone(UTC)}
        except OverflowError:
            raise RequestError("'expires_at': that time is out of range.") from None


_EDIT = TypeAdapter(Edit)


async def edit_from(request: Request, context: Context) -> Edit:
    return await small_json(request, context.settings, _EDIT)
