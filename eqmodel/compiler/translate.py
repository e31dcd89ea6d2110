"""Reads Pyomo expressions into CasADi or sympy."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import NumericConstant, native_numeric_types

from eqmodel.errors import InputError

_OPERATIONS = (
    (nodes.ProductExpression, operator.mul),
    (nodes.DivisionExpression, operator.truediv),
    (nodes.NegationExpression, operator.neg),
    (nodes.PowExpression, operator.pow),
    (nodes.AbsExpression, lambda value: value.fabs() if hasattr(value, "fabs") else abs(value)),
)
_FUNCTIONS = ("exp", "log", "sqrt", "tanh", "sin", "cos")


class Translator:
    """`leaf` gives the meaning of a variable, parameter or named expression; None means to read on into it."""

    def __init__(self, leaf: Callable[[Any], Any], library: Any) -> None:
        self.leaf, self.library = leaf, library
        # Holding each node keeps its id from being reused.
        self._known: dict[int, tuple[Any, Any]] = {}

    def __call__(self, node: Any) -> Any:
        if type(node) in native_numeric_types:
            return node
        if type(node) is NumericConstant:  # how Pyomo holds a definition that is a plain number
            return node.value
        if id(node) not in self._known:
            self._known[id(node)] = (node, self._read(node))
        return self._known[id(node)][1]

    def applied(self, operation: Callable[..., Any], *args: Any) -> Any:
        return operation(*args)

    def _read(self, node: Any) -> Any:
        if isinstance(node, nodes.SumExpression):
            return reduce(partial(self.applied, operator.add), map(self, node.args), 0)
        for kind, operation in _OPERATIONS:
            if isinstance(node, kind):
                return self.applied(operation, *map(self, node.args))
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
            return self.applied(getattr(self.library, node.getname()), self(node.args[0]))
        if node.is_expression_type() and not node.is_named_expression_type():
            raise InputError(f"{node.getname()} is not supported; use arithmetic, abs, {', '.join(_FUNCTIONS)}")
        if (meaning := self.leaf(node)) is not None:
            return meaning
        return self(node.expr) if node.is_named_expression_type() else node()
