"""A plant under economic model-predictive control."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from eqmodel.arguments.request import Ranges, Texts, checked_count, checked_tolerance
from eqmodel.arguments.run_length import output_times, run_length
from eqmodel.arguments.sensors import Sensors, read_sensors
from eqmodel.arguments.tables import Date, TableArguments
from eqmodel.deadline import checkpoint
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError
from eqmodel.numerics.attempts import unlisted
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.numerics.timeline import SAME_STAMP
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import PlantLike, Settings, load
from eqmodel.predictive.controller import Controller
from eqmodel.predictive.model import ControlModel
from eqmodel.predictive.outcome import controlled_result
from eqmodel.predictive.planner import PlanOptions
from eqmodel.record import UnitSystem
from eqmodel.results.result import Result
from eqmodel.stepping.instruments import Sensor
from eqmodel.stepping.simulator import Simulator
from eqmodel.studies.decorator import study

_TOLERANCE = 3e-3
_STEPS, _MOST_STEPS, _MOST_INTERVALS = 8, 288, 10_000
_MOST_MOVES = 1_000_000


@study
def control(
    plant: PlantLike,
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    controls: Ranges = (),
    limits: Texts = (),
    horizon: float | str = "24 h",
    interval: float | str = "15 min",
    steps: int | None = None,
    days: float | str | None = None,
    influent: Any = None,
    operation: Any = None,
    read: Sequence[str] | Mapping[str, Any] = (),
    date: Date = None,
    warm_up: float | str | None = None,
    forecast: Literal["past", "perfect"] = "past",
    start: Result | Mapping[str, float | str] | None = None,
    signal_time: float | str | None = None,
    average_from: float | str | None = None,
    settings: Settings | None = None,
    model: PlantLike | None = None,
    model_settings: Settings | None = None,
    sensors: Sensors = (),
    estimate: Ranges = (),
    window: float | str | None = None,
    seed: int = 0,
    iterations: int = 2,
    move_time_limit: float | str | None = None,
    solver: str = routes.DEFAULT,
    solver_options: SolverOptions | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    units: UnitSystem | None = None,
) -> Result:
    """Run a plant under economic model-predictive control.

    At each interval the controller estimates the plant's state, plans the controls over the horizon on its own model,
    and makes the first move of that plan. If planning fails or runs late, it follows its last plan.

    Parameters
    ----------
    plant
        The plant that is controlled: a plant, the name of a bundled one, or a plant file.
    maximize, minimize
        The objective over the horizon. Give one of them.
    controls
        The settings that the controller moves: names, texts such as ``"KLa5=0:240"``, or names with their bounds.
    limits
        Conditions on each plan. One on means holds for the run as a whole, so good days may make up for bad ones. A
        plan that cannot meet them breaks them as little as it can.
    horizon, interval
        How far the controller looks ahead, and the time between its moves. Bare numbers are days.
    steps
        The levels of each control in a plan, by default 8. The first lasts one interval, and later ones longer.
    days, influent, operation, read, date, warm_up, start, signal_time
        Of the run, as in `simulate`. The controller knows the log ahead, and the states that `start` gives.
    forecast
        Of the influent tables: "past" uses only what has arrived so far, and "perfect" reads ahead. The signals of the
        controller's model are always known.
    average_from
        Means, ranges and limits on means cover the time from this day.
    settings
        Values that differ from the plant's own.
    model
        The plant as the controller knows it. By default that is `plant` with its `settings`.
    model_settings
        Values that differ in the controller's model alone.
    sensors
        What is measured, each with its `Sensor` or that sensor's keywords; or texts such as
        ``"tank5.S_O=0:10,kind=A"``. The state is then estimated. Without sensors the controller sees every state.
    estimate
        Settings of the model that are estimated with the state, written like `controls`.
    window
        How far the estimator looks back. By default it is four intervals, and more if a sensor is slow.
    seed
        Chooses the sensors' noise.
    iterations
        The most steps by which a move improves the last plan. The first move may take 40.
    move_time_limit
        The seconds within which a plan must be ready.
    solver
        The route to IPOPT, or "all" to compare the routes in ``tables["solvers"]``.
    solver_options
        Options of IPOPT, such as ``{"mu_strategy": "adaptive"}``. They win over eqmodel's own.
    tolerance
        The relative error of a step of the controller's predictions, by default 3e-3. The plant runs as in `simulate`.
    time_limit
        In seconds, for the whole run.
    units
        ``"us"`` or ``"metric"``, for the summary, the CSV files and the report.

    Returns
    -------
    Result
        What the plant did. Its `limits` hold what was reached, with a warning for each that is broken.
        ``tables["moves"]`` lists the moves, and ``solver["moves"]`` counts them by their outcome.

    Raises
    ------
    SolveError
        If the plant itself cannot be run.

    Examples
    --------
    >>> run = eq.control("mle", minimize="aeration_energy", controls="DO=0.3:3", limits="peak(effluent.NH4) <= 2",
    ...                  days=0.5, horizon="6 h", interval="1 h")
    >>> run.solver["moves"]["failed"], run["DO"] < 2
    (0, True)
    """
    options = _plan_options(horizon, interval, steps, iterations, checked_tolerance(tolerance) or _TOLERANCE, solver)
    patience = None if move_time_limit is None else to_number(move_time_limit, "s", "move_time_limit")
    if patience is not None and not patience > 0:
        raise InputError(f"move_time_limit: the time limit must be above zero, not {patience:g}")
    instruments, own = read_sensors(sensors, Sensor), flattened(settings or {})
    if not instruments and (estimate or window is not None):
        raise InputError(f"{'estimate' if estimate else 'window'}: nothing is estimated without sensors")
    if forecast == "perfect" and influent is None:
        raise InputError("forecast: there is no influent table to foresee; the model's own signals are always known")
    tables = {"influent": influent, "operation": operation, "read": read, "date": date, "warm_up": warm_up}
    run = {"tables": TableArguments(**tables), "start": start, "signal_time": signal_time}
    asked: dict[str, Any] = {"controls": controls, "limits": limits, "maximize": maximize, "minimize": minimize}
    true = ControlModel.read(plant, own, run, **asked)
    length = run_length(true.beginning, days)
    first = true.beginning.first_averaged(average_from, length)
    if length / options.interval > _MOST_MOVES:
        raise InputError(f"interval: {length / options.interval:,.0f} moves exceed the limit of {_MOST_MOVES:,}")
    believed = (own if model is None else {}) | flattened(model_settings or {})
    model = None if model is None else load(model)
    known = true.as_known(plant if model is None else model, believed, run, estimate, **asked)

    simulator = Simulator(
        plant,
        settings=own | true.pinned,
        sensors=instruments,
        seed=seed,
        start=start,
        signal_time=signal_time,
        **tables,
    )
    planner, state = known.planner(options, forecast == "perfect", length)
    estimator = known.estimator(instruments, simulator.noise, window, options, state) if instruments else None
    names = known.beginning.setup.model.unknown_names
    if estimator is None and (unseen := [name for name in names if name not in simulator.now.state]):
        raise InputError(f"model: the plant has no state '{unseen[0]}' for the controller to see; give sensors")

    def seen() -> np.ndarray:
        now = simulator.now
        return np.array([now.readings[name] for name in instruments] or [now.state[name] for name in names])

    controller = Controller(planner, estimator, state if estimator else seen(), patience)
    edges = output_times(length, options.interval, 1).tolist()
    with unlisted():
        for now, then in pairwise(edges):
            checkpoint("controlling", now / length)
            if now - options.interval < first - SAME_STAMP <= now:
                planner.forget_the_past(controller.p)
            levels = controller.move(now).tolist()
            simulator.step(then - now, dict(zip(true.names, levels, strict=True)))
            controller.observe(then, seen())
    result = controlled_result(true, known, controller, simulator.result(average_from=first), length, first)
    result.inputs |= {} if model is None else {"model": model.to_dict()}
    return result


def _plan_options(
    horizon: float | str, interval: float | str, steps: int | None, iterations: int, tolerance: float, route: str
) -> PlanOptions:
    ahead, length = to_number(horizon, "d", "horizon"), to_number(interval, "d", "interval")
    if not length >= 1 / 86400:
        raise InputError("interval: the time between moves must be at least a second")
    if not 1 - 1e-6 <= (count := ahead / length) <= _MOST_INTERVALS or abs(count - round(count)) > 1e-3:
        raise InputError(
            f"horizon: it must be a whole number of intervals, from 1 to {_MOST_INTERVALS:,}, and is {count:.6g}"
        )
    count = round(count)
    steps = min(_STEPS, count) if steps is None else checked_count(steps, "steps", 1, min(count, _MOST_STEPS))
    return PlanOptions(length, count, steps, checked_count(iterations, "iterations", 1, 1000), tolerance, route)
