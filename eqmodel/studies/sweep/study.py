"""A plant solved at every point of a grid, for samples of what is uncertain, or both."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import product
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal

from eqmodel import deadline
from eqmodel.arguments.free_settings import with_free
from eqmodel.arguments.outputs import usual_outputs
from eqmodel.arguments.ranges import Texts, as_list
from eqmodel.arguments.records.records import read_records
from eqmodel.arguments.request import checked_count, checked_tolerance
from eqmodel.arguments.tables import Date, TableArguments
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, SolveError, unknown_name
from eqmodel.notes import Note, as_note
from eqmodel.numerics.equilibrium.periodic import TOLERANCE
from eqmodel.numerics.nlp import routes, usage
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import PlantLike, Settings, Setup
from eqmodel.record import UnitSystem
from eqmodel.results.permit import calendar_notes
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study
from eqmodel.studies.sweep.cluster import cluster_rows
from eqmodel.studies.sweep.estimates import Calibrated, Fitted, fitted, read_estimates
from eqmodel.studies.sweep.grids import MAX_POINTS, Named, read_grid
from eqmodel.studies.sweep.job import SOLVED, Job, Point, PointSolver, Row
from eqmodel.studies.sweep.journal import Journal
from eqmodel.studies.sweep.processes import local_rows
from eqmodel.studies.sweep.resume import resumed_rows
from eqmodel.studies.sweep.sampling import cut_off, draw, read_uncertain
from eqmodel.studies.sweep.summary import summarise

_SAMPLES = 256
_MAX_WORKERS, _CHECKED_FROM_COLD = 512, 8


@study
def sweep(
    plant: PlantLike,
    *,
    grid: Named = (),
    uncertain: Named = (),
    calibration: Calibrated | None = None,
    experiment: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    outputs: Texts = (),
    limits: Texts = (),
    percentiles: Sequence[float] = (5, 50, 95),
    settings: Settings | None = None,
    kind: Literal["steady", "periodic"] | None = None,
    days: float | str | None = None,
    influent: Any = None,
    operation: Any = None,
    read: Sequence[str] | Mapping[str, Any] = (),
    date: Date = None,
    warm_up: float | str | None = None,
    average_from: float | str | None = None,
    workers: int | None = None,
    cluster: Any = None,
    journal: str | Path | None = None,
    solver: str = routes.DEFAULT,
    solver_options: SolverOptions | None = None,
    tolerance: float = TOLERANCE,
    point_time_limit: float | None = None,
    time_limit: float | None = None,
    units: UnitSystem | None = None,
) -> Result:
    """Solve a plant at every point of a grid, for samples of what is uncertain, or both.

    The same samples are solved at each point of the grid, which gives percentiles and the probability of meeting
    the limits. A point that fails is a row with its reason, and does not end the sweep.

    Parameters
    ----------
    plant
        A `Plant`, a bundled plant's name, or a plant file.
    grid
        For each setting its values, as a list or as "LOW:HIGH:COUNT".
    uncertain
        For each setting its distribution, such as "normal(0.5, 10%)" or "10:20".
    calibration
        A calibration's result or its folder. Its estimates are drawn with their covariance.
    experiment
        The experiment of that calibration whose own estimates are drawn too.
    samples
        How many to draw; 256 by default.
    seed
        Chooses the samples.
    outputs
        Expressions to report; by default the effluent's nitrogen.
    limits
        Conditions such as "effluent.NH4 <= 2", each of which is met or broken at each point.
    percentiles
        Those to report of each output, from 0 to 100.
    settings
        Values that hold at every point.
    kind
        Whether to find the steady or the periodic state. By default, periodic if an input varies with time.
    days, influent, operation, read, date, warm_up, average_from
        With `days` or a table, each point is a run over time, as in `simulate`.
    workers
        The number of processes; by default up to one for each core, if the sweep is long.
    cluster
        A dask scheduler's address, or a dask client, to use in place of local processes.
    journal
        A folder in which rows are kept as they come. Those that are there already are taken over, after a few of
        them have been solved again and found unchanged.
    solver
        The route to IPOPT: "casadi", "ipopt" or "cyipopt".
    solver_options
        Options of IPOPT, such as ``{"mu_strategy": "adaptive"}``. They win over eqmodel's own.
    tolerance
        The relative accuracy to which a periodic state is confirmed. A run's steps keep a tenth of it.
    point_time_limit
        Seconds after which one point is given up.
    time_limit
        Seconds after which the whole sweep is given up.
    units
        ``"us"`` or ``"metric"``, for the summary, the CSV files and the report.

    Returns
    -------
    Result
        The table "points" has a row for each point. Samples add "percentiles", "influences" and, with limits,
        "probabilities".

    Raises
    ------
    InputError
        If an argument is not valid.
    SolveError
        If no point is solved, or the time is up.

    Examples
    --------
    >>> result = eq.sweep("mle", grid={"Rs": [8, 12]}, limits="effluent.NH4 <= 1")
    >>> result.tables["points"]["effluent.NH4 <= 1"]
    [False, True]
    """
    setup = with_free(plant, settings, (), "sweep")
    # Here a setting that follows a rule is still a setting.
    declared = setup.plant._blueprint.equations(setup.values)
    axes, distributions = read_grid(grid, declared), read_uncertain(uncertain, declared, setup)
    if twice := sorted(axes.keys() & distributions.keys()):
        raise InputError(f"'{twice[0]}' cannot be both in the grid and uncertain")
    estimates, fit = None if calibration is None else read_estimates(calibration), Fitted()
    if estimates is not None:
        fit = fitted(estimates, experiment, declared, {*axes, *distributions, *flattened(settings or {})})
    elif experiment is not None:
        raise InputError("experiment: this picks among the estimates of a calibration, and none is given")
    distributions = fit.distributions | distributions
    count = _sample_count(samples, bool(distributions), [len(values) for values in axes.values()])
    shares, seconds = _percentiles(percentiles), _seconds(point_time_limit)
    _check_places(workers, cluster)
    if usage.exporter.get():
        raise InputError("a sweep solves its points in other processes; export the problems of one point instead")
    _check_kind(kind, setup)
    texts = list(dict.fromkeys(text.strip() for text in as_list(outputs, "outputs") or usual_outputs(setup)))
    run, notes = _runs(setup, TableArguments(influent, operation, None, read, date, warm_up), days, average_from, kind)
    job = Job(
        plant=setup.plant.to_dict(),
        settings=dict(sorted({**setup.values, **fit.values}.items())),
        names=[*axes, *distributions],
        outputs=texts,
        limits=as_list(limits, "limits"),
        kind=kind,
        solver=solver,
        tolerance=to_number(checked_tolerance(tolerance) or TOLERANCE, "-", "tolerance"),
        seconds=seconds,
        solver_options=dict(solver_options or {}),
        run=run,
        unit_classes=setup.plant._blueprint.own_unit_classes,
    )
    solve = PointSolver(job, setup.plant)
    notes += _notes_on_runs(solve)
    draws: list[list[float]] = [[]]
    if distributions:
        seed = checked_count(seed, "seed", 0, 2**32)
        draws = draw(list(distributions.values()), fit.correlation, count, seed).tolist()
    points = [(*node, *drawn) for node in product(*axes.values()) for drawn in draws]
    book = None if journal is None else Journal(Path(journal).expanduser(), job, len(solve.limits))
    stored, journal_notes = resumed_rows(book, solve, points) if book else ({}, [])
    resumed = sum(point in stored for point in points)
    rows = _solved(solve, points, stored, book, workers, cluster)
    _require_one_solved(rows)
    notes += _other_states(solve, [point for point, row in zip(points, rows, strict=True) if row.status == SOLVED])

    result = summarise(solve, axes, distributions, points, rows, shares)
    result.add_notes(
        [*fit.warnings, *(as_note(text, "warning") for text in cut_off(distributions)), *journal_notes, *notes]
    )
    result.solver = {"points": len(points), "resumed": resumed}
    # The study that repeats this one holds the calibration itself, and not where this one ran.
    result.inputs = dict.fromkeys(("journal", "cluster", "workers")) | {"grid": axes}
    result.inputs |= {"calibration": estimates.model_dump()} if estimates else {}
    return result


def _solved(
    solve: PointSolver,
    points: Sequence[Point],
    stored: dict[Point, Row],
    journal: Journal | None,
    workers: int | None,
    cluster: Any,
) -> list[Row]:
    """A row for each point."""
    rows = dict(stored)
    pending = sorted(dict.fromkeys(point for point in points if point not in rows), key=solve.structure)
    with ExitStack() as stack:
        if journal:
            stack.callback(journal.close)
        is_local, left = cluster is None or not pending, len(pending)
        source = local_rows(solve, pending, workers) if is_local else cluster_rows(solve.job, pending, cluster)
        for finished in stack.enter_context(closing(source)):
            if finished:
                rows[finished[0]], left = finished[1], left - 1
                if journal:
                    journal.add(*finished)
            if left:
                deadline.checkpoint(f"solving {len(points):,} points", 1 - left / len(points))
    return [rows[point] for point in points]


def _other_states(solve: PointSolver, points: Sequence[Point]) -> list[Note]:
    """The points furthest from the plant's own settings are the likeliest to have a second state."""
    last = max(map(solve.structure, points))  # whose model is still at hand
    points = [point for point in points if solve.structure(point) == last]
    outer = (pick(points, key=itemgetter(place)) for place in range(len(points[0])) for pick in (max, min))
    for point in list(dict.fromkeys(outer))[:_CHECKED_FROM_COLD]:
        if solve.depends_on_the_start(point):
            where = ", ".join(f"{name} = {value:.5g}" for name, value in zip(solve.job.names, point, strict=True))
            text = (
                f"at {where}, a cold start settles in another stable state. The sweep follows the state at the plant's "
                "own settings; 'continuation' shows both"
            )
            return [Note("several-states", text)]
    return []


