"""The commands that solve one plant."""

from pathlib import Path
from typing import Annotated, Any

import eqmodel
from eqmodel.cli.common import (
    ExportProblems,
    Json,
    Limits,
    Multistart,
    Out,
    PlantName,
    Read,
    Set,
    Solver,
    SolverOptions,
    TimeLimit,
    Tolerance,
    Units,
    Vary,
    Verbose,
    assignments,
    present,
)
from eqmodel.cli.signatures import Argument, Commands, Option

commands = Commands()
Days = Annotated[str | None, Option(metavar="DAYS", help="Length of the run; by default that of the influent.")]
AverageFrom = Annotated[str | None, Option(metavar="DAY", help="Take means and peaks from this day on.")]
Maximize = Annotated[str | None, Option(metavar="EXPR", help="What to maximise, such as TN_removal.")]
Minimize = Annotated[str | None, Option(metavar="EXPR", help="What to minimise.")]
Influent = Annotated[list[Path] | None, Option(metavar="FILE", help="Influent table; several merge by date.")]
Operation = Annotated[list[Path] | None, Option(metavar="FILE", help="Log whose columns drive the settings they name.")]
Date = Annotated[str | None, Option(metavar="DATE", help='When the run begins, as in "2025-03-01 08:00".')]
WarmUp = Annotated[str | None, Option(metavar="DAYS", help="First settle under the means of the tables' first days.")]
Start = Annotated[list[str] | None, Option(metavar="STATE=VALUE", help="Replace a starting state.")]
SignalTime = Annotated[str | None, Option(metavar="TIME", help='Clock time of the signals at the start, as in "14 h".')]
Margin = Annotated[bool, Option("--margin", help="Say how far flow, temperature and sludge age can move.")]
Uncertain = Annotated[
    list[str] | None, Option("--uncertain", "NAME=DISTRIBUTION", 'As in T=10:20 or "mu_A=normal(0.5, 10%)".')
]
Calibration = Annotated[Path | None, Option("--calibration", "DIR", "Draw from this stored calibration.")]
# The arguments whose flags take NAME=VALUE.
_ASSIGNING = {"start": "--start", "model_settings": "--model-set", "solver_options": "--solver-option"}


def run_study(
    name: str, plant: Any, settings: list[str] | None, as_json: bool, out: Path | None, **options: Any
) -> None:
    """Call a study with the options that were given."""
    given = {key: value for key, value in options.items() if value not in (None, [])}

    def compute() -> Any:
        for key, flag in _ASSIGNING.items():
            if key in given:
                given[key] = assignments(given[key], flag)
        return getattr(eqmodel, name)(plant, settings=assignments(settings), **given)

    present(compute, as_json, out)


