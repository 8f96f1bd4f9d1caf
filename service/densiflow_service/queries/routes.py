"""Questions to a model."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute
from pydantic import TypeAdapter

from densiflow import Model
from densiflow_service.context import Context, context_of
from densiflow_service.http.bodies import read_body, validated
from densiflow_service.http.media import CSV, NPY
from densiflow_service.http.openapi import BINARY, TABLE_FILES, body, json_of
from densiflow_service.queries import answers, schemas
from densiflow_service.queries.encodings import Answered, TableFile, query_fields
from densiflow_service.routes.routers import resource

router = resource("models/{model}", "Queries")

_SMALL_WORK = 50_000_000  # body bytes times model bytes: about 0.1 ms, less than a thread hand-over
_MODEL = {
    "name": "model",
    "in": "path",
    "required": True,
    "description": "A model's id, or an alias.",
    "schema": {"type": "string", "examples": ["eruptions"]},
}
_AS_FILES = " Points may also be any table file as the body, with the other fields in the URL."


class _PlainRoute(APIRoute):
    """These endpoints take only the request, so FastAPI need not resolve anything for them."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return self.endpoint


def _add(
    path: str,
    kind: type[schemas.Query],
    answer: Callable[[Model, Any, Context], Answered],
    reply: type[schemas.Reply],
    summary: str,
) -> None:
    adapter, takes_points = TypeAdapter(kind), issubclass(kind, schemas.PointsQuery)

    def respond(request: Request, data: bytes, model: Model, context: Context) -> Response:
        query = validated(
            adapter, query_fields(request, data, context, model if takes_points else None)
        )
        answered, points = answer(model, query, context), getattr(query, "points", None)
        return answered.response(
            request, points.reading.notices if isinstance(points, TableFile) else ()
        )

    async def endpoint(request: Request) -> Response:
        context = context_of(request)
        loaded = await context.cache.get(request.path_params["model"])
        data = await read_body(request, context.settings, "max_query_bytes")
        small = path == "/eval" and len(data) * loaded.size < _SMALL_WORK
        if small and data.startswith(b'{"points"') and data.count(b":") == 1:
            return respond(request, data, loaded.model, context)
        return await context.compute(respond, request, data, loaded.model, context)

    tabular = takes_points or kind is schemas.SampleQuery
    router.add_api_route(
        path,
        endpoint,
        methods=["POST"],
        route_class_override=_PlainRoute,
        name=answer.__name__,
        summary=summary,
        description=f"{summary}.{_AS_FILES if takes_points else ''}",
        response_model=reply,
        responses={200: {"content": {NPY: BINARY, CSV: {"schema": {"type": "string"}}}}}
        if tabular
        else {},
        openapi_extra={
            "parameters": [_MODEL],
            **body(json_of(kind.__name__) | (TABLE_FILES if takes_points else {})),
        },
    )


_add("/eval", schemas.EvalQuery, answers.evaluate, schemas.Evaluation, "The density at points")
_add("/sample", schemas.SampleQuery, answers.sample, schemas.Samples, "Draw new rows")
_add(
    "/transform",
    schemas.TransformQuery,
    answers.transform,
    schemas.Transformed,
    "Carry points to the Gaussian",
)
_add(
    "/inverse",
    schemas.PointsQuery,
    answers.inverse,
    schemas.Inverted,
    "Carry points back from the Gaussian",
)
_add("/grid", schemas.GridQuery, answers.grid, schemas.GridValues, "The density on a grid")
_add(
    "/cdf",
    schemas.CdfQuery,
    answers.cdf,
    schemas.Probabilities,
    "One column's distribution function",
)
_add(
    "/quantile",
    schemas.QuantileQuery,
    answers.quantile,
    schemas.Quantiles,
    "One column's quantiles",
)
_add(
    "/probability",
    schemas.ProbabilityQuery,
    answers.probability,
    schemas.Probability,
    "The probability of a box",
)
_add(
    "/outliers",
    schemas.PointsQuery,
    answers.outliers,
    schemas.Outliers,
    "The share of the data that is less likely",
)
_add(
    "/classify",
    schemas.PointsQuery,
    answers.classify,
    schemas.Classified,
    "Each class's probability, by Bayes' rule",
)
_add("/score", schemas.ScoreQuery, answers.score, schemas.Scored, "A dataset's mean log-likelihood")
