"""Builds the Pyomo model of a plan. Its rules stay with it, so that Pyomo can discretise it later."""

import math
from bisect import bisect_left
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from eqmodel.compiler.refusal import refuse_solvers
from eqmodel.compiler.translate import Translator
from eqmodel.deadline import checkpoint
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import minimum, momentary, names_in, symbol
from eqmodel.equations.signals import Wave, mean_formula
from eqmodel.numerics.collocation.radau import RADAU_POINTS
from eqmodel.numerics.nlp import scaling
from eqmodel.numerics.timeline import SAME_STAMP
from eqmodel.pyomo_export.components import NamedExpression, ScaledVar, SettingVar
from eqmodel.pyomo_export.means import define_means
from eqmodel.pyomo_export.plan import Plan
from eqmodel.pyomo_export.time_axis import level_on_piece
from eqmodel.pyomo_export.views import add_unit_views

# IPOPT starts each variable at least this far inside its bounds, which would throw a smaller one off the solution.
_BOUND_PUSH = 0.01


def build(plan: Plan, discretize: bool) -> Any:
    model, rules = pyo.ConcreteModel(name=plan.equations.name), _Rules(plan)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.smoothing = pyo.Param(initialize=plan.smoothing, mutable=True, doc="rounds the corners of min and max")
    if plan.axis:
        points = plan.axis.edges if discretize else sorted({*plan.axis.breaks, *plan.samples})
        model.t = ContinuousSet(initialize=points)
    else:
        model.t = pyo.Set(initialize=[0])
    _add_variables(model, plan, rules)
    _add_equations(model, plan, rules)
    _add_settings_rules(model, plan)
    model.mean = NamedExpression(plan.names, rule=rules.last_value, doc="each quantity as a result reports it")
    model.unit = pyo.Block([unit.name for unit in plan.equations.topology.units])
    if not plan.axis:
        _finish(model, plan)
        return model
    model.share = NamedExpression(model.t, rule=rules.share, doc="the weight of each time in a mean")
    model.higher_numbers = pyo.Set(dimen=1)
    model.higher = NamedExpression(model.higher_numbers, doc="the steps by which peaks are found")
    refuse_solvers(model, "discretize_before_solving")
    # Pyomo calls this rule for the new times, and last, since it is declared last.
    model.on_discretization = pyo.Constraint(model.t, rule=rules.on_discretization)
    if discretize:
        _discretize(model, plan)
    else:
        _finish(model, plan)
    return model


def _add_variables(model: Any, plan: Plan, rules: "_Rules") -> None:
    equations, choices = plan.equations, plan.choices
    model.setting = SettingVar(list(choices.ranges), initialize={name: plan.settings[name] for name in choices.ranges})
    model.setting.ranges, model.setting.absent = dict(choices.ranges), dict(choices.absent)
    for name, variable in model.setting.items():
        if name not in choices.ruled:
            variable.bounds, variable.fixed = choices.ranges[name], name not in choices.free
    for setting in equations.settings:
        if setting.integer and setting.name in choices.ranges:
            model.setting[setting.name].domain = pyo.Integers
    names = {
        "state": [state.name for state in equations.states],
        "unknown": [unknown.name for unknown in equations.unknowns[len(equations.states) :]],
        "control": list(choices.controls),
    }
    for kind, members in names.items():
        # Pyomo cannot tell the dimension of an empty list.
        model.add_component(f"{kind}_names", index := pyo.Set(initialize=members, dimen=1))
        model.add_component(kind, ScaledVar(index, model.t, initialize=rules.first_value, bounds=rules.bounds))
    sizes = dict(plan.start.sizes)
    for name, (low, high) in {**choices.ranges, **choices.controls}.items():
        sizes[name] = scaling.variable_scale(plan.settings.get(name, 0.0), low, high)
    for variable in (model.setting, model.state, model.unknown, model.control):
        variable.sizes = sizes
    if plan.axis:
        model.derivative = DerivativeVar(model.state, wrt=model.t, initialize=rules.first_rate)
        # This weak reference cannot be pickled, and only serves to refuse a second derivative of the same kind.
        model.state._derivative.clear()
    if plan.intermediates:
        model.intermediate = pyo.Var(plan.intermediates, model.t)
    if not (equations.unknowns or choices.ruled):
        model.placeholder = pyo.Var(initialize=0.0, doc="Pyomo writes no problem that has no variable")
        model.placeholder_value = pyo.Constraint(expr=model.placeholder == 0)


