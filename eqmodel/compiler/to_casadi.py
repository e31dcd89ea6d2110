"""Compiles an equation set: builds its Pyomo model, and reads that into one CasADi function."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca

from eqmodel.compiler import pyomo_model
from eqmodel.compiler.compiled import ARGUMENTS, column, new_symbols
from eqmodel.compiler.translate import Translator
from eqmodel.deadline import checkpoint
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import momentary
from eqmodel.equations.system import EquationSet

_BINARY = {operator.add: ca.OP_ADD, operator.mul: ca.OP_MUL, operator.truediv: ca.OP_DIV}


class _ToCasadi(Translator):
    """CasADi's operators take seven times as long to find their overload as `SX.binary` takes to make the node."""

    def applied(self, operation: Callable[..., Any], *args: Any) -> Any:
        if operation in _BINARY and ca.SX in map(type, args):
            return ca.SX.binary(_BINARY[operation], *args)
        return operation(*args)


def model_function(equations: EquationSet) -> Any:
    """From the unknowns, inputs, settings and smoothing to the residuals, the first guesses and every quantity."""
    symbols = new_symbols(len(equations.unknowns), len(equations.inputs), len(equations.settings))
    named, residual = _translate(pyomo_model.build(equations), equations, symbols)
    algebra = Algebra(named.__getitem__, ca, symbols["smoothing"])
    results = {
        "residual": residual,
        "guess": column(lambda unknown: algebra(momentary(unknown.guess)), equations.unknowns),
        "quantities": column(named.__getitem__, equations.quantities),
    }
    return ca.Function("model", list(symbols.values()), list(results.values()), list(ARGUMENTS), list(results))


def _translate(model: Any, equations: EquationSet, symbols: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
    """From the Pyomo model, each quantity by its name, and the column of residuals."""
    end, count = model.t.last(), len(equations.states)
    names = [quantity.name for quantity in (*equations.unknowns, *equations.inputs, *equations.settings)]
    by_name = dict(zip(names, ca.vertcat(symbols["y"], symbols["u"], symbols["p"]).nz, strict=False))

    def leaf(node: Any) -> Any:
        if node is model.smoothing:
            return symbols["smoothing"]
        if node.is_named_expression_type():
            return None
        if node.parent_component() is model.pace:
            return 1.0
        index = node.index()
        return by_name[index if isinstance(index, str) else index[0]]

    read, named = _ToCasadi(leaf, ca), {}
    for (name, time), entry in model.value.items():
        if time == end:
            checkpoint()
            named[name] = read(entry)
    sides = [model.balance[state.name, end].expr.args[1] for state in equations.states]
    sides += [model.relation[unknown.name, end].body for unknown in equations.unknowns[count:]]
    return named, column(read, sides)
