"""The calibration study."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from eqmodel.arguments.ranges import Bound, Ranges, Texts, as_list, read_ranges, variable_for
from eqmodel.arguments.request import checked_count
from eqmodel.deadline import attempt, checkpoint
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, SolveError, unknown_name
from eqmodel.estimation.experiment import Experiment, Kind, completed, listed_experiments
from eqmodel.estimation.least_squares import minimise
from eqmodel.estimation.misfit import LOSSES, Misfit, Parameter, Point
from eqmodel.estimation.summary import Calibration, summarise
from eqmodel.estimation.trial import Trial
from eqmodel.estimation.uncertainty import UNDETERMINED, BetterPointError, Uncertainty, Verdict
from eqmodel.files.schema import validate
from eqmodel.numerics.nlp import routes
from eqmodel.plants.plant import Plant, PlantLike, Settings, load
from eqmodel.studies.decorator import plain, study

_Bounds = dict[str, tuple[Bound, Bound]]
# Further starts when the first cannot be solved, or ends in washout, where growth rates have no effect.
_RESCUES = 6
_REWEIGHINGS = 8
_RESTARTS = 6


@study
def calibrate(
    plant: PlantLike,
    *,
    data: Any = None,
    measured: Mapping[str, Any] | None = None,
    experiments: Sequence[Experiment] | Mapping[str, Experiment] = (),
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
    loss: Literal["squares", "huber", "cauchy"] = "squares",
    confidence: float = 0.95,
    profile: bool | Texts = False,
    starts: int = 1,
    seed: int = 0,
    solver: str = routes.DEFAULT,
    time_limit: float | None = None,
) -> Calibration:
    """Fit the names in `fit` to all experiments at once, and those in `fit_each` to every experiment separately.

    Each table in `data` is one experiment. The arguments that an `Experiment` has too apply to all of them, unless
    one gives its own. `profile` asks for the profile likelihood of all fitted names, or of those listed.
    """
    if not isinstance(loss, str) or loss not in LOSSES:
        raise unknown_name("loss", str(loss), LOSSES)
    if not 0.5 <= (confidence := to_number(confidence, "-", "confidence")) <= 0.9999:
        raise InputError(f"confidence: expected a share from 0.5 to 0.9999, such as 0.95, not {confidence:g}")
    starts, seed = checked_count(starts, "starts", 1, 1000), checked_count(seed, "seed", 0, 2**32 - 1)
    listed = listed_experiments(experiments, data, measured)
    common: dict[str, Any] = {"settings": settings, "kind": kind, "read": read, "outputs": outputs, "sigma": sigma}
    common |= {"start": start, "start_time": start_time, "influent": influent, "read_influent": read_influent}
    misfit = _misfit(
        load(plant), completed(listed, common), _bounds(fit, "fit"), _bounds(fit_each, "fit_each"), loss, solver
    )
    if validate(bool, known_sigma, "known_sigma") and not misfit.is_given.all():
        raise InputError(f"known_sigma: no sigma is given for {misfit.names[~misfit.is_given][0]}")
    profiled = _profiled(profile, misfit.parameters)
    optima = _optima(misfit, starts, seed)
    uncertainty, verdicts = _settled(misfit, optima, confidence, known_sigma, profiled)
    result = summarise(load(plant), settings or {}, uncertainty, verdicts, confidence, optima if starts > 1 else [])
    result.inputs = _repeatable(listed, experiments, {"fit": fit, "fit_each": fit_each})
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
    plant: Plant, experiments: Sequence[Experiment], shared: _Bounds, each: _Bounds, loss: str, route: str
) -> Misfit:
    for name in shared.keys() & each.keys():
        raise InputError(f"fit: '{name}' is also in fit_each")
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
            for name in ranges.keys() & {state.name for state in its_plant._equations().states} - names:
                raise InputError(f"fit: '{name}' is a state. To fit its starting value, give a first guess in start")
            trials.append(trial := Trial(experiment, its_plant, list(ranges), route))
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
        for name in (name for experiment in experiments for name in getattr(experiment, key) if name not in matched):
            raise unknown_name("measured output", name, dict.fromkeys(measured), key)
    order = sorted(parameters, key=lambda label: parameters[label].experiment is not None)
    return Misfit(trials, [parameters[label] for label in order], [list(map(order.index, c)) for c in columns], loss)


def _plant(given: Any) -> Plant:
    return Plant(**given) if isinstance(given, Mapping) else load(given)


def _parameter(trial: Trial, name: str, label: str, bounds: tuple[Bound, Bound], own: bool) -> Parameter:
    quantity, guess = trial.setup.equations.quantities[name], trial.guess(name)
    if name in trial.started:
        usual = zip(bounds, (0.0, 10 * max(guess, 1.0)), strict=True)
        low, high = (end if given is None else to_number(given, quantity.unit, f"fit, {name}") for given, end in usual)
        if not 0 <= low < high:
            raise InputError(f"fit, {name}: the bounds must rise from zero or above, not from {low:g} to {high:g}")
    else:
        variable = variable_for(trial.setup, name, *bounds, place="fit")
        low, high = variable.low, variable.high
    guess = min(max(guess, low), high)
    return Parameter(label, name, quantity.unit, quantity.description, guess, low, high, trial.name if own else None)


def _profiled(profile: bool | Texts, parameters: Sequence[Parameter]) -> set[int]:
    if isinstance(profile, bool):
        return set(range(len(parameters) * profile))
    names = as_list(profile, "profile")
    for name in (name for name in names if not any(name in (p.name, p.label) for p in parameters)):
        raise unknown_name("fitted name", name, (parameter.label for parameter in parameters), "profile")
    return {index for index, p in enumerate(parameters) if p.name in names or p.label in names}


def _optima(misfit: Misfit, starts: int, seed: int) -> list[Point]:
    """The distinct local optima, the best first."""
    found: list[Point] = []
    failures: list[SolveError] = []
    spread = _spread(misfit, starts + _RESCUES, seed)
    for number in range(starts + _RESCUES):
        if number >= starts and found and not _has_washout(misfit, found[0]):
            break
        checkpoint("fitting" if number == 0 else f"fitting from start {number + 1}")
        z = next(spread) if number else misfit.guess
        if number == 0 or misfit.tried(z) is not None:
            with attempt(failures):
                found = sorted([*found, minimise(misfit, z)], key=misfit.cost)
    if not found:
        raise SolveError(f"the plant could not be fitted from any start ({failures[0]})", failures[0].status)
    return [a for index, a in enumerate(found) if all(np.abs(a.z - b.z).max() > 0.02 for b in found[:index])]


def _spread(misfit: Misfit, count: int, seed: int) -> Iterator[np.ndarray]:
    from scipy.stats import qmc

    low, high = np.maximum(misfit.lower, misfit.guess - 20), np.minimum(misfit.upper, misfit.guess + 20)
    yield from low + (high - low) * qmc.Halton(len(low), rng=seed).random(count)


def _has_washout(misfit: Misfit, point: Point) -> bool:
    values = misfit.values(point.z)
    return any(t.has_washout(values[c].tolist()) for t, c in zip(misfit.trials, misfit.columns, strict=True))


def _settled(
    misfit: Misfit, optima: Sequence[Point], confidence: float, known_sigma: bool, profiled: set[int]
) -> tuple[Uncertainty, list[Verdict]]:
    """The estimate under its final weights, once the search for intervals finds no better one."""
    best = optima[0]
    for restart in range(_RESTARTS):
        if restart:
            best = minimise(misfit, best.z)
        for _ in range(_REWEIGHINGS):
            if not misfit.reweigh(best):
                break
            best = minimise(misfit, best.z)
        if not misfit.is_given.all():
            best = minimise(misfit, best.z)
        uncertainty = Uncertainty(misfit, best, confidence, known_sigma)
        if not uncertainty.is_stationary():
            if restart < 2:
                continue
            reason = "the search stopped at a corner of the equations, or where they can no longer be solved"
            return uncertainty, [Verdict(UNDETERMINED, reason) for _ in misfit.parameters]
        try:
            return uncertainty, uncertainty.verdicts(profiled, optima[1:])
        except BetterPointError as better:
            best = better.point
    raise SolveError("the fit keeps finding better optima; fit fewer names, narrow their bounds, or use more starts")


def _repeatable(listed: Sequence[Experiment], experiments: Any, ranges: Mapping[str, Ranges]) -> dict[str, Any]:
    """The arguments that a study file writes in another way."""

    def texts(given: Ranges) -> list[str]:
        spans = _bounds(given, "fit").items()
        return [f"{name}={':'.join('' if end is None else str(end) for end in span)}" for name, span in spans]

    inputs: dict[str, Any] = {key: texts(given) for key, given in ranges.items() if given}
    if count := 1 if isinstance(experiments, Experiment) else len(experiments):
        tables = [{key: value for key, value in e.given().items() if value is not None} for e in listed[:count]]
        inputs["experiments"] = [plain(t | ({"fit": texts(t["fit"])} if "fit" in t else {})) for t in tables]
    return inputs
