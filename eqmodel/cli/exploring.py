"""Commands that solve a plant many times."""

from pathlib import Path
from typing import Annotated, Any

from eqmodel.cli.common import (
    ExportProblems,
    Json,
    Limits,
    Many,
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
)
from eqmodel.cli.signatures import Commands, Option
from eqmodel.cli.studies import AverageFrom, Calibration, Date, Influent, Operation, Start, Uncertain, WarmUp, run_study

commands = Commands()


@commands.command()
def pareto(
    plant: PlantName,
    minimize: Annotated[Many, Option("--minimize", "EXPR", "An objective; give two in all.")] = None,
    maximize: Annotated[Many, Option("--maximize", "EXPR", "An objective to maximise.")] = None,
    vary: Vary = None,
    schedule: Annotated[Many, Option("--schedule", "NAME[=LOW:HIGH][,KEY=VALUE]", "As in optimize.")] = None,
    limits: Limits = None,
    points: Annotated[int | None, Option("--points", "N", "Points on the front; 11 by default.")] = None,
    outputs: Annotated[Many, Option("--output", "EXPR", "Report this too; by default effluent N.")] = None,
    starts: Annotated[int | None, Option("--starts", "N", "Search for each end from N points.")] = None,
    seed: Annotated[int | None, Option("--seed", "N", "Seed of those points.")] = None,
    multistart: Multistart = None,
    settings: Set = None,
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
    """Trace the trade-off between two outputs, such as energy and nitrogen."""
    options: dict[str, Any] = {"minimize": minimize, "maximize": maximize, "vary": vary, "schedule": schedule}
    options |= {"limits": limits, "points": points, "outputs": outputs, "starts": starts, "seed": seed}
    options |= {
        "multistart": multistart,
        "solver": solver,
        "solver_options": solver_options,
        "tolerance": tolerance,
        "time_limit": time_limit,
    }
    run_study("pareto", plant, settings, as_json, out, **options)


@commands.command()
def sweep(
    plant: PlantName,
    grid: Annotated[Many, Option("--grid", "NAME=VALUES", 'As in "T=10,15,20" or Qa=0:90000:10.')] = None,
    uncertain: Uncertain = None,
    calibration: Calibration = None,
    experiment: Annotated[str | None, Option("--experiment", "NAME", "With this one's own estimates.")] = None,
    samples: Annotated[int | None, Option("--samples", "N", "How many to draw; 256 by default.")] = None,
    seed: Annotated[int | None, Option("--seed", "N", "Seed of the samples.")] = None,
    outputs: Annotated[Many, Option("--output", "EXPR", "What to report; by default effluent N.")] = None,
    limits: Limits = None,
    percentiles: Annotated[list[float] | None, Option("--percentile", "P", "By default 5, 50 and 95.")] = None,
    kind: Annotated[str | None, Option("--kind", "NAME", "steady or periodic; found by default.")] = None,
    days: Annotated[str | None, Option("--days", "DAYS", "Make each point a run of this length.")] = None,
    influent: Influent = None,
    operation: Operation = None,
    read: Read = None,
    date: Date = None,
    warm_up: WarmUp = None,
    average_from: AverageFrom = None,
    workers: Annotated[int | None, Option("--workers", "N", "Processes; by default up to one a core.")] = None,
    cluster: Annotated[str | None, Option("--cluster", "ADDRESS", "Run on this dask scheduler.")] = None,
    journal: Annotated[Path | None, Option("--journal", "DIR", "Keep rows here, to resume; by default --out.")] = None,
    settings: Set = None,
    solver: Annotated[str, Option("--solver", "ROUTE", "casadi, ipopt or cyipopt.")] = "casadi",
    solver_options: SolverOptions = None,
    tolerance: Tolerance = None,
    point_time_limit: Annotated[
        float | None, Option("--point-time-limit", "SECONDS", "Give up on one point after this long.")
    ] = None,
    time_limit: TimeLimit = None,
    verbose: Verbose = False,
    units: Units = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Solve on a grid, or for samples of uncertain settings, with percentiles and probabilities."""
    options: dict[str, Any] = {"grid": grid, "uncertain": uncertain, "calibration": calibration}
    options |= {"experiment": experiment, "samples": samples, "seed": seed, "outputs": outputs, "limits": limits}
    options |= {"percentiles": percentiles, "kind": kind, "workers": workers, "cluster": cluster}
    options |= {"journal": journal or out, "solver": solver, "solver_options": solver_options, "tolerance": tolerance}
    options |= {"days": days, "influent": influent, "operation": operation, "read": read, "date": date}
    options |= {"warm_up": warm_up, "average_from": average_from}
    options |= {"point_time_limit": point_time_limit, "time_limit": time_limit}
    run_study("sweep", plant, settings, as_json, out, **options)


@commands.command()
def continuation(
    plant: PlantName,
    vary: Annotated[Many, Option("--vary", "NAME[=LOW:HIGH]", "The setting to follow.")] = None,
    outputs: Annotated[Many, Option("--output", "EXPR", "What to draw; by default effluent N.")] = None,
    settings: Set = None,
    start: Start = None,
    time_limit: TimeLimit = None,
    verbose: Verbose = False,
    units: Units = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Trace the steady states along one setting, and locate washouts, folds and oscillations."""
    options: dict[str, Any] = {"vary": vary or (), "outputs": outputs, "start": start, "time_limit": time_limit}
    run_study("continuation", plant, settings, as_json, out, **options)
