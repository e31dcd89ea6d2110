"""The command line: a thin layer over the Python interface. Commands import what they need only when they run."""

import atexit
import gc
import io
import os
import re
import signal
import sys
from typing import Any

import click

from eqmodel import deadline
from eqmodel.cli import browse, control, design, exploring, fitting, laboratory, studies
from eqmodel.cli.common import handled, print_failure
from eqmodel.cli.signatures import Command, command_for
from eqmodel.errors import InputError
from eqmodel.text import quoted, visible
from eqmodel.version import __version__

_IN_SINGLE_QUOTES = re.compile(r"(?:--[\w-]+=)?'")
_QUOTING = 'Put a value with spaces, commas, brackets, < or > in double quotes, as in --set "AT=36 min"'


class _Command(Command):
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


class _Commands(click.Group):
    """Under --json, a mistake in the command line and a fault of our own also end in one object."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["json"] = "--json" in args
        return super().parse_args(ctx, args)

    def list_commands(self, ctx: Any) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except click.UsageError as error:
            message = visible(error.format_message())
            if not ctx.meta["json"]:
                raise click.UsageError(message, error.ctx) from None
            print_failure("bad input", message)
            raise click.exceptions.Exit(2) from None
        except Exception as error:
            if ctx.meta["json"]:
                print_failure("internal error", f"{type(error).__name__}: {error}")
            raise


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="eqmodel %(version)s", help="Print the version.")
def app() -> None:
    """Design, simulate, calibrate and optimise biological nitrogen removal."""


for _module in (browse, studies, control, design, fitting, laboratory, exploring):
    for _name, _function in _module.commands.items():
        app.add_command(command_for(_name, _function, _Command))


def main() -> None:
    # The matrices are small, and threads only slow them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing sympy and building a model make many objects that live to the end. Searching them takes a third longer.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # A request to terminate cleans up as Ctrl-C does.
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, deadline.interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    # On Windows, Click would replace "2*Q" by the names of files, and expand ~ and %NAME%.
    app(prog_name="eqmodel", windows_expand_args=False)
