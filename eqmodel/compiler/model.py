"""Compiles an equation set through its Pyomo model, and keeps the equations for whatever else a study evaluates."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import casadi as ca

from eqmodel.compiler import pyomo_model
from eqmodel.compiler.compiled import CompiledModel, Metadata, Requirement, UnknownData
from eqmodel.compiler.evaluator import Evaluator
from eqmodel.compiler.translate import Translator
from eqmodel.deadline import checkpoint
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.functions import Expr, as_expr, names_in
from eqmodel.equations.ordering import evaluation_order, without_loops
from eqmodel.equations.signals import Signal, Wave
from eqmodel.equations.system import EquationSet, State, momentary


class Model(CompiledModel):
    """A compiled model that still knows its `equations`, and so can compile any expression of their names."""

    def __init__(self, equations: EquationSet) -> None:
        checkpoint()
        self.equations = equations = without_loops(equations)
        # The checks behind the metadata's requirements.
        self.required = [check for check in equations.checks if check.kind != "warning"]
        metadata = self._metadata()
        sizes = {"y": len(metadata.unknowns), "u": len(metadata.inputs), "p": len(metadata.settings), "smoothing": 1}
        symbols = {name: ca.SX.sym(name, size) for name, size in sizes.items()}
        self.smoothing = symbols["smoothing"]
        self._named, residual = _translate(pyomo_model.build(equations), metadata, symbols)
        columns = {
            "residual": residual,
            "guess": self.symbolic([as_expr(unknown.guess) for unknown in equations.unknowns]),
            "requirements": self.symbolic([check.expr for check in self.required]),
            "shown": _column(self._named.__getitem__, metadata.shown),
        }
        super().__init__(metadata, symbols, columns)

    def _metadata(self) -> Metadata:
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
        depths = {name: number for number, name in enumerate(evaluation_order(equations), start=1)}
        requirements = []
        for check in self.required:
            depth = max((depths.get(name, 0) for name in names_in(as_expr(check.expr))), default=0)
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

    def symbolic(self, exprs: Sequence[Expr]) -> Any:
        """Expressions at one moment as a CasADi column, with the smoothing left symbolic."""
        algebra = Algebra(self._named.__getitem__, ca, self.smoothing)
        return _column(lambda expr: algebra(momentary(expr)), exprs)

    def evaluator(self, exprs: Sequence[Expr]) -> Evaluator:
        key = ("values", *exprs)
        return self.cached(key, lambda: Evaluator([self.y, self.u, self.p], self.exact(self.symbolic(exprs))))

    def smoothed(self, exprs: Sequence[Expr]) -> Evaluator:
        """Like `evaluator`, with the smoothing as a fourth argument."""
        arguments = [self.y, self.u, self.p, self.smoothing]
        return self.cached(("smoothed", *exprs), lambda: Evaluator(arguments, self.symbolic(exprs)))


def _shape(signal: Signal) -> str:
    if isinstance(signal, Wave):
        return "sine"
    return "linear" if signal.linear else "hold"


def _translate(model: Any, metadata: Metadata, symbols: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
    """From the Pyomo model, each quantity by its name, and the column of residuals."""
    unknowns, end = [unknown.name for unknown in metadata.unknowns], model.t.last()
    entries = ca.vertcat(symbols["y"], symbols["u"], symbols["p"]).nz
    by_name = dict(zip([*unknowns, *metadata.inputs, *metadata.settings], entries, strict=False))

    def leaf(node: Any) -> Any:
        if node is model.smoothing:
            return symbols["smoothing"]
        if node.is_named_expression_type():
            return None
        if node.parent_component() is model.pace:
            return 1.0
        index = node.index()
        return by_name[index if isinstance(index, str) else index[0]]

    read, named = Translator(leaf, ca), {}
    for (name, time), entry in model.value.items():
        if time == end:
            checkpoint()
            named[name] = read(entry)
    sides = [model.balance[name, end].expr.args[1] for name in unknowns[: metadata.state_count]]
    sides += [model.relation[name, end].body for name in unknowns[metadata.state_count :]]
    return named, _column(read, sides)


def _column(convert: Callable[[Any], Any], items: Sequence[Any]) -> Any:
    entries = []
    for item in items:
        checkpoint()
        entries.append(convert(item))
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))
