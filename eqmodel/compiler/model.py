"""A compiled model: the Pyomo model's expressions as CasADi functions, with the settings left symbolic."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from eqmodel.compiler import pyomo_model
from eqmodel.compiler.translate import Translator
from eqmodel.deadline import checkpoint
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.functions import Expr, as_expr, symbol
from eqmodel.equations.ordering import without_loops
from eqmodel.equations.signals import Signal
from eqmodel.equations.system import EquationSet, momentary

_T = TypeVar("_T")
_CACHE_SIZE, _LARGE_CACHE_SIZE = 96, 3
_ROWS_A_CALL = 32


class Model:
    """Vectors follow the equation set's order: `y` its unknowns with the states first, `u` inputs, `p` settings."""

    def __init__(self, equations: EquationSet) -> None:
        checkpoint()
        self.equations = equations = without_loops(equations)
        self.unknown_names = [unknown.name for unknown in equations.unknowns]
        self.setting_names = [setting.name for setting in equations.settings]
        self.units = [unknown.unit for unknown in equations.unknowns]
        self.controllers = [unit.name for unit in equations.topology.with_role("controller")]
        self.state_count = len(equations.states)
        self.typical = np.array([unknown.typical for unknown in equations.unknowns], dtype=float)
        self.nonnegative = np.array([unknown.nonnegative for unknown in equations.unknowns], dtype=bool)
        self.is_state = np.arange(len(self.typical)) < self.state_count
        self.ripples = np.array([getattr(unknown, "ripples", False) for unknown in equations.unknowns], dtype=bool)
        self.y, self.u = ca.SX.sym("y", len(self.typical)), ca.SX.sym("u", len(equations.inputs))
        self.p, self.smoothing = ca.SX.sym("p", len(self.setting_names)), ca.SX.sym("smoothing")
        self._cache: OrderedDict[Hashable, Any] = OrderedDict()
        self._large: OrderedDict[Hashable, Any] = OrderedDict()
        self._translate(pyomo_model.build(equations))

    def _translate(self, model: Any) -> None:
        names = [*self.unknown_names, *(quantity.name for quantity in self.equations.inputs), *self.setting_names]
        symbols = dict(zip(names, ca.vertcat(self.y, self.u, self.p).nz, strict=False))
        end = model.t.last()

        def leaf(node: Any) -> Any:
            if node is model.smoothing:
                return self.smoothing
            if node.is_named_expression_type():
                return None
            index = node.index()
            return (
                1.0 if node.parent_component() is model.pace else symbols[index if isinstance(index, str) else index[0]]
            )

        translator = Translator(leaf, ca)

        def read(node: Any) -> Any:
            checkpoint()
            return translator(node)

        self._named = {name: read(entry) for (name, time), entry in model.value.items() if time == end}
        sides = [model.balance[name, end].expr.args[1] for name in self.unknown_names[: self.state_count]]
        sides += [model.relation[name, end].body for name in self.unknown_names[self.state_count :]]
        self.residual = _column([read(side) for side in sides])

    def fed(self, signals: Mapping[str, Signal]) -> "Model":
        """The same compiled model, with other signals for some inputs. Only a sine may replace a sine."""
        model, inputs = copy(self), (quantity for quantity in self.equations.inputs if quantity.name in signals)
        model.equations = self.equations.replacing(replace(q, signal=signals[q.name]) for q in inputs)
        return model

    def cached(self, key: Hashable, make: Callable[[], _T], large: bool = False) -> _T:
        """Keeps what was built for this model, and forgets what has been unused longest."""
        cache, size = (self._large, _LARGE_CACHE_SIZE) if large else (self._cache, _CACHE_SIZE)
        if key not in cache:
            checkpoint()
            cache[key] = make()
            if len(cache) > size:
                cache.popitem(last=False)
        cache.move_to_end(key)
        return cache[key]

    def symbolic(self, exprs: Sequence[Expr]) -> Any:
        """Expressions at one moment as a CasADi column, with the smoothing left symbolic."""
        algebra = Algebra(self._named.__getitem__, ca, self.smoothing)
        entries = []
        for expr in exprs:
            checkpoint()
            entries.append(algebra(momentary(expr)))
        return _column(entries)

    def exact(self, column: Any) -> Any:
        """Without smoothing, CasADi reduces each sqrt(d^2) to |d|."""
        return ca.substitute(column, self.smoothing, ca.SX(0))

    def evaluator(self, exprs: Sequence[Expr]) -> "Evaluator":
        key = ("values", *exprs)
        return self.cached(key, lambda: Evaluator([self.y, self.u, self.p], self.exact(self.symbolic(exprs))))

    def smoothed(self, exprs: Sequence[Expr]) -> "Evaluator":
        """Like `evaluator`, with the smoothing as a fourth argument."""
        arguments = [self.y, self.u, self.p, self.smoothing]
        return self.cached(("smoothed", *exprs), lambda: Evaluator(arguments, self.symbolic(exprs)))

    @cached_property
    def shown(self) -> "Evaluator":
        return self.evaluator([symbol(name) for name in self.equations.shown])

    @cached_property
    def exact_residual(self) -> Any:
        return self.exact(self.residual)

    def rounded(self, smoothing: float) -> Any:
        """The residuals at a fixed smoothing."""
        return ca.substitute(self.residual, self.smoothing, ca.SX(smoothing)) if smoothing else self.exact_residual

    @cached_property
    def residuals(self) -> "Evaluator":
        return Evaluator([self.y, self.u, self.p], self.exact_residual)

    @cached_property
    def jacobian(self) -> "Evaluator":
        """The nonzeros of d residual / d y, given y, u, p and a smoothing."""
        checkpoint()
        return Evaluator([self.y, self.u, self.p, self.smoothing], ca.jacobian(self.residual, self.y))

    def settings(self, values: Mapping[str, float]) -> np.ndarray:
        return np.array([values.get(setting.name, setting.value) for setting in self.equations.settings], dtype=float)

    @cached_property
    def _guess(self) -> "Evaluator":
        return self.evaluator([as_expr(unknown.guess) for unknown in self.equations.unknowns])

    def first_guess(self, u: np.ndarray, p: np.ndarray) -> np.ndarray:
        y = self.typical
        for _ in range(3):  # a guess may use other unknowns
            y = np.where(np.isfinite(following := self._guess(y, u, p)), following, y)
        return y


