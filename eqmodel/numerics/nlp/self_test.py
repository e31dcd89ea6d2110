"""Tries a route to IPOPT on a small problem with a known answer."""

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.concurrency import exclusive
from eqmodel.deadline import time_limit
from eqmodel.equations.expressions import symbol
from eqmodel.equations.system import EquationSet, Setting, State
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.horizon import STEADY
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.options import NlpOptions
from eqmodel.numerics.nlp.problem import Case, Measure, Problem
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.numerics.timeline import Timeline

_SECONDS = 20


def trouble(route: str) -> str | None:
    """Why a route does not work on this machine, or None if it does."""
    if routes.location(route) is None:
        return "not installed"
    try:
        with exclusive(), time_limit(_SECONDS):
            found = routes.solve(small_problem(), route).values["feed"]
    except (InputError, SolveError, OSError, RuntimeError, TypeError) as error:
        return f"fails on a small problem ({' '.join(str(error).split())})"
    if abs(found - 2) > 1e-5:
        return f"gives {found:g} for a small problem whose answer is 2"
    return None


def small_problem() -> Problem:
    """The feed at which dc/dt = feed - c rests nearest to c = 2, with the options that an optimisation uses."""
    state = State(name="c", residual=symbol("feed") - symbol("c"))
    model = Model(EquationSet.of("test", [Setting(name="feed", value=1.0), state]))
    mesh = Mesh(Timeline(model, model.settings({}), ["feed"]))
    return Problem(
        [Case(mesh, np.ones((1, 1)), STEADY, {"feed": "feed"})],
        [Variable("feed", 1.0, 1.0, 0.0, 10.0), Variable("level", 1.0, 1.0)],
        [Measure("level", 0, symbol("c"), "mean")],
        objective=(symbol("level") - 2) ** 2,
        options=NlpOptions().failing_early(50),
    )
