"""The command that runs a plant under predictive control."""

from typing import Annotated

from eqmodel.cli.common import (
    ExportProblems,
    Json,
    Limits,
    Out,
    PlantName,
    Read,
    Set,
    Solver,
    SolverOptions,
    TimeLimit,
    Tolerance,
    Units,
    Verbose,
)
from eqmodel.cli.signatures import Commands, Option
from eqmodel.cli.studies import (
    AverageFrom,
    Date,
    Days,
    Influent,
    Maximize,
    Minimize,
    Operation,
    SignalTime,
    Start,
    WarmUp,
    run_study,
)

commands = Commands()
_RANGE = "NAME[=LOW:HIGH]"


@commands.command()
def control(
    plant: PlantName,
    maximize: Maximize = None,
    minimize: Minimize = None,
    controls: Annotated[list[str] | None, Option("--control", metavar=_RANGE, help="A setting to move.")] = None,
    limits: Limits = None,
    horizon: Annotated[str | None, Option(metavar="TIME", help='How far to look ahead; by default "24 h".')] = None,
    interval: Annotated[str | None, Option(metavar="TIME", help='Time between moves; by default "15 min".')] = None,
    steps: Annotated[int | None, Option(metavar="N", help="Levels of each control in a plan; by default 8.")] = None,
    days: Days = None,
    influent: Influent = None,
    operation: Operation = None,
    read: Read = None,
    date: Date = None,
    warm_up: WarmUp = None,
    forecast: Annotated[str | None, Option(metavar="KIND", help="Of the influent: past, or perfect.")] = None,
    start: Start = None,
    signal_time: SignalTime = None,
    average_from: AverageFrom = None,
    settings: Set = None,
    model: Annotated[str | None, Option(metavar="PLANT", help="The plant as the controller knows it.")] = None,
    model_settings: Annotated[
        list[str] | None, Option("--model-set", metavar="NAME=VALUE", help="Change the controller's model alone.")
    ] = None,
    sensors: Annotated[
        list[str] | None,
        Option("--sensor", metavar=f"{_RANGE}[,KEY=VALUE]", help='What is measured, as in "tank5.S_O=0:10,kind=A".'),
    ] = None,
    estimate: Annotated[list[str] | None, Option(metavar=_RANGE, help="A setting to estimate with the state.")] = None,
    window: Annotated[str | None, Option(metavar="TIME", help="How far the estimator looks back.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Seed of the sensors' noise.")] = None,
    iterations: Annotated[int | None, Option(metavar="N", help="Most steps of the search at each move.")] = None,
    move_time_limit: Annotated[
        str | None, Option(metavar="SECONDS", help="Follow the last plan if a new one takes longer.")
    ] = None,
    solver: Solver = "casadi",
    solver_options: SolverOptions = None,
    export_problems: ExportProblems = None,
    tolerance: Tolerance = None,
    time_limit: TimeLimit = None,
    verbose: Verbose = False,
    units: Units = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Run a plant under economic model-predictive control."""
    run_study(
        "control",
        plant,
        settings,
        as_json,
        out,
        maximize=maximize,
        minimize=minimize,
        controls=controls,
        limits=limits,
        horizon=horizon,
        interval=interval,
        steps=steps,
        days=days,
        influent=influent,
        operation=operation,
        read=read,
        date=date,
        warm_up=warm_up,
        forecast=forecast,
        start=start,
        signal_time=signal_time,
        average_from=average_from,
        model=model,
        model_settings=model_settings,
        sensors=sensors,
        estimate=estimate,
        window=window,
        seed=seed,
        iterations=iterations,
        move_time_limit=move_time_limit,
        solver=solver,
        solver_options=solver_options,
        tolerance=tolerance,
        time_limit=time_limit,
    )
