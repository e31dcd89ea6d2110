"""A model with its equations. Compiling them through Pyomo is done once, and the cache keeps the outcome."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import casadi as ca

from eqmodel.compiler import cache
from eqmodel.compiler.compiled import CompiledModel, Metadata, Requirement, UnknownData, column, new_symbols
from eqmodel.compiler.evaluator import Evaluator
from eqmodel.deadline import checkpoint
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import Expr, as_expr, momentary, names_in
from eqmodel.equations.ordering import evaluation_order
from eqmodel.equations.signals import Signal, Wave
from eqmodel.equations.system import EquationSet, State


class Model(CompiledModel):
    """A compiled model that still knows its `equations`, and so can compile any expression of their names.

    They must be without sympy, and their definitions without loops.
    """

    def __init__(self, equations: EquationSet) -> None:
        checkpoint()
        self.equations = equations
        # The checks behind the metadata's requirements.
        self.required = [check for check in equations.checks if check.kind != "warning"]
        # A new function takes the same way as one from the cache, so that both give the same to the last bit.
        function, order = cache.remembered("model", _key(equations), lambda: _compiled(equations))
        symbols = new_symbols(len(equations.unknowns), len(equations.inputs), len(equations.settings))
        columns = ca.Function.deserialize(function).call(symbols)
        self.smoothing, self._quantities = symbols["smoothing"], columns.pop("quantities")
        self._places = {name: place for place, name in enumerate(equations.quantities)}
        columns["requirements"] = self.symbolic([check.expr for check in self.required])
        columns["shown"] = self._quantities[[self._places[name] for name in equations.shown], 0]
        super().__init__(self._metadata(order), symbols, columns)

    def _metadata(self, order: Sequence[str]) -> Metadata:
        equations = self.equations
        unknowns = [
            UnknownData(
                unknown.name,
                unknown.unit,
                float(unknown.typical),
                bool(unknown.nonnegative),
                isinstance(unknown, State) and unknown.ripples,
                unknown.organism if isinstance(unknown, State) else None,
            )
            for unknown in equations.unknowns
        ]
        depths = {name: number for number, name in enumerate(order, start=1)}
        requirements = []
        for check in self.required:
            depth = max((depths.get(name, 0) for name in names_in(check.expr)), default=0)
            requirements.append(Requirement(check.message, check.kind, check.code, depth))
        return Metadata(
            equations.name,
            unknowns,
            len(equations.states),
            {quantity.name: _shape(quantity.signal) for quantity in equations.inputs},
            {setting.name: float(setting.value) for setting in equations.settings},
            equations.shown,
            requirements,
            [unit.name for unit in equations.topology.with_role("controller")],
        )

    def fed(self, signals: Mapping[str, Signal]) -> "Model":
        """The same compiled model, with other signals for some inputs. Only a sine may replace a sine."""
        model, inputs = copy(self), (quantity for quantity in self.equations.inputs if quantity.name in signals)
        model.equations = self.equations.replacing(replace(q, signal=signals[q.name]) for q in inputs)
        return model

    def variant(self, key: Hashable, make: Callable[[], "Model"]) -> "Model":
        """A model that is made from this one once for each key. It follows the signals that this one has now."""
        return self.cached(key, make).fed({quantity.name: quantity.signal for quantity in self.equations.inputs})

    def symbolic(self, exprs: Sequence[Expr]) -> Any:
        """Expressions at one moment as a CasADi column, with the smoothing left symbolic."""
        algebra = Algebra(lambda name: self._quantities[self._places[name]], ca, self.smoothing)
        return column(lambda expr: algebra(momentary(expr)), exprs)

    def evaluator(self, exprs: Sequence[Expr]) -> Evaluator:
        key = ("values", *exprs)
        return self.cached(key, lambda: Evaluator([self.y, self.u, self.p], self.exact(self.symbolic(exprs))))

    def smoothed(self, exprs: Sequence[Expr]) -> Evaluator:
        """Like `evaluator`, with the smoothing as a fourth argument."""
        arguments = [self.y, self.u, self.p, self.smoothing]
        return self.cached(("smoothed", *exprs), lambda: Evaluator(arguments, self.symbolic(exprs)))


def _key(equations: EquationSet) -> str:
    """All that the function depends on. The values of settings and the signals of inputs are only its arguments."""
    names = [(name, type(quantity).__name__) for name, quantity in equations.quantities.items()]
    exprs = [definition.expr for definition in equations.definitions]
    exprs += [expr for unknown in equations.unknowns for expr in (unknown.residual, unknown.guess)]
    return cache.digest(repr(names), b"".join(as_expr(expr).fingerprint for expr in exprs))


def _compiled(equations: EquationSet) -> tuple[str, list[str]]:
    from eqmodel.compiler.to_casadi import model_function

    return model_function(equations).serialize(), evaluation_order(equations)


def _shape(signal: Signal) -> str:
    if isinstance(signal, Wave):
        return "sine"
    return "linear" if signal.linear else "hold"
