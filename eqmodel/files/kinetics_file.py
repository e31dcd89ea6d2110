"""Kinetic models by name or from a user's file. The file readers load only when a file is read."""

import os
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from eqmodel.errors import InputError, located, unknown_name
from eqmodel.files.header import read_toml
from eqmodel.files.kinetics_reference import will_read
from eqmodel.kinetics import catalogue
from eqmodel.kinetics.model import KineticModel
from eqmodel.kinetics.writer import FORMAT, describe

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_MAX_BASES = 10
_LIBRARY = Path(catalogue.__file__).with_name("library")


def load_kinetics(name_or_path: str | Path, folder: str | Path | None = None) -> KineticModel:
    """A bundled kinetic model, or the model in a file.

    Parameters
    ----------
    name_or_path
        A name that ``eqmodel list`` shows, such as ``"asm1"``, or a TOML, CSV, TSV or xlsx file.
    folder
        Where a relative path starts; by default the working folder.

    Returns
    -------
    KineticModel
        The model, to inspect, extend, save or give to a `Plant`.

    Raises
    ------
    InputError
        If there is no such model, or the file is not valid.

    Examples
    --------
    >>> eq.load_kinetics("asm1").defaults["mu_A"]
    0.5
    """
    if not isinstance(name_or_path, str | Path):
        raise InputError(f"expected a kinetic model's name or file, not {type(name_or_path).__name__}")
    if not isinstance(folder, str | Path | None):
        raise InputError(f"folder: expected a path, not {type(folder).__name__}")
    return _loaded(str(name_or_path), Path(folder or ""), ())


def kinetics_from_dict(data: Mapping[str, Any], place: str, folder: Path | None = None) -> KineticModel:
    """The model in the contents of a kinetics file. Errors name `place`, and a base's file is relative to `folder`."""
    return _built(data, place, folder or Path(), ())


def kinetics_to_dict(model: KineticModel) -> dict[str, Any]:
    """The contents of a kinetics file, with solved coefficients written out. The order of its entries matters."""
    return describe(model)


def _loaded(name: str, folder: Path, waiting: tuple[str, ...]) -> KineticModel:
    """`waiting` holds the files that are based on this one."""
    if name in catalogue.names():
        return _bundled(name)
    path = folder / os.path.expanduser(name)
    if not path.suffix:
        raise unknown_name("kinetic model", name, catalogue.names())
    if os.path.realpath(path) in waiting:
        raise InputError(f"{path} is based on itself, directly or in a circle")
    if len(waiting) >= _MAX_BASES:
        raise InputError(f"{path}: more than {_MAX_BASES} kinetic models are based on one another")
    waiting = (*waiting, os.path.realpath(path))
    if folder != _LIBRARY:
        will_read(path)
    if path.suffix.lower() in _TABLES:
        from eqmodel.files.kinetics_table import read_kinetics_table

        return read_kinetics_table(path, lambda base: _base(base, str(path), path.parent, waiting))
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a kinetics file ends in .toml, {', '.join(_TABLES)}")
    return _built({"name": path.stem, **read_toml(path, FORMAT)}, str(path), path.parent, waiting)


def _built(data: Mapping[str, Any], place: str, folder: Path, waiting: tuple[str, ...]) -> KineticModel:
    from eqmodel.files.kinetics_schema import build

    body = dict(data)
    base = _base(body.pop("base"), place, folder, waiting) if "base" in body else None
    return build(body, place, base=base)


def _base(given: Any, place: str, folder: Path, waiting: tuple[str, ...]) -> KineticModel:
    if isinstance(given, Mapping):
        return _built(given, f"{place}, base", folder, waiting)
    with located(f"{place}, base"):
        if not isinstance(given, str):
            raise InputError(f"expected a model's name or file in quotes, not {given!r:.40}")
        # A path that was written on Windows is found elsewhere too.
        return _loaded(given.replace("\\", "/"), folder, waiting)


@cache
def _bundled(name: str) -> KineticModel:
    stem = name.replace("-", "_")
    if (_LIBRARY / f"{stem}.toml").is_file():
        return _loaded(f"{stem}.toml", _LIBRARY, ())
    return import_module(f"eqmodel.kinetics.library.{stem}").MODEL
