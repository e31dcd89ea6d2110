"""A study saved as a file. Its keys are the arguments of the study's Python function."""

import inspect
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

from eqmodel.errors import InputError, unknown_name
from eqmodel.files.schema import read_toml, validate
from eqmodel.plants.blueprint import flattened, locate
from eqmodel.plants.plant import Plant, Settings
from eqmodel.report.result import Result

FORMAT = "eqmodel-study"
# Each study's module.
STUDIES = {
    "steady": "eqmodel.studies.states",
    "periodic": "eqmodel.studies.states",
    "simulate": "eqmodel.studies.simulation",
    "optimize": "eqmodel.studies.optimization",
    "optimize_scenarios": "eqmodel.studies.scenarios",
    "pareto": "eqmodel.studies.pareto",
    "compare": "eqmodel.studies.comparison",
    "calibrate": "eqmodel.studies.calibration",
    "sensitivity": "eqmodel.studies.sensitivity",
    "sweep": "eqmodel.studies.sweeping",
}
# Keys that name files, which are found relative to the study file.
_FILE_KEYS = ("influent", "data")
# Tables whose keys are names with dots.
_NAME_TABLES = ("settings", "start", "vary", "fit")
_GROUP_KEYS = ("experiments", "scenarios")


def run(path: str | Path, *, settings: Settings | None = None, solver: str | None = None) -> Result:
    """Run the study in a TOML file. `settings` and `solver` take precedence over the file's."""
    path = Path(path)
    arguments = read_toml(path, FORMAT)
    if (name := arguments.pop("study", None)) is None:
        raise InputError(f"{path}: the key 'study' is missing; choose from {', '.join(STUDIES)}")
    if not isinstance(name, str) or name not in STUDIES:
        raise unknown_name("study", str(name), STUDIES, str(path))
    function = getattr(import_module(STUDIES[name]), name)
    parameters, kinds = inspect.signature(function).parameters, get_type_hints(function)
    for key in (key for key in arguments if key not in parameters):
        raise unknown_name("key", key, parameters, str(path))
    for key in (key for key, p in parameters.items() if p.default is p.empty and key not in arguments):
        raise InputError(f"{path}: the key '{key}' is missing")
    read = {key: _argument(key, value, kinds[key], path) for key, value in arguments.items()}
    read |= {"settings": {**read.get("settings", {}), **settings}} if settings else {}
    return function(**read | ({"solver": solver} if solver else {}))


def _argument(key: str, value: Any, kind: Any, path: Path) -> Any:
    place = f"{path}, {key}"
    if key == "plant":
        return Plant(**value) if isinstance(value, dict) else locate(validate(str, value, place), path.parent)
    if key in _FILE_KEYS:
        return [path.parent / name for name in validate(list[str], [value] if isinstance(value, str) else value, place)]
    if key in _NAME_TABLES and isinstance(value, dict):
        return flattened(value)
    if key in _GROUP_KEYS:
        return _group(value, path)
    return validate(kind, value, place)


def _group(entries: Any, path: Path) -> Any:
    """Tables that each describe a run. The study itself checks their keys."""

    def read(entry: Any) -> Any:
        if not isinstance(entry, dict):
            return entry
        return {key: _argument(key, value, Any, path) for key, value in entry.items()}

    if isinstance(entries, dict):
        return {name: read(entry) for name, entry in entries.items()}
    return [read(entry) for entry in entries] if isinstance(entries, list) else entries
