"""The options that studies share, and how a command ends."""

import json
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import click

import eqmodel
from eqmodel import deadline
from eqmodel.cli.signatures import Argument, Option
from eqmodel.errors import InputError, SolveError
from eqmodel.files.atomic import check_folder
from eqmodel.text import one_line, visible

if TYPE_CHECKING:
    from eqmodel.results.result import Result

PlantName = Annotated[str, Argument(metavar="PLANT", help="A bundled plant's name, or a plant file.")]
Set = Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help='Change a setting, as in "AT=36 min".')]
Vary = Annotated[list[str] | None, Option("--vary", metavar="NAME[=LOW:HIGH]", help="Free a setting.")]
Limits = Annotated[list[str] | None, Option("--limit", metavar="LIMIT", help='Such as "peak(effluent.NH4) <= 4".')]
Read = Annotated[list[str] | None, Option("--read", metavar="KEY=VALUE", help="Settle what is ambiguous in a table.")]
Solver = Annotated[str, Option("--solver", metavar="ROUTE", help="casadi, ipopt or cyipopt; all compares them.")]
SolverOptions = Annotated[
    list[str] | None, Option("--solver-option", metavar="KEY=VALUE", help="An option of IPOPT, as in max_iter=1000.")
]
Tolerance = Annotated[float | None, Option("--tolerance", help="Relative accuracy to which the answer is confirmed.")]
Multistart = Annotated[
    int | None,
    Option("--multistart", metavar="N", help="Sample at most N points for better optima; 0 is one local search."),
]
TimeLimit = Annotated[float | None, Option("--time-limit", metavar="SECONDS", help="Give up after this long.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Write tables, JSON and an HTML report here.")]
Units = Annotated[str | None, Option("--units", metavar="SYSTEM", help="us or metric, for all but the JSON.")]
Many = list[str] | None


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(one_line(record.getMessage()), file=sys.stderr, flush=True)


def _show_log(context: click.Context, asked: bool) -> bool:
    """Until the command ends, the solvers' log goes to the error stream."""
    if asked:
        for name, level in (("eqmodel.solver", logging.INFO), ("eqmodel.ipopt", logging.DEBUG)):
            context.with_resource(_attached(logging.getLogger(name), _LogLines(), level))
    return asked


@contextmanager
def _attached(logger: logging.Logger, handler: logging.Handler, level: int) -> Iterator[None]:
    before = logger.level
    logger.addHandler(handler)
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.setLevel(before)
        logger.removeHandler(handler)


Verbose = Annotated[
    bool, Option("--verbose", callback=_show_log, help="Show each strategy that the solvers try, and IPOPT's log.")
]


def _export_problems(context: click.Context, folder: Path | None) -> Path | None:
    if folder is not None:
        context.with_resource(eqmodel.export_problems(folder))
    return folder


ExportProblems = Annotated[
    Path | None,
    Option("--export-problems", "DIR", "Write each problem that IPOPT gets here, as an .nl file.", _export_problems),
]


def assignments(items: list[str] | None, option: str = "--set") -> dict[str, str]:
    values: dict[str, str] = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option}: write '{item}' as NAME=VALUE")
        if values.setdefault(name, value) != value:
            raise InputError(f"{option}: '{name}' is given twice, as {values[name]} and {value}")
    return values


@contextmanager
def handled(as_json: bool = False) -> Iterator[None]:
    """Turn an error into its message and exit status."""
    try:
        yield
    except InputError as error:
        _fail("bad input", str(error), 2, as_json)
    except SolveError as error:
        _fail(error.status, str(error), 1, as_json, error)
    except MemoryError:
        _fail("out of memory", "ask for fewer output rows, or for a smaller plant", 1, as_json)
    except KeyboardInterrupt as stop:
        _fail("interrupted", "the run was stopped before its end", 130, as_json, stop)


def print_failure(status: str, message: str, error: BaseException | None = None) -> None:
    """With the contents of the result that the error carries, if it has one."""
    code, attempts = (error.code, error.attempts) if isinstance(error, SolveError) else (status.replace(" ", "-"), [])
    failure: dict[str, Any] = {"status": status, "message": message, "code": code, "attempts": attempts}
    if (unfinished := getattr(error, "result", None)) is not None:
        from eqmodel.report import stored

        failure = stored.contents(unfinished) | failure | {"unfinished": unfinished.status == "unfinished"}
    # An attempt that failed may hold NaN, which JSON lacks.
    print(json.dumps(json.loads(json.dumps(failure, default=str), parse_constant=lambda _: None)))


def _fail(status: str, message: str, exit_status: int, as_json: bool, error: BaseException | None = None) -> NoReturn:
    if as_json:
        print_failure(status, message, error)
    print(f"{status.capitalize()}: {visible(message)}", file=sys.stderr)
    raise click.exceptions.Exit(exit_status) from None


def present(compute: Callable[[], "Result"], as_json: bool, out: Path | None) -> None:
    """Run a study, print its result and store it, in the units that the command was given."""
    with handled(as_json):
        units = click.get_current_context().params.get("units")
        if units not in (None, "us", "metric"):
            raise InputError(f"--units: give us or metric, not '{units}'")
        if out is not None:
            check_folder(out.expanduser())
        from eqmodel.report import stored
        from eqmodel.report.progress import progress

        try:
            with _stdout_diverted() if as_json else nullcontext(), progress(also_logged=not as_json):
                result = _confirming_a_stop(compute)
        except (SolveError, KeyboardInterrupt) as stop:
            if (unfinished := getattr(stop, "result", None)) is not None:
                # The standard output holds only answers, and work that was cut short.
                aside = nullcontext() if unfinished.status == "unfinished" else redirect_stdout(sys.stderr)
                with deadline.suspended(), aside:
                    _deliver(unfinished, units, as_json, out)
            raise
        _deliver(result, units, as_json, out)
        if as_json:
            print(json.dumps(stored.contents(result), allow_nan=False))


def _confirming_a_stop(compute: Callable[[], "Result"]) -> "Result":
    """A library may swallow Ctrl-C, or turn it into another error."""
    try:
        result = compute()
    except Exception:
        deadline.check_interrupt()
        raise
    deadline.check_interrupt()
    return result


def _deliver(result: "Result", units: Any, as_json: bool, out: Path | None) -> None:
    if units:
        result.unit_system = units
        result.inputs |= {"units": units} if "plant" in result.inputs else {}
    try:
        written = [] if out is None else result.save(out)
    finally:
        # A full disk must not cost the answer, nor a closed pipe the files.
        if not as_json:
            print(result)
    if written and not as_json:
        print(visible(f"\nWritten to {out}: {', '.join(path.name for path in written)}"))


@contextmanager
def _stdout_diverted() -> Iterator[None]:
    """Whatever a library prints, from Python or from C, goes to the error stream."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)
