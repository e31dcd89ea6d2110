"""How IPOPT is run. Every route takes its options from here and from the study's user, and from nowhere else."""

import math
from dataclasses import dataclass, replace
from typing import Any

# Above this many unknowns, a factorisation costs more than all else in an iteration.
LARGE = 1000
_VERY_LARGE = 5000
# The two orderings of MUMPS that every build has. Asked for one that it lacks, such as PORD, or left to choose,
# it calls METIS, and the licence of the METIS 4 in CasADi's wheel bars commercial use.
_APPROXIMATE_MINIMUM_DEGREE, _APPROXIMATE_MINIMUM_FILL = 0, 2
# Limits on the violation of all equations together hold for this many nodes, and grow with a larger mesh.
_NODES = 30


@dataclass(frozen=True)
class NlpOptions:
    """The options of one IPOPT solve. All refer to the scaled problem.

    Attributes
    ----------
    tolerance
        The error in the optimality conditions at which IPOPT stops.
    acceptable_tolerance, acceptable_iterations
        A larger error at which it stops once it has held for so many iterations.
    max_iterations
        After these the solve has failed.
    barrier
        The first barrier parameter. A large one pushes the start towards the middle of the bounds.
    bound_push
        How far the start is moved inside its bounds.
    bound_relaxation
        How far the bounds are moved outwards.
    max_violation
        How far an iterate may violate the equations, as a multiple of the larger of 1 and the start's violation.
    max_restoration_iterations
        How long IPOPT may search for the equations again once it has lost them.
    max_multiplier
        On a large problem, the size of a bound's multiplier, over that of the objective, at which the solve is ended.
        IPOPT is then jammed against the bound, and each further step can take a hundred times as long.
    """

    tolerance: float = 1e-8
    acceptable_tolerance: float = 1e-5
    acceptable_iterations: int = 6
    max_iterations: int = 400
    barrier: float = 1e-2
    bound_push: float = 1e-3
    bound_relaxation: float = 1e-8
    max_violation: float | None = None
    max_restoration_iterations: int | None = None
    max_multiplier: float = math.inf

    def from_close_start(self, max_iterations: int) -> "NlpOptions":
        """For a start that is almost the answer, and must not be pushed away from it."""
        barrier, push = min(self.barrier, 1e-5), min(self.bound_push, 1e-5)
        return replace(self, barrier=barrier, bound_push=push, max_iterations=max_iterations)

    def failing_early(self, max_iterations: int) -> "NlpOptions":
        """For a solve that another strategy follows if it fails: it stays near the equations, or gives up."""
        return replace(
            self,
            max_violation=min(self.max_violation or 1.0, 1.0),
            max_restoration_iterations=4,
            max_multiplier=1e4,
            max_iterations=max_iterations,
        )

    def for_ipopt(self, unknowns: int, nodes: int, warm_start: bool = False) -> dict[str, Any]:
        """Under IPOPT's names, for a problem of this size. A `warm_start` brings its multipliers."""
        options: dict[str, Any] = {
            "tol": self.tolerance,
            "acceptable_tol": self.acceptable_tolerance,
            "acceptable_iter": self.acceptable_iterations,
            "max_iter": self.max_iterations,
            "mu_init": self.barrier,
            "bound_push": self.bound_push,
            "bound_frac": self.bound_push,
            "bound_relax_factor": self.bound_relaxation,
            "honor_original_bounds": "yes",
            "mumps_permuting_scaling": 0,
            "mumps_scaling": 0,
            "mumps_pivot_order": _APPROXIMATE_MINIMUM_FILL if unknowns > _VERY_LARGE else _APPROXIMATE_MINIMUM_DEGREE,
        }
        if unknowns > LARGE:
            # With its constraint block regularised the matrix is quasi-definite, so MUMPS can keep to its ordering and
            # delay no pivots. That halves the work. IPOPT raises the threshold by itself if a step is inaccurate.
            options |= {"perturb_always_cd": "yes", "mumps_pivtol": 1e-10}
        if self.max_violation is not None:
            options["theta_max_fact"] = self.max_violation * max(1.0, nodes / _NODES)
        if self.max_restoration_iterations is not None:
            options["max_resto_iter"] = self.max_restoration_iterations
        if warm_start:
            options |= {"warm_start_init_point": "yes", "mu_init": 1e-7}
            for push in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"):
                options[f"warm_start_{push}"] = 1e-9
        return options


def close_start(max_iterations: int) -> NlpOptions:
    return NlpOptions().from_close_start(max_iterations)


# For IPOPT as a library. It would otherwise read `ipopt.opt` from the working folder, whose options win over those
# of the program, and CasADi would take the linear solver from IPOPT_DEFAULT_LINEAR_SOLVER.
IN_PROCESS = {
    "option_file_name": "",
    "linear_solver": "mumps",
    "nlp_scaling_method": "none",
    "print_level": 0,
    "sb": "yes",
}
