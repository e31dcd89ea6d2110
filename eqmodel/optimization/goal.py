"""What a search is asked for, and what it returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.algebra import evaluate
from eqmodel.equations.expressions import OVER_TIME, Expr, names_in, renamed
from eqmodel.equations.limit import Limit, sides_of
from eqmodel.notes import Note
from eqmodel.numerics.equilibrium.periodic import TOLERANCE, agreement
from eqmodel.numerics.equilibrium.steady import SolverStats
from eqmodel.numerics.horizon import PERIODIC, Horizon
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.variable import Variable, free_variable
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.record import LimitOutcome

_STEADY_TOLERANCE, _ALGEBRAIC_TOLERANCE = 1e-5, 1e-8
# For each scenario, the unknowns at a similar point if they are known.
States = Sequence[np.ndarray | None]
AT_AN_EDGE = Note(
    "optimum-at-edge",
    "the objective improves up to an edge that the search cannot pass, as where the plant tips into another "
    "steady state. This point lies just short of it, and others along it may be better. Add a limit that "
    "keeps the plant away from it",
)


class Within(Expr):
    """An expression as a result of the scenario with this index reports it."""

    __slots__ = ("scenario",)

    def __init__(self, expr: Expr, scenario: int) -> None:
        self.scenario = scenario
        super().__init__(expr, label=str(scenario))

    def rebuilt(self, args: Iterable[Expr]) -> Expr:
        (expr,) = args
        return Within(expr, self.scenario)


@dataclass(frozen=True, eq=False)
class Scenario:
    """One plant under one set of conditions. `links` names the variable that stands for each free setting."""

    model: Model
    values: Mapping[str, float]
    links: Mapping[str, str]
    horizon: Horizon
    name: str = ""

    def timeline(self, point: Mapping[str, float]) -> Timeline:
        values = {**self.values, **{setting: point[variable] for setting, variable in self.links.items()}}
        return Timeline(self.model, self.model.settings(values), self.links)


@dataclass(frozen=True, eq=False)
class Goal:
    """Minimise `objective`. Outside Within, the objective and the limits may use only the variables.

    The exact runs also measure the `watched` expressions, which play no part in the search.
    """

    scenarios: Sequence[Scenario]
    variables: Sequence[Variable]
    objective: Expr
    limits: Sequence[Limit]
    route: str = routes.DEFAULT
    tolerance: float | None = None
    watched: Sequence[Expr] = ()

    @property
    def is_periodic(self) -> bool:
        return any(scenario.horizon == PERIODIC for scenario in self.scenarios)

    @property
    def is_algebraic(self) -> bool:
        """Whether all its plants are design models, which have no dynamics."""
        return not self.is_periodic and not any(scenario.model.state_count for scenario in self.scenarios)

    @property
    def accuracy(self) -> float:
        """How closely the answer is solved, and its limits are met, on the exact equations."""
        if self.tolerance is not None or self.is_periodic:
            return self.tolerance or TOLERANCE
        return _ALGEBRAIC_TOLERANCE if self.is_algebraic else _STEADY_TOLERANCE

    @property
    def agreement(self) -> float:
        """The accuracy, unless the solver's form of a periodic plant differs from the exact one by more."""
        cycles = [scenario for scenario in self.scenarios if scenario.horizon == PERIODIC]
        return max([self.accuracy, *(agreement(scenario.model, self.accuracy) for scenario in cycles)])

    @property
    def start(self) -> dict[str, float]:
        return {variable.name: variable.guess for variable in self.variables}

    def starting_at(self, point: Mapping[str, float]) -> "Goal":
        return replace(self, variables=[free_variable(v.name, point[v.name], v.low, v.high) for v in self.variables])

    def beats(self, one: "Optimum", other: "Optimum") -> bool:
        """By more than the accuracy of either."""
        return one.objective < other.objective - self.accuracy * abs(other.objective)

    def expressions(self) -> list[Expr]:
        return [self.objective, *sides_of(self.limits)]

    def asked_of(self, scenario: int) -> list[Expr]:
        """The expressions that the goal needs from one scenario."""
        parts = (part for expr in (*self.expressions(), *self.watched) for part in expr.walk())
        return list(dict.fromkeys(p.args[0] for p in parts if isinstance(p, Within) and p.scenario == scenario))

    def exact(self, point: Mapping[str, float], runs: Sequence[Trajectory]) -> tuple[float, list[tuple[float, float]]]:
        """The objective, and both sides of each limit."""
        parts: dict[Expr, float] = {}
        for index, run in enumerate(runs):
            asked = self.asked_of(index)
            parts |= {Within(expr, index): value for expr, value in zip(asked, run.values(asked), strict=True)}
        objective, *sides = (evaluate(expr, point, parts) for expr in self.expressions())
        return objective, list(zip(sides[::2], sides[1::2], strict=True))


@dataclass(frozen=True, eq=False)
class Optimum:
    """`limits` holds the goal's limits in order, then the guards and bounds that are active. `sources` has for
    each the limit or the variable that it comes from. `notes` say what else may hold it back.
    """

    point: dict[str, float]
    objective: float
    runs: Sequence[Trajectory]
    limits: Sequence[LimitOutcome]
    sources: Sequence[Limit | Variable]
    effort: SolverStats
    notes: Sequence[Note] = ()


def within(expr: Expr, scenario: int, links: Mapping[str, str]) -> Expr:
    """An expression of one scenario, as a goal holds it. One of free settings alone needs no plant."""
    if names_in(expr) <= links.keys() and not expr.has(*OVER_TIME):
        return renamed(expr, links)
    return Within(expr, scenario)


def limit_within(limit: Limit, scenario: int, links: Mapping[str, str], prefix: str = "") -> Limit:
    return Limit(
        prefix + limit.text, within(limit.left, scenario, links), limit.relation, within(limit.right, scenario, links)
    )
