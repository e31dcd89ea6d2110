"""The passage of water from the components of one kinetic model to those of another."""

import random
from collections.abc import Mapping
from typing import ClassVar, Literal

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.formulas import Vocabulary, is_number
from eqmodel.equations.functions import Expr, as_expr, names_in, symbol
from eqmodel.equations.sympy_parser import SympyWriter
from eqmodel.equations.syntax import read_formula
from eqmodel.equations.system import Quantity, Setting
from eqmodel.equations.units import convert, declared, to_number, uncounted
from eqmodel.errors import InputError, located, unknown_name
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.chemistry import Chemistry
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.ledger import Exchange
from eqmodel.flowsheet.streams import Stream
from eqmodel.flowsheet.unit import FedUnit
from eqmodel.topology import Role

_BALANCED = ("COD", "N", "P")
_ROUNDING = 1e-6
_BLENDS = 5


class Interface(FedUnit):
    """Converts a stream to the components of the model `kinetics`, and must conserve COD, N and P as it does.

    A component that `mapping` leaves out passes unchanged if both models have it, and is otherwise zero. A quantity
    that only one of the two models tracks is listed in the balances instead.

    Parameters
    ----------
    inlets
        The streams that enter.
    kinetics
        The model of the water that leaves: a name under the plant's `models`, or that of its own model.
    mapping
        For components of that model, formulas in the entering components and in the plant's settings.

    Examples
    --------
    >>> passage = eq.Interface(inlets="thickener.overflow", kinetics="side", mapping={"S_NH4": "S_NH + S_ND"})
    """

    role: ClassVar[Role] = "interface"
    type: Literal["interface"] = "interface"
    kinetics: str
    mapping: dict[str, Value] = {}

    def build(self, name: str, plant: Assembly) -> None:
        feed, leaving = plant.mixed(self.inlets, name), plant.stream(name)
        source, target = feed._chemistry, leaving._chemistry
        formulas = self._formulas(name, plant, feed, leaving)
        shared = [q for q in _BALANCED if q in source.model.quantities and q in target.model.quantities]
        for quantity in shared:
            _check_conservation(f"{plant.plant}, {name}.mapping", plant, quantity, source, target, formulas)
        entering = {symbol(key): value for key, value in feed.concentrations.items()}
        converted = {key: as_expr(formula.xreplace(entering)) for key, formula in formulas.items()}
        plant.emit(name, leaving.changed(flow=feed.flow, concentrations=converted, temperature=feed.temperature), True)
        for key in self.mapping:
            plant.require(
                leaving.concentrations[key], f"'{name}' makes {key} negative: {{value:.4g}}", "negative-mapping"
            )
        for quantity in shared:
            before, after = source.held(quantity, feed.concentrations), target.held(quantity, leaving.concentrations)
            message = f"'{name}' does not conserve {quantity} at these settings"
            plant.warn_unless(1e-8 * (before**2 + 1) - (after - before) ** 2, message, "interface-not-conserving")
        for sign, stream in ((-1, feed), (1, leaving)):
            gains = {key: sign * stream.load(key) for key in stream.concentrations}
            plant.ledger.exchanges.append(
                Exchange(f"not tracked across {name}", gains, stream._chemistry, conserves=shared)
            )

    def _formulas(self, name: str, plant: Assembly, feed: Stream, leaving: Stream) -> dict[str, Expr]:
        """Each leaving component, in the bare names of those that enter."""
        place = f"{plant.plant}, {name}.mapping"
        if unknown := sorted(self.mapping.keys() - leaving.concentrations.keys()):
            raise unknown_name("component", unknown[0], leaving.concentrations, place)
        units = {component.name: component.unit for component in feed.components}
        formulas = {}
        for component in leaving.components:
            key = component.name
            if key in self.mapping:
                formulas[key] = _formula(self.mapping[key], f"{place}.{key}", plant, units, component.unit)
            elif key in units:
                with located(f"{place}, {key}"):
                    formulas[key] = convert(1.0, units[key], component.unit) * symbol(key)
            else:
                formulas[key] = as_expr(0)
        return formulas


def _formula(given: float | str, place: str, plant: Assembly, units: Mapping[str, str], unit: str) -> Expr:
    if is_number(given):
        return as_expr(to_number(given, unit, place))
    settings = {key: quantity for key, quantity in plant.quantities.items() if isinstance(quantity, Setting)}
    # What the masses count is left to the check of conservation, which knows it exactly.
    components = {key: Quantity(name=key, unit=uncounted(text)) for key, text in units.items()}
    target = declared(uncounted(unit))
    vocabulary = Vocabulary({**settings, **components}, writer=SympyWriter)
    return plant.noted(vocabulary.output(read_formula(str(given), place), target, (), False))


def _check_conservation(
    place: str, plant: Assembly, quantity: str, source: Chemistry, target: Chemistry, formulas: Mapping[str, Expr]
) -> None:
    """Each component alone, which names the culprit, and then blends, since a formula need not be linear."""
    names, draws = [component.name for component in source.model.tracked], random.Random(0)
    settings = {key: q.value for key, q in plant.quantities.items() if isinstance(q, Setting)}
    before = source.held(quantity, {key: symbol(key) for key in names})
    after = target.held(quantity, formulas)
    if moving := sorted((names_in(before) | names_in(after)) - {*names, *settings}):
        raise InputError(f"{place}: what a component holds depends on '{moving[0]}', so conservation cannot be checked")
    waters = {f"one unit of {key}": dict.fromkeys(names, 0.0) | {key: 1.0} for key in names}
    waters |= {f"trial blend {n + 1}": {key: draws.uniform(0.1, 100) for key in names} for n in range(_BLENDS)}
    for water, concentrations in waters.items():
        entering, leaving = (evaluate(expr, settings | concentrations) for expr in (before, after))
        if abs(leaving - entering) > _ROUNDING * (abs(entering) + 1):
            raise InputError(
                f"{place}: it does not conserve {quantity}: {water} holds {entering:.6g}, and becomes {leaving:.6g}"
            )
