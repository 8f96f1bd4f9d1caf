"""The parameters of the lists."""

from typing import Annotated, Any

from fastapi import Request, Response
from pydantic import AwareDatetime, BaseModel, Field

from densiflow import Notice
from densiflow.hosting import quoted
from densiflow_service.context import Context
from densiflow_service.http.media import warnings_header
from densiflow_service.routes.tagging import TagTexts, tag_pairs
from densiflow_store.search import Filter, Search

# An empty id is refused: a script whose variable was not set must not be given everything.
_Id = Annotated[str | None, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$")]


class Paging(BaseModel):
    limit: int = Field(50, ge=1, le=500, description="The most items on the page.")
    cursor: str | None = Field(
        None, pattern=r"^[A-Za-z0-9._-]{1,140}$", description="A page's `next_cursor`."
    )


class Listing(Paging):
    tag: TagTexts = Field([], description="`name:value`. Repeat it to ask for several at once.")
    q: str = Field(
        "", max_length=200, description="Part of an alias or of the dataset's name, in any case."
    )
    before: AwareDatetime | None = Field(None, description="Only those made before this time.")


class ListingOfDataset(Listing):
    dataset_id: _Id = Field(None, description="Only those of this dataset.")


class ListingOfModel(ListingOfDataset):
    model_id: _Id = Field(None, description="Only those of this model.")


def _ignored(request: Request, listing: Listing) -> list[Notice]:
    known = list(type(listing).model_fields)
    if unknown := [name for name in request.query_params if name not in known]:
        message = f"This list ignored {quoted(unknown)}. It takes {quoted(known, len(known))}."
        return [Notice("unknown-parameters", message)]
    return []


def search_for(listing: Listing, request: Request, response: Response, context: Context) -> Search:
    if notices := _ignored(request, listing):
        response.headers.update(warnings_header(notices))
    ids: dict[str, Any] = listing.model_dump(include={"dataset_id", "model_id"})
    wanted = Filter(tag_pairs(listing.tag), listing.q, listing.before, **ids)
    return Search(context.store, wanted, listing.limit, listing.cursor)
