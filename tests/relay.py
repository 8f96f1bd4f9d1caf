"""An HTTP relay on loopback that misbehaves on demand, in front of a bucket or of the service."""

import http.client
import re
import threading
from contextlib import contextmanager, nullcontext, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

_CODES = {
    403: "AccessDenied",
    409: "ConditionalRequestConflict",
    500: "InternalError",
    501: "NotImplemented",
    503: "SlowDown",
    507: "XMinioStorageFull",
}


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *details):
        pass

    def handle(self):
        with suppress(OSError):
            super().handle()

    def _forward(self, body):
        relay = self.server.relay
        upstream = http.client.HTTPConnection("127.0.0.1", relay.port)
        try:  # moto tests a condition and then writes, where S3 does both at once
            with relay.creating if "If-None-Match" in self.headers else nullcontext():
                upstream.request(self.command, self.path, body, dict(self.headers))
                reply = upstream.getresponse()
                return reply.status, dict(reply.getheaders()), reply.read()
        finally:
            upstream.close()

    def _reply(self, status, headers, body):
        self.send_response_only(status)
        headers = {name.lower(): value for name, value in headers.items()}
        if self.command != "HEAD":
            headers["content-length"] = len(body)
        for name in headers.keys() - {"connection", "transfer-encoding"}:
            self.send_header(name, headers[name])
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def _relay(self):
        relay, length = self.server.relay, int(self.headers.get("Content-Length", 0))
        if len(body := self.rfile.read(length)) < length:  # the sender was killed
            raise ConnectionResetError
        fault = relay.choose(f"{self.command} {self.path}", self.headers)
        if fault == "unconditional":
            del self.headers["If-None-Match"]
        if fault in ("stall", "late"):
            relay.mended.wait(relay.stall_seconds)
        if fault in ("lost reply", "late", "503 after"):
            self._forward(body)
        if fault in ("stall", "lost reply", "late"):
            self.close_connection = True
        elif fault in (None, "unconditional"):
            self._reply(*self._forward(body))
        else:
            status = 503 if fault == "503 after" else fault
            self._reply(status, {}, f"<Error><Code>{_CODES[status]}</Code></Error>".encode())

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = _relay


class _Server(ThreadingHTTPServer):
    request_queue_size = 256


class Relay:
    """`choose(request line, headers)` gives each request's fault, or None:

    a status         it is refused
    "stall"          it is never answered
    "late"           it is never answered, and takes effect after the stall
    "lost reply"     it takes effect, and the connection closes
    "503 after"      it takes effect, and is answered 503
    "unconditional"  its If-None-Match is ignored
    """

    def __init__(self, upstream, stall_seconds=60):
        self.port, self.stall_seconds = int(upstream.rpartition(":")[2]), stall_seconds
        self.creating, self.mended = threading.Lock(), threading.Event()
        self.choose = lambda line, headers: None
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.relay = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    @contextmanager
    def faulty(self, fault, pattern="", times=float("inf")):
        """For requests whose line and headers match. Yields the list of those that it struck."""
        struck, before = [], self.choose

        def choose(line, headers):
            if len(struck) < times and re.search(pattern, f"{line}\n{headers}", re.I | re.S):
                struck.append(line)
                return fault
            return before(line, headers)

        self.choose, self.mended = choose, threading.Event()
        try:
            yield struck
        finally:
            self.choose = before
            self.mended.set()

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *details):
        self.mended.set()
        self._server.shutdown()
        self._server.server_close()
