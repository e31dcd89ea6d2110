"""Writes a study's solution into a plant's Pyomo model, without changing what the next study starts from."""

import math
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData

from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import momentary
from eqmodel.equations.ordering import evaluation_order
from eqmodel.equations.system import Definition, EquationSet
from eqmodel.record import Record


class _Setting(VarData):
    """While it shows a study's value, its container's `own` has the user's. Setting or fixing it ends that."""

    __slots__ = ()

    def set_value(self, *value: Any, **options: Any) -> None:
        super().set_value(*value, **options)
        self.parent_component().own.pop(self.index(), None)

    def fix(self, *value: Any, **options: Any) -> None:
        super().fix(*value, **options)
        self.parent_component().own.pop(self.index(), None)


class Receiver:
    """`t = 0` gets the start of a result's cycle or run, and `t = 1` its end."""

    def __init__(self, model: Any, equations: EquationSet) -> None:
        self.model, self.equations = model, equations.without_sympy()
        # The formulas of those entries of `value` that now hold a number.
        self._formulas: dict[tuple[str, int], Any] = {}
        model.setting.own = {}
        for variable in model.setting.values():
            variable.__class__ = _Setting

    def own_value(self, name: str) -> float | None:
        """The value of a setting as its user left it."""
        variable = self.model.setting[name]
        value, was_fixed = self.model.setting.own.get(name, (variable.value, variable.fixed))
        return variable.value if variable.fixed and not was_fixed else value

    def receive(self, result: Record, added: list[Any]) -> None:
        """What the result lacks is left with no value. `added` holds the user's own free variables."""
        model = self.model
        for key, formula in self._formulas.items():
            model.value[key].set_value(formula)
        self._formulas.clear()
        for name, variable in model.setting.items():
            own = self.own_value(name)
            variable.set_value(result.values.get(name, own), skip_validation=True)
            model.setting.own[name] = (own, variable.fixed)
        for variable in added:
            variable.set_value(result.values.get(variable.name, variable.value), skip_validation=True)
        for name in {*model.mean, *(result.values.keys() & self.equations.quantities.keys())}:
            model.mean[name].set_value(result.values.get(name), skip_validation=True)
        for time in (0, 1):
            self._receive_moment(result, time)

    def _receive_moment(self, result: Record, time: int) -> None:
        model, equations = self.model, self.equations
        given = {name: value for name, value in result.values.items() if name not in result.ranges}
        given = {name: value for name, value in given.items() if not _is_summary(equations, name)}
        if time or result.final_time is None:
            given |= result.final_state
        given |= {name: float(series[-time]) for name, series in result.series.items()}
        known = {name: variable.value for name, variable in model.setting.items()}
        for holder in (model.input, model.state, model.unknown):
            for (name, when), variable in holder.items():
                if when == time:
                    variable.set_value(given.get(name), skip_validation=True)
                    known[name] = given.get(name, math.nan)
        algebra = Algebra(lambda name: np.float64(known[name]))
        pace = 1.0 if result.times is None else float(result.times[-1] - result.times[0])
        model.pace[time].set_value(pace)
        with np.errstate(all="ignore"):
            for name in [*model.setting, *evaluation_order(equations)]:
                if isinstance(quantity := equations.quantities[name], Definition):
                    known[name] = float(algebra(momentary(quantity.expr)))
                # The study may have had other equations, as where a table or a schedule drives this name.
                if name in given and not math.isclose(known[name], given[name], rel_tol=1e-9, abs_tol=1e-9):
                    self._formulas[name, time] = model.value[name, time].expr
                    model.value[name, time].set_value(given[name])
                    known[name] = given[name]
            for state in equations.states:
                rate = pace * float(algebra(state.residual))
                model.derivative[state.name, time].set_value(rate if math.isfinite(rate) else None)


def _is_summary(equations: EquationSet, name: str) -> bool:
    return getattr(equations.quantities.get(name), "is_summary", False)
