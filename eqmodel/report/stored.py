"""A result as versioned JSON."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from eqmodel.files.header import FORMAT_VERSION
from eqmodel.record import Record
from eqmodel.report.provenance import versions

FORMAT = "eqmodel-result"
FILE_NAME = "result.json"
OVER_TIME = ("times", "series")


def contents(result: Record) -> dict[str, Any]:
    """Everything but the time series, as strict JSON holds it."""
    data = {each.name: getattr(result, each.name) for each in fields(Record) if each.name not in OVER_TIME}
    data["provenance"] = {**result.provenance, "versions": versions(result)}
    data["notes"] = [{"code": n.code, "severity": n.severity, "text": n.text} for n in result.notes]
    header = {"format": FORMAT, "version": FORMAT_VERSION, "status": result.status}
    return header | {key: _strict(value, key == "inputs") for key, value in data.items()}


def json_text(result: Record, files: Sequence[str]) -> Iterator[str]:
    """A line for each key and for each series. `files` names what is written beside it."""
    data = contents(result)
    data = {"format": data.pop("format"), "version": data.pop("version"), "files": list(files), **data}
    yield "{\n"
    yield from (f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)},\n" for key, value in data.items())
    yield f'"times": {json.dumps(_strict(result.times))},\n"series": {{'
    for index, (name, column) in enumerate(result.series.items()):
        yield f"{',' if index else ''}\n{json.dumps(name)}: {json.dumps(_strict(column))}"
    yield "}\n}\n"


def _strict(value: Any, keep_infinite: bool = False) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind == "f" and np.isfinite(value).all()
        return value.tolist() if finite else _strict(value.tolist(), keep_infinite)
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value) if keep_infinite else None
    if value is None or isinstance(value, str | int):
        return value
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        return {str(key): _strict(entry, keep_infinite) for key, entry in value.items()}
    return [_strict(entry, keep_infinite) for entry in value] if isinstance(value, list | tuple) else str(value)
