"""Equation-oriented modelling of biological nitrogen removal.

The names below are the public interface. Each loads its module on first use, which keeps the command line quick.
"""

from importlib import import_module
from threading import RLock
from typing import Any

from eqmodel.errors import InputError, SolveError, Status
from eqmodel.version import __version__

_MODULES = {
    "equations.functions": ("Inhibition", "Monod", "maximum", "minimum"),
    "flowsheet.units.boundaries": ("Dose", "Influent", "Outlet"),
    "flowsheet.units.channel": ("Channel",),
    "flowsheet.units.control": ("PIController",),
    "flowsheet.units.junctions": ("Mixer", "Splitter", "StepFeed", "Wastage"),
    "flowsheet.signals": ("Pattern", "Series", "Sine", "Square", "Timer"),
    "flowsheet.units.settlers": ("IdealSettler", "TakacsSettler"),
    "flowsheet.units.tanks": ("Tank", "TankSeries"),
    "kinetics.entries": ("Component", "Composite", "Flux", "Parameter", "Process", "Validity"),
    "kinetics.model": ("KineticModel",),
    "files.kinetics_file": ("load_kinetics",),
    "laboratory.balances": ("check_balances",),
    "laboratory.estimates": ("direct_estimates",),
    "laboratory.respirometry": ("true_our",),
    "notes": ("Note",),
    "plants.plant": ("Plant", "load"),
    "results.result": ("Result",),
    "results.loading": ("load_result",),
    "estimation.experiment": ("Experiment",),
    "studies.calibrate": ("calibrate",),
    "studies.compare": ("compare",),
    "studies.kinetic_plant": ("kinetic_plant",),
    "studies.pareto": ("pareto",),
    "studies.optimize_scenarios": ("optimize_scenarios",),
    "studies.sensitivity": ("sensitivity",),
    "studies.sweep": ("sweep",),
    "studies.optimize": ("optimize",),
    "studies.simulate": ("simulate",),
    "studies.periodic": ("periodic",),
    "studies.steady": ("steady",),
    "studies.run": ("run",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = ["InputError", "SolveError", "Status", "__version__", *_HOMES]
# sympy and Pyomo import themselves in circles, which two threads cannot enter at once.
_importing = RLock()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eqmodel' has no attribute '{name}'")
    with _importing:
        return getattr(import_module(f"eqmodel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
