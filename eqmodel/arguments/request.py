"""Reads what a user asks to vary, to limit and to optimise."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

from eqmodel.arguments.expressions import quantity_of, read_expression, read_limits
from eqmodel.arguments.ranges import Ranges, Texts, as_list, read_ranges, variable_for
from eqmodel.arguments.schedules import Schedule, Schedules, plan, read_schedules
from eqmodel.equations.expressions import Expr, as_expr, minimum, names_in, symbol
from eqmodel.equations.limit import Limit
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError
from eqmodel.numerics.nlp.variable import Variable, free_variable
from eqmodel.plants.plant import PlantLike, Settings, Setup
from eqmodel.record import Objective
from eqmodel.results.limits import names_as_written


@dataclass(frozen=True, eq=False)
class Request:
    """One plant with its variables, limits and objective, the Pyomo model's included. `sign` is -1 to maximise."""

    setup: Setup
    variables: Sequence[Variable]
    limits: Sequence[Limit]
    objective: Expr = as_expr(0)
    objective_text: str = ""
    sign: int = 1
    schedules: Sequence[Schedule] = ()
    is_over_a_run: bool = False

    @classmethod
    def read(
        cls,
        plant: PlantLike,
        settings: Settings | None,
        vary: Ranges,
        limits: Texts,
        schedule: Schedules = (),
        over_a_run: Callable[[Setup, Collection[str]], tuple[Setup, float]] | None = None,
        relaxed: bool = False,
    ) -> "Request":
        """For a study with a start and an end, `over_a_run` gives the plant under its tables, and the days.

        It is told which settings are free. Whole numbers can only be varied as `relaxed` ones.
        """
        ranges = read_ranges(vary, "vary")
        wanted = read_schedules(schedule)
        if clashing := sorted(wanted.keys() & ranges.keys()):
            raise InputError(f"'{clashing[0]}' cannot be both varied and scheduled")
        setup = Setup.of(plant, settings, [*ranges, *wanted])
        days = None
        if over_a_run:
            # Tables may rebuild the plant, and only a setting with a value then stays free of its rule.
            free = (s for s in setup.equations.settings if s.name in (*ranges, *wanted))
            setup, days = over_a_run(
                setup.at({s.name: setup.values.get(s.name, s.value) for s in free}), [*ranges, *wanted]
            )
        if schedules := [plan(setup, name, options, days) for name, options in wanted.items()]:
            shaping = [setting for planned in schedules for setting in planned.settings]
            setup = setup.extended(shaping, {planned.name: planned.signal for planned in schedules})
            ranges |= dict.fromkeys((setting.name for setting in shaping), (None, None))
        added = setup.additions
        ranges |= {name: bounds for name, bounds in added.bounds.items() if ranges.get(name) == (None, None)}
        variables = [
            variable_for(setup, name, *bounds, relaxed=relaxed) for name, bounds in {**added.freed, **ranges}.items()
        ]
        variables += [free_variable(name, start, low, high) for name, (low, high, start) in added.variables.items()]
        spans = {name: (value, value) for name, value in setup.values.items()}
        added.check_bounds(spans | {v.name: (v.low, v.high) for v in variables}, wanted)
        read = [limit for text in as_list(limits, "limits") for limit in read_limits(text, setup, bool(over_a_run))]
        for limit in read:
            if not names_in(limit.left) | names_in(limit.right):
                raise InputError(f"limit: '{limit.text}' does not use any name")
        read += [*added.limits, *(limit for planned in schedules for limit in planned.limits)]
        return cls(
            setup.at({v.name: v.guess for v in variables}),
            variables,
            read,
            schedules=schedules,
            is_over_a_run=bool(over_a_run),
        )

    def aiming(self, maximize: str | None, minimize: str | None) -> "Request":
        """With the objective that the arguments or the Pyomo model give."""
        given = [(text, sign) for text, sign in ((maximize, -1), (minimize, 1)) if text is not None]
        added = self.setup.additions.objective
        if len(given) + bool(added) != 1:
            also = f"; the Pyomo model already has the objective '{added[0]}'" if added else ""
            raise InputError(f"give exactly one objective, to maximize or to minimize{also}")
        held = replace(self, limits=[*self.limits, *ceilings(self.setup, self.variables)])
        if added:
            return replace(held, objective=added[1], objective_text=added[0], sign=-1 if added[2] else 1)
        text, sign = given[0]
        expr = read_expression(text, self.setup, "objective", self.is_over_a_run)
        if not names_in(expr):
            raise InputError(f"objective: '{text}' does not use any name")
        return replace(held, objective=expr, objective_text=text, sign=sign)

    def objective_at(self, value: float) -> Objective:
        """As a result holds it. `value` has the user's sign."""
        text, sense = self.objective_text, "maximize" if self.sign < 0 else "minimize"
        unit = quantity_of(text, self.setup, self.objective).unit
        return Objective(text, sense, value, names_as_written(text, self.objective), unit)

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


def ceilings(setup: Setup, variables: Sequence[Variable]) -> Iterator[Limit]:
    """The limits that free settings bring with them. Each yields at the low bound, so that it can always be met."""
    for variable in variables:
        if (ceiling := getattr(setup.equations.quantities.get(variable.name), "ceiling", None)) is not None:
            excess = minimum(ceiling, symbol(variable.name) - variable.low) if math.isfinite(variable.low) else ceiling
            yield Limit(f"{ceiling} <= 0 if {variable.name} is raised", excess, "<=", as_expr(0))


def checked_tolerance(tolerance: float | None) -> float | None:
    if tolerance is not None and not 1e-8 <= to_number(tolerance, "-", "tolerance") <= 0.1:
        raise InputError(f"tolerance: {tolerance:g} is outside 1e-8 to 0.1")
    return tolerance


def checked_count(count: int, place: str, low: int, high: int) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or not low <= count <= high:
        raise InputError(f"{place}: expected a whole number from {low} to {high:,}, not {count!r:.40}")
    return int(count)


def require_dynamics(request: Request) -> None:
    if not request.setup.model.state_count:
        raise InputError(f"{request.setup.plant.name} is a steady-state model with no dynamics; use 'steady'")
