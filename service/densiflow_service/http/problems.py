"""The one place where errors become HTTP."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from densiflow import DensiflowError
from densiflow.hosting import METHODS, MalformedError, quoted
from densiflow_service.queries.lanes import CallerLeftError
from densiflow_store.records import ALIAS_PATTERN, Problem, Record

PROBLEM_JSON = "application/problem+json"

_CALLER_LEFT = 499  # as nginx has it; only the log and the metrics see it
_STATUSES = {
    "malformed-body": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not-found": 404,
    "conflict": 409,
    "damaged-object": 409,
    "precondition-failed": 412,
    "limit-exceeded": 413,
    "queue-full": 429,
    "unavailable": 503,
    "storage-full": 507,
}
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "10"},
    503: {"Retry-After": "2"},
}
_MEANINGS = {
    400: "The body cannot be parsed.",
    401: "The API key is missing or wrong.",
    403: "The key, host or origin may not do this.",
    404: "There is no such thing.",
    409: "The stored state does not allow it.",
    413: "A limit was exceeded.",
    422: "The request or its data is not valid.",
    429: "Too many jobs are unfinished.",
    503: "The store or the queue is down.",
    507: "The disk is full.",
}
_PROBLEM = {PROBLEM_JSON: {"schema": {"$ref": "#/components/schemas/Problem"}}}
Responses = dict[int | str, dict[str, Any]]
DOCUMENTED: Responses = {
    status: {"description": text, "content": _PROBLEM} for status, text in _MEANINGS.items()
}
STALE: Responses = {412: {"description": "`If-Match` does not match.", "content": _PROBLEM}}


class InferenceError(Record):
    error: str


class RequestError(DensiflowError):
    code = "invalid-request"


def respond(
    path: str, code: str, detail: str, status: int = 0, headers: Mapping[str, str] | None = None
) -> Response:
    status = status or _STATUSES.get(code, 422)
    problem = Problem.of(code, status, detail)
    if path.startswith("/v2"):  # the Open Inference Protocol has its own shape, and no 422
        status = 400 if status == 422 else status
        body, media = InferenceError(error=problem.detail).model_dump_json(), "application/json"
    else:
        body, media = problem.model_dump_json(), PROBLEM_JSON
    return Response(body, status, {**_HEADERS.get(status, {}), **(headers or {})}, media)


def _reason(name: str, error: Any) -> str:
    match error["type"]:
        case "extra_forbidden" if any(name in m.model_fields for m in METHODS.values()):
            return 'there is no such field. A method\'s options go in `"method": {"name": ...}`'
        case "extra_forbidden":
            return "there is no such field"
        case "union_tag_invalid":
            return f"there is no method {quoted([error['ctx']['tag']])}. Use {quoted(METHODS)}"
        case "union_tag_not_found":
            return f"give a `name`: {quoted(METHODS)}"
        case "string_pattern_mismatch" if error["ctx"]["pattern"] == ALIAS_PATTERN:
            return "use up to 100 letters, digits, dots, dashes and underscores"
        case "string_pattern_mismatch" if name.startswith("tags"):
            return "a tag's name has 1 to 100 characters, and no colon"
        case "string_pattern_mismatch" if name.startswith("tag"):
            return "write name:value, with up to 100 and 500 characters"
        case "string_pattern_mismatch" if name in ("dataset_id", "model_id"):
            return "give an id"
        case "too_short" if error["ctx"]["min_length"] == 1:
            return "it must not be empty"
        case _ if name.startswith("bounds."):
            return "give [low, high], as finite numbers, with null for an open side"
    return str(error["msg"][:300])


def explain(errors: Sequence[Any]) -> str:
    """Pydantic's first few complaints, without the input, which may be huge or not even JSON."""
    reasons = []
    for error in errors[:3]:
        path = [
            str(part) for part in error["loc"] if part not in ("body", "query", "path", "header")
        ]
        if path[:1] in (["fit"], ["compare"], ["cluster"], ["apply"]):
            path = path[1:]
        name = ".".join(
            part for part in path if "[" not in part and not part.startswith("constrained-")
        )
        if name.startswith(
            ("given.", "box.")
        ):  # it fails once for each type that it might have had
            name, reason = ".".join(path[:2]), "give one finite number or a label, or a list"
        else:
            reason = _reason(name, error)
        reasons.append(f"{quoted([name]) if name else 'The body'}: {reason}.")
    return " ".join(dict.fromkeys(reasons)) + (
        f" There are {len(errors) - 3} more." if len(errors) > 3 else ""
    )


async def _handle(request: Request, error: Exception) -> Response:
    path = request.scope["path"]
    if isinstance(error, DensiflowError):
        if _STATUSES.get(error.code, 0) >= 500:
            request.scope.setdefault("logged", {})["cause"] = str(error)
        return respond(path, error.code, str(error))
    if isinstance(error, CallerLeftError):
        return Response(status_code=_CALLER_LEFT)
    if isinstance(error, RequestValidationError):
        return respond(path, RequestError.code, explain(error.errors()))
    if not isinstance(error, HTTPException):
        return respond(path, MalformedError.code, "The connection closed before the body ended.")
    if error.status_code == 405:
        methods = ("GET", "POST", "PUT", "DELETE")
        matches = [
            (m, r.matches({**request.scope, "method": m})[0])
            for m in methods
            for r in request.app.routes
        ]
        allowed = ", ".join(
            dict.fromkeys(method for method, match in matches if match == Match.FULL)
        )
        return respond(
            path, "method-not-allowed", f"This route takes {allowed}.", 405, {"Allow": allowed}
        )
    if error.status_code == 404:
        return respond(
            path, "not-found", f"There is no route {quoted([path])}. GET /docs lists them."
        )
    return respond(path, MalformedError.code, error.detail, error.status_code)


def install(app: FastAPI) -> None:
    departures = (ClientDisconnect, CallerLeftError)
    for kind in (DensiflowError, RequestValidationError, HTTPException, *departures):
        app.add_exception_handler(kind, _handle)
