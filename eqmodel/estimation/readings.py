"""An experiment's measurements, as expressions of a plant with their times and standard deviations."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from eqmodel.arguments.expressions import quantity_of, read_expression
from eqmodel.arguments.ranges import bounds_for
from eqmodel.equations.expressions import Expr, names_in, symbol
from eqmodel.equations.system import Quantity, Setting
from eqmodel.equations.units import is_unit, measure_of, to_number
from eqmodel.errors import InputError, unknown_name
from eqmodel.estimation.experiment import Experiment
from eqmodel.files.tables import Series, Table, TableOptions, read_table
from eqmodel.files.tables.names import Vocabulary
from eqmodel.notes import Note, remark
from eqmodel.plants.plant import Setup

# A time in `exclude` names the readings within half a minute of it.
_SAME_READING = 0.5 / 1440
# A share of a value near zero would give that value all the weight.
_LEAST_SHARE = 0.05
_FILTERED = "_filtered"


@dataclass(frozen=True, eq=False)
class Readings:
    """One output's measurements. Each lies from `low` to `high`, which are equal for a plain value.

    `times` is NaN for a value of the whole run, and `sigma` where none is given. `date` is the midnight of time zero.
    """

    name: str
    expr: Expr
    unit: str
    times: np.ndarray
    low: np.ndarray
    high: np.ndarray
    sigma: np.ndarray
    date: datetime | None = None

    @property
    def values(self) -> np.ndarray:
        """The middle of a range, or the end that it has."""
        low, high = (np.where(np.isfinite(a), a, b) for a, b in ((self.low, self.high), (self.high, self.low)))
        return (low + high) / 2

    def select(self, rows: np.ndarray) -> "Readings":
        return replace(self, times=self.times[rows], low=self.low[rows], high=self.high[rows], sigma=self.sigma[rows])


@dataclass
class Measurements:
    """`matched` holds the keys of `sigma` and `outputs` that name something here."""

    readings: list[Readings] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    matched: set[str] = field(default_factory=set)
    names: list[str] = field(default_factory=list)


def read_measurements(experiment: Experiment, setup: Setup) -> Measurements:
    quantities, found = setup.equations.quantities, Measurements()
    wanted = {name: q.unit for name, q in quantities.items() if q.shown and not isinstance(q, Setting)}
    vocabulary, dropped = Vocabulary(wanted, "effluent"), set()
    everything = [*_from_tables(experiment, setup, wanted, found.notes), *_given_directly(experiment, setup)]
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
                hit = np.abs(readings.times - to_number(time, "d", f"exclude, {key}")) < _SAME_READING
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


def _from_tables(experiment: Experiment, setup: Setup, wanted: dict[str, str], notes: list[Note]) -> Iterator[Readings]:
    for source in experiment.data:
        if not isinstance(source, str | Path) and not hasattr(source, "columns"):
            raise InputError(f"data: expected a file or a DataFrame, not {source!r:.40}")
        table = read_table(source, wanted, TableOptions.parse(experiment.read), "effluent")
        notes += _condensed(table)
        for name, series in table.series.items():
            if name + _FILTERED in wanted.keys() - table.series.keys() and _was_filtered(name, series, setup):
                text = f"Read {name} as {name}{_FILTERED}: it is far too low to include the sludge."
                notes.append(remark("read-as-filtered", text))
                name += _FILTERED
            times = series.times if table.has_time else np.full(len(series.values), np.nan)
            sigma = np.full(len(times), np.nan) if series.sigma is None else series.sigma
            yield Readings(name, symbol(name), wanted[name], times, series.values, series.values, sigma, table.start)


def _condensed(table: Table) -> list[Note]:
    """A laboratory's table gives the same few notes for every quantity. Gaps need none, as counts are reported."""
    notes = []
    if renamed := [f"'{header}' as {name}" for header, name in table.renamed if name not in table.untimed]:
        notes.append(remark("header-read", f"Read {', '.join(renamed)}."))
    if table.untimed:
        notes.append(remark("untimed-values", f"Left out the values without a time of {', '.join(table.untimed)}."))
    return notes + [note for note in table.notes if note.code not in ("header-read", "untimed-values", "gaps")]


def _was_filtered(name: str, series: Series, setup: Setup) -> bool:
    """Laboratories write TKN or COD for a filtered sample of mixed liquor, too. The two differ tenfold."""
    model, timeline = setup.model, setup.timeline()
    seeded = model.first_guess(timeline.means, timeline.p)
    whole, filtered = model.evaluator([symbol(name), symbol(name + _FILTERED)])(seeded, timeline.means, timeline.p)
    tanks = [unit for unit in setup.equations.topology.units if unit.compartments]
    is_tank = any(name.rpartition(".")[0] in (unit.name, *unit.compartments) for unit in tanks)
    return bool(is_tank and whole > 2 * filtered and series.values.max() < np.sqrt(whole * filtered))


def _given_directly(experiment: Experiment, setup: Setup) -> Iterator[Readings]:
    for text, values in experiment.measured.items():
        expr, place = read_expression(text, setup, "measured"), f"measured, {text}"
        if not names_in(expr) or not values:
            raise InputError(f"{place}: expected an output of the plant, with at least one value")
        quantity = quantity_of(text, setup, expr)
        low, high = np.array([_span(value, quantity, place) for value in values]).T
        yield Readings(text, expr, quantity.unit, np.full(len(low), np.nan), low, high, np.full(len(low), np.nan))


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
