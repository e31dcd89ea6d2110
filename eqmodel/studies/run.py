"""A study saved as a file. Its keys are the arguments of the study's Python function."""

import datetime
import inspect
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

from eqmodel.argument_types import checked
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, unknown_name, with_context
from eqmodel.files.header import read_toml
from eqmodel.files.schema import validate
from eqmodel.files.toml_source import pointing_into
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.plants.blueprint import flattened, locate
from eqmodel.plants.plant import Settings, embedded
from eqmodel.report.provenance import FILE_KEYS, PLANT_KEYS, RANGE_KEYS, STUDY_FORMAT
from eqmodel.results.loading import load_result
from eqmodel.results.result import Result

# Each study's module.
STUDIES = {
    "steady": "eqmodel.studies.steady",
    "periodic": "eqmodel.studies.periodic",
    "simulate": "eqmodel.studies.simulate",
    "optimize": "eqmodel.studies.optimize",
    "optimize_scenarios": "eqmodel.studies.optimize_scenarios",
    "pareto": "eqmodel.studies.pareto",
    "continuation": "eqmodel.studies.continuation",
    "control": "eqmodel.studies.control",
    "compare": "eqmodel.studies.compare",
    "calibrate": "eqmodel.studies.calibrate",
    "direct_estimates": "eqmodel.laboratory.estimates",
    "check_balances": "eqmodel.laboratory.balances",
    "sensitivity": "eqmodel.studies.sensitivity",
    "sweep": "eqmodel.studies.sweep",
}
# Tables whose keys are names with dots.
_NAME_TABLES = ("settings", "model_settings", "start", "grid", "uncertain", "solver_options", *RANGE_KEYS)
_GROUP_KEYS = ("experiments", "scenarios")
# Numbers that a file may give with a unit, although the function takes none.
_UNITS = {"time_limit": "s", "point_time_limit": "s", "tolerance": "-"}


@checked
def run(
    path: str | Path,
    *,
    settings: Settings | None = None,
    solver: str | None = None,
    solver_options: SolverOptions | None = None,
    journal: str | Path | None = None,
) -> Result:
    """Run the study in a TOML file, whose keys are the arguments of that study's function.

    Parameters
    ----------
    path
        The study file. Files that it names are found from its folder.
    settings
        Values that take precedence over the file's settings.
    solver
        A route to IPOPT that takes precedence over the file's.
    solver_options
        Options of IPOPT that take precedence over the file's.
    journal
        The folder in which a sweep keeps its rows, if its file names none.

    Returns
    -------
    Result
        The study's result.

    Raises
    ------
    InputError
        If the file, or anything that it names, is not valid.
    SolveError
        If the study finds no verified answer.

    Examples
    --------
    >>> _ = eq.steady("mle", settings={"Rs": 12}).save("results")
    >>> eq.run("results/repeat.toml")["Rs"]
    12.0
    """
    path = Path(path)
    with pointing_into(path):
        arguments = read_toml(path, STUDY_FORMAT)
        function = _function(arguments, path)
        parameters, kinds = inspect.signature(function).parameters, get_type_hints(function)
        with _noting_misplaced(arguments, parameters):
            if unknown := [key for key in arguments if key not in parameters]:
                raise unknown_name("key", unknown[0], parameters, str(path))
            if missing := [key for key, p in parameters.items() if p.default is p.empty and key not in arguments]:
                raise InputError(f"{path}: the key '{missing[0]}' is missing")
            read = {key: _argument(key, value, kinds[key], path) for key, value in arguments.items()}
            if settings:
                read["settings"] = {**read.get("settings", {}), **flattened(settings)}
            if journal and "journal" in parameters:
                read.setdefault("journal", journal)
            if (solver or solver_options) and "solver" not in parameters:
                raise InputError(f"{path}: the study '{function.__name__}' uses no solver")
            if solver:
                read["solver"] = solver
            if solver_options:
                read["solver_options"] = {**read.get("solver_options", {}), **solver_options}
            return function(**read)


