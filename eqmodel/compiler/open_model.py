"""Reads what a user has added to a plant's Pyomo model, and refuses any other change by name."""

from typing import Any

import pyomo.core as pyo
import sympy as sp
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr import RangedExpression, is_potentially_variable

from eqmodel.compiler import pyomo_model
from eqmodel.compiler.additions import Additions, span_of
from eqmodel.compiler.receiving import Receiver
from eqmodel.compiler.refusal import refuse_solvers
from eqmodel.compiler.translate import Translator
from eqmodel.equations import expressions
from eqmodel.equations.functions import End, Expr, Mean, Peak, Start, as_expr, names_in, symbol
from eqmodel.equations.limit import Limit
from eqmodel.equations.loops import without_loops
from eqmodel.equations.system import EquationSet
from eqmodel.errors import InputError, located
from eqmodel.record import Record

_PASSIVE = (pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Block, pyo.Var)
_HONOURED = "variables that do not depend on time, constraints and one objective"


class OpenModel:
    """A Pyomo model in a user's hands, and a record of how it was handed over."""

    def __init__(self, equations: EquationSet) -> None:
        self.equations = without_loops(equations)
        self.pyomo = pyomo_model.build(self.equations)
        # It has no signals, means or boundary conditions, so a solver's answer would mean nothing.
        self.pyomo.t.add = _refuse_discretization
        refuse_solvers(self.pyomo, "solve_the_model_of_to_pyomo_instead")
        self._receiver = Receiver(self.pyomo, self.equations)
        self._own = {component.local_name: component for component in self.pyomo.component_objects()}
        self._original = self._fingerprints()

    def receive(self, result: Record) -> None:
        """Show a study's solution in the model's variables."""
        names = self.additions().variables
        added = (
            [variable for variable in self.pyomo.component_data_objects(pyo.Var) if variable.name in names]
            if names
            else []
        )
        self._receiver.receive(result, added)
        self._original = self._fingerprints()

    def _fingerprints(self) -> dict[str, dict[Any, Any]]:
        return {name: self._fingerprint(component) for name, component in self._own.items()}

    def additions(self) -> Additions:
        self._refuse_changes()
        found = Additions()
        for setting in self.equations.settings:
            variable, value = self.pyomo.setting[setting.name], self._receiver.own_value(setting.name)
            with located("Pyomo model"):
                _check_variable(variable, value, must_be_continuous=True)
            if value is not None and value != setting.value:
                found.settings[setting.name] = value
            if not variable.fixed:
                found.freed[setting.name] = variable.bounds
            elif variable.bounds != (None, None):
                found.bounds[setting.name] = variable.bounds
        for component in self.pyomo.component_objects(active=True):
            if self._own.get(component.name) is not component:
                self._read(component, found)
        return found

    def _fingerprint(self, component: Any) -> dict[Any, Any]:
        model = self.pyomo
        if component is model.t:
            return {None: tuple(component)}
        if component.ctype is pyo.Param:
            return {None: component(exception=False)}
        if component is model.setting:
            return dict.fromkeys(component)
        if component.ctype is pyo.Expression:
            return {index: _Same(entry.expr) for index, entry in component.items()}
        if component.ctype is pyo.Constraint:
            return {index: (_Same(entry.expr), entry.active) for index, entry in component.items()}
        if component.ctype in (pyo.Set, pyo.SetOf):
            return {}
        marks = {
            index: (v.fixed, v.value if v.fixed else None, v.bounds, v.is_continuous())
            for index, v in component.items()
        }
        return {index: mark for index, mark in marks.items() if mark != (False, None, (None, None), True)}

    def _refuse_changes(self) -> None:
        if not self.pyomo.active:
            raise InputError("Pyomo model: the whole model is deactivated")
        for name, component in self._own.items():
            if self.pyomo.component(name) is not component:
                raise InputError(f"Pyomo model: '{name}' was removed or replaced; you can only add {_HONOURED}")
            before, now = self._original[name], self._fingerprint(component)
            if changed := [index for index in before | now if before.get(index) != now.get(index)]:
                keys = changed[0] if isinstance(changed[0], tuple) else (changed[0],)
                entry = name if changed[0] is None else f"{name}[{', '.join(map(str, keys))}]"
                raise InputError(
                    f"Pyomo model: '{entry}' was changed. You can set or unfix a setting, and add {_HONOURED}; "
                    "to bound or fix anything else, add a constraint"
                )

    def _read(self, component: Any, found: Additions) -> None:
        if component.ctype in _PASSIVE:
            return
        if component.ctype is pyo.Suffix:
            raise InputError(
                f"Pyomo model: '{component.name}' is a Suffix, which the solvers neither read nor fill. They scale "
                "the model themselves, and a result's limits have their marginal values"
            )
        if component.ctype not in (pyo.Constraint, pyo.Objective):
            kind = component.ctype.__name__
            raise InputError(f"Pyomo model: '{component.name}' is a {kind}; the solvers honour only {_HONOURED}")
        entries = {index: entry for index, entry in component.items() if entry.active}
        with located(f"Pyomo model, '{component.name}'"):
            if component.ctype is pyo.Constraint:
                self._read_constraints(component, entries, found)
                return
            for entry in entries.values():
                if found.objective:
                    raise InputError(f"there is already the objective '{found.objective[0]}'")
                objective = expressions.as_expr(self._in_sympy(entry.expr, found))
                found.objective = (entry.name, objective, entry.sense == pyo.maximize)

    def _read_constraints(self, component: Any, entries: dict[Any, Any], found: Additions) -> None:
        position = self._time_position(component)
        groups: dict[Any, dict[float, Any]] = {}
        for index, entry in entries.items():
            keys = list(index) if isinstance(index, tuple) else [index]
            time = 1 if position is None else keys.pop(position)
            groups.setdefault(tuple(keys), {})[time] = entry
        for keys, moments in groups.items():
            forms = {time: self._sides(entry, found) for time, entry in moments.items()}
            name = component.name + (f"[{', '.join(map(str, keys))}]" if any(k is not None for k in keys) else "")
            if len(forms) == 1:
                found.limits += [_limit(name, *side) for side in next(iter(forms.values()))]
                continue
            unmarked = [
                [(_without(left, mark), sign, right) for left, sign, right in forms[time]]
                for time, mark in enumerate((Start, End))
            ]
            if unmarked[0] != unmarked[1]:
                raise InputError("a constraint over time must be the same at every time; set one end point apart")
            for left, relation, right in unmarked[0]:
                if relation == "==":
                    raise InputError("an equality at every time needs a free variable at every time; use an inequality")
                if left.has(Mean):
                    raise InputError("a constraint at every time cannot use a mean; tie the mean to a variable")
                found.limits.append(_limit(name, Peak(left) if relation == "<=" else -Peak(-left), relation, right))

    def _time_position(self, component: Any) -> int | None:
        position = 0
        for subset in component.index_set().subsets() if component.is_indexed() else ():
            if subset is self.pyomo.t:
                return position
            position += subset.dimen or 1
        return None

    def _sides(self, entry: Any, found: Additions) -> list[tuple[Expr, str, Expr]]:
        if isinstance(entry.expr, RangedExpression) and any(map(is_potentially_variable, entry.expr.args[::2])):
            # Pyomo would take a fixed setting as a bound at its present value, and refuses a free one.
            low, middle, high = entry.expr.args
            pairs = [(a, b) for a, b in ((low, middle), (middle, high)) if a is not None and b is not None]
            return [(self._in_sympy(a - b, found), "<=", as_expr(0)) for a, b in pairs]
        body = self._in_sympy(entry.body, found)
        for bound in (entry.lower, entry.upper):
            if bound is not None:
                Translator(_check_constant, sp)(bound)
        bounds = {"==": entry.ub} if entry.equality else {">=": entry.lb, "<=": entry.ub}
        return [(body, relation, as_expr(bound)) for relation, bound in bounds.items() if bound is not None]

    def _in_sympy(self, expression: Any, found: Additions) -> Expr:
        model = self.pyomo

        def leaf(node: Any) -> Expr | None:
            holder: Any = node.parent_component() if hasattr(node, "parent_component") else None
            if holder is model.setting:
                return symbol(node.index())
            if holder is model.mean:
                return Mean(symbol(node.index()))
            if any(holder is timed for timed in (model.value, model.state, model.unknown, model.input)):
                name, time = node.index()
                return symbol(name) if name in model.setting else (End if time else Start)(symbol(name))
            if not node.is_variable_type():
                _check_constant(node)
                return None
            if self._own.get(holder.name) is holder or self._time_position(holder) is not None:
                raise InputError(f"'{node.name}' cannot be used; the solvers honour only {_HONOURED}")
            _check_variable(node, node.value, must_be_continuous=not node.fixed)
            if node.fixed:
                return as_expr(node.value)
            if node.name in self.equations.quantities:
                raise InputError(f"the plant already uses the name '{node.name}'")
            low, high = span_of(*node.bounds)
            found.variables[node.name] = (low, high, min(max(node.value or 0.0, low), high))
            return symbol(node.name)

        expr = as_expr(Translator(leaf, sp)(expression))
        if not names_in(expr):
            raise InputError("it does not depend on the plant or on any free variable")
        return expr


