"""Rewrites the manual's tables of options and settings from their declarations."""

import re
from pathlib import Path
from typing import Literal, get_args, get_origin

from densiflow._methods import METHODS
from densiflow._methods.clusters import Clustering
from densiflow._reading.options import ReadOptions
from densiflow_store.settings import Settings

SOURCES = {**METHODS, "cluster": Clustering, "reading": ReadOptions, "settings": Settings}


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in choices(part)]


def shown(name, value):
    if value is None or value == []:
        return ""
    if name.endswith("bytes"):
        return f"{value // 2**20:,} MiB"
    return f"{value:,}" if type(value) is int and name != "port" else f"`{str(value).lower()}`"


def table(source):
    lines = ["| Name | Default | Meaning |", "| --- | --- | --- |"]
    for name, field in SOURCES[source].model_fields.items():
        if name != "name":
            label = f"DENSIFLOW_{name.upper()}" if source == "settings" else name
            listed = ", ".join(f"`{choice}`" for choice in choices(field.annotation))
            meaning = f"{listed}. {field.description}" if listed else field.description
            lines.append(f"| `{label}` | {shown(name, field.default)} | {meaning} |")
    return "\n".join(lines)


def filled(text):
    pattern = r"(<!-- table: (\S+) -->\n)(?:\|.*\n)*"
    return re.sub(pattern, lambda found: f"{found[1]}{table(found[2])}\n", text)


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        page.write_text(filled(page.read_text()))
