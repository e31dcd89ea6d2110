"""A kinetic model: components, parameters and a Petersen matrix, in sympy."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import sympy as sp

from eqmodel.equations.algebra import Algebra, evaluate
from eqmodel.equations.functions import Expr, as_expr, names_in, symbol
from eqmodel.errors import InputError, unknown_name
from eqmodel.notes import Note

CONSERVED = ("COD", "N", "P", "charge")
TEMPERATURE = symbol("T")
# Added to a divisor made of concentrations (g/m3), so that a rate stays defined when they all vanish.
TRACE = 1e-6
_ROUNDING = 1e-9
# A linear balance: the factor of each unknown coefficient, and the sum of the known terms.
_Balance = tuple[dict[str, Expr], Expr]


@dataclass(frozen=True)
class Component:
    """A substance, with what one unit of it holds.

    An "untracked" component, such as nitrogen gas, appears in the matrix and the balances but is not a state.
    `seed` marks an organism: a cold start gives every tank this much of it. `typical` sets its numerical scale.
    With a `host`, it is that organism's store, and the two wash out as one.
    """

    name: str
    unit: str
    description: str = ""
    phase: Literal["soluble", "particulate", "untracked"] = "soluble"
    COD: Expr = 0
    N: Expr = 0
    P: Expr = 0
    charge: Expr = 0
    seed: float = 0.0
    typical: float = 1.0
    host: str | None = None

    def content(self, quantity: str) -> Expr:
        return as_expr(getattr(self, quantity))


@dataclass(frozen=True)
class Parameter:
    """A constant. With `theta`, rates use value * theta^(T - the model's reference temperature).

    `value` may be an expression of other parameters, which it follows until a user sets it.
    """

    name: str
    value: Expr
    unit: str = "-"
    description: str = ""
    theta: float | None = None


@dataclass(frozen=True)
class Process:
    """A row of the matrix. A coefficient given as `...` is solved from conservation.

    A `film` process runs on a channel's wall. Its rate is per square metre, and may use the model's fluxes.
    """

    name: str
    rate: Expr
    stoichiometry: Mapping[Any, Expr]
    film: bool = False


@dataclass(frozen=True)
class Flux:
    """What a steady biofilm would take up of a substance, per square metre, if nothing else limited it.

    The constants may use parameters. They are in grams, metres and the model's unit of time.
    """

    name: str
    substance: str
    max_rate: Expr
    half_saturation: Expr
    biomass_yield: Expr
    decay: Expr
    density: Expr
    D_water: Expr
    D_film: Expr

    @property
    def constants(self) -> dict[str, Expr]:
        return {key: as_expr(value) for key, value in vars(self).items() if key not in ("name", "substance")}


@dataclass(frozen=True)
class Composite:
    """A quantity computed from the concentrations of any tank or stream, such as TKN."""

    name: str
    expr: Expr
    unit: str
    description: str = ""


@dataclass(frozen=True, eq=False)
class KineticModel:
    """Stoichiometry and kinetics. Expressions use sympy symbols named as the components and parameters.

    `composites` must define NH4, NOx and TN, and TSS if a layered settler or a sludge age is to be used.
    `oxygen` names the dissolved oxygen, or an untracked component that stands for it. `conserves` lists what
    every row must conserve; a row that does not is refused. Rates are per `time_unit`.

    `laboratory` maps a laboratory's analysis to components: its expressions use the names of
    `analysis`, whose values are defaults. Both may use the parameters, and a default may use earlier ones.
    """

    name: str
    description: str
    components: Sequence[Component]
    parameters: Sequence[Parameter]
    processes: Sequence[Process]
    composites: Sequence[Composite]
    oxygen: str | None = None
    alkalinity: str | None = None
    conserves: Sequence[str] = ()
    time_unit: str = "d"
    reference_temperature: float = 20.0
    source: str = ""
    analysis: Sequence[Parameter] = ()
    laboratory: Mapping[str, Expr] = field(default_factory=dict)
    fluxes: Sequence[Flux] = ()

    def __post_init__(self) -> None:
        self._check_names()
        object.__setattr__(self, "processes", tuple(self._completed(process) for process in self.processes))
        for process in self.processes:
            self._check_row(process)

    @cached_property
    def tracked(self) -> tuple[Component, ...]:
        return tuple(component for component in self.components if component.phase != "untracked")

    @cached_property
    def defaults(self) -> dict[str, float]:
        """Parameter values at the reference temperature."""
        return self._values(lambda value: value)

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        """Those of COD, N, P and charge that some component holds."""
        return tuple(name for name in CONSERVED if self._contents[name])

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Warnings about likely slips in the model."""
        return ()

    @property
    def has_temperature_law(self) -> bool:
        formulas = [*(as_expr(p.value) for p in self.parameters), *(process.rate for process in self.processes)]
        formulas += [constant for flux in self.fluxes for constant in flux.constants.values()]
        return any(p.theta is not None for p in self.parameters) or any(x.has(TEMPERATURE) for x in formulas)

    def uses(self, process: Process, component: str) -> bool:
        """Whether the row consumes the component, at the default values of the parameters."""
        return component in process.stoichiometry and self._trials[0](process.stoichiometry[component]) < 0

    def residual(self, process: Process, quantity: str) -> Expr:
        """How much of a quantity the row creates: zero only if that holds for all parameter values."""
        pairs = self._held(process.stoichiometry, quantity)
        # A rational function that vanishes at random points is zero; this is far quicker than simplifying.
        for trial in self._trials:
            numbers = [trial(coefficient) * trial(content) for coefficient, content in pairs]
            if not abs(sum(numbers)) <= _ROUNDING * sum(map(abs, numbers)):
                return _total(pairs)
        return sp.S.Zero

    def conservation(self) -> dict[str, dict[str, float]]:
        """For each process, what it creates of each quantity per unit of rate. Zero means conserved."""
        return {
            process.name: {name: evaluate(self.residual(process, name), self.defaults) for name in self.quantities}
            for process in self.processes
        }

    def with_values(self, **values: Expr) -> "KineticModel":
        """The same model with other default parameter values."""
        for name in values.keys() - self.defaults.keys():
            raise unknown_name("parameter", name, self.defaults, self.name)
        return replace(self, parameters=[replace(p, value=values.get(p.name, p.value)) for p in self.parameters])

    @cached_property
    def _contents(self) -> dict[str, dict[str, Expr]]:
        """For each quantity, the components that hold some."""
        contents = {quantity: {c.name: c.content(quantity) for c in self.components} for quantity in CONSERVED}
        return {quantity: {name: x for name, x in held.items() if x != 0} for quantity, held in contents.items()}

    def _held(self, row: Mapping[str, Expr], quantity: str) -> list[tuple[Expr, Expr]]:
        return [(row[name], content) for name, content in self._contents[quantity].items() if name in row]

    @cached_property
    def _trials(self) -> tuple[Callable[[Expr], float], ...]:
        """Evaluators at the defaults and at other values. Those include a parameter whose default is zero."""
        draws = random.Random(0)
        moved = self._values(lambda value: (value or 0.01) * draws.uniform(0.99, 1))
        return _evaluator(self.defaults), _evaluator(moved)

    def _values(self, move: Callable[[float], float]) -> dict[str, float]:
        values = {TEMPERATURE.name: move(self.reference_temperature)}
        for parameter in self.parameters:
            expr, place = as_expr(parameter.value), f"{self.name}, parameter '{parameter.name}'"
            for name in names_in(expr) - values.keys():
                raise unknown_name("earlier parameter", name, values, place)
            values[parameter.name] = move(float(expr)) if expr.is_Number else evaluate(expr, values)
            if not math.isfinite(values[parameter.name]):
                raise InputError(f"{place}: its value is not a finite number")
        return values

    def _check_row(self, process: Process) -> None:
        place, at_defaults = f"{self.name}: process '{process.name}'", self._trials[0]
        for name, coefficient in process.stoichiometry.items():
            if not math.isfinite(at_defaults(coefficient)):
                raise InputError(f"{place} has no finite coefficient for {name}; is a divisor zero?")
        for quantity in self.conserves:
            if (residual := self.residual(process, quantity)) != 0:
                amount = at_defaults(residual)
                cause = (
                    f"it creates {amount:.4g} per unit of its rate"
                    if not abs(amount) < _ROUNDING
                    else "it balances only at the default values of the parameters"
                )
                raise InputError(f"{place} does not conserve {quantity}: {cause}")

    def _check_names(self) -> None:
        components = [component.name for component in self.components]
        constants = [TEMPERATURE.name, *(parameter.name for parameter in self.parameters)]
        composites = [composite.name for composite in self.composites]
        analysis = [entry.name for entry in self.analysis]
        processes = [process.name for process in self.processes]
        if TEMPERATURE.name in components + constants[1:] + analysis:
            raise InputError(f"{self.name}: the name '{TEMPERATURE.name}' is kept for the temperature")
        fluxes = [flux.name for flux in self.fluxes]
        for names in (
            components + constants + fluxes,
            composites + fluxes,
            processes,
            composites + constants,
            analysis + constants,
        ):
            for name in (name for name in names if names.count(name) > 1):
                raise InputError(f"{self.name}: the name '{name}' is used twice")
        for name in sorted({"NH4", "NOx", "TN"} - {*composites, *components}):
            raise InputError(f"{self.name}: define the composite '{name}', which every plant reports")

        def check(used: Any, valid: Sequence[str], kind: str, place: str) -> None:
            for name in sorted(set(used) - set(valid)):
                raise unknown_name(kind, name, valid, f"{self.name}, {place}")

        variables = [component.name for component in self.tracked] + constants
        living = [component.name for component in self.components if component.seed and not component.host]
        check(filter(None, (component.host for component in self.components)), living, "organism", "host")
        check(self.conserves, CONSERVED, "quantity", "conserves")
        check(filter(None, (self.oxygen, self.alkalinity)), components, "component", "oxygen or alkalinity")
        check(self.laboratory, [component.name for component in self.tracked], "component", "laboratory")
        for component in self.components:
            used = set().union(*(names_in(component.content(quantity)) for quantity in CONSERVED))
            check(used, constants, "parameter", f"component '{component.name}'")
        for index, composite in enumerate(self.composites):
            used = names_in(as_expr(composite.expr))
            check(used, variables + composites[:index], "name", f"composite '{composite.name}'")
        for index, entry in enumerate(self.analysis):
            check(names_in(as_expr(entry.value)), constants + analysis[:index], "name", f"analysis '{entry.name}'")
        for name, expr in self.laboratory.items():
            check(names_in(as_expr(expr)), constants + analysis, "name", f"laboratory '{name}'")
        soluble = [component.name for component in self.components if component.phase == "soluble"]
        for flux in self.fluxes:
            check([flux.substance], soluble, "soluble component", f"flux '{flux.name}'")
            check(set().union(*map(names_in, flux.constants.values())), constants, "parameter", f"flux '{flux.name}'")
        for process in self.processes:
            place, used = f"process '{process.name}'", names_in(as_expr(process.rate))
            for name in sorted(used.intersection(() if process.film else fluxes)):
                raise InputError(f"{self.name}, {place}: only a film process can use the flux '{name}'")
            check(used, variables + fluxes, "name", place)
            check(map(str, process.stoichiometry), components, "component", place)
            for coefficient in process.stoichiometry.values():
                check(() if coefficient is ... else names_in(as_expr(coefficient)), constants, "parameter", place)

    def _completed(self, process: Process) -> Process:
        """The row with names as keys and its unknown coefficients solved."""
        given = {str(name): value for name, value in process.stoichiometry.items()}
        row = {name: as_expr(value) for name, value in given.items() if value is not ...}
        unknowns = [name for name in given if name not in row]
        pending = []
        for quantity in self.conserves or self.quantities:
            if slopes := {name: content for name, content in self._contents[quantity].items() if name in unknowns}:
                pending.append((slopes, _total(self._held(row, quantity))))
        # Gaussian elimination. Taking the balance with fewest unknowns first keeps coefficients as short as in a paper.
        pivots = []
        while pending := sorted((balance for balance in pending if balance[0]), key=lambda balance: len(balance[0])):
            pivots.append(pending[0])
            pending = [self._eliminated(balance, pending[0]) for balance in pending[1:]]
        if len(pivots) < len(unknowns):
            raise InputError(
                f"{self.name}: conservation does not determine the unknown coefficients of process '{process.name}' "
                f"({', '.join(unknowns)}); give {len(unknowns) - len(pivots)} of them a value"
            )
        for slopes, known in reversed(pivots):
            (name, slope), *others = slopes.items()
            row[name] = (known + _total([(row[other], factor) for other, factor in others])) * (-1 / slope)
        return replace(process, rate=as_expr(process.rate), stoichiometry={name: row[name] for name in given})

    def _eliminated(self, balance: _Balance, pivot: _Balance) -> _Balance:
        """The balance without the pivot's first unknown."""
        (slopes, known), (name, slope) = balance, next(iter(pivot[0].items()))
        if name not in slopes:
            return balance
        ratio, trial = slopes[name] / slope, self._trials[1]
        left = {other: slopes.get(other, 0) - ratio * pivot[0].get(other, 0) for other in {**slopes, **pivot[0]}}
        kept = {other: x for other, x in left.items() if abs(trial(x)) > _ROUNDING * abs(trial(slopes.get(other, 0)))}
        return kept, known - ratio * pivot[1]


def _total(pairs: Sequence[tuple[Expr, Expr]]) -> Expr:
    return sp.Add(*(first * second for first, second in pairs))


def _evaluator(values: Mapping[str, float]) -> Callable[[Expr], float]:
    """Like `evaluate`, but it remembers subexpressions from call to call."""
    algebra = Algebra(lambda name: np.float64(values[name]))

    def value(expr: Expr) -> float:
        with np.errstate(all="ignore"):
            return float(algebra(expr))

    return value
