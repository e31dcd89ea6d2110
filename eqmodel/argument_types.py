"""Refuses an argument whose kind its annotation rules out, before it can fail somewhere deep inside a study.

The check is as lenient as the readers behind it: text may stand for a number, one item for a list of them, and a
dictionary for the fields of a dataclass.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import is_dataclass
from functools import cache, wraps
from numbers import Real
from pathlib import Path
from types import GenericAlias, NoneType, UnionType
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from eqmodel.errors import InputError, unknown_name

_P = ParamSpec("_P")
_R = TypeVar("_R")
_WORDS = {str: "text", float: "a number", int: "a whole number", bool: "True or False", Path: "a path"}
_hints = cache(get_type_hints)


def checked(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A public function that checks the kinds of its arguments."""

    @wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        bound = checked_call(function, args, kwargs)
        return function(*bound.args, **bound.kwargs)

    return call


def checked_call(function: Callable[..., Any], args: Any, kwargs: Any) -> inspect.BoundArguments:
    """None, or an empty collection of another kind, stands for the default of an optional argument."""
    call = inspect.signature(function).bind(*args, **kwargs)
    for name, value in list(call.arguments.items()):
        hint, parameter = _hints(function).get(name, Any), call.signature.parameters[name]
        if parameter.kind is parameter.VAR_POSITIONAL:
            hint = GenericAlias(list, hint)
        fits = _fits(value, hint)
        is_empty = isinstance(value, dict | list | tuple) and not value
        if parameter.default is not parameter.empty and (value is None or (is_empty and not fits)):
            del call.arguments[name]
        elif not fits:
            if isinstance(value, str) and (choices := _choices(hint)):
                raise unknown_name(name, value, choices)
            raise InputError(f"{name}: expected {_described(hint)}, not {type(value).__name__} ({value!r:.40})")
    return call


def _members(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _choices(hint: Any) -> list[str]:
    return [choice for member in _members(hint) if get_origin(member) is Literal for choice in get_args(member)]


def _fits(value: Any, hint: Any) -> bool:
    if len(members := _members(hint)) > 1:
        return any(_fits(value, member) for member in members)
    kind = get_origin(hint) or hint
    if kind is Literal:
        return isinstance(value, str) and value in get_args(hint)
    if kind is Any or not isinstance(kind, type):
        return True
    if kind is bool:
        return isinstance(value, int | np.bool_) and value in (0, 1)
    if kind in (int, float):
        return isinstance(value, Real | str) and not isinstance(value, bool)
    if kind is Path:
        return isinstance(value, os.PathLike)
    if issubclass(kind, Mapping):
        return isinstance(value, Mapping)
    if issubclass(kind, Iterable) and kind is not str:
        return _fits_a_list(value, (get_args(hint) or (Any,))[0])
    return isinstance(value, kind) or (is_dataclass(kind) and isinstance(value, Mapping))


def _fits_a_list(value: Any, item: Any) -> bool:
    if isinstance(value, list | tuple | set):
        return all(_fits(each, item) for each in value)
    if isinstance(value, Mapping | bytes):
        return False
    return (isinstance(value, Iterable) and not isinstance(value, str)) or _fits(value, item)


def _described(hint: Any) -> str:
    words = []
    for member in _members(hint):
        kind = get_origin(member) or member
        if kind is Literal:
            words += [f"'{choice}'" for choice in get_args(member)]
        elif kind in _WORDS:
            words.append(_WORDS[kind])
        elif issubclass(kind, Mapping):
            words.append("a dictionary of names with values")
        elif issubclass(kind, Iterable):
            words.append("a list of text" if get_args(member)[:1] == (str,) else "a list")
        elif kind is not NoneType:
            words.append(f"a {kind.__name__}")
    return " or ".join(dict.fromkeys(words))
