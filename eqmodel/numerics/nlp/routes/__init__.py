"""The routes to IPOPT, behind one interface."""

import importlib
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from eqmodel.errors import InputError, SolveError, unknown_name

if TYPE_CHECKING:
    from eqmodel.numerics.nlp.problem import Problem, Solution

DEFAULT = "casadi"
HOW_TO_GET = {
    "casadi": "it is installed with eqmodel",
    "ipopt": "run 'conda install -c conda-forge ipopt', or 'pip install idaes-pse' and then 'idaes get-extensions'",
    "cyipopt": "run 'conda install -c conda-forge cyipopt', or install Debian's coinor-libipopt-dev and then "
    "eqmodel's extra 'cyipopt'",
}


def ipopt_executable() -> str | None:
    """The `ipopt` on PATH, or else where idaes-pse puts its own."""
    if "IDAES_DATA" in os.environ:
        idaes = Path(os.environ["IDAES_DATA"])
    else:
        idaes = Path(os.environ.get("LOCALAPPDATA", ""), "idaes") if sys.platform == "win32" else Path.home() / ".idaes"
    return shutil.which("ipopt") or shutil.which("ipopt", path=str(idaes / "bin"))


def location(route: str) -> str | None:
    """Where this machine has what the route needs, if it does."""
    if route == "ipopt":
        return ipopt_executable()
    found = importlib.util.find_spec(route)
    return str(Path(found.origin).parent) if found and found.origin else None


def trouble(route: str) -> str | None:
    """Why a route does not work on this machine, or None if it does."""
    if (place := location(route)) is None:
        return "not installed"
    try:
        if route == "ipopt":
            subprocess.run([place, "--version"], capture_output=True, timeout=20, check=True)
        elif (module := importlib.import_module(route)) and route == "casadi" and not module.has_nlpsol("ipopt"):
            return "installed without IPOPT"
    except (ImportError, OSError, subprocess.SubprocessError) as error:
        return f"does not load ({error})"
    return None


def require(route: str) -> None:
    if route not in HOW_TO_GET:
        raise unknown_name("solver", route, HOW_TO_GET)
    if route != DEFAULT and location(route) is None:
        raise InputError(f"the solver '{route}' is not installed: {HOW_TO_GET[route]}")


def solve(problem: "Problem", route: str = DEFAULT) -> "Solution":
    """A local solution, or SolveError."""
    try:
        module = importlib.import_module(f"{__name__}.via_{route}")
    except ImportError as error:
        raise InputError(f"the solver '{route}' does not load ({error}): {HOW_TO_GET[route]}") from None
    return module.solve(problem)


def failure(message: str) -> SolveError:
    """The error for IPOPT's closing message."""
    from eqmodel.deadline import checkpoint

    checkpoint()
    # With time left, a route asks IPOPT to stop for one reason only.
    if message.startswith(("User_Requested_Stop", "The user call-back")):
        message = "it was wedged against a bound"
    infeasible = "infeasib" in message.lower()
    return SolveError(
        f"IPOPT stopped: {message.replace('_', ' ').strip().lower()}", "infeasible" if infeasible else "not converged"
    )
