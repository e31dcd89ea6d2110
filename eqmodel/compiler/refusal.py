"""Keeps a Pyomo model that lacks some of its equations from being solved."""

from typing import Any

import pyomo.core as pyo


def refuse_solvers(model: Any, advice: str) -> None:
    """Every one of Pyomo's writers stops at a parameter that has no value, and prints its name, which is `advice`."""
    model.add_component(advice, parameter := pyo.Param(mutable=True))
    model.solver_guard = pyo.Constraint(expr=parameter >= 0)