def _refuse_discretization(*points: float) -> None:
    raise InputError(
        "plant.pyomo holds additions for eqmodel's studies, and lacks the signals, means and boundary conditions that "
        "a discretised model needs. Use plant.to_pyomo('periodic') or plant.to_pyomo('dynamic', days=...), which take "
        "discretize=False"
    )


def _limit(name: str, left: Expr, relation: str, right: Expr) -> Limit:
    return Limit(name, expressions.as_expr(left), relation, expressions.as_expr(right))


def _check_variable(variable: Any, value: Any, must_be_continuous: bool) -> None:
    name, (low, high) = variable.name, span_of(*variable.bounds)
    _check_unitless(variable)
    if must_be_continuous and not variable.is_continuous():
        raise InputError(
            f"'{name}' is not continuous: its domain is {variable.domain}, and the solvers vary only real numbers. "
            "To compare whole values, sweep them"
        )
    if low > high:
        raise InputError(f"'{name}' has a lower bound of {low:g}, above its upper bound of {high:g}")
    if variable.fixed and value is None:
        raise InputError(f"'{name}' is fixed, and has no value")
    if variable.fixed and not (low <= value <= high and value in variable.domain):
        raise InputError(f"'{name}' is fixed at {value:g}, outside its bounds or its domain; unfix or move it")


def _check_unitless(node: Any) -> None:
    is_unit = isinstance(node, _PyomoUnit)
    if is_unit or (hasattr(node, "get_units") and node.get_units() is not None):
        raise InputError(
            f"'{node}' {'is a Pyomo unit' if is_unit else 'has Pyomo units'}, which the plant's quantities lack; "
            "use plain numbers in the units that results show"
        )


def _check_constant(node: Any) -> None:
    """Checks a leaf that is no variable, and leaves the reading of it to the translator."""
    _check_unitless(node)
    if node.is_parameter_type() and node(exception=False) is None:
        raise InputError(f"'{node.name}' has no value")


class _Same:
    """Compares by identity, since == between Pyomo expressions builds a constraint."""

    def __init__(self, item: Any) -> None:
        self.item = item

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.item is other.item


def _without(expr: Expr, mark: Any) -> Expr:
    return expr.replace(mark, lambda inner: inner)
