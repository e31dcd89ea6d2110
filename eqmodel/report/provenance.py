"""What a colleague needs to repeat a run: versions, data files, and the study as a file."""

import hashlib
import os
import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from eqmodel.compiler import cache as disk
from eqmodel.files.header import FORMAT_VERSION
from eqmodel.record import Record
from eqmodel.version import __version__

STUDY_FORMAT = "eqmodel-study"
# The arguments of a study that name files.
FILE_KEYS = ("influent", "operation", "data")
# Those that give names with bounds.
RANGE_KEYS = ("vary", "vary_each", "fit", "fit_each", "controls", "estimate")
# Those that hold a whole plant.
PLANT_KEYS = ("plant", "model")
_LIBRARIES = ("casadi", "pyomo", "sympy", "numpy", "scipy")


def record(inputs: Mapping[str, Any], has_additions: bool) -> dict[str, Any]:
    """Taken when a study ends. Data that were not a file, and additions to the Pyomo model, cannot be recorded."""
    files: dict[str, dict[str, str]] = {}
    missing = ["what was added to the Pyomo model"] * has_additions

    def note(name: str) -> str:
        try:
            with Path(name).open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            files[name] = {"path": os.path.abspath(name), "sha256": digest}
        except (OSError, ValueError):
            missing.append("data that were given in Python")
        return name

    _with_files({key: value for key, value in inputs.items() if key not in PLANT_KEYS}, note)
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    return {"finished": finished, "files": files, "not_recorded": sorted(set(missing))}


def versions(result: Record) -> dict[str, str]:
    """A result that was loaded has its own. Otherwise they are looked up only now, which spares each solve the time."""
    return result.provenance.get("versions") or dict(_installed())


@cache
def _installed() -> dict[str, str]:
    libraries = disk.remembered("versions", disk.digest(), _library_versions)
    own = {"eqmodel": __version__, "python": platform.python_version()}
    return own | libraries | {"system": f"{platform.system()} {platform.machine()}"}


def _library_versions() -> dict[str, str]:
    from importlib import metadata

    found = {}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def study_text(result: Record, folder: Path | None = None) -> str | None:
    """A study file that holds the whole plant. Its data files are named relative to `folder`."""
    from eqmodel.files.toml_text import toml_text

    def located(name: str) -> str:
        path = result.provenance.get("files", {}).get(name, {}).get("path")
        if path is None or folder is None:
            return name
        try:
            return Path(os.path.relpath(path, folder.resolve())).as_posix()
        except ValueError:  # on another drive
            return str(path)

    if "study" not in result.inputs:
        return None
    arguments = {
        key: value if key in PLANT_KEYS else _with_files(value, located, key in FILE_KEYS)
        for key, value in sorted(result.inputs.items(), key=lambda item: item[0] in PLANT_KEYS)
        if value != {}
    }
    # TOML has no null, and a name that asks for its defaults must not be left out.
    for key in (*RANGE_KEYS, "schedule"):
        default: Any = {} if key == "schedule" else []
        if isinstance(arguments.get(key), Mapping):
            arguments[key] = {name: default if given is None else given for name, given in arguments[key].items()}
    lacking = "".join(f"# This file lacks {what}.\n" for what in result.provenance.get("not_recorded", ()))
    return lacking + toml_text({"format": STUDY_FORMAT, "version": FORMAT_VERSION, **arguments})


def _with_files(value: Any, change: Callable[[str], str], is_file: bool = False) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_files(entry, change, key in FILE_KEYS) for key, entry in value.items()}
    if isinstance(value, list):
        return [_with_files(entry, change, is_file) for entry in value]
    return change(value) if is_file and isinstance(value, str) else value
