"""Equation-oriented modelling of biological nitrogen removal.

The names below are the public interface. Each loads its module on first use, which keeps the command line quick.
"""

from importlib import import_module
from typing import Any

from eqmodel.errors import InputError, SolveError
from eqmodel.version import __version__

_MODULES = {
    "equations.functions": ("Inhibition", "Monod", "maximum", "minimum"),
    "flowsheet.boundaries": ("Dose", "Influent", "Outlet"),
    "flowsheet.channel": ("Channel",),
    "flowsheet.control": ("PIController",),
    "flowsheet.junctions": ("Mixer", "Splitter", "StepFeed", "Wastage"),
    "flowsheet.schedules": ("Pattern", "Series", "Sine", "Square", "Timer"),
    "flowsheet.settlers": ("IdealSettler", "TakacsSettler"),
    "flowsheet.tanks": ("Tank", "TankSeries"),
    "kinetics.model": ("Component", "Composite", "Flux", "KineticModel", "Parameter", "Process"),
    "laboratory.balances": ("check_balances",),
    "laboratory.estimates": ("direct_estimates",),
    "laboratory.respirometry": ("true_our",),
    "plants.plant": ("Plant", "load"),
    "report.result": ("Result",),
    "report.stored": ("load_result",),
    "studies.calibration": ("Experiment", "calibrate"),
    "studies.comparison": ("compare",),
    "studies.handover": ("kinetic_plant",),
    "studies.pareto": ("pareto",),
    "studies.scenarios": ("optimize_scenarios",),
    "studies.sensitivity": ("sensitivity",),
    "studies.sweeping": ("sweep",),
    "studies.optimization": ("optimize",),
    "studies.simulation": ("simulate",),
    "studies.states": ("periodic", "steady"),
    "studies.study_file": ("run",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = ["InputError", "SolveError", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eqmodel' has no attribute '{name}'")
    return getattr(import_module(f"eqmodel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
