"""Questions to a model."""

from collections.abc import Callable
from typing import Any

from fastapi import Request, Response
from pydantic import TypeAdapter

from densiflow import Model
from densiflow.hosting import Reply
from densiflow_service.cache import Loaded
from densiflow_service.context import Context, context_of
from densiflow_service.http.access import Role, open_to, require_fields
from densiflow_service.http.bodies import validated
from densiflow_service.http.openapi import ANSWER_FORMS, FILE, body, json_of, url_parameters
from densiflow_service.queries import answers, schemas
from densiflow_service.queries.encodings import TableFile, query_fields
from densiflow_service.queries.lanes import Turn
from densiflow_service.queries.receiving import answered
from densiflow_service.queries.responses import respond
from densiflow_service.routes.routers import MODEL_PARAMETER, PlainRoute, resource

router = resource("models/{model}", "Queries")

_AS_FILES = (
    " Points may also be any table file as the body (CSV, .npy, Parquet and so on, under any "
    "content type), with the other fields in the URL."
)


def _add(
    path: str,
    kind: type[schemas.Query],
    answer: Callable[[Model, Any, Context, Turn], Reply] | None,
    reply: Any,
    summary: str,
) -> None:
    """With no `answer`, the route is one of the engine's questions about rows."""
    adapter, takes_points = TypeAdapter(kind), issubclass(kind, schemas.RowsQuery)

    def handle(request: Request, data: bytes, loaded: Loaded, turn: Turn) -> Response:
        context, model = context_of(request), loaded.model
        fields = query_fields(request, data, context, model if takes_points else None, turn)
        if isinstance(fields, dict):
            require_fields(request.scope, fields)
        query: Any = validated(adapter, fields)
        if takes_points and answers.is_about_fitted_rows(query, loaded):
            query = query.with_fitted_defaults()
        found = (
            answer(model, query, context, turn)
            if answer
            else answers.about_rows(path[1:], loaded, query, context, turn)
        )
        points = getattr(query, "points", None)
        notices = points.reading.notices if isinstance(points, TableFile) else ()
        return respond(request, found, notices, turn, context.store.scratch)

    @open_to(Role.QUERY)
    async def endpoint(request: Request) -> Response:
        context = context_of(request)
        if request.scope["query_string"]:
            require_fields(request.scope, request.query_params)
        loaded = await context.cache.get(request.path_params["model"])

        def is_trivial(data: bytes) -> bool:
            is_plain = path == "/eval" and data.startswith(b'{"points"')
            return is_plain and loaded.answers_at_once(data) and data.count(b":") == 1

        return await answered(
            request, context, lambda data, turn: handle(request, data, loaded, turn), is_trivial
        )

    tabular = issubclass(kind, schemas.PointsQuery | schemas.SampleQuery)
    router.add_api_route(
        path,
        endpoint,
        methods=["POST"],
        route_class_override=PlainRoute,
        name="evaluate" if path == "/eval" else path[1:],
        summary=summary,
        description=f"{summary}.{_AS_FILES if takes_points else ''}",
        response_model=reply,
        responses={200: ANSWER_FORMS} if tabular else {},
        openapi_extra={
            "parameters": [MODEL_PARAMETER, *(url_parameters(kind) if takes_points else ())],
            **body(json_of(kind.__name__) | (FILE if takes_points else {})),
        },
    )


_add("/eval", schemas.EvalQuery, None, schemas.Evaluation, "The density at points")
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
    schemas.OutlierQuery,
    None,
    schemas.Outliers,
    "How odd each row is, and why",
)
_add(
    "/classify",
    schemas.PointsQuery,
    None,
    schemas.Classified,
    "Each class's probability, by Bayes' rule",
)
_add(
    "/predict",
    schemas.PredictQuery,
    None,
    schemas.Predicted | schemas.Classified,
    "One column's law for each row, given the rest",
)
_add("/impute", schemas.ImputeQuery, None, schemas.Imputed, "Fill each row's blanks")
_add("/score", schemas.ScoreQuery, answers.score, schemas.Scored, "A table's mean log-likelihood")
