"""A kinetic model: components, parameters and a Petersen matrix, in sympy."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import sympy as sp

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import Expr, as_expr, names_in, symbol
from eqmodel.errors import InputError, unknown_name

CONSERVED = ("COD", "N", "P", "charge")
TEMPERATURE = symbol("T")
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Component:
    """A substance, with what one unit of it holds.

    An "untracked" component, such as nitrogen gas, appears in the matrix and the balances but is not a state.
    `seed` marks an organism: a cold start gives every tank this much of it. `typical` sets its numerical scale.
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
    """A row of the matrix. A coefficient given as `...` is solved from conservation."""

    name: str
    rate: Expr
    stoichiometry: Mapping[Any, Expr]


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
    `analysis`, whose values are defaults.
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

    def __post_init__(self) -> None:
        self._check_names()
        object.__setattr__(self, "processes", tuple(self._completed(process) for process in self.processes))
        for process in self.processes:
            for quantity in self.conserves:
                if (residual := self.residual(process, quantity)) != 0:
                    raise InputError(
                        f"{self.name}: process '{process.name}' does not conserve {quantity}: "
                        f"it creates {evaluate(residual, self.defaults):.4g} per unit of its rate"
                    )

    @cached_property
    def tracked(self) -> tuple[Component, ...]:
        return tuple(component for component in self.components if component.phase != "untracked")

    @cached_property
    def defaults(self) -> dict[str, float]:
        """Parameter values at the reference temperature."""
        return self._values(lambda: 1.0)

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        """Those of COD, N, P and charge that some component holds."""
        return tuple(name for name in CONSERVED if any(c.content(name) != 0 for c in self.components))

    @property
    def has_temperature_law(self) -> bool:
        return any(parameter.theta is not None for parameter in self.parameters) or any(
            process.rate.has(TEMPERATURE) for process in self.processes
        )

    def residual(self, process: Process, quantity: str) -> Expr:
        """How much of a quantity the row creates: zero only if that holds for all parameter values."""
        terms = [process.stoichiometry.get(c.name, 0) * c.content(quantity) for c in self.components]
        # A rational function that vanishes at random points is zero; this is far quicker than simplifying.
        for values in self._trial_values:
            numbers = [evaluate(term, values) for term in terms if term != 0]
            if not abs(sum(numbers)) <= _ROUNDING * sum(map(abs, numbers)):
                return sp.Add(*terms)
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
    def _trial_values(self) -> list[dict[str, float]]:
        draws = random.Random(0)
        return [self.defaults, self._values(lambda: draws.uniform(0.8, 1.2))]

    def _values(self, factor: Any) -> dict[str, float]:
        values = {TEMPERATURE.name: self.reference_temperature}
        for parameter in self.parameters:
            expr = as_expr(parameter.value)
            for name in names_in(expr) - values.keys():
                raise unknown_name("earlier parameter", name, values, f"{self.name}, parameter '{parameter.name}'")
            values[parameter.name] = evaluate(expr, values) * (factor() if expr.is_Number else 1)
        return values

    def _check_names(self) -> None:
        components = [component.name for component in self.components]
        constants = [TEMPERATURE.name, *(parameter.name for parameter in self.parameters)]
        composites = [composite.name for composite in self.composites]
        for names in (components + constants, [process.name for process in self.processes], composites):
            for name in (name for name in names if names.count(name) > 1):
                raise InputError(f"{self.name}: the name '{name}' is used twice")
        for name in sorted({"NH4", "NOx", "TN"} - {*composites, *components}):
            raise InputError(f"{self.name}: define the composite '{name}', which every plant reports")

        def check(used: Any, valid: Sequence[str], kind: str, place: str) -> None:
            for name in sorted(set(used) - set(valid)):
                raise unknown_name(kind, name, valid, f"{self.name}, {place}")

        variables = [component.name for component in self.tracked] + constants
        check(self.conserves, CONSERVED, "quantity", "conserves")
        check(filter(None, (self.oxygen, self.alkalinity)), components, "component", "oxygen or alkalinity")
        check(self.laboratory, components, "component", "laboratory")
        for component in self.components:
            used = set().union(*(names_in(component.content(quantity)) for quantity in CONSERVED))
            check(used, constants, "parameter", f"component '{component.name}'")
        for composite in self.composites:
            check(names_in(as_expr(composite.expr)), variables + composites, "name", f"composite '{composite.name}'")
        for process in self.processes:
            place = f"process '{process.name}'"
            check(names_in(as_expr(process.rate)), variables, "name", place)
            check(map(str, process.stoichiometry), components, "component", place)
            for coefficient in process.stoichiometry.values():
                check(() if coefficient is ... else names_in(as_expr(coefficient)), constants, "parameter", place)

    def _completed(self, process: Process) -> Process:
        """The row with names as keys and its unknown coefficients solved."""
        row = {
            str(name): sp.Dummy() if value is ... else as_expr(value) for name, value in process.stoichiometry.items()
        }
        unknowns = [value for value in row.values() if value.is_Dummy]
        pending = [
            sp.Add(*(row.get(component.name, 0) * component.content(quantity) for component in self.components))
            for quantity in self.conserves or self.quantities
        ]
        while unknowns:
            # Taking the balance with fewest unknowns first keeps the coefficients as short as in a paper.
            counts = [(sum(map(balance.has, unknowns)), index) for index, balance in enumerate(pending)]
            counts = [entry for entry in counts if entry[0]]
            if not counts:
                raise InputError(
                    f"{self.name}: conservation does not determine the unknown coefficients of process '{process.name}'"
                )
            balance = pending.pop(min(counts)[1])
            for unknown in unknowns:
                if (slope := sp.expand(balance.diff(unknown))) != 0:
                    solved = {unknown: -balance.xreplace({unknown: 0}) / slope}
                    row = {name: value.xreplace(solved) for name, value in row.items()}
                    row = {name: as_expr(value) for name, value in row.items()}
                    pending = [as_expr(other.xreplace(solved)) for other in pending]
                    unknowns.remove(unknown)
                    break
        return Process(process.name, as_expr(process.rate), row)