def _add_equations(model: Any, plan: Plan, rules: "_Rules") -> None:
    if plan.axis:
        model.pace = NamedExpression(model.t, rule=rules.pace, doc="days for each unit of t")
        model.time = NamedExpression(model.t, rule=rules.time, doc="days")
        model.duration = pyo.Expression(expr=_of_settings(model, plan)(plan.axis.segments[-1].end), doc="days")
    model.value = NamedExpression(plan.names, model.t, rule=rules.value, doc="each quantity at each time")
    model.balance = pyo.Constraint(model.state_names, model.t, rule=rules.balance)
    model.relation = pyo.Constraint(model.unknown_names, model.t, rule=rules.relation)
    if plan.intermediates:
        model.definition = pyo.Constraint(plan.intermediates, model.t, rule=rules.definition)
    model.required = pyo.Constraint(list(plan.requirements), model.t, rule=rules.required)
    if rules.traces:
        model.floor = pyo.Constraint(rules.traces, model.t, rule=rules.floor)
    if plan.is_periodic:
        model.periodicity = pyo.Constraint(model.state_names, rule=rules.periodicity)
    if plan.axis:
        model.switching_order = pyo.Constraint(range(len(plan.order)), rule=rules.switching_order)
    if plan.samples:
        model.sample_points = pyo.Set(initialize=plan.samples)
        model.hold = pyo.Constraint(model.control_names, model.t, rule=rules.hold)


def _add_settings_rules(model: Any, plan: Plan) -> None:
    """What a setting follows until it is fixed or freed, and the limit that it brings with it when it is freed."""
    choices, algebra = plan.choices, _at(model, model.t.last())
    settings = {setting.name: setting for setting in plan.equations.settings if setting.name in choices.ranges}
    model.rule = pyo.Constraint(sorted(choices.ruled))
    for name in sorted(choices.ruled):
        model.rule[name] = model.setting[name] == algebra(momentary(settings[name].rule))
        model.scaling_factor[model.rule[name]] = 1 / model.setting.sizes[name]
    capped = [name for name, setting in settings.items() if setting.ceiling is not None]
    model.ceiling = pyo.Constraint(capped)
    for name in capped:
        excess, low = settings[name].ceiling, choices.ranges[name][0]
        model.ceiling[name] = algebra(minimum(excess, symbol(name) - low) if math.isfinite(low) else excess) <= 0
        if name not in choices.free:
            model.ceiling[name].deactivate()


def _discretize(model: Any, plan: Plan) -> None:
    assert plan.axis is not None
    pyo.TransformationFactory("dae.collocation").apply_to(
        model, nfe=len(model.t) - 1, ncp=len(RADAU_POINTS), scheme="LAGRANGE-RADAU"
    )
    edges = plan.axis.edges
    for (name, t), equation in model.derivative_disc_eq.items():
        element = bisect_left(edges, t)
        model.scaling_factor[equation] = (edges[element] - edges[element - 1]) / plan.start.sizes[name]
    # Pyomo leaves local functions in these two, which have done their work and cannot be pickled.
    model.derivative.set_derivative_expression(None)
    for attribute in {"rule", "_rule"} & vars(model.derivative_disc_eq).keys():  # by Pyomo's version
        setattr(model.derivative_disc_eq, attribute, None)


def _finish(model: Any, plan: Plan) -> None:
    """Whatever depends on all the points of `t`."""
    start, factors = plan.start, model.scaling_factor
    for (name, _), equation in (*model.balance.items(), *model.relation.items()):
        factors[equation] = 1 / start.residual_sizes[name]
    number = Translator(lambda _: None, math)
    for equation in getattr(model, "definition", {}).values():
        variable, formula = equation.expr.args
        variable.value = number(formula)
        factors[variable] = factors[equation] = 1 / max(abs(variable.value), 1.0)
    for (label, _), constraint in model.required.items():
        factors[constraint] = 1 / plan.requirements[label][1]
    for (_, t), variable in model.control.items():
        variable.fixed = not plan.samples or t in plan.samples[1:]
    if plan.axis:
        days_a_unit = pyo.value(model.duration) / model.t.last()
        for (name, t), variable in model.derivative.items():
            factors[variable] = factors[model.balance[name, t]] = 1 / (days_a_unit * start.residual_sizes[name])
        for name in model.state_names:
            if plan.is_periodic:
                factors[model.periodicity[name]] = 1 / start.sizes[name]
            else:
                model.state[name, 0].fix()
        algebras = {t: _at(model, t) for t in model.t}
        define_means(model, plan, algebras.__getitem__)
    for variables in (model.setting, model.state, model.unknown, model.control):
        for variable in variables.values():
            variable.update_scaling()
    add_unit_views(model, plan.equations.topology)


def _at(model: Any, t: float) -> Algebra:
    return Algebra(lambda name: model.value[name, t], pyo, model.smoothing)


def _exactly(model: Any, plan: Plan, name: str, t: float) -> Any:
    def lookup(name: str) -> Any:
        return algebra(plan.formulas[name]) if name in plan.formulas else model.value[name, t]

    algebra = Algebra(lookup, pyo)
    return lookup(name)


def _of_settings(model: Any, plan: Plan) -> Algebra:
    """For the times and levels of signals."""
    return Algebra(
        lambda name: model.setting[name] if name in plan.choices.ranges else plan.settings[name], pyo, model.smoothing
    )


