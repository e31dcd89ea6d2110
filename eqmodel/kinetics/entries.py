"""The entries of a kinetic model, as plain data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from eqmodel.equations.functions import Expr, as_expr, symbol

CONSERVED = ("COD", "N", "P", "charge")
TEMPERATURE = symbol("T")
# The properties of a component that are zero unless they are given.
PHYSICAL = ("diffusivity", "henry", "warming")
Phase = Literal["soluble", "particulate", "untracked"]
TimeUnit = Literal["d", "h", "min", "s"]


@dataclass(frozen=True)
class Component:
    """A substance, with what one unit of it holds.

    Parameters
    ----------
    name
        The symbol that expressions use for its concentration.
    unit
        The unit of its concentration, such as ``"g N/m3"``.
    description
        Words for tables and reports.
    phase
        A settler separates a ``"particulate"`` component from a ``"soluble"`` one. An ``"untracked"`` component, such
        as nitrogen gas, appears in the matrix and the balances but is not a state.
    COD, N, P, charge
        How much of each one unit of it holds. These may use parameters.
    seed
        Marks an organism: a cold start gives every tank this concentration of it.
    typical
        A usual concentration, which sets its numerical scale.
    host
        The organism whose store it is. The two wash out as one.
    diffusivity
        In water, in m2/d, for the film on carriers and for stripping. By default a usual value for its kind.
    henry
        Marks a dissolved gas that aeration strips: its concentration in air over that in water, at equilibrium.
    warming
        The grams of CO2 that warm as much as one gram of it, counted as its unit does.

    Examples
    --------
    >>> eq.Component("S_NO", "g N/m3", "nitrate", COD=-4.57, N=1).content("N")
    1
    """

    name: str
    unit: str
    description: str = ""
    phase: Phase = "soluble"
    COD: Expr = 0
    N: Expr = 0
    P: Expr = 0
    charge: Expr = 0
    seed: float = 0.0
    typical: float = 1.0
    host: str | None = None
    diffusivity: float = 0.0
    henry: float = 0.0
    warming: float = 0.0

    def content(self, quantity: str) -> Expr:
        """What one unit holds of a conserved quantity.

        Parameters
        ----------
        quantity
            ``"COD"``, ``"N"``, ``"P"`` or ``"charge"``.

        Returns
        -------
        sympy.Expr
            A number, or an expression of parameters.

        Examples
        --------
        >>> eq.Component("S_NH", "g N/m3", N=1).content("N")
        1
        """
        return as_expr(getattr(self, quantity))


@dataclass(frozen=True)
class Parameter:
    """A constant of a kinetic model. A plant makes it a setting.

    Parameters
    ----------
    name
        The symbol that expressions use.
    value
        A number, or an expression of earlier parameters and ``T``, which it follows until a user sets it.
    unit
        The unit in which the rates expect it. A user's value in another unit is converted to this one.
    description
        Words for tables and reports.
    theta
        With it, rates use ``value * theta**(T - the model's reference temperature)``.

    Examples
    --------
    >>> eq.Parameter("mu_A", 0.8, "1/d", "maximum nitrifier growth rate", theta=1.103).theta
    1.103
    """

    name: str
    value: Expr
    unit: str = "-"
    description: str = ""
    theta: float | None = None


@dataclass(frozen=True)
class Process:
    """A row of the Petersen matrix.

    Parameters
    ----------
    name
        Any words, such as ``"nitrifier growth"``.
    rate
        An expression of components, parameters and ``T``, in sympy or as text.
    stoichiometry
        The coefficient of each component, by its name or symbol. One given as ``...`` is solved from conservation.
    film
        The process runs on a channel's wall. Its rate is per square metre, and may use the model's fluxes.

    Examples
    --------
    >>> decay = eq.Process("anoxic decay", "0.02 * X_BA", {"X_BA": -1, "X_S": 1, "X_ND": ...})
    >>> eq.load_kinetics("asm1").extended(processes=[decay]).processes[-1].stoichiometry
    {'X_BA': -1, 'X_S': 1, 'X_ND': i_XB}
    """

    name: str
    rate: Expr
    stoichiometry: Mapping[Any, Expr]
    film: bool = False
    # The components whose coefficients a model has solved. `dataclasses.replace` forgets them, as it should.
    _solved: tuple[str, ...] = field(default=(), init=False, repr=False, compare=False)


@dataclass(frozen=True)
class Flux:
    """What a steady biofilm would take up of a substance, per square metre, if nothing else limited it.

    The constants may use parameters. They are in grams, metres and the model's unit of time.

    Parameters
    ----------
    name
        The symbol that the rates of film processes use.
    substance
        The soluble component that is taken up.
    max_rate
        The highest uptake per unit of biomass.
    half_saturation
        The concentration in the film at which the uptake is half of that.
    biomass_yield
        Biomass grown per unit of the substance.
    decay
        The specific rate at which the film loses biomass.
    density
        The concentration of biomass in the film.
    D_water, D_film
        The substance's diffusivity in water and in the film.

    Examples
    --------
    >>> eq.Flux("J_S", "S", 8, 20, 0.4, 0.06, 40_000, D_water=5.8e-5, D_film=2.3e-5).constants["density"]
    40000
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
        """The seven constants by their names, in sympy."""
        return {key: as_expr(getattr(self, key)) for key in FORMULAS["fluxes"]}


@dataclass(frozen=True)
class Composite:
    """A quantity computed from the concentrations of any tank or stream, such as TKN.

    Parameters
    ----------
    name
        Its name at each place, as in ``effluent.TKN``.
    expr
        An expression of components, parameters and earlier composites.
    unit
        The unit of its value.
    description
        Words for tables and reports.
    raw
        The expression for water that has not yet passed biological treatment, if that is another. More of raw
        water's organic matter is oxidised in a five-day BOD test, for example.

    Examples
    --------
    >>> eq.Composite("BOD5", "0.25 * (S_S + X_S)", "mg/L", raw="0.65 * (S_S + X_S)").raw
    '0.65 * (S_S + X_S)'
    """

    name: str
    expr: Expr
    unit: str
    description: str = ""
    raw: Expr | None = None


@dataclass(frozen=True)
class Validity:
    """A range within which a kinetic model is to be trusted. A result outside it has a warning.

    Parameters
    ----------
    name
        Any words that name the range.
    expr
        An expression of parameters and ``T``.
    low, high
        The ends of the range, which belong to it.
    description
        The warning. By default it gives the expression and the range.
    required
        Settings outside the range are refused, and an optimisation keeps within it.

    Examples
    --------
    >>> mild = eq.Validity("temperature", "T", 8, 23, "the constants were fitted from 8 to 23 C")
    >>> eq.load_kinetics("asm1-t").extended(validity=[mild]).validity[0].high
    23
    """

    name: str
    expr: Expr
    low: float = -math.inf
    high: float = math.inf
    description: str = ""
    required: bool = False


@dataclass(frozen=True, eq=False)
class ModelContents:
    """The fields of a kinetic model, for the modules that read one. `KineticModel` adds the checks and methods."""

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
    validity: Sequence[Validity] = ()


# Each list of a model: the class of its entries, and what a message calls one.
SECTIONS: dict[str, tuple[Any, str]] = {
    "components": (Component, "component"),
    "parameters": (Parameter, "parameter"),
    "fluxes": (Flux, "flux"),
    "processes": (Process, "process"),
    "composites": (Composite, "composite"),
    "analysis": (Parameter, "analysis"),
    "validity": (Validity, "validity range"),
}
# The fields that hold an expression, beside a process's coefficients.
FORMULAS = {
    "components": CONSERVED,
    "parameters": ("value",),
    "fluxes": ("max_rate", "half_saturation", "biomass_yield", "decay", "density", "D_water", "D_film"),
    "processes": ("rate",),
    "composites": ("expr", "raw"),
    "analysis": ("value",),
    "validity": ("expr",),
}
# In a file, this coefficient is solved from conservation.
UNKNOWN = "?"


def formulas_of(section: str, entry: Any) -> list[Expr]:
    """Every expression of one entry, in sympy."""
    found = [getattr(entry, key) for key in FORMULAS[section]]
    if section == "processes":
        found += entry.stoichiometry.values()
    return [as_expr(value) for value in found if value is not None and value is not ...]


def as_written(process: Process) -> dict[str, Expr]:
    """The row with `...` for each coefficient that was solved."""
    return {name: ... if name in process._solved else value for name, value in process.stoichiometry.items()}
