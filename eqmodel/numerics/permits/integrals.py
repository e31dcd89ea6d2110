"""Means over parts of a run. Each integrand becomes a further state, so any method of integration finds them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import OVER_TIME, Expr, Mean, Symbol, as_expr, momentary, symbol
from eqmodel.equations.system import State
from eqmodel.errors import InputError

_PREFIX = "integral:"


class Integrals:
    """Those that the means of some expressions need. `model` is the plant with them."""

    def __init__(self, plain: Model, exprs: Iterable[Expr]) -> None:
        self._plain, self._summaries = plain, {expr: plain.equations.summary(Mean(expr)) for expr in exprs}
        atoms = [part for each in self._summaries.values() for part in each.walk() if isinstance(part, OVER_TIME)]
        if not all(isinstance(atom, Mean) for atom in atoms):
            raise InputError("an output that is a peak or a last value of the whole run has no mean over a period")
        self._symbols: dict[Expr, Symbol] = {
            atom: symbol(f"{_PREFIX}{number}") for number, atom in enumerate(dict.fromkeys(atoms), 1)
        }
        self.symbols: list[Symbol] = list(self._symbols.values())
        self.model = self.added_to(plain)

    def added_to(self, model: Model) -> Model:
        if not self._symbols:
            return model
        states = [
            State(name=own.name, residual=momentary(atom), guess=as_expr(0), nonnegative=False, shown=False)
            for atom, own in self._symbols.items()
        ]
        return model.variant(("integrals", *self._symbols), lambda: Model(model.equations.replacing(states)))

    def started(self, y: np.ndarray) -> np.ndarray:
        """The plant's unknowns with the integrals at zero. Rows of derivatives do as well."""
        return np.insert(y, [self._plain.state_count] * len(self.symbols), 0.0, axis=0)

    def of(self, expr: Expr) -> list[Symbol]:
        return [self._symbols[part] for part in self._summaries[expr].walk() if part in self._symbols]

    def mean(self, expr: Expr, rise: Callable[[Symbol], Any], days: Any, settings: Mapping[str, Any]) -> Any:
        """As a result would report it, over periods of so many days in which each integral rises so much."""
        algebra = Algebra(settings.__getitem__)
        algebra.known.update((atom, rise(own) / days) for atom, own in self._symbols.items() if own in self.of(expr))
        with np.errstate(all="ignore"):
            return algebra(self._summaries[expr]) + 0 * days


def without_integrals(state: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in state.items() if not name.startswith(_PREFIX)}
