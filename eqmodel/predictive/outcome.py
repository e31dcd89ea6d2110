"""What a controlled plant did, and how its controller fared."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from eqmodel.arguments.run_length import output_times
from eqmodel.equations.limit import sides_of
from eqmodel.equations.signals import Piecewise
from eqmodel.notes import Note
from eqmodel.numerics.equilibrium.steady import SolverStats
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import integrate
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes
from eqmodel.optimization.limits import is_met
from eqmodel.predictive.controller import Controller
from eqmodel.predictive.model import ControlModel
from eqmodel.record import Chart, Curve, LimitOutcome
from eqmodel.results.builder import result_of
from eqmodel.results.limits import with_names
from eqmodel.results.result import Result

_OUTCOMES = ("planned", "over a limit", "failed", "late")
# A run's limit counts as broken beyond this share, as an optimum's does.
_ACCURACY = 1e-3


def controlled_result(
    true: ControlModel, known: ControlModel, controller: Controller, stepped: Result, days: float, first: float
) -> Result:
    """The moves are replayed in one run, which measures the objective and the limits on the plant itself."""
    request, moves, options = true.request, controller.moves, IntegratorOptions()
    times, levels = np.array([move.day for move in moves]), np.array([move.levels for move in moves]).T
    held = {name: Piecewise.series(times, each, linear=False) for name, each in zip(true.names, levels, strict=True)}
    timeline = request.setup.timeline()
    start, warm_up = true.beginning.first_state(timeline, routes.DEFAULT)
    replay, exprs = Timeline(timeline.model.fed(held), timeline.p), [request.objective, *sides_of(request.limits)]
    rows = output_times(days, None, len(request.setup.equations.shown))
    run = integrate(replay, start, rows, Probes.of(replay.model, exprs), options, first, "replaying")
    result = result_of("control", run, SolverStats(sum(move.iterations for move in moves)), options.tolerance)
    true.beginning.describe(result, timeline, warm_up, days)

    value, *sides = run.values(exprs).tolist()
    result.objective = request.objective_at(value)
    for limit, left, right in zip(request.limits, sides[::2], sides[1::2], strict=True):
        is_at_bound = is_met("==", left, right, _ACCURACY)
        result.limits.append(with_names(LimitOutcome(limit.text, limit.relation, left, right, is_at_bound, 0.0), limit))

    counts, seconds = Counter(move.outcome for move in moves), [move.seconds for move in moves]
    result.solver["moves"] = {outcome: counts[outcome] for outcome in _OUTCOMES}
    result.solver["failed estimates"] = len(controller.lost_estimates)
    result.solver["seconds a move"] = {"mean": float(np.mean(seconds)), "longest": max(seconds)}
    table: dict[str, list[Any]] = {"time (d)": times.tolist(), **dict(zip(true.names, levels.tolist(), strict=True))}
    for setting in known.estimated:
        place = known.request.setup.model.setting_names.index(setting.name)
        table[f"{setting.name}, estimated"] = [float(move.p[place]) for move in moves]
    for name, values in list(table.items())[1:]:
        curve = Curve(name, [*table["time (d)"], days], [*values, values[-1]], "steps")
        result.charts.append(Chart(name, "time (d)", result.units.get(name.removesuffix(", estimated"), "-"), [curve]))
    result.tables = {"moves": table | {"outcome": [move.outcome for move in moves]}, **stepped.tables}
    result.add_notes(_warnings(result, controller))
    return result


def _warnings(result: Result, controller: Controller) -> Iterator[Note]:
    for limit in result.limits:
        if not is_met(limit.relation, limit.value, limit.bound, _ACCURACY):
            yield Note(
                "limit-broken",
                f"under control, '{limit.text}' is broken: it is {limit.value:.5g} against {limit.bound:.5g}",
            )
    if lost := [move for move in controller.moves if move.reason]:
        why = "ran late" if lost[0].outcome == "late" else f"failed: {lost[0].reason}"
        count = f"{len(lost)} of {len(controller.moves)} moves"
        yield Note("plan-kept", f"{count} followed an earlier plan. The first, on day {lost[0].day:.6g}, {why}")
    if failures := controller.lost_estimates:
        yield Note(
            "estimate-failed", f"the controller's model failed to follow {len(failures)} intervals: {failures[0]}"
        )
