"""Makes a Click command from a function's annotated parameters.

Typer does the same, but with the pydantic that it loads it takes as long to start as a cached plant takes to solve.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple, TypeVar, get_args, get_origin

import click

_F = TypeVar("_F", bound=Callable[..., None])
_TYPES = {str: click.STRING, int: click.INT, float: click.FLOAT, Path: click.Path(path_type=Path)}


class Option(NamedTuple):
    """Without a `name`, the option is spelt like its parameter. A `callback` gets the context and the value."""

    name: str = ""
    metavar: str | None = None
    help: str = ""
    callback: Callable[[click.Context, Any], Any] | None = None


class Argument(NamedTuple):
    metavar: str
    help: str


class _Argument(click.Argument):
    def __init__(self, name: str, given: Argument, **settings: Any) -> None:
        super().__init__([name], metavar=given.metavar, **settings)
        self.help = given.help


class Command(click.Command):
    """Its help lists the arguments too."""

    def format_arguments(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Newer versions of Click call this; `format_options` does the work for all."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = []
        for argument in self.params:
            if isinstance(argument, _Argument):
                default = "" if argument.required or argument.nargs != 1 else f"  [default: {argument.default}]"
                rows.append((str(argument.metavar), f"{argument.help}{default}"))
        if rows:
            with formatter.section("Arguments"):
                formatter.write_dl(rows)
        super().format_options(ctx, formatter)


class Commands(dict[str, Callable[..., None]]):
    """The functions of one module's commands, by their names."""

    def command(self, name: str = "") -> Callable[[_F], _F]:
        def register(function: _F) -> _F:
            self[name or function.__name__] = function
            return function

        return register


def command_for(name: str, function: Callable[..., None], kind: type[Command]) -> Command:
    @wraps(function)
    def call(**given: Any) -> None:
        function(**{key: (list(value) or None) if isinstance(value, tuple) else value for key, value in given.items()})

    parameters = [_parameter(each) for each in inspect.signature(function).parameters.values()]
    return kind(name, callback=call, params=parameters, help=inspect.getdoc(function))


def _parameter(parameter: inspect.Parameter) -> click.Parameter:
    kind, given = get_args(parameter.annotation)
    if isinstance(kind, UnionType):
        kind = get_args(kind)[0]
    if is_list := get_origin(kind) is list:
        kind = get_args(kind)[0]
    settings: dict[str, Any] = {"required": parameter.default is parameter.empty}
    settings |= {"is_flag": True} if kind is bool else {"type": _TYPES[kind]}
    if not settings["required"] and not (is_list and isinstance(given, Argument)):
        settings["default"] = parameter.default
    if isinstance(given, Argument):
        return _Argument(parameter.name, given, nargs=-1 if is_list else 1, **settings)
    if given.callback:
        settings["callback"] = lambda context, _, value: given.callback(context, value)
    names = [given.name or f"--{parameter.name.replace('_', '-')}", parameter.name]
    metavar, has_default = given.metavar or "NUMBER", isinstance(parameter.default, str)
    return click.Option(names, metavar=metavar, help=given.help, multiple=is_list, show_default=has_default, **settings)
