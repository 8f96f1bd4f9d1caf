"""A receiver of webhooks on loopback, which verifies them with the standard's own library."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook

SECRET = "whsec_aW52ZW50ZWQgZm9yIHRoZSB0ZXN0cyBvbmx5"


class Receiver:
    """`answer` gives each post's status, and may take its time."""

    def __init__(self):
        self.events, self.posts, self.answer = {}, 0, lambda: 200
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                event = Webhook(SECRET).verify(body, dict(self.headers))
                receiver.posts += 1
                if (status := receiver.answer()) == 200:
                    receiver.events[self.headers["webhook-id"]] = event
                with suppress(OSError):
                    self.send_response(status)
                    self.end_headers()

            def log_message(self, *details):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        url = f"http://127.0.0.1:{self._server.server_port}/hook"
        self.settings = {"webhook_url": url, "webhook_secret": SECRET}

    def data(self, kind):
        """Of the events whose type begins so."""
        return [e["data"] for e in list(self.events.values()) if e["type"].startswith(kind)]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *details):
        self._server.shutdown()
        self._server.server_close()
