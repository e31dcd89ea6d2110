"""The command line: a thin layer over the Python interface. Commands import what they need only when they run."""

import atexit
import gc
import io
import os
import re
import signal
import sys
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from eqmodel import deadline
from eqmodel.cli import browse, design, exploring, fitting, laboratory, studies
from eqmodel.cli.common import handled, print_failure
from eqmodel.errors import InputError
from eqmodel.text import quoted, visible

_IN_SINGLE_QUOTES = re.compile(r"(?:--[\w-]+=)?'")
_QUOTING = 'Put a value with spaces, commas, brackets, < or > in double quotes, as in --set "AT=36 min"'


class _Command(TyperCommand):
    """Explains what a shell does to a value that lacks double quotes."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with handled("--json" in args):
            for word in args:
                if _IN_SINGLE_QUOTES.match(word) and not os.path.exists(word):
                    raise InputError(f"{word[:100]}: single quotes do not work in cmd.exe. {_QUOTING}")
            ctx.allow_extra_args = True
            if extra := super().parse_args(ctx, list(args)):
                raise InputError(f"got unexpected extra argument {quoted(extra[0][:100])}. {_QUOTING}")
        return []


class _Commands(TyperGroup):
    """Under --json, a mistake in the command line and a fault of our own also end in one object."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["json"] = "--json" in args
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (typer.Exit, typer.Abort, BrokenPipeError):
            raise
        except Exception as error:
            if hasattr(error, "format_message"):
                error.message = visible(error.message)  # type: ignore[attr-defined]
            if not ctx.meta["json"]:
                raise
            if hasattr(error, "format_message"):
                print_failure("bad input", error.format_message())
                raise typer.Exit(2) from None
            print_failure("internal error", f"{type(error).__name__}: {error}")
            raise


app = typer.Typer(
    cls=_Commands,
    help="Design, simulate, calibrate and optimise biological nitrogen removal.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module in (browse, studies, design, fitting, laboratory, exploring):
    for _command in _module.commands.registered_commands:
        _command.cls = _Command
    app.add_typer(_module.commands)


def _show_version(asked: bool) -> None:
    if asked:
        from eqmodel.version import __version__

        print(f"eqmodel {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Print the version."),
) -> None:
    """Exit status: 0 solved, 1 infeasible or not converged, 2 bad input."""


def main() -> None:
    # The matrices are small, and threads only slow them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing sympy and building a model make many objects that live to the end. Searching them takes a third longer.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # A request to terminate cleans up as Ctrl-C does.
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, deadline.interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    # On Windows, Click would replace "2*Q" by the names of files, and expand ~ and %NAME%.
    app(prog_name="eqmodel", windows_expand_args=False)
