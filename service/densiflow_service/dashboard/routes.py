"""Serves the dashboard's files. It has no routes of its own: it uses the public API."""

from importlib.metadata import distribution
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from densiflow_service.http.access import Role, open_to
from densiflow_store.errors import NotFoundError

router = APIRouter(include_in_schema=False)

_FILES = {path.name: path for path in (Path(__file__).parent / "static").iterdir()}
_FILES["plotly.min.js"] = Path(
    str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))
)
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'"
)


@router.get("/")
@open_to(Role.ANYONE)
async def dashboard() -> FileResponse:
    return FileResponse(
        _FILES["index.html"],
        headers={"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"},
    )


@router.get("/dashboard/{name}")
@open_to(Role.ANYONE)
async def dashboard_file(name: str) -> FileResponse:
    if name not in _FILES:
        raise NotFoundError("The dashboard has no such file.")
    return FileResponse(
        _FILES[name], headers={"Cache-Control": "max-age=86400" if "plotly" in name else "no-cache"}
    )