class Evaluator:
    """A CasADi expression on numpy arrays. Arguments with one row for each moment give one row of results each."""

    def __init__(self, arguments: Sequence[Any], result: Any) -> None:
        self.function = ca.Function("evaluate", arguments, [result])
        self.size = self.function.nnz_out(0)

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each nonzero."""
        rows, columns = self.function.sparsity_out(0).get_triplet()
        return np.array(rows, dtype=int), np.array(columns, dtype=int)

    def __call__(self, *arguments: Any) -> np.ndarray:
        arrays = [np.atleast_1d(np.ascontiguousarray(argument, dtype=float)) for argument in arguments]
        count = max((len(array) for array in arrays if array.ndim == 2), default=None)
        result = np.empty((1 if count is None else count, self.size))
        if self.size:
            whole = len(result) // _ROWS_A_CALL * _ROWS_A_CALL
            if whole:
                _fill(self._mapped, _ROWS_A_CALL, [_rows(a, _ROWS_A_CALL) for a in arrays], result, 0, whole)
            _fill(self.function, 1, arrays, result, whole, len(result))
        return result[0] if count is None else result

    @cached_property
    def _mapped(self) -> Any:
        return self.function.map(_ROWS_A_CALL)


def _rows(array: np.ndarray, count: int) -> np.ndarray:
    """An argument that all rows share, repeated for one call."""
    return array if array.ndim == 2 else np.tile(array, count)


def _fill(function: Any, rows: int, arrays: Sequence[np.ndarray], result: np.ndarray, first: int, end: int) -> None:
    """Call a function of so many rows. Buffers avoid CasADi's conversions, which cost more than the evaluation."""
    buffer, run = function.buffer()
    for row in range(first, end, rows):
        for index, array in enumerate(arrays):
            if array.size and array.ndim == 2:
                buffer.set_arg(index, array[row : row + rows].data)
            elif array.size and row == first:
                buffer.set_arg(index, array.data)
        buffer.set_res(0, result[row : row + rows].data)
        run()


def _column(entries: Sequence[Any]) -> Any:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))
