"""The equation set: what every plant and design model becomes, and all that a study sees of it."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

from eqmodel.dates import told
from eqmodel.equations.expressions import OVER_TIME, AnyExpr, Expr, Mean, Symbol, as_expr, names_in, symbol
from eqmodel.equations.signals import Signal
from eqmodel.equations.units import to_number
from eqmodel.equations.value_lists import to_numbers
from eqmodel.errors import InputError
from eqmodel.notes import Note
from eqmodel.topology import Topology

# Added to a flow that divides, so that a stream with no flow still has a concentration.
TRICKLE = 1e-30
# The fields of a quantity or a check that hold an expression.
_EXPRESSIONS = frozenset({"expr", "residual", "guess", "rule", "ceiling"})
_Entry = TypeVar("_Entry", bound="Quantity | Check")


@dataclass(frozen=True, kw_only=True, eq=False)
class Quantity:
    """Anything with a name. Its mean over time is weighted by the quantity named in `weight`.

    `species` lists what a value for it may be counted as, and a `difference` of temperatures has no offset.
    """

    name: str
    unit: str = "-"
    description: str = ""
    weight: str | None = None
    shown: bool = True
    species: tuple[str, ...] = ()
    difference: bool = False
    # For a composite of raw water, the name of its value by the formula for treated water.
    as_treated: str | None = None

    def number(self, value: float | str, place: str) -> float:
        """A user's value for it, in its own unit."""
        return to_number(value, self.unit, place, species=self.species, difference=self.difference)

    def numbers(
        self, values: Sequence[float | str], place: str, rising: bool = False, spread: int | None = None
    ) -> list[float]:
        """Several that are written together. That at the position `spread` is a difference."""
        differences = [index for index in range(len(values)) if self.difference or index == spread]
        return to_numbers(values, self.unit, place, species=self.species, rising=rising, differences=differences)


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting(Quantity):
    """A number that a user may set, and a study may free.

    It must lie in `valid`; `bounds` is the range that an optimisation searches by default. With a `rule`, it
    follows that expression until it is set or freed. A `structural` one changes the number of equations.
    An optimisation raises it above its low bound only while its `ceiling` expression is not positive.
    """

    value: float
    valid: tuple[float, float] = (-math.inf, math.inf)
    bounds: tuple[float, float] | None = None
    rule: AnyExpr | None = None
    ceiling: AnyExpr | None = None
    kinetic: bool = False
    structural: bool = False
    integer: bool = False
    # Whether a unit has its own copy of the rule, so that setting it changes the equations.
    rule_is_copied: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Input(Quantity):
    signal: Signal


@dataclass(frozen=True, kw_only=True, eq=False)
class Definition(Quantity):
    """A named expression. `uses_summaries` says that some name in it is a summary."""

    expr: AnyExpr
    uses_summaries: bool = False

    @cached_property
    def is_summary(self) -> bool:
        """Whether it is computed from the means and peaks of a run, and is not itself averaged."""
        return self.uses_summaries or as_expr(self.expr).has(*OVER_TIME)


@dataclass(frozen=True, kw_only=True, eq=False)
class Unknown(Quantity):
    """A variable that the solver finds, such that `residual` is zero. `guess` may use any other name."""

    residual: AnyExpr
    guess: AnyExpr = 1.0
    typical: float = 1.0
    nonnegative: bool = True
    # An expression of the settings that it cannot exceed, for a proof.
    ceiling: AnyExpr | None = None
    # What to do if it runs out.
    advice: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class State(Unknown):
    """An unknown whose `residual` is its derivative per day. `organism` names the population it belongs to.

    One that `ripples` has fast, small oscillations that an Eased term spares the solvers, so no mesh follows it.
    """

    organism: str | None = None
    ripples: bool = False


