"""Means over the horizon, by the quadrature of whichever scheme has discretised the model."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo

from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import OVER_TIME, Expr, Mean, Peak, Start, momentary, symbol
from eqmodel.equations.system import Quantity
from eqmodel.errors import InputError
from eqmodel.pyomo_export.plan import Plan


def quadrature(time: Any) -> dict[float, float]:
    """The weight of each point of a ContinuousSet. They add up to its length."""
    points, info = list(time), time.get_discretization_info()
    scheme = info.get("scheme", "BACKWARD Difference")
    if scheme == "BACKWARD Difference":
        return {last: last - first for first, last in pairwise(points)}
    if not scheme.startswith("LAGRANGE"):
        # Neither has an equation that spans just the element before a switch.
        raise InputError(f"the scheme '{scheme}' cannot follow this plant; use collocation or backward differences")
    nodes = np.array(info["tau_points"][1:])
    powers = np.arange(len(nodes))
    shares = np.linalg.solve(nodes ** powers[:, None], 1 / (powers + 1)).tolist()
    places, weights = {point: place for place, point in enumerate(points)}, {}
    for first, last in pairwise(time.get_finite_elements()):
        for number, share in enumerate(shares, start=1):
            weights[points[places[first] + number]] = share * (last - first)
    return weights


def define_means(model: Any, plan: Plan, at: Callable[[float], Algebra]) -> None:
    """Fill `mean` with what a result reports: flow-weighted for a stream, and a summary from its own means."""
    weights = quadrature(model.t)
    for t, share in model.share.items():
        share.set_value(weights[t] * model.pace[t] / model.duration if t in weights else 0.0)
    shares = [(t, model.share[t]) for t in weights]

    def over_time(atom: Expr) -> Any:
        inner = momentary(atom.args[0])
        if isinstance(atom, Mean):
            return pyo.quicksum(share * at(t)(inner) for t, share in shares)
        if isinstance(atom, Peak):
            return _highest(model, [at(t)(inner) for t in model.t])
        return at(model.t.first() if isinstance(atom, Start) else model.t.last())(inner)

    # A summary takes a setting to be constant, and a control is not.
    equations = plan.equations.replacing(
        Quantity(name=name, weight=plan.equations.quantities[name].weight) for name in plan.choices.controls
    )
    overall = Algebra(lambda name: model.value[name, model.t.last()], pyo, model.smoothing)
    for name, entry in model.mean.items():
        summary = symbol(name) if name in plan.constants else equations.summary(symbol(name))
        for part in summary.walk():
            if isinstance(part, OVER_TIME) and part not in overall.known:
                overall.known[part] = over_time(part)
        entry.set_value(overall(summary))


def _highest(model: Any, values: list[Any]) -> Any:
    """A smooth maximum of pairs, and of pairs of those. Naming each keeps a solver's file small."""
    while len(values) > 1:
        higher = []
        for first, second in zip(values[::2], values[1::2], strict=False):
            model.higher_numbers.add(key := len(model.higher))
            model.higher[key] = (first + second + pyo.sqrt((first - second) ** 2 + model.smoothing**2)) / 2
            higher.append(model.higher[key])
        values = [*higher, *values[2 * len(higher) :]]
    return values[0]
