"""What an optimum's result says of how far it can be trusted."""

import math

from eqmodel.arguments.request import Request
from eqmodel.deadline import TimeLimitError
from eqmodel.errors import SolveError
from eqmodel.notes import Note, remark
from eqmodel.numerics.attempts import unlisted
from eqmodel.numerics.equilibrium.steady import distance, steady_state
from eqmodel.numerics.horizon import STEADY
from eqmodel.optimization.global_search import Proof
from eqmodel.optimization.goal import Goal, Optimum
from eqmodel.results.result import Result

# Steady states that are further apart than this, relatively, are two.
_ANOTHER = 0.05


def cold_start_notes(goal: Goal, found: Optimum) -> list[Note]:
    """A search moves from state to state, and so can end in one that the plant does not reach by itself."""
    scenario, run = goal.scenarios[0], found.runs[0]
    if scenario.horizon != STEADY or not scenario.model.state_count:
        return []
    try:
        with unlisted():
            cold = steady_state(scenario.timeline(found.point))[0]
        if distance(scenario.model, cold.y[0], run.y[0]) <= _ANOTHER:
            return []
        outcome = "settles in another one"
    except TimeLimitError:
        raise
    except SolveError:
        outcome = "finds none"
    text = (
        f"this steady state is stable, but a cold start at these settings {outcome}; the plant must be brought here "
        "gradually. Give this result as start to find it again"
    )
    return [Note("not-reached-from-cold", text)]


def say_it_is_local(result: Result, is_design: bool, was_asked: bool) -> None:
    search = result.solver.get("multistart") or {"samples": 0, "local_searches": 1}
    width = (
        f"the best of {search['local_searches']} local search(es), after a look at {search['samples']} other point(s)"
    )
    result.solver |= {"proved": False, "bound": None, "gap": None}
    if was_asked:
        text = f"only the optimum of a design model can be proved. This one is local: {width}"
        result.add_notes([Note("not-proved", text)])
    else:
        advice = " --prove would show whether there is a better one." * is_design
        result.add_notes([remark("local-optimum", f"This optimum is local: {width}.{advice}")])


def add_proof(result: Result, request: Request, proof: Proof) -> None:
    is_known = math.isfinite(proof.bound)
    bound = request.sign * proof.bound
    result.solver |= {
        "proved": proof.is_proved,
        "bound": bound if is_known else None,
        "gap": proof.gap if is_known else None,
    }
    claim = f"no point within the bounds and limits is better than {bound:.6g}, a gap of {proof.gap:.2%}"
    if proof.is_proved:
        result.add_notes([remark("proved", f"SCIP has proved this optimum global: {claim}.")])
    else:
        text = f"the search for a proof ended without one. So far {claim if is_known else 'nothing is known'}"
        result.add_notes([Note("not-proved", f"{text}; a longer time limit may close it")])
    if proof.found.objective < proof.first:
        first = f"{request.sign * proof.first:.6g}" if math.isfinite(proof.first) else "no answer"
        result.add_notes([remark("proof-found-better", f"SCIP found this point. The ordinary search had {first}.")])
