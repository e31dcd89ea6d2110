"""The sheet on which a design model writes its equations."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from eqmodel.equations.functions import Expr, as_expr, symbol
from eqmodel.equations.system import Balance, Check, Definition, EquationSet, Quantity, Setting, Unknown

# A warning waits until its margin is this far below zero, since an optimum often sits on the margin itself.
_WARNING_SLACK = 1e-5


@dataclass(frozen=True)
class Sheet:
    """With a `prefix` it is a side calculation, whose results are not reported and whose warnings are dropped."""

    quantities: dict[str, Quantity] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    balances: dict[str, Balance] = field(default_factory=dict)
    prefix: str = ""

    def aside(self, name: str) -> "Sheet":
        return replace(self, checks=[], prefix=f"{name}.")

    def declare(self, settings: Iterable[Setting]) -> None:
        self.quantities.update((setting.name, setting) for setting in settings)

    def define(self, name: str, expr: Expr, unit: str = "-", description: str = "") -> Expr:
        """Without a description it is an intermediate value, and is not reported."""
        return self._add(Definition(**self._labels(name, unit, description), expr=as_expr(expr)))

    def unknown(self, name: str) -> Expr:
        """A symbol that can be used before `close` gives its equation."""
        return symbol(self.prefix + name)

    def close(self, name: str, expr: Expr, guess: Expr, ceiling: Expr, unit: str, description: str) -> None:
        """The equation of a concentration that depends on itself, and cannot exceed the `ceiling`."""
        residual = expr - self.unknown(name)
        self._add(
            Unknown(
                **self._labels(name, unit, description), residual=residual, guess=guess, ceiling=ceiling, typical=100.0
            )
        )

    def warn(self, excess: Expr, message: str, code: str) -> None:
        """Where `excess` is above zero. The message may hold {short:.3g} for it."""
        self.checks.append(Check(_WARNING_SLACK - excess, message, "warning", code))

    def balance(self, quantity: str, terms: Mapping[str, Expr], unit: str = "kg/d") -> None:
        flows = {label: as_expr(term) for label, term in terms.items() if term != 0}
        self.balances[quantity] = Balance(flows, unit=unit)

    def equations(self, name: str) -> EquationSet:
        return EquationSet.of(name, self.quantities.values(), self.checks, self.balances)

    def _labels(self, name: str, unit: str, description: str) -> dict[str, Any]:
        shown = bool(description) and not self.prefix
        return {"name": self.prefix + name, "unit": unit, "description": description, "shown": shown}

    def _add(self, quantity: Quantity) -> Expr:
        assert quantity.name not in self.quantities, quantity.name
        self.quantities[quantity.name] = quantity
        return symbol(quantity.name)
