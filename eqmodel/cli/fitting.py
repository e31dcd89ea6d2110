"""Commands that fit a plant to measurements, and that show what its outputs depend on."""

from pathlib import Path
from typing import Annotated, Any

import eqmodel
from eqmodel.cli.common import (
    ExportProblems,
    Json,
    Many,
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
    assignments,
    present,
)
from eqmodel.cli.signatures import Argument, Commands, Option
from eqmodel.cli.studies import Date, Operation, WarmUp, run_study
from eqmodel.errors import InputError
from eqmodel.files.atomic import check_folder
from eqmodel.notes import remark

commands = Commands()


@commands.command()
def calibrate(
    plant: Annotated[str, Argument(metavar="PLANT", help="A plant's name or file, or a calibration's study file.")],
    data: Annotated[list[Path] | None, Option("--data", "FILE", "Measurements; each file is one experiment.")] = None,
    measured: Annotated[Many, Option("--measured", "EXPR=VALUE", "A measurement without a file.")] = None,
    fit: Annotated[Many, Option("--fit", "NAME[=LOW:HIGH]", "Fit one value for all experiments.")] = None,
    fit_each: Annotated[Many, Option("--fit-each", "NAME[=LOW:HIGH]", "Fit a value for each experiment.")] = None,
    save: Annotated[Path | None, Option("--save", "FILE", "Write the fitted plant to this file.")] = None,
    outputs: Annotated[Many, Option("--output", "NAME", "Use only these measured outputs.")] = None,
    sigma: Annotated[Many, Option("--sigma", "NAME=VALUE", "A standard deviation, as in NH4=0.5 or OUR=5%.")] = None,
    known_sigma: Annotated[bool, Option("--known-sigma", "", "Take intervals from sigma, not the residuals.")] = False,
    loss: Annotated[str | None, Option("--loss", "NAME", "squares, or for outliers huber or cauchy.")] = None,
    confidence: Annotated[float | None, Option("--confidence", "SHARE", "Of the intervals; 0.95 by default.")] = None,
    profile: Annotated[bool, Option("--profile", "", "Compute every profile likelihood.")] = False,
    starts: Annotated[int | None, Option("--starts", "N", "Search from this many points.")] = None,
    seed: Annotated[int | None, Option("--seed", "N", "Chooses the starting points.")] = None,
    kind: Annotated[str | None, Option("--kind", "NAME", "steady, periodic or unsteady; found by default.")] = None,
    start: Annotated[Many, Option("--start", "STATE=VALUE", "Replace a starting state of an unsteady run.")] = None,
    start_time: Annotated[str | None, Option("--start-time", "TIME", "When an unsteady run starts.")] = None,
    influent: Annotated[list[Path] | None, Option("--influent", "FILE", "Influent table of an unsteady run.")] = None,
    operation: Operation = None,
    days: Annotated[str | None, Option("--days", "DAYS", "Fit only the first days of an unsteady run.")] = None,
    date: Date = None,
    warm_up: WarmUp = None,
    read: Read = None,
    read_influent: Annotated[Many, Option("--read-influent", "KEY=VALUE", "As --read, for the influent.")] = None,
    settings: Set = None,
    solver: Annotated[str | None, Option("--solver", "ROUTE", "casadi, ipopt or cyipopt; all compares them.")] = None,
    solver_options: SolverOptions = None,
    export_problems: ExportProblems = None,
    tolerance: Annotated[
        float | None, Option("--tolerance", help="Of a run's steps; 1e-4 suits plant records.")
    ] = None,
    time_limit: TimeLimit = None,
    verbose: Verbose = False,
    units: Units = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Fit settings and constants to measurements, with confidence intervals."""

    def compute() -> Any:
        options: dict[str, Any] = {
            "data": data,
            "fit": fit,
            "fit_each": fit_each,
            "outputs": outputs,
            "known_sigma": known_sigma or None,
        }
        options |= {"loss": loss, "confidence": confidence, "profile": profile or None, "starts": starts, "seed": seed}
        options |= {"kind": kind, "start_time": start_time, "influent": influent, "read": read}
        options |= {"read_influent": read_influent, "time_limit": time_limit, "solver": solver}
        options |= {"operation": operation, "days": days, "date": date, "warm_up": warm_up, "tolerance": tolerance}
        named = {"measured": measured, "sigma": sigma, "start": start}
        options |= {key: assignments(items, f"--{key}") or None for key, items in named.items()}
        options["solver_options"] = assignments(solver_options, "--solver-option") or None
        given = {key: value for key, value in options.items() if value not in (None, [])}
        study = _study_in(Path(plant))
        if save is not None:
            _check_target(save.expanduser())
        result: Any
        if study is None:
            result = eqmodel.calibrate(plant, settings=assignments(settings), **given)
        elif study != "calibrate":
            raise InputError(f'{plant}: this study is not a calibration; use "eqmodel run"')
        elif others := sorted(given.keys() - {"solver", "solver_options"}):
            raise InputError(f"{plant} is a study file, so '{others[0]}' belongs in it, not on the command line")
        else:
            result = eqmodel.run(plant, settings=assignments(settings), **given)
        if save is not None:
            result.fitted_plant().save(save.expanduser())
            own = ", without what belongs to single experiments" if len(result.runs) > 1 else ""
            result.add_notes([remark("fitted-plant-saved", f"The fitted plant is saved as {save}{own}.")])
        return result

    present(compute, as_json, out)


def _header(path: Path) -> dict[str, Any]:
    """What a TOML file holds, or nothing for any other. Whatever reads it in earnest explains its faults."""
    from eqmodel.files.header import read_toml

    for kind in ("eqmodel-study", "eqmodel-plant") if path.is_file() else ():
        try:
            return {**read_toml(path, kind), "format": kind}
        except InputError:
            continue
    return {}


def _study_in(path: Path) -> str | None:
    contents = _header(path)
    return str(contents.get("study")) if contents.get("format") == "eqmodel-study" else None


def _check_target(path: Path) -> None:
    """Before the fit, so that neither it nor a file of measurements is lost."""
    check_folder(path.parent)
    if path.exists() and _header(path).get("format") != "eqmodel-plant":
        raise InputError(f"--save: {path} exists and is not a plant file, so it is not replaced")


@commands.command()
def sensitivity(
    plant: PlantName,
    outputs: Annotated[Many, Option("--output", "EXPR", 'Such as "peak(effluent.NH4)"; by default effluent N.')] = None,
    parameters: Annotated[Many, Option("--parameter", "NAME", "Only these; by default all.")] = None,
    kind: Annotated[str | None, Option("--kind", "NAME", "steady or periodic; found by default.")] = None,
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
    """Rank every setting and constant by its effect on some outputs."""
    options = {"outputs": outputs, "parameters": parameters, "kind": kind, "tolerance": tolerance}
    run_study(
        "sensitivity",
        plant,
        settings,
        as_json,
        out,
        solver=solver,
        solver_options=solver_options,
        time_limit=time_limit,
        **options,
    )
