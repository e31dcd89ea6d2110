"""Commands for steady-state design."""

from pathlib import Path
from typing import Annotated

import eqmodel
from eqmodel.cli.common import (
    ExportProblems,
    Json,
    Limits,
    Multistart,
    Out,
    Read,
    Set,
    Solver,
    SolverOptions,
    TimeLimit,
    Units,
    Vary,
    Verbose,
    assignments,
    handled,
)
from eqmodel.cli.signatures import Argument, Commands, Option
from eqmodel.cli.studies import AverageFrom, Date, Days, Influent, Operation, WarmUp, run_study
from eqmodel.errors import InputError
from eqmodel.text import quoted, visible

commands = Commands()


@commands.command()
def compare(
    plant: Annotated[
        list[str] | None,
        Argument(metavar="[PLANT]...", help="Two or more plants; or one design plant, by default mle-design."),
    ] = None,
    limits: Limits = None,
    settings: Set = None,
    layouts: Annotated[
        list[str] | None,
        Option("--layout", metavar="NAME", help="mle, uct, jhb or bardenpho; by default the first three."),
    ] = None,
    minimize: Annotated[str | None, Option(metavar="EXPR", help="What to minimise; of designs, volume.")] = None,
    maximize: Annotated[str | None, Option(metavar="EXPR", help="What to maximise instead.")] = None,
    vary: Vary = None,
    days: Days = None,
    influent: Influent = None,
    operation: Operation = None,
    read: Read = None,
    date: Date = None,
    warm_up: WarmUp = None,
    average_from: AverageFrom = None,
    multistart: Multistart = None,
    solver: Solver = "casadi",
    solver_options: SolverOptions = None,
    export_problems: ExportProblems = None,
    time_limit: TimeLimit = None,
    verbose: Verbose = False,
    units: Units = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Set plants side by side, simulated or optimised; or the MLE, UCT and JHB designs at their optima."""
    goal = {"limits": limits, "minimize": minimize, "maximize": maximize, "vary": vary, "multistart": multistart}
    run = {"days": days, "influent": influent, "operation": operation, "read": read, "date": date, "warm_up": warm_up}
    run_study(
        "compare",
        plant,
        settings,
        as_json,
        out,
        layouts=layouts,
        solver=solver,
        solver_options=solver_options,
        time_limit=time_limit,
        average_from=average_from,
        **goal,
        **run,
    )


@commands.command()
def kinetic(
    design: Annotated[
        str, Argument(metavar="DESIGN", help="A design plant, or the folder or JSON file of a design's result.")
    ],
    file: Annotated[Path, Argument(metavar="FILE", help="The plant file to write.")],
    settings: Set = None,
    layout: Annotated[str | None, Option(metavar="NAME", help="The layout to take from a comparison.")] = None,
    same_nitrifiers: Annotated[
        bool, Option("--same-nitrifiers", help="Give the kinetic model the design's nitrifier constants.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Replace FILE if it exists.")] = False,
    verbose: Verbose = False,
) -> None:
    """Write the kinetic plant that has a design's volumes, recycles and influent."""
    with handled():
        file, source = file.expanduser(), Path(design).expanduser()
        if file.exists() and not force:
            raise InputError(f"{file} exists; choose another name, or give --force to replace it")
        from eqmodel.plants.catalogue import bundled_files

        if design in bundled_files() or not (source.is_dir() or source.suffix.lower() == ".json"):
            result = eqmodel.steady(design, settings=assignments(settings))
        elif settings:
            raise InputError("--set: a stored result cannot be changed; set values when you run the kinetic plant")
        else:
            result = eqmodel.load_result(source)
        eqmodel.kinetic_plant(result, layout, same_nitrifiers=same_nitrifiers).save(file)
        command = f"eqmodel periodic {quoted(file)} --set load_swing=0.5"
        print(visible(f"Written {file}. Check it under a daily load with: {command}"))
