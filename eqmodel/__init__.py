"""Equation-oriented modelling of biological nitrogen removal.

The names below are the public interface. Each loads its module on first use, which keeps the command line quick.
"""

import sys
from importlib import import_module
from threading import RLock
from typing import TYPE_CHECKING, Any

from eqmodel import startup as _startup  # noqa: F401
from eqmodel.errors import InputError, SolveError, Status
from eqmodel.version import __version__

# For editors and type checkers, which cannot follow `__getattr__`. A test keeps this equal to the table below.
if TYPE_CHECKING:
    from eqmodel.equations.functions import Inhibition as Inhibition
    from eqmodel.equations.functions import Monod as Monod
    from eqmodel.equations.functions import maximum as maximum
    from eqmodel.equations.functions import minimum as minimum
    from eqmodel.equations.public import Equations as Equations
    from eqmodel.estimation.experiment import Experiment as Experiment
    from eqmodel.files.kinetics_file import load_kinetics as load_kinetics
    from eqmodel.flowsheet.builder import Builder as Builder
    from eqmodel.flowsheet.carriers import Carriers as Carriers
    from eqmodel.flowsheet.entries import Value as Value
    from eqmodel.flowsheet.signals import Pattern as Pattern
    from eqmodel.flowsheet.signals import Series as Series
    from eqmodel.flowsheet.signals import Sine as Sine
    from eqmodel.flowsheet.signals import Square as Square
    from eqmodel.flowsheet.signals import Timer as Timer
    from eqmodel.flowsheet.streams import Stream as Stream
    from eqmodel.flowsheet.unit import Unit as Unit
    from eqmodel.flowsheet.units.batches import SBR as SBR
    from eqmodel.flowsheet.units.batches import Batch as Batch
    from eqmodel.flowsheet.units.blowers import Blower as Blower
    from eqmodel.flowsheet.units.boundaries import Dose as Dose
    from eqmodel.flowsheet.units.boundaries import Influent as Influent
    from eqmodel.flowsheet.units.boundaries import Outlet as Outlet
    from eqmodel.flowsheet.units.channel import Channel as Channel
    from eqmodel.flowsheet.units.control import PIController as PIController
    from eqmodel.flowsheet.units.digesters import Digester as Digester
    from eqmodel.flowsheet.units.digesters import SimpleDigester as SimpleDigester
    from eqmodel.flowsheet.units.interface import Interface as Interface
    from eqmodel.flowsheet.units.junctions import Bypass as Bypass
    from eqmodel.flowsheet.units.junctions import Mixer as Mixer
    from eqmodel.flowsheet.units.junctions import Splitter as Splitter
    from eqmodel.flowsheet.units.junctions import StepFeed as StepFeed
    from eqmodel.flowsheet.units.junctions import Wastage as Wastage
    from eqmodel.flowsheet.units.membranes import MembraneTank as MembraneTank
    from eqmodel.flowsheet.units.separators import PrimaryClarifier as PrimaryClarifier
    from eqmodel.flowsheet.units.separators import Thickener as Thickener
    from eqmodel.flowsheet.units.settlers import IdealSettler as IdealSettler
    from eqmodel.flowsheet.units.settlers import TakacsSettler as TakacsSettler
    from eqmodel.flowsheet.units.storage import EqualizationTank as EqualizationTank
    from eqmodel.flowsheet.units.tanks import Tank as Tank
    from eqmodel.flowsheet.units.tanks import TankSeries as TankSeries
    from eqmodel.kinetics.entries import Component as Component
    from eqmodel.kinetics.entries import Composite as Composite
    from eqmodel.kinetics.entries import Flux as Flux
    from eqmodel.kinetics.entries import Parameter as Parameter
    from eqmodel.kinetics.entries import Process as Process
    from eqmodel.kinetics.entries import Validity as Validity
    from eqmodel.kinetics.model import KineticModel as KineticModel
    from eqmodel.laboratory.balances import check_balances as check_balances
    from eqmodel.laboratory.estimates import direct_estimates as direct_estimates
    from eqmodel.laboratory.respirometry import true_our as true_our
    from eqmodel.notes import Note as Note
    from eqmodel.numerics.nlp.problem_files import export_problems as export_problems
    from eqmodel.plants.plant import Plant as Plant
    from eqmodel.plants.plant import load as load
    from eqmodel.results.loading import load_result as load_result
    from eqmodel.results.result import Result as Result
    from eqmodel.stepping.instruments import Actuator as Actuator
    from eqmodel.stepping.instruments import Sensor as Sensor
    from eqmodel.stepping.simulator import Simulator as Simulator
    from eqmodel.studies.calibrate import calibrate as calibrate
    from eqmodel.studies.compare import compare as compare
    from eqmodel.studies.continuation import continuation as continuation
    from eqmodel.studies.control import control as control
    from eqmodel.studies.kinetic_plant import kinetic_plant as kinetic_plant
    from eqmodel.studies.linearize import StateSpace as StateSpace
    from eqmodel.studies.linearize import linearize as linearize
    from eqmodel.studies.optimize import optimize as optimize
    from eqmodel.studies.optimize_scenarios import optimize_scenarios as optimize_scenarios
    from eqmodel.studies.pareto import pareto as pareto
    from eqmodel.studies.periodic import periodic as periodic
    from eqmodel.studies.run import run as run
    from eqmodel.studies.sensitivity import sensitivity as sensitivity
    from eqmodel.studies.simulate import simulate as simulate
    from eqmodel.studies.steady import steady as steady
    from eqmodel.studies.sweep import sweep as sweep

