"""Media types, and the choice among them."""

import json
import re
from collections.abc import Sequence

from densiflow import Notice
from densiflow.hosting import Form, Format, text_dialect

NPY, CSV, JSON = "application/x-npy", "text/csv", "application/json"
PARQUET = "application/vnd.apache.parquet"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
ARROW = "application/vnd.apache.arrow.stream"
FILE_FORMATS: dict[str, Format] = {
    CSV: "csv",
    PARQUET: "parquet",
    "application/x-parquet": "parquet",
    XLSX: "xlsx",
    ARROW: "arrow",
}


def content_type(media: str, form: Form) -> str:
    return f"{CSV}; charset={text_dialect(form.dialect, 'csv').encoding}" if media == CSV else media


def warnings_header(notices: Sequence[Notice]) -> dict[str, str]:
    brief = [{"code": notice.code, "message": notice.message[:300]} for notice in notices[:8]]
    return {"Densiflow-Warnings": json.dumps(brief)}


def wanted(accept: str, offered: Sequence[str]) -> str:
    """The one that `Accept` ranks highest, or else the first."""
    if not any(media in accept for media in offered[1:]):
        return offered[0]
    ranked = []
    for offer in accept.split(","):
        quality = re.search(r";\s*q=(\d(\.\d+)?)", offer)
        ranked.append((float(quality[1]) if quality else 1.0, offer.partition(";")[0].strip()))
    known = (choice for choice in ranked if choice[1] in offered)
    return max(known, key=lambda choice: choice[0], default=(0, offered[0]))[1]
