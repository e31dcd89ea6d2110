"""Reads a stored result."""

import json
import math
import os
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from eqmodel.argument_types import checked
from eqmodel.errors import InputError
from eqmodel.files.header import without_header
from eqmodel.files.schema import validate
from eqmodel.notes import Note, remark
from eqmodel.report.stored import FILE_NAME, FORMAT, OVER_TIME
from eqmodel.results.release_1 import recover_structure
from eqmodel.results.result import Result

MAX_BYTES = 5_000_000_000
# In these, null stands for nothing. Elsewhere it stands for a number that is not finite.
_FREE_FORM = ("tables", "solver", "inputs", "provenance")


@checked
def load_result(path: str | Path) -> Result:
    """A stored result.

    Parameters
    ----------
    path
        A folder that `Result.save` or ``--out`` wrote, or its JSON file.

    Returns
    -------
    Result
        The result, to read, draw or go on from.

    Raises
    ------
    InputError
        If the file is not a result.

    Examples
    --------
    >>> files = eq.steady("mle", settings={"Rs": 12}).save("results")
    >>> eq.load_result("results")["Rs"]
    12.0
    """
    path = Path(path, FILE_NAME) if os.path.isdir(path) else Path(path)
    data = _read(path)
    if "format" not in data and "message" in data:
        raise InputError(f"{path}: the file records a run without a result: {str(data['message'])[:200]}")
    data, kinds, read = without_header(data, FORMAT, str(path)), get_type_hints(Result), {}
    for each in fields(Result):
        value = data.get(each.name)
        if value is None and each.default is MISSING and each.default_factory is MISSING:
            raise InputError(f"{path}: the key '{each.name}' is missing")
        if value is not None and each.name not in OVER_TIME:
            value = value if each.name in (*_FREE_FORM, "topology") else _with_nan(value)
            read[each.name] = validate(kinds[each.name], value, f"{path}, {each.name}")
    result = Result(**read)
    notes = validate(list[dict[str, str]], data.get("notes", []), f"{path}, notes")
    codes = {note.get("text"): note.get("code", "other") for note in notes}
    result.warnings = [Note(codes.get(text, "other"), text) for text in result.warnings]
    result.remarks = [remark(codes.get(text, "other"), text) for text in result.remarks]
    if data.get("times") is not None:
        result.times = _column(data["times"], None, f"{path}, times")
        for name, column in validate(dict[str, Any], data.get("series", {}), f"{path}, series").items():
            result.series[name] = _column(column, len(result.times), f"{path}, series.{name}")
    for name, table in result.tables.items():
        if len({len(column) for column in table.values()}) > 1:
            raise InputError(f"{path}, tables.{name}: the columns differ in length")
    if "topology" not in data:
        try:
            recover_structure(result)
        except (KeyError, TypeError, AttributeError):
            raise InputError(f"{path}, inputs.plant: this is not a plant that eqmodel wrote") from None
    return result


def _read(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: the file is larger than the limit of {MAX_BYTES // 10**9} GB")
        data = json.loads(path.read_bytes()) if path.is_file() else None
    except OSError as error:
        raise InputError(f"{path}: cannot read the file ({error.strerror})") from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path}: not a result of eqmodel")
    return data


def _with_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: entry if key == "date" else _with_nan(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_with_nan(entry) for entry in value]
    return math.nan if value is None else value


def _column(values: Any, length: int | None, place: str) -> np.ndarray:
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{place}: expected a list of numbers") from None
    if column.ndim != 1 or length not in (None, len(column)):
        raise InputError(f"{place}: expected one number for each time")
    return column
