"""The Idempotency-Key header, which makes a POST safe to repeat."""

import hashlib
from pathlib import Path
from typing import Annotated, Any

from fastapi import Header

from densiflow_store.records import new_id
from densiflow_store.store import Store

Key = Annotated[
    str | None,
    Header(
        min_length=1,
        max_length=255,
        description="A retry with the same key returns what the first request made.",
    ),
]


def id_for_file(store: Store, prefix: str, key: str | None, path: Path, **options: Any) -> str:
    """The id of what will be made of this file: the same for every repeat."""
    if key is None:
        return new_id(prefix)
    with path.open("rb") as file:
        content = hashlib.file_digest(file, "sha256").hexdigest()
    return store.arrivals.id_for(prefix, key, {"sha256": content, **options})
