"""Who may do what. All of it is decided here.

A caller gets a role from its bearer key. A route needs a full key unless it is `open_to` a lesser
role, and so does any field that names a dataset. Without keys, every caller has the full role, and
only pages of the service's own origin are let in.
"""

import hashlib
import hmac
import re
from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum
from functools import lru_cache
from typing import Any, TypeVar

from fastapi.routing import APIRoute
from pydantic import SecretStr
from starlette.types import ASGIApp, Receive, Scope, Send

from densiflow import DensiflowError
from densiflow.hosting import quoted
from densiflow_store.settings import Settings, is_loopback

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])


class Role(IntEnum):
    """Each may do all that those before it may."""

    ANYONE = 0
    QUERY = 1
    FULL = 2


class UnauthorizedError(DensiflowError):
    code = "unauthorized"


class ForbiddenError(DensiflowError):
    code = "forbidden"


def open_to(role: Role) -> Callable[[Endpoint], Endpoint]:
    """Marks an endpoint that needs less than a full key."""

    def mark(endpoint: Endpoint) -> Endpoint:
        vars(endpoint)["open_to"] = role
        return endpoint

    return mark


def _require(scope: Scope, role: Role, refusal: str) -> None:
    if scope["role"] >= role:
        return
    if scope["role"] == Role.ANYONE:
        raise UnauthorizedError("Send a valid API key, as `Authorization: Bearer KEY`.")
    raise ForbiddenError(refusal)


def require_fields(scope: Scope, fields: Mapping[str, Any]) -> None:
    """A query's answer can repeat its rows, so to name a dataset is to read it."""
    if fields.get("dataset_id") is not None:
        refusal = "This key may not read datasets. Send the rows as `points`, or use a full key."
        _require(scope, Role.FULL, refusal)


def _guarded(app: ASGIApp, role: Role) -> ASGIApp:
    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        _require(scope, role, "This key may only read and query models. Use a full key.")
        await app(scope, receive, send)

    return guarded


def guard(routes: Iterable[APIRoute]) -> None:
    """Have each route check its caller's role before it reads anything of the request."""
    for route in routes:
        route.app = _guarded(route.app, getattr(route.endpoint, "open_to", Role.FULL))


def _digests(keys: list[SecretStr]) -> list[bytes]:
    return [hashlib.sha256(key.get_secret_value().encode()).digest() for key in keys]


def _is_among(digest: bytes, digests: list[bytes]) -> bool:
    """In the same time whichever it is."""
    return sum(hmac.compare_digest(digest, other) for other in digests) > 0


class Access:
    def __init__(self, settings: Settings) -> None:
        self._full, self._query = _digests(settings.api_keys), _digests(settings.query_keys)
        self._origins = {origin.encode() for origin in settings.cors_origins}
        self._hosts = {host.lower() for host in settings.allowed_hosts}
        self._any_host = "*" in self._hosts or (settings.allow_unauthenticated and not self._hosts)
        self._known_host = lru_cache(64)(self._is_known)

    def _is_known(self, header: bytes) -> bool:
        name = re.sub(r":\d*$", "", header.decode("latin-1")).lower()
        return self._any_host or is_loopback(name) or name in self._hosts

    def _role_of_key(self, header: bytes) -> Role:
        scheme, _, token = header.partition(b" ")
        digest = hashlib.sha256(token.strip() if scheme.lower() == b"bearer" else b"").digest()
        is_full, is_query = _is_among(digest, self._full), _is_among(digest, self._query)
        return Role.FULL if is_full else Role.QUERY if is_query else Role.ANYONE

    def _require_own_site(self, headers: Mapping[bytes, bytes]) -> None:
        host, origin = headers.get(b"host", b"localhost"), headers.get(b"origin")
        if not self._known_host(host):  # another site's name, pointed at this machine
            name = quoted([host.decode("latin-1")])
            raise ForbiddenError(
                f"The host {name} is not this service's. Add it to DENSIFLOW_ALLOWED_HOSTS."
            )
        if origin is None or origin.partition(b"://")[2] == host or self._origins & {origin, b"*"}:
            return
        name = quoted([origin.decode("latin-1")])
        raise ForbiddenError(
            f"Pages from {name} may not call this service. Add it to DENSIFLOW_CORS_ORIGINS."
        )

    def role_of(self, headers: Mapping[bytes, bytes]) -> Role:
        """Raises `ForbiddenError` for a caller that may not even see the open routes."""
        if self._full or self._query:
            return self._role_of_key(headers.get(b"authorization", b""))
        self._require_own_site(headers)
        return Role.FULL
