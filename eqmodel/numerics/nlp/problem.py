"""A nonlinear program over one or more discretised plants, stated the same way for every route to IPOPT."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.functions import Expr, as_expr
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.linear import CORNER_SMOOTHING
from eqmodel.numerics.timeline import Timeline

FIRST_SMOOTHING = 1e-3
# Orderings of MUMPS. PORD is several times faster on a mesh. METIS is as fast, but its licence bars commercial use.
_PORD, _AMD = 4, 0
_LARGE = 1000
# A bound's multiplier over the size of the objective, both as IPOPT sees them.
_WEDGED = 1e4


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
    """One plant on one mesh, periodic unless it has a `start`.

    `guess` has a row of unknowns for each node. `links` names the variable that stands for each free setting.
    """

    mesh: Mesh
    guess: np.ndarray
    links: Mapping[str, str] = field(default_factory=dict)
    start: np.ndarray | None = None
    bounded: bool = False
    # How far below zero a search may take a concentration, over its size. Much more lets steps jump a Monod knee.
    dip: float = 0.03
    # The share of each living organism that a search must keep.
    kept: float = 0.0

    @property
    def model(self) -> Model:
        return self.mesh.timeline.model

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
    """Minimise `objective`. `near` says that the guesses are almost the answer; `warm` is a solution to resume."""

    cases: Sequence[Case]
    variables: Sequence[Variable] = ()
    measures: Sequence[Measure] = ()
    constraints: Sequence[Constraint] = ()
    objective: Expr = field(default_factory=lambda: as_expr(0))
    objective_size: float = 1.0
    smoothing: float = FIRST_SMOOTHING
    near: bool = False
    warm: "Solution | None" = None
    max_iterations: int = 400
    # Whether IPOPT must stay near the equations, and give up once it has to search for them again.
    impatient: bool = False
    # Whether IPOPT must stay nearer still, as it must to keep its bearings among corners.
    tethered: bool = False
    # Whether the bounds may be closer than IPOPT usually moves or relaxes them, as those of a steep piece are.
    narrow: bool = False

    @property
    def size(self) -> int:
        return sum(case.guess.size for case in self.cases)

    @property
    def objective_scale(self) -> float:
        """Makes the objective as large as the barrier terms of all nodes, so that the first steps do not ignore it."""
        return self.objective_size / (10 * sum(case.mesh.node_count for case in self.cases))

    @property
    def most_multiplier(self) -> float:
        """Beyond this IPOPT is wedged against a bound. On a mesh, a further step can take a hundred times as long."""
        is_watched = self.impatient and self.size > _LARGE
        return _WEDGED * self.objective_size / self.objective_scale if is_watched else np.inf

    def ipopt_options(self, resumed: bool = False) -> dict[str, Any]:
        options: dict[str, Any] = {
            "tol": 1e-8,
            "acceptable_tol": 1e-5,
            "acceptable_iter": 6,
            "max_iter": self.max_iterations,
            "mu_init": 1e-5 if self.near else 1e-2,
            "bound_push": 1e-5 if self.near else 1e-3,
            "bound_frac": 1e-5 if self.near else 1e-3,
            "honor_original_bounds": "yes",
            "mumps_permuting_scaling": 0,
            "mumps_scaling": 0,
            "mumps_pivot_order": _PORD if self.size > _LARGE else _AMD,
        }
        nodes = sum(case.mesh.node_count for case in self.cases)
        if self.impatient:
            options |= {"max_resto_iter": 4, "theta_max_fact": max(1.0, nodes / 30)}
        if self.tethered:
            options["theta_max_fact"] = 0.1 * max(1.0, nodes / 30)
        if self.narrow:
            options |= {"bound_relax_factor": 1e-13, "bound_push": 1e-8, "bound_frac": 1e-8, "mu_init": 1e-5}
        if resumed:
            pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
            options |= {"warm_start_init_point": "yes", "mu_init": 1e-7} | {f"warm_start_{key}": 1e-9 for key in pushes}
        return options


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
