"""Data frames' own dtypes, which travel beside their columns in Arrow's metadata."""

import importlib
import json
from contextlib import suppress
from typing import Any

_KEY = b"densiflow"


def is_frame(table: Any) -> bool:
    """Of pandas or of polars."""
    return hasattr(table, "columns") and hasattr(table, "dtypes")


def metadata_of(dtype: Any) -> dict[bytes, str]:
    name, known = str(dtype), getattr(dtype, "categories", None)
    about = {
        "dtype": "category" if name.startswith(("Enum", "Categorical")) else name,
        "ordered": name.startswith("Enum") or bool(getattr(dtype, "ordered", False)),
    }
    if known is not None and hasattr(known, "to_list"):
        about["categories"] = [
            c if isinstance(c, int | float | str) else str(c) for c in known.to_list()
        ]
    return {_KEY: json.dumps(about)}


def _pandas_series(array: Any, about: dict[str, Any]) -> Any:
    import pandas as pd  # noqa: PLC0415 (optional)

    if not (dtype := about.get("dtype")):
        return array.to_pandas()
    if dtype.endswith("[pyarrow]") and not dtype.startswith("string"):
        return array.to_pandas(types_mapper=pd.ArrowDtype)
    series = array.to_pandas(integer_object_nulls=True, timestamp_as_object=dtype == "object")
    if about["categories"] is not None:
        dtype = pd.CategoricalDtype(about["categories"], about["ordered"])
    with suppress(TypeError, ValueError):  # as for a dtype of polars
        return series.astype(dtype)
    return series.infer_objects()


def _polars_series(array: Any, about: dict[str, Any]) -> Any:
    import polars as pl  # noqa: PLC0415 (optional)

    series = pl.from_arrow(array)
    if about.get("dtype") == "category" and series.dtype == pl.String:
        is_enum = about["ordered"] and about["categories"]
        return series.cast(pl.Enum(about["categories"]) if is_enum else pl.Categorical)
    return series


def frame_of(table: Any, library: str) -> Any:
    """From the service's Arrow."""
    series = _polars_series if library == "polars" else _pandas_series
    abouts = (json.loads((field.metadata or {}).get(_KEY, "{}")) for field in table.schema)
    columns = dict(zip(table.column_names, map(series, table.columns, abouts), strict=True))
    return importlib.import_module("polars" if library == "polars" else "pandas").DataFrame(columns)
