"""One run of a plant, and what was measured in it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from eqmodel.errors import InputError
from eqmodel.files.schema import Strict, validate
from eqmodel.flowsheet.entries import Value
from eqmodel.plants.blueprint import flattened

Kind = Literal["steady", "periodic", "unsteady"]
_MERGED = ("settings", "sigma", "start")


def _listed(value: Any) -> Any:
    if isinstance(value, str | Path) or hasattr(value, "columns") or not hasattr(value, "__iter__"):
        return [value]
    return list(value)


_List = BeforeValidator(_listed)
_Names = BeforeValidator(lambda table: flattened(table) if isinstance(table, Mapping) else table)
_Values = Annotated[dict[str, Value], _Names]
_Lists = Annotated[dict[str, Annotated[list[Value], _List]], _Names]


class Experiment(Strict):
    """Measurements, and how the plant was run when they were taken.

    Parameters
    ----------
    name
        Names the experiment in the result. By default it is that of its data file.
    plant, settings
        Another plant than the calibration's, and how it was run. A value for a fitted name is only its first guess.
    kind
        ``"steady"``, ``"periodic"`` or ``"unsteady"``. By default it is unsteady if it has a start, a length or a
        table that drives it, and otherwise periodic if the plant's inputs vary.
    fit
        Names that are fitted for this experiment alone.
    data, read
        Files or DataFrames, and what settles anything ambiguous in them.
    measured
        Values of any expression. A list holds repeats, and ``"LOW:HIGH"`` is a range.
    outputs
        Use only these measurements.
    exclude
        Readings to leave out, by their times, such as ``{"OUR": ["8 h"]}``.
    sigma, weight
        Standard deviations, and a factor on this experiment's squared residuals.
    start
        Values that replace starting states. A state that is also in `fit` is fitted.
    start_time, days
        The start on the plant's clock, and the length. By default the run spans the measurements.
    before
        Settings that differed before the run. It starts from their steady or periodic state.
    influent, read_influent
        Tables that drive the influent, and what settles anything ambiguous in them.
    operation, date, warm_up
        As in `simulate`. A log is read with the options in `read`.

    Examples
    --------
    >>> winter = eq.Experiment(name="winter", settings={"T": 12}, measured={"effluent.NH4": [1.4, 1.7]})
    >>> eq.calibrate("mle-design", experiments=[winter], fit="mu20").varied
    ['mu20']
    """

    name: str = Field("", max_length=80)
    plant: Any = None
    kind: Kind | None = None
    settings: _Values = {}
    fit: Any = ()

    data: Annotated[list[Any], _List] = []
    read: Any = ()
    measured: _Lists = {}
    outputs: Annotated[list[str], _List] = []
    exclude: _Lists = {}
    sigma: _Values = {}
    weight: float = Field(1.0, gt=0)

    start: _Values = {}
    start_time: Value | None = None
    days: Value | None = None
    before: _Values = {}
    influent: Annotated[list[Any], _List] = []
    read_influent: Any = ()
    operation: Annotated[list[Any], _List] = []
    date: Any = None
    warm_up: Value | None = None

    # The keys of `sigma` that are common to all experiments, and so yield to this one's own.
    _common: frozenset[str] = frozenset()

    def given(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in type(self).model_fields if key in self.model_fields_set}


def listed_experiments(experiments: Any, data: Any, measured: Any) -> list[Experiment]:
    """Those that are given, one for each table in `data`, and one for `measured`."""
    if isinstance(experiments, Mapping):
        entries = [
            {"name": str(name), **fields} if isinstance(fields := _fields(entry), Mapping) else fields
            for name, entry in experiments.items()
        ]
    else:
        entries = [
            _fields(entry) for entry in _listed([experiments] if isinstance(experiments, Strict) else experiments)
        ]
    found = [validate(Experiment, entry, f"experiment {number}") for number, entry in enumerate(entries, start=1)]
    tables = [{"data": [source]} for source in ([] if data is None else _listed(data))]
    if measured and len(tables) == 1:
        tables[0]["measured"] = measured
    elif measured:
        tables.append({"measured": measured})
    found += [validate(Experiment, entry, "calibrate") for entry in tables]
    if not found:
        raise InputError("data: give a table of measurements, or experiments")
    return found


def completed(experiments: Sequence[Experiment], common: Mapping[str, Any]) -> list[Experiment]:
    """Each with a name of its own, and with what is common to all wherever it says nothing itself."""
    shared = validate(Experiment, {key: value for key, value in common.items() if value is not None}, "calibrate")
    named = [experiment.name for experiment in experiments if experiment.name]
    if repeated := [name for name in named if named.count(name) > 1]:
        raise InputError(f"experiments: the name '{repeated[0]}' is used twice")
    found: list[Experiment] = []
    for number, own in enumerate(experiments, start=1):
        stem = next((Path(source).stem for source in own.data if isinstance(source, str | Path)), "")
        is_new = stem and stem not in [*named, *(other.name for other in found)]
        fields = shared.given() | own.given() | {key: getattr(shared, key) | getattr(own, key) for key in _MERGED}
        fields["name"] = own.name or (stem if is_new else f"{stem or 'experiment'} {number}")
        found.append(own.model_copy(update=fields))
        found[-1]._common = frozenset(shared.sigma.keys() - own.sigma.keys())
    return found


def _fields(entry: Any) -> Any:
    return entry.given() if isinstance(entry, Experiment) else entry