def _function(arguments: dict[str, Any], path: Path) -> Any:
    if (name := arguments.pop("study", None)) is None:
        raise InputError(f"{path}: the key 'study' is missing; choose from {', '.join(STUDIES)}")
    if not isinstance(name, str) or name not in STUDIES:
        raise unknown_name("study", str(name), STUDIES, str(path))
    return getattr(import_module(STUDIES[name]), name)


@contextmanager
def _noting_misplaced(arguments: Mapping[str, Any], keys: Collection[str]) -> Iterator[None]:
    """In TOML, a key written below a [table] belongs to that table."""
    try:
        yield
    except InputError as error:
        tables = {name: arguments[name] for name in _NAME_TABLES if isinstance(arguments.get(name), dict)}
        for table, entries in tables.items():
            if misplaced := [key for key in entries if key in keys]:
                with_context(error, advice=f"If '{misplaced[0]}' is meant for the study, move it above [{table}].")
        raise


def _argument(key: str, value: Any, kind: Any, path: Path) -> Any:
    place = f"{path}, {key}"
    if isinstance(value, datetime.date):
        value = value.isoformat()
    if isinstance(value, datetime.time):
        value = f"{60 * value.hour + value.minute + value.second / 60} min"
    if isinstance(value, bool) and kind is not Any and "bool" not in str(kind):
        raise InputError(f"{place}: this cannot be true or false")
    if key in PLANT_KEYS:
        if isinstance(value, list):
            return [_argument(key, each, kind, path) for each in value]
        if isinstance(value, dict):
            return embedded(value, place, path.parent)
        return locate(validate(str, value, place), path.parent)
    if key in FILE_KEYS:
        return [_file(name, path) for name in validate(list[str], [value] if isinstance(value, str) else value, place)]
    if key == "start" and isinstance(value, str):
        return load_result(_file(value, path))
    if key in ("journal", "calibration") and isinstance(value, str):
        return _file(value, path)
    if key in RANGE_KEYS and isinstance(value, dict):
        return {name: _range(bounds) for name, bounds in flattened(value).items()}
    if key == "schedule" and isinstance(value, dict):
        options = validate(dict[str, dict[str, Any]], value, place)
        return {name: {option: _range(entry) for option, entry in table.items()} for name, table in options.items()}
    if key == "sensors" and isinstance(value, dict):
        return _sensors(value)
    if key in _NAME_TABLES and isinstance(value, dict):
        return flattened(value)
    if key in _GROUP_KEYS:
        return _group(value, path)
    return to_number(value, _UNITS[key], place) if key in _UNITS else validate(kind, value, place)


def _file(name: str, study: Path) -> Path:
    """A path that was written on Windows is found elsewhere too."""
    path = study.parent / name
    return study.parent / name.replace("\\", "/") if "\\" in name and not os.path.exists(path) else path


def _range(bounds: Any) -> Any:
    """TOML has no null: true and [] ask for the setting's own bounds, and "" for one of them."""
    if bounds is True or bounds == []:
        return None
    return [None if bound == "" else bound for bound in bounds] if isinstance(bounds, list) else bounds


def _sensors(tables: dict[str, Any]) -> dict[str, Any]:
    """TOML nests a name with dots. A sensor's own table holds no further table."""
    found: dict[str, Any] = {}
    for name, table in tables.items():
        if isinstance(table, dict) and table and all(isinstance(entry, dict) for entry in table.values()):
            found |= {f"{name}.{rest}": sensor for rest, sensor in _sensors(table).items()}
        else:
            found[name] = table
    return found


def _group(entries: Any, path: Path) -> Any:
    """Tables that each describe a run. The study itself checks their keys."""

    def read(entry: Any) -> Any:
        if not isinstance(entry, dict):
            return entry
        return {key: _argument(key, value, Any, path) for key, value in entry.items()}

    if isinstance(entries, dict):
        return {name: read(entry) for name, entry in entries.items()}
    return [read(entry) for entry in entries] if isinstance(entries, list) else entries