class _Rules:
    """The rules of the components. Unlike closures, they can be pickled with the model."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def __deepcopy__(self, memo: Any) -> "_Rules":
        return self

    @cached_property
    def _unknowns(self) -> dict[str, Any]:
        return {unknown.name: unknown for unknown in self.plan.equations.unknowns}

    @cached_property
    def _inputs(self) -> dict[str, int]:
        return {quantity.name: index for index, quantity in enumerate(self.plan.equations.inputs)}

    @cached_property
    def traces(self) -> list[str]:
        """What is so small that its lower bound is written as a constraint, such as a digester's hydrogen."""
        start = self.plan.start
        return [name for name, floor in start.floors.items() if floor > -math.inf and start.sizes[name] < _BOUND_PUSH]

    def first_value(self, model: Any, name: str, t: float) -> float:
        start = self.plan.start
        if name not in start.values:
            return self.plan.settings[name]
        if name in self._inputs:
            # A signal keeps its level up to a switch, where Pyomo's rounding must not blend it with the next.
            return float(start.values[name][min(int(np.searchsorted(start.points, t - 1e-6)), len(start.points) - 1)])
        return float(np.interp(t, start.points, start.values[name]))

    def first_rate(self, model: Any, name: str, t: float) -> float:
        return float(np.interp(t, self.plan.start.points, self.plan.start.rates[name]))

    def bounds(self, model: Any, name: str, t: float) -> tuple[float, float]:
        plan = self.plan
        if name in plan.choices.controls:
            return plan.choices.controls[name]
        is_unbounded = name in self.traces or self._is_given(model, name, t)
        return -math.inf if is_unbounded else plan.start.floors[name], math.inf

    def floor(self, model: Any, name: str, t: float) -> Any:
        if self._is_given(model, name, t):
            return pyo.Constraint.Skip
        start, variable = self.plan.start, (model.state if name in model.state_names else model.unknown)[name, t]
        return variable / start.sizes[name] >= start.floors[name] / start.sizes[name]

    def _is_given(self, model: Any, name: str, t: float) -> bool:
        return self.plan.axis is not None and t == 0 and name in model.state_names

    def pace(self, model: Any, t: float) -> Any:
        assert self.plan.axis is not None
        return self.plan.axis.pace(t, _of_settings(model, self.plan))

    def time(self, model: Any, t: float) -> Any:
        assert self.plan.axis is not None
        return self.plan.axis.day(t, _of_settings(model, self.plan))

    def value(self, model: Any, name: str, t: float) -> Any:
        plan = self.plan
        if name in plan.intermediates:
            return model.intermediate[name, t]
        if name in plan.jumps:
            return _exactly(model, plan, name, t)
        if name in plan.formulas:
            checkpoint()
            return model.value[name, 0] if t and name in plan.constants else _at(model, t)(plan.formulas[name])
        if name in plan.choices.controls:
            return model.control[name, t]
        if name in self._unknowns:
            return (model.state if name in model.state_names else model.unknown)[name, t]
        if name in self._inputs:
            return self._signal(model, self._inputs[name], t)
        return model.setting[name] if name in plan.choices.ranges else plan.settings[name]

    def _signal(self, model: Any, index: int, t: float) -> Any:
        axis, signal, value_of = (
            self.plan.axis,
            self.plan.equations.inputs[index].signal,
            _of_settings(model, self.plan),
        )
        if axis and isinstance(signal, Wave):
            return signal.mapped(value_of).at(model.time[t], pyo)
        if axis and (piece := axis.piece(index, t)) is not None:
            return level_on_piece(signal, piece, model.time[t], value_of)
        return value_of(mean_formula(signal))

    def share(self, model: Any, t: float) -> float:
        """Until the means are defined."""
        return 0.0

    def last_value(self, model: Any, name: str) -> Any:
        return model.value[name, model.t.last()]

    def balance(self, model: Any, name: str, t: float) -> Any:
        rate = _at(model, t)(self._unknowns[name].residual)
        return model.derivative[name, t] == model.pace[t] * rate if self.plan.axis else rate == 0

    def relation(self, model: Any, name: str, t: float) -> Any:
        return _at(model, t)(self._unknowns[name].residual) == 0

    def definition(self, model: Any, name: str, t: float) -> Any:
        return model.intermediate[name, t] == _at(model, t)(self.plan.formulas[name])

    def required(self, model: Any, label: str, t: float) -> Any:
        expr, _, least = self.plan.requirements[label]
        if t != model.t.last() and (t == 0 or names_in(expr) <= self.plan.constants):
            return pyo.Constraint.Skip
        return _at(model, t)(momentary(expr)) >= least

    def periodicity(self, model: Any, name: str) -> Any:
        return model.state[name, 0] == model.state[name, model.t.last()]

    def switching_order(self, model: Any, number: int) -> Any:
        gap = _of_settings(model, self.plan)(self.plan.order[number])
        return pyo.Constraint.Skip if isinstance(gap, float) else gap >= -SAME_STAMP

    def hold(self, model: Any, name: str, t: float) -> Any:
        end = self.plan.samples[max(bisect_left(self.plan.samples, t), 1)]
        return pyo.Constraint.Skip if t == end else model.control[name, t] == model.control[name, end]

    def on_discretization(self, model: Any, t: float) -> Any:
        if "scheme" in model.t.get_discretization_info() and model.component("discretize_before_solving") is not None:
            _finish(model, self.plan)
            model.del_component("discretize_before_solving")
            model.del_component("solver_guard")
        return pyo.Constraint.Skip
