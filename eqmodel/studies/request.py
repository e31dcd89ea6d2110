"""Reads what a user asks to vary, to limit and to optimise."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from eqmodel.equations.functions import Expr, as_expr, names_in
from eqmodel.equations.parser import Limit, parse, parse_limits
from eqmodel.equations.system import Setting
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError
from eqmodel.plants.plant import PlantLike, Settings, Setup, find_setting
from eqmodel.solvers.problem import Variable
from eqmodel.studies.search.goal import free_variable

Bound = float | str | None
# "NAME" or "NAME=LOW:HIGH", a list of those, or names with their bounds.
Ranges = str | Sequence[str] | Mapping[str, tuple[Bound, Bound] | None]
Texts = str | Sequence[str]
# "NAME[=LOW:HIGH][,KEY=VALUE]...", a list of those, or names with their options.
Schedules = str | Sequence[str] | Mapping[str, Mapping[str, Any] | None]
# Without bounds of its own, a setting is searched within this factor of its value.
_DEFAULT_REACH = 10


@dataclass(frozen=True, eq=False)
class Request:
    """One plant with its variables, limits and objective, the Pyomo model's included. `sign` is -1 to maximise."""

    setup: Setup
    variables: Sequence[Variable]
    limits: Sequence[Limit]
    objective: Expr = as_expr(0)
    objective_text: str = ""
    sign: int = 1

    @classmethod
    def read(
        cls, plant: PlantLike, settings: Settings | None, vary: Ranges, limits: Texts, schedule: Schedules = ()
    ) -> "Request":
        ranges = read_ranges(vary, "vary")
        setup = Setup.of(plant, settings, ranges)
        added = setup.additions
        variables = [variable_for(setup, name, *bounds) for name, bounds in {**added.freed, **ranges}.items()]
        variables += [free_variable(name, start, low, high) for name, (low, high, start) in added.variables.items()]
        names = setup.equations.quantities
        read = [limit for text in as_list(limits, "limits") for limit in parse_limits(text, names, "limit")]
        for limit in read:
            if not names_in(limit.left) | names_in(limit.right):
                raise InputError(f"limit: '{limit.text}' does not use any name")
        return cls(
            setup.at({variable.name: variable.guess for variable in variables}), variables, [*read, *added.limits]
        )

    def aiming(self, maximize: str | None, minimize: str | None) -> "Request":
        """With the objective that the arguments or the Pyomo model give."""
        given = [(text, sign) for text, sign in ((maximize, -1), (minimize, 1)) if text is not None]
        added = self.setup.additions.objective
        if len(given) + bool(added) != 1:
            also = f"; the Pyomo model already has the objective '{added[0]}'" if added else ""
            raise InputError(f"give exactly one objective, to maximize or to minimize{also}")
        if added:
            return replace(self, objective=added[1], objective_text=added[0], sign=-1 if added[2] else 1)
        text, sign = given[0]
        expr = parse(text, self.setup.equations.quantities, "objective", over_time=True)
        if not names_in(expr):
            raise InputError(f"objective: '{text}' does not use any name")
        return replace(self, objective=expr, objective_text=text, sign=sign)

    def check_freedom(self) -> None:
        """Without an objective, each free variable needs one equality. With one, there may not be more equalities."""
        free = [variable.name for variable in self.variables]
        fixed = [f"'{limit.text}'" for limit in self.limits if limit.relation == "=="]
        spare = len(free) - len(fixed)
        count = f"free: {', '.join(free) or 'nothing'}; equalities: {', '.join(fixed) or 'none'}"
        if spare < 0:
            raise InputError(
                f"{-spare} degree(s) of freedom too few ({count}). Vary more settings, or drop an equality"
            )
        if spare > 0 and not self.objective_text:
            raise InputError(f"{spare} degree(s) of freedom too many ({count}). Add an equality for each, or optimize")
        if not free and self.objective_text:
            raise InputError("there is no degree of freedom to optimize: name at least one setting to vary")


def as_list(texts: Texts, place: str) -> list[str]:
    listed = [texts] if isinstance(texts, str) or not isinstance(texts, Iterable) else list(texts)
    for text in (text for text in listed if not isinstance(text, str)):
        raise InputError(f"{place}: expected text, not {text!r:.40}")
    return listed


def read_ranges(given: Ranges, place: str) -> dict[str, tuple[Bound, Bound]]:
    """Each name with its low and high bound, either of which may be None."""
    ranges: dict[str, tuple[Bound, Bound]] = {}
    if isinstance(given, Mapping):
        for name, bounds in given.items():
            if bounds is not None and (isinstance(bounds, str) or not hasattr(bounds, "__len__") or len(bounds) != 2):
                raise InputError(f"{place}, {name}: expected a low and a high bound, not {bounds!r:.40}")
            ranges[name] = (None, None) if bounds is None else (bounds[0], bounds[1])
        return ranges
    for text in as_list(given, place):
        name, has_bounds, written = (part.strip() for part in text.partition("="))
        low, colon, high = written.partition(":")
        if has_bounds and not colon:
            raise InputError(f"{place}: write '{text}' as {name}=LOW:HIGH")
        if name in ranges:
            raise InputError(f"{place}: '{name}' is given twice")
        ranges[name] = (low.strip() or None, high.strip() or None)
    return ranges


def variable_for(setup: Setup, name: str, low: Bound = None, high: Bound = None, place: str = "vary") -> Variable:
    setting = find_setting(setup.equations, name, place)
    if setting.structural:
        raise InputError(f"{place}: '{name}' sets the number of equations, so it cannot be varied; sweep it instead")
    value = setup.values.get(name, setting.value)
    usual = setting.bounds or _usual_bounds(setting, value)
    lower, upper = (
        default if given is None else to_number(given, setting.unit, f"{place}, {name}")
        for given, default in zip((low, high), usual, strict=True)
    )
    if math.isnan(lower + upper):
        raise InputError(f"{place}: '{name}' is zero and has no bounds of its own; give them, as in {name}=0:10")
    if not lower < upper:
        raise InputError(f"{place}, {name}: the low bound {lower:g} must be below the high bound {upper:g}")
    if lower < setting.valid[0] or upper > setting.valid[1]:
        raise InputError(f"{place}, {name}: the bounds must lie within {setting.valid[0]:g} to {setting.valid[1]:g}")
    return free_variable(name, value, lower, upper)


def _usual_bounds(setting: Setting, value: float) -> tuple[float, float]:
    if value == 0:
        return max(setting.valid[0], 0), setting.valid[1] if math.isfinite(setting.valid[1]) else math.nan
    low, high = sorted((value / _DEFAULT_REACH, value * _DEFAULT_REACH))
    return max(low, setting.valid[0]), min(high, setting.valid[1])


def checked_tolerance(tolerance: float | None) -> float | None:
    if tolerance is not None and not 1e-8 <= to_number(tolerance, "-", "tolerance") <= 0.1:
        raise InputError(f"tolerance: {tolerance:g} is outside 1e-8 to 0.1")
    return tolerance
