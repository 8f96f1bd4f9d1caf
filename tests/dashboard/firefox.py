"""Drives Firefox's own build, by its Marionette protocol. Playwright needs a patched one."""

import json
import socket
import subprocess
from contextlib import contextmanager, suppress

from tests.harness import free_port, until


class Firefox:
    """Each message is its length, a colon and JSON."""

    def __init__(self, stream):
        self._stream = stream
        self._receive()  # its greeting
        self.send("NewSession", timeouts={"implicit": 90_000})

    def _receive(self):
        length = b"".join(iter(lambda: self._stream.read(1) or b":", b":"))
        return json.loads(self._stream.read(int(length)))

    def send(self, command, **parameters):
        message = json.dumps([0, 0, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert error is None, error
        return result

    def on(self, selector, command, **parameters):
        """Waits for the element."""
        [element] = self.send("FindElement", using="css selector", value=selector)["value"].values()
        return self.send(command, id=element, **parameters)["value"]


@contextmanager
def running_firefox(program, profile):
    port = free_port()
    (profile / "user.js").write_text(f'user_pref("marionette.port", {port});')

    def connected():
        with suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", port), timeout=120)

    command = [program, "--headless", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            with until(connected) as connection, connection.makefile("rwb") as stream:
                yield Firefox(stream)
        finally:
            process.terminate()
