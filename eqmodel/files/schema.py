"""Validation of versioned files, with errors that name the place and the nearest valid key."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from eqmodel.errors import InputError, unknown_name

FORMAT_VERSION = 1
MAX_TOML_BYTES = 20_000_000
_T = TypeVar("_T")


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
    is_model = isinstance(kind, type) and issubclass(kind, BaseModel)
    adapter = TypeAdapter(kind, config=None if is_model else ConfigDict(arbitrary_types_allowed=True))
    try:
        return adapter.validate_python(data)
    except ValidationError as error:
        raise _explained(error, data, adapter.core_schema, place) from None


def read_toml(path: Path, format_name: str) -> dict[str, Any]:
    """The contents of a file of the named format, without its `format` and `version` keys."""
    try:
        if path.stat().st_size > MAX_TOML_BYTES:
            raise InputError(f"{path}: the file is larger than the limit of {MAX_TOML_BYTES // 10**6} MB")
        data = tomllib.loads(_decoded(path.read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: cannot read the file ({error.strerror})") from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    return without_header(data, format_name, str(path))


def without_header(data: Mapping[str, Any], format_name: str, place: str) -> dict[str, Any]:
    body = dict(data)
    found, version = body.pop("format", None), body.pop("version", None)
    if found != format_name:
        told = f"its format is {found!r}" if found else "it names no format"
        raise InputError(f'{place}: {told}; this file must start with format = "{format_name}"')
    if type(version) is not int or version < 1:
        raise InputError(f"{place}: the file needs the line version = {FORMAT_VERSION}")
    if version > FORMAT_VERSION:
        raise InputError(f"{place}: version {version} is newer than this eqmodel reads ({FORMAT_VERSION}); upgrade it")
    return body


def _decoded(raw: bytes) -> str:
    """Text as Windows editors save it, too."""
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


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
        return InputError(f"{at(path)}: expected a table with the key 'type'")
    if kind == "union_tag_invalid":
        context = problem["ctx"]
        return unknown_name("type", context["tag"], context["expected_tags"].replace("'", "").split(", "), at(path))
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return InputError(f"{at(path)}: {message}" + ("" if kind == "value_error" else f", not {problem['input']!r:.60}"))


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
