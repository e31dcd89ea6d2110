"""What an optimum's result says of how far it can be trusted."""

import math

from eqmodel.arguments.request import Request
from eqmodel.notes import Note, remark
from eqmodel.numerics.attempts import attempt, unlisted
from eqmodel.numerics.equilibrium.periodic import mean_state, periodic_state
from eqmodel.numerics.equilibrium.steady import ANOTHER_STATE, distance, steady_state
from eqmodel.numerics.horizon import PERIODIC, STEADY
from eqmodel.numerics.trajectory import Probes
from eqmodel.optimization.global_search import Proof
from eqmodel.optimization.goal import Goal, Optimum
from eqmodel.results.result import Result


def cold_start_notes(goal: Goal, found: Optimum) -> list[Note]:
    """A search moves from state to state, and so can end in one that the plant does not reach by itself."""
    scenario, own = goal.scenarios[0], found.runs[0].y[0]
    if scenario.horizon not in (STEADY, PERIODIC) or not scenario.model.state_count:
        return []
    timeline, outcome = scenario.timeline(found.point), "finds none"
    with unlisted(), attempt("cold start at the optimum"):
        if scenario.horizon == STEADY:
            cold = steady_state(timeline)[0].y[0]
        # A second cycle is only looked for where the mean inputs have two states, which is far quicker to see.
        elif distance(scenario.model, mean_state(timeline), mean_state(timeline, own)) <= ANOTHER_STATE:
            return []
        else:
            cold = periodic_state(timeline, Probes.of(scenario.model, reported=False))[0].start
        if distance(scenario.model, cold, own) <= ANOTHER_STATE:
            return []
        outcome = "settles in another one"
    text = (
        f"this state is stable, but a cold start at these settings {outcome}; the plant must be brought here "
        "gradually. Give this result as start to find it again"
    )
    return [Note("not-reached-from-cold", text)]


def say_it_is_local(result: Result, is_design: bool = False, was_asked: bool = False) -> None:
    search = result.solver.get("multistart") or {"samples": 0, "local_searches": 1}
    searches, samples = search["local_searches"], search["samples"]
    width = f"the best of {searches} local searches" if searches > 1 else "that of one local search"
    width += f", with {samples} other points sampled" * (samples > 0)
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
    unit = f" {result.objective.unit.strip('-')}".rstrip() if result.objective else ""
    claim = f"no point within the bounds and limits is better than {bound:.6g}{unit}, a gap of {proof.gap:.2%}"
    if proof.is_proved:
        result.add_notes([remark("proved", f"SCIP has proved this optimum global: {claim}.")])
    else:
        text = f"the search for a proof ended without one. So far {claim if is_known else 'nothing is known'}"
        result.add_notes([Note("not-proved", f"{text}; a longer time limit may close it")])
    if proof.found.objective < proof.first:
        first = f"{request.sign * proof.first:.6g}{unit}" if math.isfinite(proof.first) else "no answer"
        result.add_notes([remark("proof-found-better", f"SCIP found this point. The ordinary search had {first}.")])
