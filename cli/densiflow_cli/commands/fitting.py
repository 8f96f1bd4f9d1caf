"""Commands that have the service fit a model."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

import typer
from typer import Option

from densiflow_cli.commands.flags import (
    Alias,
    Fields,
    File,
    Fitting,
    Groups,
    Order,
    Read,
    Rules,
    Types,
    Url,
    connect,
)
from densiflow_cli.commands.groups import grouped
from densiflow_cli.commands.parsing import (
    parse_fields,
    parse_groups,
    parse_method,
    parse_names,
    parse_reading,
    parse_types,
)

app = typer.Typer()


class Missing(StrEnum):
    use = "use"
    drop = "drop"


@dataclass(frozen=True, kw_only=True)
class Job(Fitting):
    file: File
    alias: Alias = None
    more: Fields = None
    read: Read = None
    wait: Annotated[bool, Option(help="Wait for the job, or only print it.")] = True
    url: Url = None

    def run(self, **of_kind: Any) -> None:
        fields = {**self.fields(), "alias": self.alias, **of_kind, **parse_fields(self.more)}
        reading = parse_reading(self.read)
        with connect(self.url) as remote:
            remote.run(self.file, reading, fields, wait=self.wait)


@app.command()
@grouped
def fit(
    job: Job,
    method: Annotated[
        str, Option(help="A method's name, or a JSON object of its name and options.")
    ] = "auto",
    types: Types = None,
    missing: Annotated[
        Missing | None, Option(help="Rows that have blanks. [default: use, if the method can]")
    ] = None,
    target: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="Spend the effort on these columns, given the rest."),
    ] = None,
    by: Annotated[str | None, Option(help="One density for each category of this column.")] = None,
    rules: Rules = None,
    groups: Groups = None,
    order: Order = None,
) -> None:
    """Upload a table and fit a model to it."""
    chosen = parse_method(method)
    if target:
        options = chosen if isinstance(chosen, dict) else {"name": chosen}
        chosen = options | {"target": parse_names(",".join(target))}
    of_groups = {"groups": parse_groups(groups) if types or groups else None, "order": order}
    job.run(
        method=chosen, types=parse_types(types), missing=missing, by=by, rules=rules, **of_groups
    )


@app.command()
@grouped
def compare(
    job: Job,
    method: Annotated[
        list[str] | None, Option(help="As for fit; repeatable. [default: all]")
    ] = None,
) -> None:
    """Rank methods on a table, and store the winner."""
    job.run(kind="compare", methods=[parse_method(text) for text in method] if method else None)


@app.command()
@grouped
def cluster(
    job: Job,
    clusters: Annotated[int | None, Option(help="How many. [default: chosen]")] = None,
) -> None:
    """Find groups in a table. `classify` then assigns rows to them."""
    job.run(kind="cluster", clusters=clusters)
