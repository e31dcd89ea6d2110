"""The calibration study."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal

from eqmodel.arguments.ranges import Bound, Ranges, Texts, as_list, bounds_for, read_ranges, variable_for
from eqmodel.arguments.request import checked_count, checked_tolerance
from eqmodel.arguments.tables import Date
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, unknown_name
from eqmodel.estimation.experiment import Experiment, Kind, completed, listed_experiments
from eqmodel.estimation.misfit import LOSSES, Misfit, Parameter
from eqmodel.estimation.search import estimate, local_optima
from eqmodel.estimation.summary import Calibration, summarise
from eqmodel.estimation.trial import TOLERANCE, Trial
from eqmodel.estimation.unfinished import keeping_the_best
from eqmodel.files.schema import validate
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.plants.plant import Plant, PlantLike, Settings, load
from eqmodel.record import UnitSystem
from eqmodel.results.inputs import plain
from eqmodel.studies.decorator import study

# A study file gives an experiment as a table.
_Described = Experiment | Mapping[str, Any]
_Bounds = dict[str, tuple[Bound, Bound]]


@study
def calibrate(
    plant: PlantLike,
    *,
    data: Any = None,
    measured: Mapping[str, Any] | None = None,
    experiments: _Described | Sequence[_Described] | Mapping[str, _Described] = (),
    fit: Ranges = (),
    fit_each: Ranges = (),
    settings: Settings | None = None,
    kind: Kind | None = None,
    read: Sequence[str] | Mapping[str, Any] = (),
    outputs: Texts = (),
    sigma: Mapping[str, Any] | None = None,
    known_sigma: bool = False,
    start: Settings | None = None,
    start_time: float | str | None = None,
    influent: Any = None,
    read_influent: Sequence[str] | Mapping[str, Any] = (),
    operation: Any = None,
    days: float | str | None = None,
    date: Date = None,
    warm_up: float | str | None = None,
    loss: Literal["squares", "huber", "cauchy"] = "squares",
    confidence: float = 0.95,
    profile: bool | Texts = False,
    starts: int = 1,
    seed: int = 0,
    solver: str = routes.DEFAULT,
    solver_options: SolverOptions | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    units: UnitSystem | None = None,
) -> Calibration:
    """Fit settings and kinetic constants to measurements, and say how well the data determine them.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file.
    data
        Files or DataFrames. Each is one experiment.
    measured
        Values of any expression, given directly.
    experiments
        Runs that differ in more than their data: a list of `Experiment`, or those by their names.
    fit
        The names that have one value for all experiments, with or without bounds.
    fit_each
        The names that are fitted to every experiment separately.
    settings, kind, read, outputs, sigma, start, start_time, influent, read_influent, operation, days, date, warm_up
        As for an `Experiment`. They apply to all experiments, unless one gives its own.
    known_sigma
        Take the intervals from `sigma` alone, and not from the scatter of the residuals.
    loss
        ``"squares"``, or ``"huber"`` or ``"cauchy"`` for data with outliers.
    confidence
        Of the intervals.
    profile
        Compute the profile likelihood of all fitted names, or of those listed.
    starts, seed
        The number of local fits, and the seed of their starting points.
    solver
        The route to IPOPT, or "all" to compare the routes in ``tables["solvers"]``.
    solver_options
        Options of IPOPT, such as ``{"mu_strategy": "adaptive"}``. They win over eqmodel's own.
    tolerance
        The relative error of a step of an unsteady run; by default 1e-6. With a plant's own records 1e-4 is enough, and
        several times faster.
    time_limit
        In seconds.
    units
        ``"us"`` or ``"metric"``, for the summary, the CSV files and the report.

    Returns
    -------
    Result
        ``tables["estimates"]`` has the estimates with their intervals, and `runs` each experiment at the best fit.

    Raises
    ------
    SolveError
        If the plant cannot be fitted from any start, or the time is up. In that case its `result` holds the best point
        so far, with the status ``"unfinished"``. So does the `result` of a KeyboardInterrupt.

    Examples
    --------
    >>> fitted = eq.calibrate("mle-design", measured={"effluent.NH4": 1.2}, fit="mu20")
    >>> round(fitted["effluent.NH4"], 3)
    1.2
    """
    if not isinstance(loss, str) or loss not in LOSSES:
        raise unknown_name("loss", str(loss), LOSSES)
    if not 0.5 <= (confidence := to_number(confidence, "-", "confidence")) <= 0.9999:
        raise InputError(f"confidence: expected a share from 0.5 to 0.9999, such as 0.95, not {confidence:g}")
    starts, seed = checked_count(starts, "starts", 1, 1000), checked_count(seed, "seed", 0, 2**32 - 1)
    listed = listed_experiments(experiments, data, measured)
    common: dict[str, Any] = {"settings": settings, "kind": kind, "read": read, "outputs": outputs, "sigma": sigma}
    common |= {"start": start, "start_time": start_time, "influent": influent, "read_influent": read_influent}
    common |= {"operation": operation, "days": days, "date": date, "warm_up": warm_up}
    ranges, accuracy = (_bounds(fit, "fit"), _bounds(fit_each, "fit_each")), checked_tolerance(tolerance) or TOLERANCE
    misfit = _misfit(load(plant), completed(listed, common), *ranges, loss, solver, accuracy)
    if validate(bool, known_sigma, "known_sigma") and not misfit.is_given.all():
        raise InputError(f"known_sigma: no sigma is given for {misfit.names[~misfit.is_given][0]}")
    profiled = _profiled(profile, misfit.parameters)
    inputs = _repeatable(listed, experiments, {"fit": fit, "fit_each": fit_each})
    with keeping_the_best(load(plant), settings or {}, misfit, inputs):
        optima = local_optima(misfit, starts, seed)
        uncertainty, findings = estimate(misfit, optima, confidence, known_sigma, profiled)
        listed_optima = optima if starts > 1 else []
        result = summarise(load(plant), settings or {}, uncertainty, findings, confidence, listed_optima)
    result.inputs = inputs
    return result


def _bounds(given: Ranges, place: str) -> _Bounds:
    """In a file, where there is no None, an empty text stands for a bound that is not given."""
    ranges = read_ranges(given, place)
    return {name: (None if low == "" else low, None if high == "" else high) for name, (low, high) in ranges.items()}


@contextmanager
def _within(experiment: Experiment, several: bool) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"experiment '{experiment.name}': {error}" if several else str(error)) from None


def _misfit(
    plant: Plant,
    experiments: Sequence[Experiment],
    shared: _Bounds,
    each: _Bounds,
    loss: str,
    route: str,
    tolerance: float,
) -> Misfit:
    if twice := sorted(shared.keys() & each.keys()):
        raise InputError(f"fit: '{twice[0]}' is also in fit_each")
    plants = [plant if experiment.plant is None else _plant(experiment.plant) for experiment in experiments]
    known = [{*(s.name for s in p._equations().settings), *e.start} for p, e in zip(plants, experiments, strict=True)]
    nowhere = (shared.keys() | each.keys()) - set().union(*known)
    trials, parameters, columns, several = [], dict[str, Parameter](), [], len(experiments) > 1
    for experiment, its_plant, names in zip(experiments, plants, known, strict=True):
        with _within(experiment, several):
            own = {name: span for name, span in each.items() if name in names | nowhere} | _bounds(
                experiment.fit, "fit"
            )
            ranges = {name: span for name, span in shared.items() if name in names | nowhere} | own
            states = {state.name for state in its_plant._equations().states}
            if unstarted := sorted(ranges.keys() & (states - names)):
                advice = "To fit its starting value, give a first guess in start"
                raise InputError(f"fit: '{unstarted[0]}' is a state. {advice}")
            trial = Trial(experiment, its_plant, list(ranges), route, tolerance)
            trials.append(trial)
            labels = {name: f"{name}[{trial.name}]" if several and name in own else name for name in ranges}
            for name, label in labels.items():
                found = _parameter(trial, name, label, ranges[name], name in own)
                if (earlier := parameters.setdefault(label, found)).unit != found.unit:
                    raise InputError(f"fit: '{name}' is in {found.unit} here, but in {earlier.unit} elsewhere")
            columns.append([labels[name] for name in trial.names])
    if not parameters:
        raise InputError("fit: name at least one setting or constant to fit")
    matched, measured = set().union(*(trial.matched for trial in trials)), [n for t in trials for n in t.measured]
    for key in ("outputs", "sigma"):
        unmatched = [name for experiment in experiments for name in getattr(experiment, key) if name not in matched]
        if unmatched:
            raise unknown_name("measured output", unmatched[0], dict.fromkeys(measured), key)
    order = sorted(parameters, key=lambda label: parameters[label].experiment is not None)
    return Misfit(trials, [parameters[label] for label in order], [list(map(order.index, c)) for c in columns], loss)


def _plant(given: Any) -> Plant:
    return Plant(**given) if isinstance(given, Mapping) else load(given)


def _parameter(trial: Trial, name: str, label: str, bounds: tuple[Bound, Bound], own: bool) -> Parameter:
    quantity, guess = trial.setup.equations.quantities[name], trial.guess(name)
    if name in trial.started:
        low, high = bounds_for(quantity, bounds, (0.0, 10 * max(guess, 1.0)), f"fit, {name}")
        if not 0 <= low < high:
            raise InputError(f"fit, {name}: the bounds must rise from zero or above, not from {low:g} to {high:g}")
    else:
        variable = variable_for(trial.setup, name, *bounds, place="fit")
        low, high = variable.low, variable.high
    guess = min(max(guess, low), high)
    return Parameter(label, name, quantity.unit, quantity.description, guess, low, high, trial.name if own else None)


def _profiled(profile: bool | Texts, parameters: Sequence[Parameter]) -> set[int]:
    if isinstance(profile, bool):
        return set(range(len(parameters))) if profile else set()
    names = as_list(profile, "profile")
    if unknown := [name for name in names if not any(name in (p.name, p.label) for p in parameters)]:
        raise unknown_name("fitted name", unknown[0], (parameter.label for parameter in parameters), "profile")
    return {index for index, p in enumerate(parameters) if p.name in names or p.label in names}


def _repeatable(listed: Sequence[Experiment], experiments: Any, ranges: Mapping[str, Ranges]) -> dict[str, Any]:
    """The arguments that a study file writes in another way."""

    def texts(given: Ranges) -> list[str]:
        spans = _bounds(given, "fit").items()
        return [f"{name}={':'.join('' if end is None else str(end) for end in span)}" for name, span in spans]

    inputs: dict[str, Any] = {key: texts(given) for key, given in ranges.items() if given}
    count = 1 if isinstance(experiments, Experiment) else len(experiments)
    if count:
        tables = [{key: value for key, value in e.given().items() if value is not None} for e in listed[:count]]
        inputs["experiments"] = [plain(t | ({"fit": texts(t["fit"])} if "fit" in t else {})) for t in tables]
    return inputs
