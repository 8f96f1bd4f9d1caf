"""Who may call what: bearer keys, or without them, only pages of the service's own origin."""

import hashlib
import hmac
import ipaddress
import re
from functools import lru_cache

from pydantic import SecretStr

from densiflow.hosting import quoted
from densiflow_store.settings import Settings

_GUARDED = ("/v1", "/v2", "/metrics")  # the rest is health checks, documentation and static files
_QUERIES = {
    "GET": re.compile(r"/v1/(models(/[^/]+(/report)?)?|aliases(/[^/]+)?)|/v2(/.*)?|/metrics"),
    "POST": re.compile(r"/v1/models/[^/]+/[a-z]+|/v2/models/.*"),
}

Refusal = tuple[str, str]
"""A problem's code and detail."""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _digests(keys: list[SecretStr]) -> list[bytes]:
    return [hashlib.sha256(key.get_secret_value().encode()).digest() for key in keys]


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

    def _check_key(self, method: str, path: str, header: bytes) -> Refusal | None:
        if not path.startswith(_GUARDED) or path.startswith("/v2/health/"):
            return None
        scheme, _, token = header.partition(b" ")
        digest = hashlib.sha256(token.strip() if scheme.lower() == b"bearer" else b"").digest()
        full, query = (
            sum(hmac.compare_digest(digest, k) for k in keys) for keys in (self._full, self._query)
        )
        if full or (query and method in _QUERIES and _QUERIES[method].fullmatch(path)):
            return None
        if query:
            return "forbidden", "This key may only read and query models. Use a full key."
        return "unauthorized", "Send a valid API key, as `Authorization: Bearer KEY`."

    def check(self, method: str, path: str, headers: dict[bytes, bytes]) -> Refusal | None:
        if self._full or self._query:
            return self._check_key(method, path, headers.get(b"authorization", b""))
        host, origin = headers.get(b"host", b"localhost"), headers.get(b"origin")
        if not self._known_host(host):  # another site's name, pointed at this machine
            name = quoted([host.decode("latin-1")])
            return (
                "forbidden",
                f"The host {name} is not this service's. Add it to DENSIFLOW_ALLOWED_HOSTS.",
            )
        if origin is None or origin.partition(b"://")[2] == host or self._origins & {origin, b"*"}:
            return None
        name = quoted([origin.decode("latin-1")])
        return (
            "forbidden",
            f"Pages from {name} may not call this service. Add it to DENSIFLOW_CORS_ORIGINS.",
        )
