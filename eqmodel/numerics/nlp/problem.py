"""A nonlinear program over one or more discretised plants, stated the same way for every route to IPOPT."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.functions import Expr, as_expr
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.horizon import Finite, Horizon
from eqmodel.numerics.linear import CORNER_SMOOTHING
from eqmodel.numerics.nlp.options import LARGE, NlpOptions
from eqmodel.numerics.timeline import Timeline

FIRST_SMOOTHING = 1e-3


@dataclass(frozen=True)
class Variable:
    name: str
    guess: float
    scale: float
    low: float = -np.inf
    high: float = np.inf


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
    dip: float = 0.03
    # The share of each living organism that a search must keep.
    kept: float = 0.0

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
        return np.abs(self.guess).max(axis=0) + self.model.typical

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
        loose = np.where(self.model.nonnegative, 2 * np.minimum(lowest, 0) - self.dip * self.scale, -np.inf)
        return np.where(organisms, self.kept * lowest * (lowest > 0.1 * self.model.typical), loose)

    @cached_property
    def row_scale(self) -> np.ndarray:
        """For each node and equation, the largest change that unknowns of the usual size can cause."""
        model, drive = self.model, self.mesh.numeric_drive
        rows, columns = model.jacobian.pattern
        slopes = np.abs(model.jacobian(self.guess, drive[:, :-2], self.mesh.timeline.p, CORNER_SMOOTHING))
        reach = np.zeros(len(self.scale))
        np.maximum.at(reach, rows, np.nan_to_num(slopes, posinf=0).mean(axis=0) * self.scale[columns])
        return np.where(model.is_state, np.maximum(self.scale, drive[:, -2:-1] * reach), np.where(reach > 0, reach, 1))

    def rests_on_floor(self, nodes: np.ndarray) -> bool:
        """Whether a bound other than zero, which only guides the search, has shaped its answer."""
        return bool(((nodes.min(axis=0) - self.floor < 1e-4 * self.scale) & (self.floor != 0)).any())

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
        """Makes the objective as large as the barrier terms of all nodes, so that the first steps do not ignore it."""
        return self.objective_size / (10 * self.node_count)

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
