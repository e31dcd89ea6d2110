"""Reads what a user has added to a plant's Pyomo model, and refuses any other change by name."""

import math
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo
import sympy as sp

from eqmodel.compiler import pyomo_model
from eqmodel.compiler.translate import Translator
from eqmodel.equations.functions import End, Expr, Mean, Peak, Start, as_expr, names_in, symbol
from eqmodel.equations.ordering import without_loops
from eqmodel.equations.parser import Limit
from eqmodel.equations.system import EquationSet
from eqmodel.errors import InputError

_PASSIVE = (pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Block, pyo.Suffix, pyo.Var)
_HONOURED = "variables that do not depend on time, constraints and one objective"


@dataclass
class Additions:
    """In sympy, with names as in a limit. `objective` is (name, expression, whether it is maximised)."""

    settings: dict[str, float] = field(default_factory=dict)
    freed: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    variables: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    limits: list[Limit] = field(default_factory=list)
    objective: tuple[str, Expr, bool] | None = None


class OpenModel:
    """A Pyomo model in a user's hands, and a record of how it was handed over."""

    def __init__(self, equations: EquationSet) -> None:
        self.equations = without_loops(equations)
        self.pyomo = pyomo_model.build(self.equations)
        self._own = {component.local_name: component for component in self.pyomo.component_objects()}
        self._original = {name: self._fingerprint(component) for name, component in self._own.items()}

    def additions(self) -> Additions:
        self._refuse_changes()
        found = Additions()
        for setting in self.equations.settings:
            variable = self.pyomo.setting[setting.name]
            if variable.value != setting.value:
                found.settings[setting.name] = variable.value
            if not variable.fixed:
                found.freed[setting.name] = variable.bounds
        for component in self.pyomo.component_objects(active=True):
            if self._own.get(component.name) is not component:
                self._read(component, found)
        return found

    def _fingerprint(self, component: Any) -> dict[Any, Any]:
        model = self.pyomo
        if component is model.t:
            return {None: tuple(component)}
        if component is model.smoothing:
            return {None: component.value}
        if component is model.setting:
            return dict.fromkeys(component)
        if component.ctype is pyo.Expression:
            return {index: _Same(entry.expr) for index, entry in component.items()}
        if component.ctype is pyo.Constraint:
            return {index: (_Same(entry.expr), entry.active) for index, entry in component.items()}
        if component.ctype in (pyo.Set, pyo.SetOf):
            return {}
        marks = {index: (v.fixed, v.value if v.fixed else None, v.bounds) for index, v in component.items()}
        return {index: mark for index, mark in marks.items() if mark != (False, None, (None, None))}

    def _refuse_changes(self) -> None:
        for name, component in self._own.items():
            if self.pyomo.component(name) is not component:
                raise InputError(f"Pyomo model: '{name}' was removed or replaced; you can only add {_HONOURED}")
            before, now = self._original[name], self._fingerprint(component)
            for index in (index for index in before | now if before.get(index) != now.get(index)):
                entry = (
                    name
                    if index is None
                    else f"{name}[{', '.join(map(str, index)) if isinstance(index, tuple) else index}]"
                )
                raise InputError(
                    f"Pyomo model: '{entry}' was changed. You can set or unfix a setting, and add {_HONOURED}; "
                    "to bound or fix anything else, add a constraint"
                )

    def _read(self, component: Any, found: Additions) -> None:
        if component.ctype in _PASSIVE:
            return
        if component.ctype not in (pyo.Constraint, pyo.Objective):
            kind = component.ctype.__name__
            raise InputError(f"Pyomo model: '{component.name}' is a {kind}; the solvers honour only {_HONOURED}")
        entries = {index: entry for index, entry in component.items() if entry.active}
        try:
            if component.ctype is pyo.Constraint:
                self._read_constraints(component, entries, found)
            for entry in entries.values() if component.ctype is pyo.Objective else ():
                if found.objective:
                    raise InputError(f"there is already the objective '{found.objective[0]}'")
                found.objective = (entry.name, self._in_sympy(entry.expr, found), entry.sense == pyo.maximize)
        except InputError as error:
            raise InputError(f"Pyomo model, '{component.name}': {error}") from None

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
                found.limits += [Limit(name, *side) for side in next(iter(forms.values()))]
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
                found.limits.append(Limit(name, Peak(left) if relation == "<=" else -Peak(-left), relation, right))

    def _time_position(self, component: Any) -> int | None:
        position = 0
        for subset in component.index_set().subsets() if component.is_indexed() else ():
            if subset is self.pyomo.t:
                return position
            position += subset.dimen or 1
        return None

    def _sides(self, entry: Any, found: Additions) -> list[tuple[Expr, str, Expr]]:
        body = self._in_sympy(entry.body, found)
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
                return None
            if self._own.get(holder.name) is holder or self._time_position(holder) is not None:
                raise InputError(f"'{node.name}' cannot be used; the solvers honour only {_HONOURED}")
            if node.fixed:
                return as_expr(node.value)
            if not node.is_continuous():
                raise InputError(f"'{node.name}' is not continuous")
            if node.name in self.equations.quantities:
                raise InputError(f"the plant already uses the name '{node.name}'")
            low, high = (
                sign * math.inf if bound is None else bound for sign, bound in zip((-1, 1), node.bounds, strict=True)
            )
            found.variables[node.name] = (low, high, min(max(node.value or 0.0, low), high))
            return symbol(node.name)

        expr = as_expr(Translator(leaf, sp)(expression))
        if not names_in(expr):
            raise InputError("it does not depend on the plant or on any free variable")
        return expr


class _Same:
    """Compares by identity, since == between Pyomo expressions builds a constraint."""

    def __init__(self, item: Any) -> None:
        self.item = item

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.item is other.item


def _without(expr: Expr, mark: Any) -> Expr:
    return expr.replace(mark, lambda inner: inner)
