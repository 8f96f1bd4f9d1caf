"""The entry point of each process that the supervisor starts. Settings come by environment."""

import ctypes
import gc
import os
import signal
import socket
import sys
from typing import Any

_PR_SET_PDEATHSIG = 1
_SWITCH_SECONDS = 0.0005  # at Python's 5 ms, one busy thread slows the event loop a hundredfold


def _end_with_parent(parent: int) -> None:
    """On Linux, even a supervisor that is killed outright leaves no orphans. This survives exec."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    if os.getppid() != parent:
        sys.exit(1)


def _serve_api(descriptor: int) -> None:
    import uvicorn

    from densiflow_service.app import create_app
    from densiflow_service.memory import share_heaps
    from densiflow_store.settings import load_settings
    from densiflow_store.store import Store

    share_heaps()
    settings = load_settings()
    app = create_app(settings, Store(settings))

    gc.freeze()  # collections would otherwise walk every module, and stall a query
    gc.enable()
    sys.setswitchinterval(_SWITCH_SECONDS)

    class Server(uvicorn.Server):
        def handle_exit(self, *details: Any) -> None:
            app.state.context.closing = True
            super().handle_exit(*details)

    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=5,
        timeout_keep_alive=30,
    )
    Server(config).run([socket.socket(fileno=descriptor)])


def main(parent: str, role: str, *arguments: str) -> None:
    _end_with_parent(int(parent))
    if role == "queue":
        os.execv(arguments[0], list(arguments))
    gc.disable()  # until `gc.freeze`: a start makes lasting objects, and collections only slow it

    from densiflow_store import logs
    from densiflow_store.settings import load_settings

    logs.configure(load_settings().log_level)
    if role == "api":
        _serve_api(int(arguments[0]))
    else:
        from densiflow_worker.worker import work

        work(load_settings())


if __name__ == "__main__":
    main(*sys.argv[1:])
