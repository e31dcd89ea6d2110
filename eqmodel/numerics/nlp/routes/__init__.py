"""The routes to IPOPT, behind one interface."""

import importlib
import importlib.util
from enum import Enum, auto
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from eqmodel.deadline import checkpoint
from eqmodel.errors import InputError, SolveError, unknown_name
from eqmodel.numerics.nlp import usage
from eqmodel.numerics.nlp.routes import executable

if TYPE_CHECKING:
    from eqmodel.numerics.nlp.problem import Problem, Solution

DEFAULT = "casadi"
# In place of a route: each in turn.
ALL = "all"
HOW_TO_GET = {
    "casadi": "it is installed with eqmodel",
    "ipopt": "run 'conda install -c conda-forge ipopt', or 'pip install idaes-pse' and then 'idaes get-extensions'",
    "cyipopt": "run 'conda install -c conda-forge cyipopt', or install Debian's coinor-libipopt-dev and then "
    "eqmodel's extra 'cyipopt'",
}


class Ending(Enum):
    """The failures of IPOPT that every route tells apart."""

    INFEASIBLE = auto()
    ITERATION_LIMIT = auto()
    STOPPED = auto()


def location(route: str) -> str | None:
    """Where this machine has what the route needs, if it does."""
    if route == "ipopt":
        return executable.find()
    found = importlib.util.find_spec(route)
    return str(Path(found.origin).parent) if found and found.origin else None


def require(route: str) -> None:
    if route not in HOW_TO_GET:
        raise unknown_name("solver", route, [*HOW_TO_GET, ALL])
    if route != DEFAULT and location(route) is None:
        raise InputError(f"the solver '{route}' is not installed: {HOW_TO_GET[route]}")


def load(route: str) -> ModuleType:
    try:
        return importlib.import_module(f"{__name__}.via_{route}")
    except ImportError as error:
        raise InputError(f"the solver '{route}' does not load ({error}): {HOW_TO_GET[route]}") from None


def solve(problem: "Problem", route: str = DEFAULT) -> "Solution":
    """A local solution, or SolveError."""
    module, export = load(route), usage.exporter.get()
    return export(problem, route, module.solve) if export else module.solve(problem)


def failure(ending: Ending | None, words: str) -> SolveError:
    """The error for a solve that IPOPT ended with these words."""
    checkpoint()
    if ending is Ending.STOPPED:
        # With time left, a route asks IPOPT to stop for one reason only.
        return SolveError("IPOPT stopped: it was jammed against a bound", code="jammed-at-bound")
    message = f"IPOPT stopped: {words.strip()}"
    if ending is Ending.INFEASIBLE:
        return SolveError(message, "infeasible", code="locally-infeasible")
    if ending is Ending.ITERATION_LIMIT:
        return SolveError(message, code="iteration-limit")
    return SolveError(message, code="nlp-failed")
