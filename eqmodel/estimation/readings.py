"""An experiment's measurements, as expressions of a plant with their times and standard deviations."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from eqmodel.arguments.expressions import quantity_of, read_expression, refuse_statistics
from eqmodel.arguments.ranges import bounds_for
from eqmodel.arguments.records.vocabularies import measurable
from eqmodel.equations.expressions import Expr, names_in, symbol
from eqmodel.equations.system import Quantity
from eqmodel.equations.units import is_unit, measure_of, to_number
from eqmodel.errors import InputError, unknown_name
from eqmodel.estimation.composites import composite_note, periods_of
from eqmodel.estimation.experiment import Experiment
from eqmodel.files.tables import Series, Table
from eqmodel.files.tables.names import Vocabulary
from eqmodel.notes import Note, remark
from eqmodel.numerics.timeline import SAME_STAMP
from eqmodel.plants.plant import Setup

# A time in `exclude` names the readings within half a minute of it.
_SAME_READING = 0.5 / 1440
# A share of a value near zero would give that value all the weight.
_LEAST_SHARE = 0.05
_FILTERED = "_filtered"


@dataclass(frozen=True, eq=False)
class Readings:
    """One output's measurements. Each lies from `low` to `high`, which are equal for a plain value.

    `times` is NaN for a value of the whole run, and `sigma` where none is given.
    `periods` has the start and the end of each sample, and `delay` is what was added to its table's own times.
    """

    name: str
    expr: Expr
    unit: str
    times: np.ndarray
    low: np.ndarray
    high: np.ndarray
    sigma: np.ndarray
    periods: np.ndarray
    delay: float = 0.0

    @property
    def is_composite(self) -> np.ndarray:
        return np.asarray(self.periods[:, 1] > self.periods[:, 0])

    @property
    def values(self) -> np.ndarray:
        """The middle of a range, or the end that it has."""
        low, high = (np.where(np.isfinite(a), a, b) for a, b in ((self.low, self.high), (self.high, self.low)))
        return (low + high) / 2

    def select(self, rows: np.ndarray) -> "Readings":
        return replace(self, **{key: getattr(self, key)[rows] for key in ("times", "low", "high", "sigma", "periods")})


@dataclass
class Measurements:
    """`matched` holds the keys of `sigma` and `outputs` that name something here."""

    readings: list[Readings] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    matched: set[str] = field(default_factory=set)
    names: list[str] = field(default_factory=list)


def read_measurements(experiment: Experiment, setup: Setup, tables: Sequence[Table], over_a_run: bool) -> Measurements:
    vocabulary, dropped, found = Vocabulary(measurable(setup), "effluent"), set(), Measurements()
    everything = [*from_tables(tables, setup, found.notes), *_given_directly(experiment, setup, over_a_run)]
    found.names = [readings.name for readings in everything]
    for readings in everything:
        chosen, spreads, excluded = (
            _keys_for(readings.name, keys, vocabulary)
            for keys in (experiment.outputs, experiment.sigma, experiment.exclude)
        )
        found.matched.update(chosen, spreads)
        spreads.sort(key=lambda key: key in experiment._common)
        for key in excluded:
            for time in experiment.exclude[key]:
                hit = np.abs(readings.times - readings.delay - to_number(time, "d", f"exclude, {key}")) < _SAME_READING
                if hit.any():
                    dropped.add((key, time))
                readings = readings.select(~hit)
        if (chosen or not experiment.outputs) and len(readings.times):
            if spreads:
                species = quantity_of(readings.name, setup, readings.expr).species
                readings = _with_sigma(readings, experiment.sigma[spreads[0]], species)
            found.readings.append(readings)
    for key, times in experiment.exclude.items():
        if missed := [time for time in times if (key, time) not in dropped]:
            raise InputError(f"exclude: there is no reading of '{key}' at {missed[0]}; a bare number is in days")
    if not found.readings:
        unmatched = [key for key in experiment.outputs if key not in found.matched]
        if unmatched and found.names:
            raise unknown_name("measured output", unmatched[0], found.names, "outputs")
        raise InputError("there are no measurements; give data or measured")
    return found


def from_tables(tables: Sequence[Table], setup: Setup, notes: list[Note]) -> Iterator[Readings]:
    wanted = measurable(setup)
    for table in tables:
        notes += composite_note(table)
        for name, series in table.series.items():
            if name + _FILTERED in wanted.keys() - table.series.keys() and _was_filtered(name, series, setup):
                text = f"Read {name} as {name}{_FILTERED}: it is far too low to include the sludge."
                notes.append(remark("read-as-filtered", text))
                name += _FILTERED
            times = series.times if table.has_time else np.full(len(series.values), np.nan)
            sigma = np.full(len(times), np.nan) if series.sigma is None else series.sigma
            unit, periods = setup.equations.quantities[name].unit, periods_of(table, times)
            yield Readings(name, symbol(name), unit, times, series.values, series.values, sigma, periods, table.delay)


def within_run(
    everything: Sequence[Readings], first: float, last: float, when: Callable[[float], str], notes: list[Note]
) -> list[Readings]:
    """Those that the run has any part of. A period is cut to that part."""
    found, slack = [], 1e-6 * (last - first) + SAME_STAMP
    for readings in everything:
        starts, ends = readings.periods.T
        # A period that ends as the run begins has no part in it. One that begins as the run ends has its last value.
        is_outside = (ends < first + np.where(readings.is_composite, slack, -slack)) | (starts > last + slack)
        if not is_outside.all():
            found.append(replace(readings, periods=readings.periods.clip(first, last)).select(~is_outside))
    if left := sum(len(each.times) for each in everything) - sum(len(each.times) for each in found):
        text = f"Left out {left} measurement(s) that are not from {when(first)} to {when(last)}."
        notes.append(remark("measurements-outside", text))
    return found


def _was_filtered(name: str, series: Series, setup: Setup) -> bool:
    """Laboratories write TKN or COD for a filtered sample of mixed liquor, too. The two differ tenfold."""
    model, timeline = setup.model, setup.timeline()
    seeded = model.first_guess(timeline.means, timeline.p)
    whole, filtered = model.evaluator([symbol(name), symbol(name + _FILTERED)])(seeded, timeline.means, timeline.p)
    tanks = [unit for unit in setup.equations.topology.units if unit.compartments]
    is_tank = any(name.rpartition(".")[0] in (unit.name, *unit.compartments) for unit in tanks)
    return bool(is_tank and whole > 2 * filtered and series.values.max() < np.sqrt(whole * filtered))


def _given_directly(experiment: Experiment, setup: Setup, over_a_run: bool) -> Iterator[Readings]:
    for text, values in experiment.measured.items():
        expr, place = read_expression(text, setup, "measured", over_a_run), f"measured, {text}"
        refuse_statistics([expr] * over_a_run, f"{place}: a fit over a run takes composite samples from a table, and")
        if not names_in(expr) or not values:
            raise InputError(f"{place}: expected an output of the plant, with at least one value")
        quantity = quantity_of(text, setup, expr)
        low, high = np.array([_span(value, quantity, place) for value in values]).T
        blank = np.full(len(low), np.nan)
        yield Readings(text, expr, quantity.unit, blank, low, high, blank, np.c_[blank, blank])


def _span(value: float | str, quantity: Quantity, place: str) -> tuple[float, float]:
    if not isinstance(value, str) or ":" not in value:
        return (quantity.number(value, place),) * 2
    first, last = (end.strip() or None for end in value.split(":", 1))
    low, high = bounds_for(quantity, (first, last), (-np.inf, np.inf), place)
    if not low <= high or np.isinf([low, high]).all():
        raise InputError(f"{place}: write a range as LOW:HIGH, LOW: or :HIGH, not '{value[:40]}'")
    return low, high


def _keys_for(name: str, keys: Iterable[str], vocabulary: Vocabulary) -> list[str]:
    """The keys that mean this output, the most specific first. NH4 or ammonia means it at any location."""
    spellings, found = {name, name.removesuffix(_FILTERED)}, []
    for key in keys:
        meaning = None
        with suppress(InputError):
            meaning = vocabulary.meaning(key, name.rpartition(".")[0] or None) if name in vocabulary.wanted else None
        if key in spellings or (meaning and meaning.name in spellings):
            found.append(key)
    return sorted(found, key=lambda key: (key != name, "." not in key))


def _with_sigma(readings: Readings, given: float | str, species: Collection[str]) -> Readings:
    place, sizes = f"sigma, {readings.name}", np.abs(readings.values)
    is_percentage = is_unit(readings.unit) and measure_of(readings.unit).is_percentage
    if isinstance(given, str) and given.strip().endswith("%") and not is_percentage:
        sigma = to_number(given, "%", place) / 100 * np.maximum(sizes, _LEAST_SHARE * sizes.mean())
    else:
        sigma = np.full(len(sizes), to_number(given, readings.unit, place, species=species, difference=True))
    if not (sigma > 0).all():
        raise InputError(f"{place}: a standard deviation must be above zero")
    return replace(readings, sigma=sigma)
