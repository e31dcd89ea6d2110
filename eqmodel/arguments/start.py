"""The state from which a run starts."""

from collections.abc import Mapping

import numpy as np

from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, unknown_name
from eqmodel.numerics.diagnostics import check_defined, check_settings
from eqmodel.numerics.equilibrium.periodic import periodic_state
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.integration.sundials import integrate
from eqmodel.numerics.trajectory import Probes
from eqmodel.plants.plant import Setup
from eqmodel.results.result import Result

MAX_DAYS = 36_500


def starting_state(
    own: Setup, driven: Setup, start: Result | Mapping[str, float | str] | None, route: str, time: float = 0.0
) -> np.ndarray:
    """The unknowns of `driven`: from the steady or periodic state of `own`, except for those that `start` gives."""
    states = {unknown.name: unknown for unknown in driven.equations.unknowns}
    given = {}
    for name, value in (start.final_state if isinstance(start, Result) else start or {}).items():
        if name not in states:
            raise unknown_name("state", name, states, "start")
        given[name] = to_number(value, states[name].unit, f"start, {name}")
        if states[name].nonnegative and given[name] < -1e-3:
            raise InputError(f"start, {name}: a concentration cannot be negative")
    if given.keys() != states.keys():
        check_settings(timeline := own.timeline())
        check_defined(timeline)
        if timeline.varying and timeline.repeats:
            probes = Probes.of(own.model, reported=False)
            y = periodic_state(timeline, probes, route)[0].trajectory.y[0]
            if (phase := time % timeline.period) > 1e-6:
                y = integrate(timeline, y, np.array([0, phase]), probes, 1e-8).y[-1]
        else:
            y = steady_state(timeline, route, own.last_state)[0].y[0]
        given = dict(zip(own.model.unknown_names, y, strict=True)) | given
    return np.array([given.get(name, unknown.typical) for name, unknown in states.items()], dtype=float)
