"""Which settings and constants matter most: the derivatives of outputs, ranked."""

from typing import Any, Literal

import numpy as np

from eqmodel.arguments.free_settings import unit_of, with_free
from eqmodel.arguments.outputs import read_outputs, usual_outputs
from eqmodel.arguments.ranges import Texts, as_list
from eqmodel.equations.functions import Expr
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, SolveError, unknown_name
from eqmodel.numerics.diagnostics import check_defined, check_settings
from eqmodel.numerics.equilibrium.steady import Effort
from eqmodel.numerics.integration.sundials import integrate
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.sensitivity.moving_grid import Motion
from eqmodel.numerics.sensitivity.responses import TOLERANCE, Outputs, PeriodicResponse, Response, SteadyResponse
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.plants.plant import PlantLike, Settings, Setup
from eqmodel.record import Chart, Curve
from eqmodel.results.builder import result_of
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study

_BARS = 12
# An output smaller than this is zero but for rounding, and has no relative change.
_ZERO = 1e-9


@study
def sensitivity(
    plant: PlantLike,
    *,
    outputs: Texts = (),
    parameters: Texts = (),
    settings: Settings | None = None,
    kind: Literal["steady", "periodic"] | None = None,
    solver: str = routes.DEFAULT,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
) -> Result:
    """The derivatives of `outputs`, which may be expressions, to `parameters`: by default every setting and constant.

    They hold at the periodic state if the plant's inputs vary, and otherwise at the steady state.
    `tables["derivatives"]` ranks them for each output by the relative change, in % for each %.
    """
    if not 1e-6 <= (tolerance := to_number(tolerance, "-", "tolerance")) <= 0.1:
        raise InputError(f"tolerance: {tolerance:g} is outside 1e-6 to 0.1")
    chosen = list(dict.fromkeys(as_list(parameters, "parameters")))
    setup = with_free(plant, settings, chosen, "parameters")
    exprs, timeline = read_outputs(as_list(outputs, "outputs") or usual_outputs(setup), setup), setup.timeline()
    check_settings(timeline)
    check_defined(timeline)
    names = chosen or [setting.name for setting in setup.equations.settings if not setting.structural]
    wanted, probes = Outputs(setup.model, list(exprs.values())), Probes.of(setup.model)
    if _is_periodic(kind, timeline):
        left_out = [] if chosen else Motion(timeline, names).period_breakers()
        names = [name for name in names if name not in left_out]
        response = PeriodicResponse(wanted, names, solver, tolerance)(timeline)
        run = integrate(timeline, response.start, np.linspace(0, timeline.period, 193), probes, 1e-7)
        result = result_of("sensitivity", run, Effort(), tolerance)
        if left_out:
            result.remarks.append(
                f"Left out, because a change would break the common period of the signals: {', '.join(left_out)}."
            )
    else:
        response = SteadyResponse(wanted, names, solver)(timeline)
        run = Trajectory.steady(setup.model, timeline.p, response.start, timeline.means)
        result = result_of("sensitivity", run, Effort())
        if timeline.varying:
            held = ", ".join(timeline.inputs[index].name for index in timeline.varying)
            result.warnings.append(f"these hold at the steady state with {held} at the mean, not in the real plant")
    _add_findings(result, setup, exprs, names, response)
    return result


def _is_periodic(kind: str | None, timeline: Timeline) -> bool:
    if kind not in (None, "steady", "periodic"):
        raise unknown_name("kind", str(kind), ("steady", "periodic"))
    if kind == "periodic" and not timeline.model.state_count:
        raise InputError(f"{timeline.model.equations.name} is a steady-state model with no periodic state")
    return kind == "periodic" or (kind is None and bool(timeline.varying))


def _add_findings(result: Result, setup: Setup, exprs: dict[str, Expr], names: list[str], response: Response) -> None:
    settings, quantities = setup.timeline().settings, setup.equations.quantities
    values = np.array([settings[name] for name in names])
    for text in (text for text, value in zip(exprs, response.values, strict=True) if not np.isfinite(value)):
        raise SolveError(f"'{text}' has no value at this state")
    sizes = np.where(np.abs(response.values) > _ZERO, np.abs(response.values), np.nan)
    relative = response.slopes * np.abs(values) / sizes[:, None] + 0.0

    def cells(numbers: np.ndarray) -> list[float | None]:
        return [number if np.isfinite(number) else None for number in numbers.tolist()]

    def ranked(strengths: np.ndarray) -> np.ndarray:
        return np.argsort(-np.nan_to_num(np.abs(strengths)), kind="stable")

    order = ranked(np.nan_to_num(np.abs(relative)).max(axis=0))
    result.tables["ranking"] = {
        "name": [names[column] for column in order],
        "value": cells(values[order]),
        **{f"{text}, % per %": cells(row[order]) for text, row in zip(exprs, relative, strict=True)},
        "description": [quantities[names[column]].description for column in order],
    }
    table: dict[str, list[Any]] = {key: [] for key in ("output", "rank", "name", "relative", "derivative", "unit")}
    for row, (text, expr) in enumerate(exprs.items()):
        order, unit = ranked(relative[row]), unit_of(expr, setup)
        result.values[text], result.units[text] = float(response.values[row]), unit
        result.kinds.setdefault(text, "output")
        table["output"] += [text] * len(names)
        table["rank"] += range(1, len(names) + 1)
        table["name"] += [names[column] for column in order]
        table["relative"] += cells(relative[row, order])
        table["derivative"] += cells(response.slopes[row, order])
        table["unit"] += [_per(unit, quantities[names[column]].unit) for column in order]
        if np.isnan(sizes[row]):
            result.remarks.append(f"{text} is zero, so it has derivatives but no relative changes.")
        else:
            bars = Curve("", [names[column] for column in order[:_BARS]], relative[row, order[:_BARS]].tolist(), "bars")
            result.charts.append(Chart(f"What moves {text}", "", "% for each %", [bars]))
    result.tables["derivatives"] = table
    if undefined := [
        name for name, column in zip(names, response.slopes.T, strict=True) if not np.isfinite(column).all()
    ]:
        result.warnings.append(f"there is no finite derivative to {', '.join(undefined)}")


def _per(above: str, below: str) -> str:
    return above if below == "-" else f"{'' if above == '-' else above + ' '}per {below}"
