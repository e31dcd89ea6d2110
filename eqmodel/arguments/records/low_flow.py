"""Lets a plant run while its influent all but stops.

Its tanks stay full, so wastage cannot go on without inflow. Below the flow at which that begins to tell, every pump
slows in proportion. The flows in a plant are linear in the inflow and the set flows, so none then turns negative.
"""

from dataclasses import replace

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.expressions import minimum, substituted, symbol
from eqmodel.equations.system import Definition, EquationSet, Setting
from eqmodel.plants.plant import Setup

_LOW_FLOW, _SHARE = "low flow:limit", "low flow:share"
# A cold start guesses half of the wastage that holds a sludge age.
_MARGIN = 3.0
# A plant that withdraws more of its mean inflow than this is not in an outage, but wrongly described.
_MOST_WITHDRAWN = 0.5
# Of the low flow. A settler without any flow at all has no concentrations.
TRICKLE_SHARE = 1e-6


def low_flow(setup: Setup, inflow: str, times: np.ndarray) -> float:
    """The flow below which pumps must slow, or zero if the influent never falls below it at these times."""
    model, timeline = setup.model, setup.timeline()
    column = [quantity.name for quantity in timeline.inputs].index(inflow)
    flows = timeline.signals[column].levels  # type: ignore[union-attr]
    if flows.min() > _MOST_WITHDRAWN * (mean := timeline.means[column]) or not setup.equations.set_flows:
        return 0.0
    inputs = timeline.values(times)
    inputs = inputs[np.argsort(inputs[:, column])[:100]]
    inputs[:, column] = 0.0
    guess = model.first_guess(timeline.means, timeline.p)
    places = [
        place for place, check in enumerate(model.required) if check.code in ("negative-flow", "wastage-exceeds-flow")
    ]
    limit = -_MARGIN * float(np.nanmin(model.requirements(guess, inputs, timeline.p)[:, places], initial=0))
    return limit if flows.min() < limit < _MOST_WITHDRAWN * mean else 0.0


def with_slowing_pumps(setup: Setup, inflow: str, limit: float) -> Setup:
    model = setup.model.variant(("slowing", inflow), lambda: Model(_slowing(setup.equations, inflow)))
    return replace(setup, model=model).at({_LOW_FLOW: limit})


def _slowing(equations: EquationSet, inflow: str) -> EquationSet:
    slowed = {name: symbol(_SHARE) * symbol(name) for name in equations.set_flows}
    changed = [replace(d, expr=substituted(d.expr, slowed)) for d in equations.definitions if d.name not in slowed]
    added = [
        Setting(name=_LOW_FLOW, value=1.0, shown=False),
        Definition(name=_SHARE, expr=minimum(symbol(inflow) / symbol(_LOW_FLOW), 1), shown=False),
    ]
    checks = tuple(replace(check, expr=substituted(check.expr, slowed)) for check in equations.checks)
    return replace(equations.replacing([*changed, *added]), checks=checks)
