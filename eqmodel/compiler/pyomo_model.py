"""The undiscretised Pyomo DAE model of an equation set."""

from collections.abc import Sequence
from typing import Any

import pyomo.core as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from eqmodel.deadline import checkpoint
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import momentary
from eqmodel.equations.ordering import evaluation_order
from eqmodel.equations.system import Definition, EquationSet


def build(equations: EquationSet, points: Sequence[float] = ()) -> Any:
    """`t` runs from 0 to 1 over a period or a run, through `points`; `pace` is the days per unit of `t`."""
    model = pyo.ConcreteModel(name=equations.name)
    settings = {setting.name: setting.value for setting in equations.settings}
    inputs = [quantity.name for quantity in equations.inputs]
    states = [state.name for state in equations.states]
    algebraic = [unknown.name for unknown in equations.unknowns[len(states) :]]
    residuals = {unknown.name: unknown.residual for unknown in equations.unknowns}

    model.t = ContinuousSet(bounds=(0, 1), initialize=list(points))
    model.smoothing = pyo.Param(initialize=0.0, mutable=True)
    model.setting = pyo.Var(list(settings), initialize=settings)
    model.input = pyo.Var(inputs, model.t, initialize=0.0)
    model.pace = pyo.Var(model.t, initialize=1.0)
    # A design model has no states, and Pyomo cannot tell the dimension of an empty list.
    model.state_names = pyo.Set(initialize=states, dimen=1)
    model.state = pyo.Var(model.state_names, model.t)
    model.derivative = DerivativeVar(model.state, wrt=model.t)
    model.unknown = pyo.Var(algebraic, model.t)
    for variable in (model.setting, model.input, model.pace):
        variable.fix()

    holders = dict.fromkeys(inputs, model.input) | dict.fromkeys(states, model.state)
    holders |= dict.fromkeys(algebraic, model.unknown)
    algebras: dict[float, Algebra] = {}

    def at(time: float) -> Algebra:
        def lookup(name: str) -> Any:
            return model.setting[name] if name in settings else holders.get(name, model.value)[name, time]

        checkpoint()
        if time not in algebras:
            algebras[time] = Algebra(lookup, pyo, model.smoothing)
        return algebras[time]

    def value(_: Any, name: str, time: float) -> Any:
        quantity = equations.quantities[name]
        return at(time)(momentary(quantity.expr)) if isinstance(quantity, Definition) else at(time).lookup(name)

    def balance(_: Any, name: str, time: float) -> Any:
        return model.derivative[name, time] == model.pace[time] * at(time)(residuals[name])

    # Pyomo builds the entries in this order, so each finds those that it uses.
    model.value = pyo.Expression([*settings, *holders, *evaluation_order(equations)], model.t, rule=value)
    model.balance = pyo.Constraint(states, model.t, rule=balance)
    model.relation = pyo.Constraint(algebraic, model.t, rule=lambda _, name, time: at(time)(residuals[name]) == 0)
    # A study gives a meaning to those means that a user's constraint or objective mentions.
    model.mean = pyo.Var(list(equations.quantities), dense=False)
    return model
