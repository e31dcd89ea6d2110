"""What every study does before and after its own work."""

import inspect
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

from eqmodel import deadline
from eqmodel.argument_types import checked_call
from eqmodel.concurrency import exclusive
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, SolveError, with_context
from eqmodel.notes import DOUBTFUL_UNITS, Note, collecting
from eqmodel.numerics import attempts
from eqmodel.numerics.nlp import routes, usage
from eqmodel.plants.plant import Plant, Setup, load
from eqmodel.report import channels, provenance
from eqmodel.report.progress import progress
from eqmodel.results.inputs import plain
from eqmodel.results.result import Result
from eqmodel.studies.every_route import on_every_route
from eqmodel.topology import Topology

_P = ParamSpec("_P")
_R = TypeVar("_R", bound=Result)
# Arguments that may be text, with the unit in which a study takes them.
_NUMBERS = {"time_limit": "s", "point_time_limit": "s", "tolerance": "-", "confidence": "-"}


# One for each study that is running. They need not end in order, as a sweep lets others run while it waits.
_blas_limits: list[Any] = []


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The matrices are small, and on a busy machine numpy's threads double the time of a study."""
    _blas_limits.append(_thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        _blas_limits.pop().restore_original_limits()


def study(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Load the `plant`, check the `solver` and its options, apply the `time_limit`, and record the inputs."""
    signature = inspect.signature(function)

    @wraps(function)
    def run(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        began, call = time.perf_counter(), checked_call(function, args, kwargs)
        given = call.arguments
        for name in given.keys() & _NUMBERS.keys():
            if isinstance(given[name], str):
                given[name] = to_number(given[name], _NUMBERS[name], name)
        if isinstance(given.get("plant"), list | tuple) and len(given["plant"]) == 1:
            given["plant"] = given["plant"][0]
        if (route := given.get("solver", routes.DEFAULT)) == routes.ALL:
            return _on_every_route(run, call)
        routes.require(route)
        with (
            deadline.time_limit(given.get("time_limit")),
            deadline.interruptible(),
            exclusive(),
            _one_blas_thread(),
            progress(),
            attempts.recording() as log,
            collecting() as notes,
            usage.using(_solver_options(given, route)) as used,
        ):

            def completed(result: _R) -> _R:
                result.add_notes([*notes, *_notes_on_ipopt(used, function.__name__)])
                if _has_one_plant(given) and result.topology == Topology():
                    result.topology = given["plant"]._equations().topology
                defaults = {name: parameter.default for name, parameter in signature.parameters.items()}
                changed = {name: value for name, value in given.items() if value is not defaults[name]}
                result.inputs = {"study": function.__name__, **plain(changed), **result.inputs}
                result.unit_system = given.get("units")
                result.tables |= channels.tables(result)
                has_additions = _has_one_plant(given) and given["plant"]._has_additions()
                result.provenance = provenance.record(result.inputs, has_additions)
                seconds = time.perf_counter() - began
                result.solver = {"route": route, **result.solver, "seconds": seconds, **log.as_data()}
                return result

            try:
                if _has_one_plant(given):
                    given["plant"] = load(given["plant"])
                result = function(*call.args, **call.kwargs)
            except (SolveError, KeyboardInterrupt) as stop:
                if (partial := getattr(stop, "result", None)) is not None:
                    with deadline.suspended():
                        completed(partial)
                if isinstance(stop, KeyboardInterrupt):
                    raise
                stop.attempts = log.as_data()["attempts"]
                raise _with_doubts(stop, notes) from stop.__cause__
            if _has_one_plant(given) and given["plant"]._open:
                given["plant"]._open.receive(result)
            return completed(result)

    return run


def _has_one_plant(given: dict[str, Any]) -> bool:
    """A comparison may have a list of them."""
    return isinstance(given.get("plant"), Plant | str | os.PathLike)


def _on_every_route(run: Callable[..., _R], call: inspect.BoundArguments) -> _R:
    """The plant is compiled first, so that the routes' times can be compared."""
    if run.__name__ == "sweep":
        raise InputError("solver: a sweep takes one route; compare the routes on one of its points")
    given = call.arguments
    if _has_one_plant(given):
        with exclusive():
            given["plant"] = Setup.of(given["plant"], given.get("settings")).plant

    def on(route: str) -> _R:
        given["solver"] = route
        return run(*call.args, **call.kwargs)

    return on_every_route(on)


def _solver_options(given: dict[str, Any], route: str) -> dict[str, Any]:
    """They replace those in `given`, so that the result records them as IPOPT took them."""
    if not given.get("solver_options"):
        return {}
    from eqmodel.numerics.nlp.user_options import checked_options

    given["solver_options"] = checked_options(given["solver_options"], route)
    return given["solver_options"]


def _notes_on_ipopt(used: usage.Usage, study: str) -> list[Note]:
    if not used.options and not usage.exporter.get():
        return []
    from eqmodel.numerics.nlp.user_options import doubts

    # The points of a sweep are counted in their own processes.
    if used.solves or study == "sweep":
        return doubts(used.options)
    effect = "the solver options had no effect" if used.options else "no problem was exported"
    advice = "; the method 'collocation' uses it" if study == "simulate" else ""
    return [Note("ipopt-not-used", f"this study did not need IPOPT, so {effect}{advice}")]


def _with_doubts(error: SolveError, notes: list[Note]) -> SolveError:
    """A formula whose units do not fit is the likeliest cause of a failure."""
    doubts = [note for note in notes if note.code in DOUBTFUL_UNITS]
    return with_context(error, advice=f"A possible cause: {doubts[0]}") if doubts else error
