"""The options that studies share, and how a command ends."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eqmodel.errors import InputError, SolveError

if TYPE_CHECKING:
    from eqmodel.report.result import Result

PlantName = Annotated[str, typer.Argument(metavar="PLANT", help="A bundled plant's name, or a plant file.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a setting, as in 'AT=36 min'.")
]
Vary = Annotated[list[str] | None, typer.Option("--vary", metavar="NAME[=LOW:HIGH]", help="Free a setting.")]
Limits = Annotated[
    list[str] | None, typer.Option("--limit", metavar="LIMIT", help="Such as 'peak(effluent.NH4) <= 4'.")
]
Read = Annotated[
    list[str] | None, typer.Option("--read", metavar="KEY=VALUE", help="Settle what is ambiguous in a table.")
]
Solver = Annotated[str, typer.Option("--solver", metavar="ROUTE", help="casadi, ipopt or cyipopt.")]
Tolerance = Annotated[
    float | None, typer.Option("--tolerance", help="Relative accuracy to which the answer is confirmed.")
]
TimeLimit = Annotated[float | None, typer.Option("--time-limit", metavar="SECONDS", help="Give up after this long.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write tables, JSON and an HTML report here.")]


def assignments(items: list[str] | None, option: str = "--set") -> dict[str, str]:
    values = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option}: write '{item}' as NAME=VALUE")
        values[name] = value
    return values


@contextmanager
def handled(as_json: bool = False) -> Iterator[None]:
    """Turn an error into its message and exit status."""
    try:
        yield
    except (InputError, SolveError, KeyboardInterrupt) as error:
        if isinstance(error, KeyboardInterrupt):
            status, message, code = "interrupted", "stopped before an answer was verified", 130
        else:
            status, message, code = (
                (error.status, str(error), 1) if isinstance(error, SolveError) else ("bad input", str(error), 2)
            )
        if as_json:
            print(json.dumps({"status": status, "message": message}))
        print(f"{status.capitalize()}: {message}", file=sys.stderr)
        raise typer.Exit(code) from None


def present(compute: Callable[[], "Result"], as_json: bool, out: Path | None) -> None:
    """Run a study, print its result and store it."""
    with handled(as_json):
        result = compute()
        print(
            json.dumps({"status": result.status, "values": result.values, "units": result.units}) if as_json else result
        )