_MODULES = {
    "equations.functions": ("Inhibition", "Monod", "maximum", "minimum"),
    "equations.public": ("Equations",),
    "flowsheet.builder": ("Builder",),
    "flowsheet.entries": ("Value",),
    "flowsheet.streams": ("Stream",),
    "flowsheet.unit": ("Unit",),
    "flowsheet.units.interface": ("Interface",),
    "flowsheet.units.storage": ("EqualizationTank",),
    "flowsheet.units.blowers": ("Blower",),
    "flowsheet.units.boundaries": ("Dose", "Influent", "Outlet"),
    "flowsheet.carriers": ("Carriers",),
    "flowsheet.units.batches": ("Batch", "SBR"),
    "flowsheet.units.digesters": ("Digester", "SimpleDigester"),
    "flowsheet.units.membranes": ("MembraneTank",),
    "flowsheet.units.separators": ("PrimaryClarifier", "Thickener"),
    "flowsheet.units.channel": ("Channel",),
    "flowsheet.units.control": ("PIController",),
    "flowsheet.units.junctions": ("Bypass", "Mixer", "Splitter", "StepFeed", "Wastage"),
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
    "numerics.nlp.problem_files": ("export_problems",),
    "plants.plant": ("Plant", "load"),
    "results.result": ("Result",),
    "results.loading": ("load_result",),
    "estimation.experiment": ("Experiment",),
    "stepping.instruments": ("Actuator", "Sensor"),
    "stepping.simulator": ("Simulator",),
    "studies.calibrate": ("calibrate",),
    "studies.compare": ("compare",),
    "studies.continuation": ("continuation",),
    "studies.control": ("control",),
    "studies.kinetic_plant": ("kinetic_plant",),
    "studies.linearize": ("StateSpace", "linearize"),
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


def _load(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eqmodel' has no attribute '{name}'")
    home = f"eqmodel.{_HOMES[name]}"
    # A bundled model asks for names while it is being imported. Waiting for the lock then could be a deadlock.
    if home in sys.modules and not getattr(sys.modules[home].__spec__, "_initializing", False):
        return getattr(sys.modules[home], name)
    with _importing:
        return getattr(import_module(home), name)


# A type checker that saw this would take any misspelt name to exist.
if not TYPE_CHECKING:
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