def _require_one_solved(rows: Sequence[Row]) -> None:
    if not any(row.status == SOLVED for row in rows):
        first = next((row for row in rows if row.status != "bad input"), rows[0])
        message = f"none of the {len(rows):,} points was solved. One reason: {first.note}"
        if first.status == "bad input":
            raise InputError(message)
        raise SolveError(message, first.status, "no-point-solved")


def _sample_count(samples: int | None, is_uncertain: bool, lengths: Sequence[int]) -> int:
    if not is_uncertain and not lengths:
        raise InputError("there is nothing to sweep: give a grid, uncertain settings or a calibration")
    if not is_uncertain and samples is not None:
        raise InputError("samples: nothing is uncertain, so there is nothing to draw")
    count = checked_count(_SAMPLES if samples is None else samples, "samples", 2, MAX_POINTS) if is_uncertain else 1
    if (total := count * math.prod(lengths)) > MAX_POINTS:
        raise InputError(f"the sweep has {total:,} points, and the limit is {MAX_POINTS:,}")
    return count


def _percentiles(given: Any) -> list[float]:
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    shares = sorted({to_number(each, "%", "percentiles") for each in listed})
    if not 1 <= len(shares) <= 101 or shares[0] < 0 or shares[-1] > 100:
        raise InputError("percentiles: give up to 101 numbers from 0 to 100")
    return shares


