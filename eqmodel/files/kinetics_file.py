"""Kinetic models by name or from a user's file."""

from functools import cache
from importlib import import_module
from pathlib import Path

from eqmodel.errors import unknown_name
from eqmodel.kinetics import catalogue
from eqmodel.kinetics.model import KineticModel


def load_kinetics(name_or_path: str, folder: Path | None = None) -> KineticModel:
    """A bundled model, or the model in a file whose path is relative to `folder`."""
    if name_or_path in catalogue.names():
        return _bundled(name_or_path)
    raise unknown_name("kinetic model", name_or_path, catalogue.names())


@cache
def _bundled(name: str) -> KineticModel:
    return import_module(f"eqmodel.kinetics.{name.replace('-', '_')}").MODEL
