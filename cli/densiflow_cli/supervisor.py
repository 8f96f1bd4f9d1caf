"""Keeps the processes of `serve` and `worker` running, and runs the reconciler beside them."""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from redis import RedisError

from densiflow_cli.embedded_queue import embedded_queue
from densiflow_store import logs
from densiflow_store.errors import SettingsError
from densiflow_store.queue import check_server
from densiflow_store.settings import Settings, is_loopback
from densiflow_store.store import Store
from densiflow_worker.reconciler import Reconciler

_log = logging.getLogger("densiflow.supervisor")
_STOP_SECONDS = 8


@dataclass
class _Child:
    role: str
    arguments: Callable[[], list[str]] = list
    descriptors: tuple[int, ...] = ()
    process: subprocess.Popen[bytes] | None = None
    started: float = -1e9

    def keep_running(self, environment: dict[str, str]) -> None:
        if (self.process and self.process.poll() is None) or time.monotonic() < self.started + 1:
            return
        if self.process:
            _log.warning(
                "the %s exited with %d, and is restarted", self.role, self.process.returncode
            )
        self.started = time.monotonic()
        try:
            command = [
                sys.executable,
                "-P",
                "-m",
                "densiflow_cli.child",
                str(os.getpid()),
                self.role,
                *self.arguments(),
            ]
            # In its own process group, so that Ctrl-C reaches the supervisor alone. Not in its own
            # session: Linux shares the cores evenly among sessions, whatever their niceness.
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                env=environment,
                pass_fds=self.descriptors,
                process_group=0,
            )
        except OSError as error:
            _log.error("the %s cannot start: %s", self.role, error)


def _stop(children: list[_Child]) -> None:
    processes = [child.process for child in children if child.process]
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + _STOP_SECONDS
    for process in processes:
        with suppress(subprocess.TimeoutExpired):
            process.wait(max(deadline - time.monotonic(), 0))
        process.kill()
        process.wait()


def _listen(settings: Settings) -> socket.socket:
    """The supervisor holds the socket, so connections wait out a restart of the API."""
    if not (
        is_loopback(settings.host)
        or settings.api_keys
        or settings.query_keys
        or settings.allow_unauthenticated
    ):
        raise SettingsError(
            f"Anyone who can reach {settings.host} could use this service. Set DENSIFLOW_API_KEYS, "
            "or pass --allow-unauthenticated."
        )
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise SettingsError(
            f"Cannot listen on {settings.host}:{settings.port}: {reason}. Choose another "
            "--host or --port."
        ) from None


def address_to_open(host: str, port: int) -> str:
    """One who listens on every address is not reached by that name."""
    if host in ("0.0.0.0", "::"):
        return f"http://localhost:{port}"
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _environment(settings: Settings) -> dict[str, str]:
    flags = ("data_dir", "redis_url", "workers", "allow_unauthenticated")
    passed = {f"DENSIFLOW_{name.upper()}": str(getattr(settings, name)) for name in flags}
    # The engine brings its own threads. An idle BLAS pool would spin, and does not survive a fork.
    return {"OPENBLAS_NUM_THREADS": "1", **os.environ, **passed}


def supervise(settings: Settings, *, api: bool) -> None:
    """Run until SIGTERM, SIGHUP or Ctrl-C."""
    logs.configure(settings.log_level)
    stop, signals = threading.Event(), []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:  # as under nohup
            signal.signal(number, lambda received, _frame: signals.append(received))
    with ExitStack() as cleanup:
        try:
            settings.data_dir.mkdir(parents=True, exist_ok=True)
            embedded = (
                cleanup.enter_context(embedded_queue(settings.data_dir))
                if api and not settings.redis_url
                else None
            )
        except OSError as error:
            raise SettingsError(
                f"Cannot use {settings.data_dir}: {error.strerror}. Choose another --data-dir."
            ) from None
        settings = settings.model_copy(update={"redis_url": embedded.url}) if embedded else settings
        queues = [_Child("queue", embedded.command)] if embedded else []
        others = [_Child("worker") for _ in range(settings.workers)]
        listener = cleanup.enter_context(_listen(settings)) if api else None
        store = Store(settings)
        store.check()
        with suppress(RedisError):  # models answer without it, and workers check when it is back
            check_server(store.queue.redis)
        if listener:
            others.append(_Child("api", lambda: [str(listener.fileno())], (listener.fileno(),)))
            address = address_to_open(settings.host, listener.getsockname()[1])
            print(f"Densiflow is at {address} (Ctrl-C stops it)", flush=True)
        cleanup.callback(_stop, queues)  # last, since workers hand their jobs back through it
        cleanup.callback(_stop, others)
        cleanup.callback(stop.set)
        Reconciler(store, settings).start(stop)
        environment = _environment(settings)
        while not signals:
            for child in queues + others:
                child.keep_running(environment)
            time.sleep(0.1)
        _log.info("stopping")