@dataclass(frozen=True)
class Check:
    """`expr` should not be negative. `message` may hold {value} for its lowest value, or {short} for minus that.

    A "required" check refuses the settings and binds an optimisation; "positive" also excludes zero.
    """

    expr: AnyExpr
    message: str
    kind: Literal["required", "positive", "warning"] = "required"
    # The code of the note or the failure that it gives.
    code: str = "out-of-range"
    # Whether it only counts as broken if it is so all the time.
    is_lasting: bool = False


@dataclass(frozen=True)
class Balance:
    """Flows in `unit`, positive inwards. They add up to the daily growth of `inventory`."""

    terms: Mapping[str, AnyExpr]
    inventory: AnyExpr = 0
    unit: str = "kg/d"


@dataclass(frozen=True, eq=False)
class EquationSet:
    name: str
    quantities: Mapping[str, Quantity]
    checks: tuple[Check, ...] = ()
    balances: Mapping[str, Balance] = field(default_factory=dict)
    # What was noticed while the equations were written. Every result repeats it.
    notes: tuple[Note, ...] = ()
    # Names that must not be made to follow a signal, each with what it sets.
    constant: Mapping[str, str] = field(default_factory=dict)
    topology: Topology = field(default_factory=Topology)
    # The flows that pumps hold, whatever enters the plant.
    set_flows: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        name: str,
        quantities: Iterable[Quantity],
        checks: Iterable[Check] = (),
        balances: Mapping[str, Balance] | None = None,
    ) -> "EquationSet":
        named: dict[str, Quantity] = {}
        for quantity in quantities:
            if named.setdefault(quantity.name, quantity) is not quantity:
                raise InputError(f"{name}: the name '{quantity.name}' is used twice")
        return cls(name, named, tuple(checks), balances or {})

    @cached_property
    def settings(self) -> list[Setting]:
        return [q for q in self.quantities.values() if isinstance(q, Setting)]

    @cached_property
    def inputs(self) -> list[Input]:
        return [q for q in self.quantities.values() if isinstance(q, Input)]

    @cached_property
    def states(self) -> list[State]:
        return [q for q in self.quantities.values() if isinstance(q, State)]

    @cached_property
    def unknowns(self) -> list[Unknown]:
        """The states, then the algebraic unknowns."""
        algebraic = [q for q in self.quantities.values() if isinstance(q, Unknown) and not isinstance(q, State)]
        return [*self.states, *algebraic]

    @cached_property
    def definitions(self) -> list[Definition]:
        return [q for q in self.quantities.values() if isinstance(q, Definition)]

    @cached_property
    def shown(self) -> list[str]:
        return [name for name, quantity in self.quantities.items() if quantity.shown]

    def when(self, day: float) -> str:
        """A time of a run, for a message: its date, if the tables have dates."""
        return told(day, next(filter(None, (getattr(quantity.signal, "date", None) for quantity in self.inputs)), None))

    def expressions(self) -> Iterator[AnyExpr]:
        yield from (definition.expr for definition in self.definitions)
        yield from (unknown.residual for unknown in self.unknowns)
        yield from (setting.rule for setting in self.settings if setting.rule is not None)
        yield from (as_expr(unknown.guess) for unknown in self.unknowns)
        yield from (check.expr for check in self.checks)

    def sources(self, *exprs: AnyExpr) -> set[str]:
        """The settings, inputs and unknowns on which expressions depend directly or through definitions."""
        found, pending = set(), [name for expr in exprs for name in names_in(expr)]
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                if isinstance(quantity := self.quantities.get(name), Definition):
                    pending.extend(names_in(quantity.expr))
        return {name for name in found if not isinstance(self.quantities.get(name), Definition)}

    def summary(self, expr: Expr) -> Expr:
        """The expression as a result reports it: in settings, and in Mean and Peak of momentary values."""
        if isinstance(expr, Mean) and isinstance(expr.args[0], Symbol):
            expr = expr.args[0]
        if isinstance(expr, OVER_TIME):
            return expr
        if not isinstance(expr, Symbol):
            return expr.rebuilt(map(self.summary, expr.args))
        quantity = self.quantities.get(expr.name)
        if quantity is None or isinstance(quantity, Setting):
            return expr
        if isinstance(quantity, Definition) and quantity.is_summary:
            return self.summary(as_expr(quantity.expr))
        if quantity.weight is None:
            return Mean(expr)
        weight = symbol(quantity.weight) + TRICKLE
        return Mean(expr * weight) / Mean(weight)

    def following_rules(self, pinned: Collection[str]) -> "EquationSet":
        """Each setting that has a rule becomes that rule's output, unless it is in `pinned`."""
        ruled = [s for s in self.settings if s.rule is not None and s.name not in pinned]
        return self.replacing(Definition(**_labels(s), expr=s.rule) for s in ruled)

    def driven_by(self, signals: Mapping[str, Signal], settings: Iterable[Setting] = ()) -> "EquationSet":
        """The named settings, inputs or definitions follow signals, which may use the added `settings`."""
        if fixed := sorted(signals.keys() & self.constant.keys()):
            raise InputError(
                f"{self.name}: {fixed[0]} cannot follow a schedule or a table, since it sets {self.constant[fixed[0]]}"
            )
        inputs = [Input(**_labels(self.quantities[name]), signal=signal) for name, signal in signals.items()]
        changed = self.replacing([*inputs, *settings])
        # A signal that nothing follows any more must not set the period.
        before, after = (set().union(*map(names_in, each.expressions())) for each in (self, changed))
        dropped = {quantity.name for quantity in self.inputs} & (before - after - signals.keys())
        kept = {name: quantity for name, quantity in changed.quantities.items() if name not in dropped}
        for quantity in changed.inputs:
            if clashing := sorted(quantity.signal.names() & signals.keys()):
                raise InputError(f"{clashing[0]} cannot vary with time, because it shapes the signal '{quantity.name}'")
        # Nor may a result show the settings of a signal that has been replaced, such as a timer's.
        shaping = {name for quantity in self.inputs for name in quantity.signal.names()}
        prefixes = tuple(f"{quantity.name}." for quantity in self.inputs if quantity.name in signals)
        labels = {name for name in self.quantities if name.startswith(prefixes)}
        exprs = [d.expr for d in changed.definitions if d.name not in labels] + [u.residual for u in changed.unknowns]
        live = set().union(*map(names_in, exprs), *(q.signal.names() for q in kept.values() if isinstance(q, Input)))
        stale = ((shaping | labels) & kept.keys()) - live
        return replace(changed, quantities=kept | {name: replace(kept[name], shown=False) for name in stale})

    def replacing(self, quantities: Iterable[Quantity]) -> "EquationSet":
        return replace(self, quantities={**self.quantities, **{quantity.name: quantity for quantity in quantities}})

    def without_sympy(self) -> "EquationSet":
        """The same equations in the solvers' own expressions."""
        balances = {
            name: Balance({key: as_expr(term) for key, term in each.terms.items()}, as_expr(each.inventory), each.unit)
            for name, each in self.balances.items()
        }
        return replace(
            self,
            quantities={name: without_sympy(quantity) for name, quantity in self.quantities.items()},
            checks=tuple(map(without_sympy, self.checks)),
            balances=balances,
        )


def without_sympy(entry: _Entry) -> _Entry:
    changes: dict[str, Any] = {
        name: as_expr(value)
        for name, value in vars(entry).items()
        if name in _EXPRESSIONS and value is not None and not isinstance(value, Expr)
    }
    if isinstance(entry, Input):
        changes["signal"] = entry.signal.mapped(lambda part: part if isinstance(part, int | float) else as_expr(part))
    return replace(entry, **changes) if changes else entry


def _labels(quantity: Quantity) -> dict:
    return {
        name: getattr(quantity, name)
        for name in ("name", "unit", "description", "weight", "shown", "species", "difference")
    }
