"""Reads the options that a user gives to IPOPT, and refuses by name any that it would not take."""

import contextvars
import html
import io
import math
import re
import tempfile
from contextlib import redirect_stdout
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca

from eqmodel.deadline import checkpoint
from eqmodel.errors import InputError, SolveError, unknown_name
from eqmodel.notes import Note
from eqmodel.numerics.nlp import routes, self_test, usage
from eqmodel.numerics.nlp.options import IN_PROCESS, NlpOptions

_PLACE = "solver option"
_NAME, _WORD = re.compile(r"(resto\.)?\w+", re.ASCII), re.compile(r"[\w.+-]+", re.ASCII)
# A study file may come from anywhere, so it must not be able to load code, or to read or write other files.
_LIBRARY, _LOG = "put the library on the system's search path instead", "use print_level for the log"
_REFUSED = {
    "hsllib": f"it would load code; {_LIBRARY}",
    "pardisolib": f"it would load code; {_LIBRARY}",
    "option_file_name": "no options file is read; give each option by itself",
    "output_file": _LOG,
    "file_print_level": _LOG,
    "file_append": _LOG,
}
_TOLERANCES = ("tol", "acceptable_tol")


class _Documented(NamedTuple):
    """`kind` is "real", "integer" or "string". `values` says in words what it takes."""

    kind: str
    values: str


def checked_options(given: usage.SolverOptions, route: str) -> dict[str, Any]:
    """Each with the type that IPOPT wants. The IPOPT of this route has accepted them."""
    options = {name: _typed(name, value) for name, value in given.items()}
    if options and not _is_taken(route, tuple(options.items())):
        name = next((name for name in options if not _is_taken(route, ((name, options[name]),))), None)
        if name is None:
            raise InputError(f"{_PLACE}s: the IPOPT of the route '{route}' refuses {', '.join(options)} together")
        if (known := _documented().get(name.removeprefix("resto."))) is None:
            raise unknown_name(_PLACE, name, _documented())
        advice = "This build may lack that linear solver" if name == "linear_solver" else known.values
        raise InputError(f"{_PLACE} {name}: the IPOPT of the route '{route}' refuses {options[name]}. {advice}")
    return options


def doubts(options: usage.SolverOptions) -> list[Note]:
    """The exact equations confirm that a point is feasible. That it is an optimum rests on IPOPT's tolerance."""
    loose = [
        f"{name}={options[name]:g}" for name in _TOLERANCES if options.get(name, 0) > NlpOptions.acceptable_tolerance
    ]
    if options.get("obj_scaling_factor", 1) < 1:
        loose.append(f"obj_scaling_factor={options['obj_scaling_factor']:g}")
    text = f"with {' and '.join(loose)}, IPOPT may stop short of an optimum"
    return [Note("loose-solver-tolerance", text)] if loose else []


def _typed(name: Any, value: Any) -> Any:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise unknown_name(_PLACE, str(name), _documented())
    plain = name.removeprefix("resto.")
    if plain.lower() in _REFUSED:
        raise InputError(f"{_PLACE} {name}: {_REFUSED[plain.lower()]}")
    # IPOPT ignores case, and the refusals and the log must not be got round that way.
    if name != name.lower() and plain not in _documented():
        raise unknown_name(_PLACE, name, _documented())
    text = ("no", "yes")[value] if isinstance(value, bool) else str(value).strip()
    if not isinstance(value, str | Real) or not _WORD.fullmatch(text):
        raise InputError(f"{_PLACE} {name}: expected a number or one word, not {value!r:.40}")
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if known := _documented().get(plain):
        kind = known.kind
    else:
        # Another build may have more options.
        kind = "integer" if text.lstrip("+-").isdigit() else "real" if math.isfinite(number) else "string"
    if kind == "string":
        return text
    if not math.isfinite(number) or (kind == "integer" and not (number.is_integer() and abs(number) < 2**31)):
        raise InputError(f"{_PLACE} {name}: expected a {'whole ' if kind == 'integer' else ''}number, not '{text:.40}'")
    if plain == "obj_scaling_factor" and number <= 0:
        raise InputError(f"{_PLACE} {name}: it must be positive, or IPOPT would seek the worst point")
    if plain == "print_level" and not 0 <= number <= 12:
        raise InputError(f"{_PLACE} {name}: it runs from 0 to 12")
    return int(number) if kind == "integer" else number


@cache
def _documented() -> dict[str, _Documented]:
    """The options of CasADi's IPOPT, from its own documentation."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path, x = Path(folder, "options.txt"), ca.SX.sym("x")
        options = IN_PROCESS | {"output_file": str(path), "file_print_level": 5, "print_options_mode": "doxygen"}
        options |= {"print_options_documentation": "yes", "print_advanced_options": "yes"}
        ca.nlpsol("options", "ipopt", {"x": x, "f": x**2}, {"ipopt": options, "print_time": False})()
        entries = path.read_text("latin-1").split("\\anchor OPT_")[1:]
    found = {}
    for entry in entries:
        if kind := re.search(r"for this (real|integer|string) option is (.*?)(?: and its default|$)", entry, re.M):
            choices = re.findall(r"^ - ([\w-]+)", entry, re.M) or re.findall(r"Possible values: (.*)", entry)
            span = html.unescape(re.sub(r"10<sup>(.*?)</sup>", r"1e\1", kind[2])).replace("≤", "<=")
            values = f"Choose from: {', '.join(choices)}" if kind[1] == "string" else f"Its range is {span}"
            found[entry.split()[0]] = _Documented(kind[1], values)
    return found


def _is_taken(route: str, options: tuple[tuple[str, Any], ...]) -> bool:
    """Whether IPOPT starts on a small problem. That solve belongs to no study, so it is not counted or exported."""
    quiet = {name: value for name, value in options if name != "print_level"} | {"print_level": 0}

    def starts() -> bool:
        with usage.using(quiet) as used, redirect_stdout(io.StringIO()):
            try:
                routes.solve(self_test.small_problem(), route)
            except SolveError as error:
                return used.iterations > 0 or error.code == "iteration-limit"
            except (RuntimeError, TypeError):
                return False
        return True

    checkpoint()
    return contextvars.Context().run(starts)
