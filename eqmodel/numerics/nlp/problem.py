"""A nonlinear program over any number of discretised plants, stated the same way for every route to IPOPT."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.algebra import evaluate
from eqmodel.equations.expressions import Expr, as_expr
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.horizon import Finite, Horizon
from eqmodel.numerics.linear import KINK_SMOOTHING
from eqmodel.numerics.nlp import scaling
from eqmodel.numerics.nlp.options import LARGE, NlpOptions
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.numerics.timeline import Timeline

FIRST_SMOOTHING = 1e-3


@dataclass(frozen=True)
class Measure:
    """Ties the variable `name` to a momentary expression in one case: its mean, its peak, or its value at `time`.

    Over time a peak is only an upper bound, which an objective or a limit must press down.
    """

    name: str
    case: int
    expr: Expr
    kind: Literal["mean", "peak", "point"]
    time: float = 0.0


@dataclass(frozen=True)
class Constraint:
    """On an expression of the variables. `scale` is the size of a change that matters."""

    expr: Expr
    low: float
    high: float
    scale: float = 1.0

    def violation(self, values: Mapping[str, float]) -> float:
        """Relative to the scale, and zero where it is met."""
        value = evaluate(self.expr, values)
        return abs(value - min(max(value, self.low), self.high)) / self.scale


@dataclass(frozen=True, eq=False)
class Case:
    """One plant on a mesh over a horizon.

    `guess` has a row of unknowns for each node. `links` names the variable that stands for each free setting.
    """

    mesh: Mesh
    guess: np.ndarray
    horizon: Horizon
    links: Mapping[str, str] = field(default_factory=dict)
    bounded: bool = False
    # How far below zero a search may take a concentration, over its size. Much more lets steps jump a Monod knee.
    undershoot: float = 0.03
    # The share of each living organism that a search must keep.
    kept_share: float = 0.0

    @property
    def model(self) -> Model:
        return self.mesh.timeline.model

    @property
    def start(self) -> np.ndarray | None:
        """The unknowns before the first node, or None where they are those of the last."""
        if not isinstance(self.horizon, Finite):
            return None
        if self.horizon.start is None:
            raise NotImplementedError("collocation over a finite horizon needs a fixed start")
        return self.horizon.start

    @cached_property
    def scale(self) -> np.ndarray:
        return scaling.unknown_scales(self.model, self.guess)

    @cached_property
    def floor(self) -> np.ndarray:
        """Lower bounds that keep a search off branches with no meaning, such as that with negative biomass.

        They lie below zero for all but organisms, since a polynomial must dip where oxygen runs out.
        """
        if not self.bounded:
            return np.full(len(self.scale), -np.inf)
        lowest = self.guess.min(axis=0)
        organisms = np.array(
            [getattr(unknown, "organism", None) is not None for unknown in self.model.equations.unknowns], dtype=bool
        )
        loose = np.where(self.model.nonnegative, 2 * np.minimum(lowest, 0) - self.undershoot * self.scale, -np.inf)
        is_alive = lowest > 0.1 * self.model.typical
        return np.where(organisms, np.where(is_alive, self.kept_share * lowest, 0.0), loose)

    @cached_property
    def row_scale(self) -> np.ndarray:
        drive = self.mesh.numeric_drive
        slopes = self.model.jacobian(self.guess, drive[:, :-2], self.mesh.timeline.p, KINK_SMOOTHING)
        return scaling.equation_scales(self.model, slopes, self.scale, drive[:, -2])

    def rests_on_floor(self, nodes: np.ndarray) -> bool:
        """Whether a bound other than zero, which only guides the search, has shaped its answer."""
        return bool(((nodes.min(axis=0) - self.floor < 1e-4 * self.scale) & (self.floor != 0)).any())

    def with_lower_floor(self) -> "Case":
        """Where a substance runs out within an element, no polynomial may fit above the usual floor."""
        return replace(self, undershoot=min(4 * self.undershoot, 1.0))

    def at(self, values: Mapping[str, float], guess: np.ndarray) -> "Case":
        """The same case at other values of the variables."""
        old = self.mesh.timeline
        settings = old.settings | {setting: values[variable] for setting, variable in self.links.items()}
        return replace(
            self, mesh=self.mesh.at(Timeline(old.model, old.model.settings(settings), old.free)), guess=guess
        )

    def weights(self, measure: Measure) -> np.ndarray | None:
        """How the values at the nodes add up to a measure, or None for a peak. A mean's also carry their shares."""
        if measure.kind == "mean" or self.mesh.is_steady:
            return self.mesh.quadrature
        return self.mesh.interpolation(measure.time) if measure.kind == "point" else None


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `objective`. `warm` is the solution of a similar problem, whose multipliers are a warm start."""

    cases: Sequence[Case]
    variables: Sequence[Variable] = ()
    measures: Sequence[Measure] = ()
    constraints: Sequence[Constraint] = ()
    objective: Expr = field(default_factory=lambda: as_expr(0))
    objective_size: float = 1.0
    smoothing: float = FIRST_SMOOTHING
    options: NlpOptions = field(default_factory=NlpOptions)
    warm: "Solution | None" = None

    @property
    def size(self) -> int:
        return sum(case.guess.size for case in self.cases)

    @property
    def node_count(self) -> int:
        return sum(case.mesh.node_count for case in self.cases)

    @property
    def objective_scale(self) -> float:
        return scaling.objective_scale(self.objective_size, self.node_count or 1)

    @property
    def max_multiplier(self) -> float:
        """That of the options, as IPOPT sees it."""
        if self.size <= LARGE:
            return np.inf
        return self.options.max_multiplier * self.objective_size / self.objective_scale

    def ipopt_options(self, warm_start: bool = False) -> dict[str, Any]:
        return self.options.for_ipopt(self.size, self.node_count, warm_start)


@dataclass(frozen=True, eq=False)
class Solution:
    """Each dual is the change of the objective per unit by which its constraint's or variable's bound rises."""

    values: Mapping[str, float]
    nodes: Sequence[np.ndarray]
    duals: np.ndarray
    bound_duals: Mapping[str, float]
    iterations: int
    # Whatever the route needs to resume from here.
    multipliers: Any = None