@commands.command()
def steady(
    plant: PlantName,
    settings: Set = None,
    vary: Vary = None,
    limits: Limits = None,
    start: Start = None,
    margin: Margin = False,
    solver: Solver = "casadi",
    solver_options: SolverOptions = None,
    export_problems: ExportProblems = None,
    time_limit: TimeLimit = None,
    verbose: Verbose = False,
    units: Units = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Find the stable steady state. Each --vary is solved for, against one --limit with ==."""
    run_study(
        "steady",
        plant,
        settings,
        as_json,
        out,
        vary=vary,
        limits=limits,
        start=start,
        margin=margin or None,
        solver=solver,
        solver_options=solver_options,
        time_limit=time_limit,
    )


@commands.command()
def periodic(
    plant: PlantName,
    settings: Set = None,
    vary: Vary = None,
    limits: Limits = None,
    start: Start = None,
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
    """Find the state that repeats with the plant's timers and daily load."""
    run_study(
        "periodic",
        plant,
        settings,
        as_json,
        out,
        vary=vary,
        limits=limits,
        start=start,
        solver=solver,
        solver_options=solver_options,
        tolerance=tolerance,
        time_limit=time_limit,
    )


@commands.command()
def simulate(
    plant: PlantName,
    days: Days = None,
    influent: Influent = None,
    operation: Operation = None,
    data: Annotated[list[Path] | None, Option(metavar="FILE", help="Measurements to set beside the run.")] = None,
    read: Read = None,
    date: Date = None,
    warm_up: WarmUp = None,
    start_time: Annotated[str | None, Option(metavar="TIME", help='Clock time at the start, as in "14 h".')] = None,
    average_from: AverageFrom = None,
    step: Annotated[str | None, Option(metavar="TIME", help='Time between output rows, as in "15 min".')] = None,
    start: Start = None,
    method: Annotated[str | None, Option(metavar="NAME", help="integrator or collocation.")] = None,
    settings: Set = None,
    limits: Limits = None,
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
    """Run over time, from the plant's steady or periodic state."""
    run_study(
        "simulate",
        plant,
        settings,
        as_json,
        out,
        days=days,
        influent=influent,
        operation=operation,
        data=data,
        read=read,
        date=date,
        warm_up=warm_up,
        start_time=start_time,
        average_from=average_from,
        step=step,
        start=start,
        method=method,
        limits=limits,
        solver=solver,
        solver_options=solver_options,
        tolerance=tolerance,
        time_limit=time_limit,
    )


@commands.command()
def optimize(
    plant: PlantName,
    maximize: Maximize = None,
    minimize: Minimize = None,
    vary: Vary = None,
    schedule: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=LOW:HIGH][,KEY=VALUE]",
            help='Optimise a profile, as in "KLa5,steps=24,rate=50", or a timer, as in "air,cycles=8,on=10:120".',
        ),
    ] = None,
    limits: Limits = None,
    settings: Set = None,
    days: Annotated[str | None, Option(metavar="DAYS", help="Optimise one run of this length.")] = None,
    influent: Influent = None,
    operation: Operation = None,
    read: Read = None,
    date: Date = None,
    warm_up: WarmUp = None,
    start: Start = None,
    signal_time: SignalTime = None,
    starts: Annotated[int | None, Option(metavar="N", help="Search from N points and list the optima.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Seed of those points.")] = None,
    multistart: Multistart = None,
    prove: Annotated[bool, Option("--prove", help="Prove a design model's optimum global, with SCIP.")] = False,
    gap: Annotated[str | None, Option(metavar="SHARE", help="Of that proof; 0.001 by default.")] = None,
    uncertain: Uncertain = None,
    calibration: Calibration = None,
    samples: Annotated[int | None, Option(metavar="N", help="How many to draw; 1,024 by default.")] = None,
    margin: Margin = False,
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
    """Find the best settings within limits, at the steady or the periodic state, or over one run."""
    run_study(
        "optimize",
        plant,
        settings,
        as_json,
        out,
        maximize=maximize,
        minimize=minimize,
        vary=vary,
        schedule=schedule,
        days=days,
        influent=influent,
        operation=operation,
        read=read,
        date=date,
        warm_up=warm_up,
        start=start,
        signal_time=signal_time,
        starts=starts,
        seed=seed,
        multistart=multistart,
        limits=limits,
        prove=prove or None,
        gap=gap,
        uncertain=uncertain,
        calibration=calibration,
        samples=samples,
        margin=margin or None,
        solver=solver,
        solver_options=solver_options,
        tolerance=tolerance,
        time_limit=time_limit,
    )


@commands.command()
def run(
    study: Annotated[Path, Argument(metavar="STUDY.toml", help="A study file.")],
    settings: Set = None,
    solver: Annotated[str | None, Option(metavar="ROUTE", help="casadi, ipopt or cyipopt; all compares them.")] = None,
    solver_options: SolverOptions = None,
    export_problems: ExportProblems = None,
    verbose: Verbose = False,
    units: Units = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Run the study in a file."""
    run_study("run", study, settings, as_json, out, solver=solver, solver_options=solver_options, journal=out)
