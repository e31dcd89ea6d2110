"""A kinetic model: components, parameters and a Petersen matrix, in sympy."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import sympy as sp

from eqmodel.equations.algebra import Algebra, evaluate
from eqmodel.equations.functions import Expr, as_expr, names_in
from eqmodel.equations.printer import to_text
from eqmodel.equations.system import Check
from eqmodel.errors import InputError, unknown_name
from eqmodel.files.atomic import write_whole
from eqmodel.kinetics.entries import CONSERVED as CONSERVED
from eqmodel.kinetics.entries import TEMPERATURE as TEMPERATURE
from eqmodel.kinetics.entries import Component as Component
from eqmodel.kinetics.entries import Composite as Composite
from eqmodel.kinetics.entries import Flux as Flux
from eqmodel.kinetics.entries import ModelContents, Validity
from eqmodel.kinetics.entries import Parameter as Parameter
from eqmodel.kinetics.entries import Process as Process
from eqmodel.kinetics.extension import Changes, extended_fields
from eqmodel.kinetics.names import check_names
from eqmodel.kinetics.normal_form import normal_form
from eqmodel.kinetics.slips import slips
from eqmodel.kinetics.writer import file_text
from eqmodel.notes import Note

_ROUNDING = 1e-9
# A linear balance: the factor of each unknown coefficient, and the sum of the known terms.
_Balance = tuple[dict[str, Expr], Expr]


@dataclass(frozen=True, eq=False)
class KineticModel(ModelContents):
    """Stoichiometry and kinetics, as a Petersen matrix.

    An expression is in sympy, with symbols named as the components and parameters, or is text as in a kinetics file.
    It may use arithmetic, exp, log, sqrt, tanh, sin, cos, Abs, Min, Max, `Monod` and `Inhibition`. A symbol may be
    declared real or positive.

    Parameters
    ----------
    name
        A short name, for messages and reports.
    description
        One line on what it models.
    components
        The columns of the matrix.
    parameters
        Its constants.
    processes
        The rows of the matrix.
    composites
        What is reported of each tank and stream. A plant's own model defines NH4, NOx and TN, and TSS if a layered
        settler or a sludge age is to be used.
    oxygen
        The name of the dissolved oxygen, or of an untracked component that stands for it.
    alkalinity
        The name of the alkalinity.
    conserves
        Which of "COD", "N", "P" and "charge" every row must conserve.
    time_unit
        Rates are per "d", "h", "min" or "s".
    reference_temperature
        The temperature, in C, at which a parameter with a theta has its value.
    source
        Where the model was published.
    analysis
        What a laboratory reports of an influent, with defaults. A default may use parameters and earlier entries.
    laboratory
        For each component, its concentration in an influent as an expression of `analysis` and the parameters.
    fluxes
        What a steady biofilm would take up, for the rates of film processes.
    validity
        Ranges outside which a result gets a warning.

    Raises
    ------
    InputError
        If a name is unknown or repeated, a row does not conserve what it must, or an expression uses a function or
        an assumption that the solvers cannot honour.

    Examples
    --------
    >>> model = eq.KineticModel(
    ...     "first-order",
    ...     "Nitrification at a first-order rate",
    ...     [eq.Component("NH4", "mg N/L", N=1), eq.Component("NOx", "mg N/L", N=1)],
    ...     [eq.Parameter("k", 2.0, "1/d")],
    ...     [eq.Process("nitrification", "k * NH4", {"NH4": -1, "NOx": ...})],
    ...     [eq.Composite("TN", "NH4 + NOx", "mg N/L")],
    ...     conserves=["N"],
    ... )
    >>> model.processes[0].stoichiometry
    {'NH4': -1, 'NOx': 1}
    """

    def __post_init__(self) -> None:
        for key, value in normal_form(self).items():
            object.__setattr__(self, key, value)
        check_names(self)
        object.__setattr__(self, "processes", tuple(self._completed(process) for process in self.processes))
        for process in self.processes:
            self._check_row(process)
        for each in self.validity:
            if each.low > each.high or (each.low, each.high) == (-math.inf, math.inf):
                raise InputError(
                    f"{self.name}, validity range '{each.name}': give a low end, a high end, or both in order"
                )
            if each.required and not each.low <= evaluate(as_expr(each.expr), self.defaults) <= each.high:
                raise InputError(f"{self.name}: {_outside(each)}")

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_trials"}

    @cached_property
    def tracked(self) -> tuple[Component, ...]:
        """The components that are states of a tank."""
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
        return tuple(slips(self, self.defaults))

    @property
    def has_temperature_law(self) -> bool:
        """Whether anything in the model depends on the temperature."""
        formulas = [*(as_expr(p.value) for p in self.parameters), *(process.rate for process in self.processes)]
        formulas += [constant for flux in self.fluxes for constant in flux.constants.values()]
        formulas += [as_expr(each.expr) for each in self.validity]
        return any(p.theta is not None for p in self.parameters) or any(x.has(TEMPERATURE) for x in formulas)

    def uses(self, process: Process, component: str) -> bool:
        """Whether a row consumes a component, at the default values of the parameters.

        Parameters
        ----------
        process
            One of `processes`.
        component
            The component's name.

        Returns
        -------
        bool
            True if its coefficient is negative.

        Examples
        --------
        >>> model = eq.load_kinetics("asm1")
        >>> model.uses(model.processes[0], "S_O")
        True
        """
        return component in process.stoichiometry and self._trials[0](process.stoichiometry[component]) < 0

    def residual(self, process: Process, quantity: str) -> Expr:
        """How much of a conserved quantity a row creates.

        Parameters
        ----------
        process
            One of `processes`.
        quantity
            "COD", "N", "P" or "charge".

        Returns
        -------
        sympy.Expr
            The amount per unit of rate. It is zero only if that holds for all values of the parameters.

        Examples
        --------
        >>> model = eq.load_kinetics("asm1")
        >>> model.residual(model.processes[0], "COD")
        0
        """
        pairs = self._held(process.stoichiometry, quantity)
        # A rational function that vanishes at random points is zero; this is far quicker than simplifying.
        for trial in self._trials:
            numbers = [trial(coefficient) * trial(content) for coefficient, content in pairs]
            if not abs(sum(numbers)) <= _ROUNDING * sum(map(abs, numbers)):
                return _total(pairs)
        return sp.S.Zero

    def conservation(self) -> dict[str, dict[str, float]]:
        """Check the matrix's balances at the default values of the parameters.

        Returns
        -------
        dict
            For each process, what it creates of each quantity per unit of rate. Zero means conserved.

        Examples
        --------
        >>> eq.load_kinetics("asm1").conservation()["ammonification"]
        {'COD': 0.0, 'N': 0.0, 'charge': 0.0}
        """
        return {
            process.name: {name: evaluate(self.residual(process, name), self.defaults) for name in self.quantities}
            for process in self.processes
        }

    def with_values(self, **values: Expr) -> "KineticModel":
        """The same model with other default values of some parameters.

        Parameters
        ----------
        **values
            For each parameter's name a number in its unit, or an expression of earlier parameters.

        Returns
        -------
        KineticModel
            A new model with the same name.

        Raises
        ------
        InputError
            If the model has no such parameter.

        Examples
        --------
        >>> eq.load_kinetics("asm1").with_values(mu_A=0.8).defaults["mu_A"]
        0.8
        """
        names = [parameter.name for parameter in self.parameters]
        if unknown := [name for name in values if name not in names]:
            raise unknown_name("parameter", unknown[0], names, self.name)
        return replace(self, parameters=[replace(p, value=values.get(p.name, p.value)) for p in self.parameters])

    def extended(
        self,
        name: str | None = None,
        *,
        description: str | None = None,
        components: Changes = (),
        parameters: Changes = (),
        processes: Changes = (),
        composites: Changes = (),
        fluxes: Changes = (),
        analysis: Changes = (),
        validity: Changes = (),
        laboratory: Mapping[Any, Expr] | None = None,
        oxygen: str | Literal[False] | None = None,
        alkalinity: str | Literal[False] | None = None,
        conserves: Sequence[str] | None = None,
        reference_temperature: float | None = None,
        source: str | None = None,
    ) -> "KineticModel":
        """A new model that adds to, changes and removes the entries of this one.

        Coefficients that were solved from conservation are solved afresh, unless a change gives them a value.

        Parameters
        ----------
        name
            By default this model's name with "-extended".
        description
            By default it names this model.
        components, parameters, processes, composites, fluxes, analysis, validity
            A list of entries, each of which is added or replaces the one of its name. Or a dictionary, which gives
            for each name a whole entry, a dictionary of the fields to change, a new value or rate alone, or False
            to remove it. A field "stoichiometry" changes only the coefficients that it names, and False removes
            one. A removed component is removed from every row.
        laboratory
            Changes to the components of an influent, where False removes one.
        oxygen, alkalinity
            Another component for this part, or False for none.
        conserves, reference_temperature, source
            New values, as for `KineticModel`.

        Returns
        -------
        KineticModel
            The new model, checked as any other.

        Raises
        ------
        InputError
            If an entry to change or remove does not exist, or the new model is not valid.

        Examples
        --------
        >>> rate = "mu_A * monod(S_NH, K_NH) * monod(S_O, K_OA) * monod(S_ALK, K_ALK) * X_BA"
        >>> model = eq.load_kinetics("asm1").extended(
        ...     "asm1-alkalinity",
        ...     parameters={"mu_A": 0.6, "K_ALK": {"value": 0.5, "unit": "mol/m3"}},
        ...     processes={"nitrifier growth": {"rate": rate}},
        ...     composites={"BOD5": False},
        ... )
        >>> model.defaults["mu_A"], model.defaults["K_ALK"]
        (0.6, 0.5)
        """
        name = f"{self.name}-extended" if name is None else name
        changes = {"components": components, "parameters": parameters, "processes": processes}
        changes |= {"composites": composites, "fluxes": fluxes, "analysis": analysis, "validity": validity}
        found = extended_fields(self, name, changes, laboratory)
        found["description"] = f"based on {self.name}" if description is None else description
        settings = {"oxygen": oxygen, "alkalinity": alkalinity, "conserves": conserves, "source": source}
        for key, value in (settings | {"reference_temperature": reference_temperature}).items():
            if value is not None:
                found[key] = None if value is False else value
        return replace(self, name=name, **found)

    def save(self, path: str | Path) -> None:
        """Write a commented kinetics file to edit, which needs no other file.

        Parameters
        ----------
        path
            The file, whose name ends in ".toml". An existing one is replaced.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        >>> eq.load_kinetics("asm1").save("my-asm1.toml")
        >>> eq.load_kinetics("my-asm1.toml").defaults["mu_A"]
        0.5
        """
        if not isinstance(path, str | Path) or Path(path).suffix.lower() != ".toml":
            raise InputError(f"{path!s:.200}: a kinetic model is saved in a file whose name ends in .toml")
        write_whole(Path(path).expanduser(), file_text(self))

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
            if unknown := sorted(names_in(expr) - values.keys()):
                raise unknown_name("earlier parameter", unknown[0], values, place)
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

    def _completed(self, process: Process) -> Process:
        """The row with its unknown coefficients solved."""
        given = process.stoichiometry
        row = {name: as_expr(value) for name, value in given.items() if value is not ...}
        unknowns = [name for name in given if name not in row]
        pending = []
        # An unknown that holds nothing of `conserves` is solved from what it does hold, as alkalinity from charge.
        loose = [name for name in unknowns if not any(name in self._contents[each] for each in self.conserves)]
        others = [each for each in self.quantities if not self._contents[each].keys().isdisjoint(loose)]
        for quantity in [*self.conserves, *others]:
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
            (name, slope), *rest = slopes.items()
            row[name] = (known + _total([(row[other], factor) for other, factor in rest])) * (-1 / slope)
        completed = replace(process, rate=as_expr(process.rate), stoichiometry={name: row[name] for name in given})
        object.__setattr__(completed, "_solved", tuple(unknowns) or process._solved)
        return completed

    def _eliminated(self, balance: _Balance, pivot: _Balance) -> _Balance:
        """The balance without the pivot's first unknown."""
        (slopes, known), (name, slope) = balance, next(iter(pivot[0].items()))
        if name not in slopes:
            return balance
        ratio, trial = slopes[name] / slope, self._trials[1]
        left = {other: slopes.get(other, 0) - ratio * pivot[0].get(other, 0) for other in {**slopes, **pivot[0]}}
        kept = {other: x for other, x in left.items() if abs(trial(x)) > _ROUNDING * abs(trial(slopes.get(other, 0)))}
        return kept, known - ratio * pivot[1]


def validity_checks(model: KineticModel) -> list[Check]:
    """The model's validity ranges as conditions on a plant's parameters."""
    checks = []
    for each in model.validity:
        kind: Literal["required", "warning"] = "required" if each.required else "warning"
        for end, margin in ((each.low, as_expr(each.expr) - each.low), (each.high, each.high - as_expr(each.expr))):
            if math.isfinite(end):
                checks.append(Check(margin, _outside(each), kind, "outside-model-range"))
    return checks


def _outside(each: Validity) -> str:
    span = f"{each.low:g} to {each.high:g}"
    return each.description or f"{to_text(each.expr, 6)} is outside the model's range '{each.name}', {span}"


def _total(pairs: Sequence[tuple[Expr, Expr]]) -> Expr:
    return sp.Add(*(first * second for first, second in pairs))


def _evaluator(values: Mapping[str, float]) -> Callable[[Expr], float]:
    """Like `evaluate`, but it remembers subexpressions from call to call."""
    algebra = Algebra(lambda name: np.float64(values[name]))

    def value(expr: Expr) -> float:
        with np.errstate(all="ignore"):
            return float(algebra(expr))

    return value
