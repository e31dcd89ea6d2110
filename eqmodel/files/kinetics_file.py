"""Kinetic models by name or from a user's file. The file readers load only when a file is read."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from eqmodel.errors import InputError, unknown_name
from eqmodel.kinetics import catalogue
from eqmodel.kinetics.model import KineticModel

_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


def load_kinetics(name_or_path: str, folder: Path | None = None) -> KineticModel:
    """A bundled model, or the model in a file whose path is relative to `folder`."""
    if name_or_path in catalogue.names():
        return _bundled(name_or_path)
    path = Path(folder or "") / name_or_path
    if path.suffix.lower() in _TABLES:
        from eqmodel.files.kinetics_table import read_kinetics_table

        return read_kinetics_table(path)
    if path.suffix.lower() == ".toml":
        return _from_toml(path)
    if path.suffix:
        raise InputError(f"{path}: a kinetics file ends in .toml, {', '.join(_TABLES)}")
    raise unknown_name("kinetic model", str(name_or_path), catalogue.names())


def kinetics_from_dict(data: Mapping[str, Any], place: str) -> KineticModel:
    """The model in the contents of a kinetics file. Errors name `place`."""
    from eqmodel.files import kinetics_schema

    return kinetics_schema.build(data, place)


def kinetics_to_dict(model: KineticModel) -> dict[str, Any]:
    """The contents of a kinetics file, with solved coefficients written out. The order of its entries matters."""
    from eqmodel.files import kinetics_schema

    return kinetics_schema.describe(model)


def _from_toml(path: Path) -> KineticModel:
    from eqmodel.files.kinetics_schema import FORMAT
    from eqmodel.files.schema import read_toml

    return kinetics_from_dict({"name": path.stem, **read_toml(path, FORMAT)}, str(path))


@cache
def _bundled(name: str) -> KineticModel:
    stem = name.replace("-", "_")
    path = Path(catalogue.__file__).with_name("library") / f"{stem}.toml"
    return _from_toml(path) if path.is_file() else import_module(f"eqmodel.kinetics.library.{stem}").MODEL
