"""Which settings and constants matter most: the derivatives of outputs, ranked."""

from typing import Any, Literal

import numpy as np

from eqmodel.arguments.expressions import quantity_of
from eqmodel.arguments.free_settings import with_free
from eqmodel.arguments.outputs import read_outputs, usual_outputs
from eqmodel.arguments.ranges import Texts, as_list
from eqmodel.equations.algebra import NO_VALUE
from eqmodel.equations.expressions import Expr
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, SolveError, unknown_name
from eqmodel.notes import Note, remark
from eqmodel.numerics.diagnostics import check_defined, check_settings
from eqmodel.numerics.equilibrium.steady import SolverStats
from eqmodel.numerics.equilibrium.warm_up import near_period, without_series
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import integrate
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.numerics.sensitivity.moving_grid import Motion
from eqmodel.numerics.sensitivity.responses import TOLERANCE, Outputs, PeriodicResponse, Response, SteadyResponse
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.plants.plant import PlantLike, Settings, Setup
from eqmodel.record import Chart, Curve, UnitSystem
from eqmodel.results.builder import result_of
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study

_BARS = 12
_INTEGRATION = IntegratorOptions(1e-7, extremes_tolerance=1e-5)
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
    solver_options: SolverOptions | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    units: UnitSystem | None = None,
) -> Result:
    """The derivatives of outputs with respect to settings and kinetic constants.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file.
    outputs
        Expressions; by default the effluent's nitrogen.
    parameters
        The names to differentiate by; by default every setting and constant.
    settings
        Values that differ from the plant's own.
    kind
        Whether they hold at the steady or the periodic state. By default, periodic if an input varies with time.
    solver
        The route to IPOPT, or "all" to compare the routes in ``tables["solvers"]``.
    solver_options
        Options of IPOPT, such as ``{"mu_strategy": "adaptive"}``. They win over eqmodel's own.
    tolerance
        The relative accuracy at a periodic state.
    time_limit
        In seconds.
    units
        ``"us"`` or ``"metric"``, for the summary, the CSV files and the report.

    Returns
    -------
    Result
        ``tables["derivatives"]`` ranks them for each output by the relative change, in % for each %.

    Examples
    --------
    >>> found = eq.sensitivity("mle", outputs="effluent.NH4", parameters=["a", "mu_A"])
    >>> found.tables["derivatives"]["name"]
    ['mu_A', 'a']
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
    repeating, held = without_series(timeline)
    if _is_periodic(kind, timeline, repeating):
        window, motion = _window(repeating), Motion(repeating, names)
        changers = motion.period_changers() if window else motion.period_breakers()
        if chosen and changers:
            raise InputError(f"'{changers[0]}' cannot be varied: the plant's signals would lose their common period")
        names = [name for name in names if name not in changers]
        response = PeriodicResponse(wanted, names, solver, tolerance, window)(repeating)
        times = np.linspace(0, window[1] if window else repeating.period, 193)
        result = result_of(
            "sensitivity", integrate(repeating, response.start, times, probes, _INTEGRATION), SolverStats(), tolerance
        )
        if window:
            text = f"The signals have no common period. These hold over {window[1]:.4g} d, which is nearly one."
            result.remarks.append(remark("near-period", text))
        if changers:
            text = f"Left out, because a change would break the common period of the signals: {', '.join(changers)}."
            result.remarks.append(remark("left-out", text))
        if held:
            text = f"these hold with {', '.join(held)} at the mean, not in the real plant"
            result.warnings.append(Note("held-at-mean", text))
    else:
        response = SteadyResponse(wanted, names, solver)(timeline)
        run = Trajectory.steady(setup.model, timeline.p, response.start, timeline.means)
        result = result_of("sensitivity", run, SolverStats())
        if timeline.varying:
            varying = ", ".join(timeline.inputs[index].name for index in timeline.varying)
            text = f"these hold at the steady state with {varying} at the mean, not in the real plant"
            result.warnings.append(Note("held-at-mean", text))
    _add_findings(result, setup, exprs, names, response)
    return result


def _is_periodic(kind: str | None, timeline: Timeline, repeating: Timeline) -> bool:
    if kind not in (None, "steady", "periodic"):
        raise unknown_name("kind", str(kind), ("steady", "periodic"))
    if kind == "periodic" and not timeline.model.state_count:
        raise InputError(f"{timeline.model.equations.name} is a steady-state model with no periodic state")
    if kind == "periodic" and timeline.varying and not repeating.varying:
        name = timeline.inputs[timeline.varying[0]].name
        raise InputError(f"'{name}' is a time series that does not repeat, so there is no periodic state")
    return kind == "periodic" or (kind is None and bool(repeating.varying))


def _window(timeline: Timeline) -> tuple[float, float] | None:
    """What stands for the period of signals that have none in common."""
    days = None if timeline.has_period else near_period(timeline)
    return (0.0, days) if days else None


def _add_findings(result: Result, setup: Setup, exprs: dict[str, Expr], names: list[str], response: Response) -> None:
    settings, quantities = setup.timeline().settings, setup.equations.quantities
    values = np.array([settings[name] for name in names])
    if undefined := [text for text, value in zip(exprs, response.values, strict=True) if not np.isfinite(value)]:
        raise SolveError(f"'{undefined[0]}' {NO_VALUE}", code="no-value")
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
        order, unit = ranked(relative[row]), quantity_of(text, setup, expr).unit
        result.values[text], result.units[text] = float(response.values[row]), unit
        result.kinds.setdefault(text, "output")
        table["output"] += [text] * len(names)
        table["rank"] += range(1, len(names) + 1)
        table["name"] += [names[column] for column in order]
        table["relative"] += cells(relative[row, order])
        table["derivative"] += cells(response.slopes[row, order])
        table["unit"] += [_per(unit, quantities[names[column]].unit) for column in order]
        if np.isnan(sizes[row]):
            result.remarks.append(
                remark("zero-output", f"{text} is zero, so it has derivatives but no relative changes.")
            )
        else:
            bars = Curve("", [names[column] for column in order[:_BARS]], relative[row, order[:_BARS]].tolist(), "bars")
            result.charts.append(Chart(f"What moves {text}", "", "% for each %", [bars]))
    result.tables["derivatives"] = table
    if undefined := [
        name for name, column in zip(names, response.slopes.T, strict=True) if not np.isfinite(column).all()
    ]:
        result.warnings.append(Note("no-derivatives", f"there is no finite derivative to {', '.join(undefined)}"))


def _per(above: str, below: str) -> str:
    return above if below == "-" else f"{'' if above == '-' else above + ' '}per {below}"