def _seconds(limit: float | None) -> float | None:
    if limit is not None and not to_number(limit, "s", "point_time_limit") > 0:
        raise InputError(f"point_time_limit: it must be above zero, not {limit:g}")
    return limit


def _check_places(workers: int | None, cluster: Any) -> None:
    if workers is not None and checked_count(workers, "workers", 1, _MAX_WORKERS) and cluster is not None:
        raise InputError("give workers or a cluster, not both: a cluster has its own workers")


def _check_kind(kind: str | None, setup: Setup) -> None:
    if kind not in (None, "steady", "periodic"):
        raise unknown_name("kind", str(kind), ("steady", "periodic"))
    if kind == "periodic" and not setup.model.state_count:
        raise InputError(f"{setup.plant.name} is a steady-state model with no periodic state")


def _runs(
    setup: Setup, tables: TableArguments, days: Any, average_from: Any, kind: str | None
) -> tuple[dict[str, Any] | None, list[Note]]:
    """What a job needs for runs over time, if they are asked for. It holds the tables, so no worker needs a file."""
    if days is None and not tables.drive:
        given = {
            "read": tables.read or None,
            "date": tables.date,
            "warm_up": tables.warm_up,
            "average_from": average_from,
        }
        if idle := [name for name, value in given.items() if value is not None]:
            raise InputError(f"{idle[0]}: a steady or periodic state has no use for it; give days or an influent too")
        return None, []
    if kind is not None:
        raise InputError(f"kind: a run over time is not {kind}")
    tables.warm_up_days()
    records = read_records(setup, tables)
    return {"records": records.as_data(), "days": days, "average_from": average_from}, list(records.notes)


def _notes_on_runs(solve: PointSolver) -> list[Note]:
    """Those that all points share."""
    if solve.run is None:
        return []
    beginning = solve.run.beginning
    if driven := [name for name in solve.job.names if name in beginning.tables]:
        raise InputError(f"'{driven[0]}' cannot be swept, because a table sets it")
    statistics = solve.run.statistics(solve.wanted)
    return [*beginning.notes, *calendar_notes(statistics, beginning.date is not None)]
