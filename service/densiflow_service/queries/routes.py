"""A route for each question that the engine declares."""

from asyncio import AbstractEventLoop, get_running_loop, run_coroutine_threadsafe
from typing import Any

from fastapi import Request, Response
from pydantic import TypeAdapter

from densiflow.hosting import QUESTIONS, Place, Question, TableFile
from densiflow_service.cache import Loaded
from densiflow_service.context import context_of
from densiflow_service.http.access import Role, open_to, require_fields
from densiflow_service.http.bodies import validated
from densiflow_service.http.openapi import ANSWER_FORMS, FILE, body, json_of, url_parameters
from densiflow_service.queries import answers, schemas
from densiflow_service.queries.encodings import query_fields
from densiflow_service.queries.lanes import Turn
from densiflow_service.queries.receiving import answered
from densiflow_service.queries.responses import respond
from densiflow_service.routes.routers import MODEL_PARAMETER, PlainRoute, resource

router = resource("models/{model}", "Queries")

_AS_FILES = (
    " Points may also be any table file as the body (CSV, .npy, Parquet and so on, under any "
    "content type), with the other fields in the URL."
)


def _add(question: Question) -> None:
    kind = schemas.query_of(question)
    adapter, takes_points = TypeAdapter(kind), question.takes_rows

    def handle(
        request: Request, data: bytes, loaded: Loaded, loop: AbstractEventLoop, turn: Turn
    ) -> Response:
        context = context_of(request)
        fields = query_fields(request, data, context, question, loaded.model, turn)
        if isinstance(fields, dict):
            require_fields(request.scope, fields)
        query: Any = validated(adapter, fields)
        place = Place()
        if (name := schemas.other_model_of(query)) is not None:
            other = run_coroutine_threadsafe(context.cache.get(name), loop).result()
            place = Place(other=other.model)
        reply = answers.answer(
            question, loaded, query, place, context, turn, request.path_params["model"]
        )
        points = getattr(query, "points", None)
        notices = points.notices if isinstance(points, TableFile) else ()
        return respond(request, reply, notices, turn, context.store.scratch)

    @open_to(Role[question.key.upper()])
    async def endpoint(request: Request) -> Response:
        context = context_of(request)
        if request.scope["query_string"]:
            require_fields(request.scope, request.query_params)
        loaded = await context.model(request.path_params["model"], request)
        loop = get_running_loop()
        return await answered(
            request,
            context,
            lambda data, turn: handle(request, data, loaded, loop, turn),
            lambda data: loaded.answers_at_once(question.name, data),
        )

    router.add_api_route(
        f"/{question.name}",
        endpoint,
        methods=["POST"],
        route_class_override=PlainRoute,
        name=question.operation or question.name,
        summary=question.summary,
        description=f"{question.summary}.{_AS_FILES if takes_points else ''}",
        response_model=question.response,
        responses={200: ANSWER_FORMS} if question.gives_rows else {},
        openapi_extra={
            "parameters": [MODEL_PARAMETER, *(url_parameters(kind) if takes_points else ())],
            **body(json_of(kind.__name__) | (FILE if takes_points else {})),
        },
    )


for declared in QUESTIONS.values():
    _add(declared)
