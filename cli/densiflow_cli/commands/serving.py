"""Commands that run the service."""

import gc
import importlib.util
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

app = typer.Typer()

DataDir = Annotated[Path | None, Option(help="Where data is kept. [default: densiflow-data]")]
Workers = Annotated[int | None, Option(help="Fits that run at once. [default: 1]")]


def _supervise(*, api: bool, **flags: Any) -> None:
    if not importlib.util.find_spec("fcntl"):
        typer.echo(
            "error: The service needs Linux or macOS. On Windows, run it in WSL or Docker. The "
            "library, the client and the other commands need neither.",
            err=True,
        )
        raise typer.Exit(1)

    gc.disable()  # importing makes lasting objects, and collections would only slow it
    from densiflow import DensiflowError
    from densiflow_cli.supervisor import supervise
    from densiflow_store.settings import load_settings

    gc.freeze()
    gc.enable()
    try:
        supervise(load_settings(**flags), api=api)
    except DensiflowError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None


@app.command()
def serve(
    host: Annotated[str | None, Option(help="[default: 127.0.0.1]")] = None,
    port: Annotated[int | None, Option(help="[default: 8000]")] = None,
    data_dir: DataDir = None,
    workers: Workers = None,
    redis_url: Annotated[
        str | None, Option(help="Without it, an embedded Valkey is started.")
    ] = None,
    allow_unauthenticated: Annotated[
        bool, Option("--allow-unauthenticated", help="Listen beyond loopback without API keys.")
    ] = False,
) -> None:
    """Run the API, the workers and the queue. Every setting is also a DENSIFLOW_* variable."""
    flags = {
        "host": host,
        "port": port,
        "data_dir": data_dir,
        "workers": workers,
        "redis_url": redis_url,
    }
    _supervise(api=True, allow_unauthenticated=allow_unauthenticated or None, **flags)


@app.command()
def worker(
    redis_url: Annotated[str | None, Option(help="The queue that the API uses.")] = None,
    data_dir: DataDir = None,
    workers: Workers = None,
) -> None:
    """Run fit workers alone."""
    _supervise(api=False, redis_url=redis_url, data_dir=data_dir, workers=workers)
