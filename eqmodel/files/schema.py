"""Validation of files, with errors that name the place and the nearest valid key."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from eqmodel.errors import InputError, unknown_name, with_context
from eqmodel.files.header import missing_key

_T = TypeVar("_T")
# Pydantic's errors in the words of a file.
_KINDS = {
    "string": "text in quotes",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    **dict.fromkeys(("list", "tuple", "sequence"), "a list in [ ]"),
    **dict.fromkeys(("dict", "mapping", "model", "dataclass"), "a table"),
}
_COUNTS = {
    "too_long": "there are more entries than the limit of {max_length:,}",
    "too_short": "the list needs at least {min_length} entry",
    "missing": "the list has too few entries",
}


class _Checked(type(BaseModel)):  # type: ignore[misc]
    """Gives a direct call from Python the same errors as a file gets."""

    def __call__(cls, **fields: Any) -> Any:
        return validate(cls, fields, cls.__name__)


if TYPE_CHECKING:
    _Base = BaseModel
else:

    class _Base(BaseModel, metaclass=_Checked):
        model_config = ConfigDict(defer_build=True)


class Strict(_Base):
    """A table of a file. Unknown keys and non-finite numbers are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def validate(kind: type[_T], data: Any, place: str) -> _T:
    """`data` as a `Strict` class or any other annotation."""
    is_model = isinstance(kind, type) and (issubclass(kind, BaseModel) or is_dataclass(kind))
    adapter = TypeAdapter(kind, config=None if is_model else ConfigDict(arbitrary_types_allowed=True))
    try:
        return adapter.validate_python(data)
    except ValidationError as error:
        raise _explained(error, data, adapter.core_schema, place) from None


def _explained(error: ValidationError, data: Any, schema: Any, place: str) -> InputError:
    problems = error.errors()
    # A misspelt key is also a missing one, and a union reports each alternative: take the most telling.
    problem = max(problems, key=lambda p: (p["type"] == "extra_forbidden", len(_path(p["loc"], data))))
    path, kind = _path(problem["loc"], data), problem["type"]

    def at(keys: list[str]) -> str:
        return f"{place}, {'.'.join(keys)}" if keys else place

    if kind == "extra_forbidden":
        return unknown_name("key", path[-1], _keys(schema, problem["loc"][:-1]), at(path[:-1]))
    if kind == "missing" and isinstance(problem["loc"][-1], str):
        return InputError(f"{at(path)}: the key '{problem['loc'][-1]}' is missing")
    if kind == "union_tag_not_found":
        return missing_key("type", problem["input"], at(path))
    if kind == "union_tag_invalid":
        context = problem["ctx"]
        types = context["expected_tags"].replace("'", "").split(", ")
        unknown = unknown_name("type", context["tag"], types, at(path))
        has_hint = get_close_matches(str(context["tag"])[:100].lower(), types, n=1, cutoff=0.5)
        return with_context(unknown, advice=f"The types are {', '.join(types)}.") if has_hint else unknown
    if kind == "value_error":
        return InputError(f"{at(path)}: {problem['msg'].removeprefix('Value error, ')}")
    if kind in _COUNTS:
        return InputError(f"{at(path)}: {_COUNTS[kind].format_map(problem.get('ctx', {}))}")
    if kind == "string_pattern_mismatch":
        return InputError(f"{at(path)}: a name starts with a letter, and has up to 60 letters, digits and _ signs")
    # Each member of a union reports what it would accept.
    alike = [p for p in problems if _path(p["loc"], data) == path and _is_telling(p)] or [problem]
    wanted = " or ".join(dict.fromkeys(map(_expected, alike)))
    return InputError(f"{at(path)}: expected {wanted}, not {problem['input']!r:.60}")


def _is_telling(problem: Mapping[str, Any]) -> bool:
    """A file cannot hold an instance of a Python class."""
    return problem["type"] != "is_instance_of" or "Sequence" in problem["msg"]


def _expected(problem: Mapping[str, Any]) -> str:
    if problem["type"].endswith(("_type", "_parsing")):
        return _KINDS.get(problem["type"].partition("_")[0], "another kind of value")
    return problem["msg"].removeprefix("Input should be ").replace("an instance of Sequence", _KINDS["list"])


def _path(location: tuple[Any, ...], data: Any) -> list[str]:
    """The keys of the data in pydantic's location, which also holds the labels of union members."""
    keys = []
    for key in location:
        if isinstance(data, Mapping) and key in data:
            data = data[key]
            keys.append(str(key))
        elif isinstance(data, list | tuple) and isinstance(key, int) and key < len(data):
            data = data[key]
            keys.append(str(key + 1))
    return keys


def _keys(schema: Any, location: tuple[Any, ...], definitions: Mapping[str, Any] | None = None) -> list[str]:
    """The keys that the table at `location` accepts."""
    kind = schema["type"]
    if kind == "definitions":
        definitions = {entry["ref"]: entry for entry in schema["definitions"]}
    if kind == "definition-ref" and definitions:
        return _keys(definitions[schema["schema_ref"]], location, definitions)
    if kind == "model-fields" and not location:
        return list(schema["fields"])
    if "schema" in schema:
        return _keys(schema["schema"], location, definitions)
    if not location:
        return []
    if kind == "union":
        members = [choice[0] if isinstance(choice, tuple) else choice for choice in schema["choices"]]
        return [key for member in members for key in _keys(member, location[1:], definitions)]
    children = schema.get("fields") or schema.get("choices") or {}
    child = schema.get("values_schema") or schema.get("items_schema") or children.get(location[0])
    return _keys(child, location[1:], definitions) if isinstance(child, Mapping) else []
