"""A time limit and Ctrl-C end any solve, and leave the plant usable."""

import os
import signal

import pytest

import eqmodel as eq
from eqmodel.numerics.nlp import routes

# Without a stop, each of these would succeed.
STUDIES = {
    "periodic": lambda **options: eq.periodic("ditch", settings={"load_swing": 0.3}, **options),
    "simulate": lambda **options: eq.simulate("ditch", days=1000, **options),
    "optimize": lambda **options: eq.optimize("ditch", maximize="TN_removal", vary=["AT", "KLa"], starts=50, **options),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_time_limit_is_a_failure_and_not_a_result(name):
    with pytest.raises(eq.SolveError) as raised:
        STUDIES[name](time_limit=0.3)
    assert raised.value.status == "time limit"


def test_a_time_limit_stops_every_route(route):
    with pytest.raises(eq.SolveError) as raised:
        STUDIES["optimize"](time_limit=2, solver=route)
    assert raised.value.status == "time limit"


@pytest.mark.skipif(os.name == "nt", reason="needs interval timers")
@pytest.mark.parametrize("delay", [0.01, 0.15])
def test_ctrl_c_inside_ipopt_is_not_taken_for_a_failed_attempt(route, delay, monkeypatch):
    solve, calls = routes.solve, []

    def interrupted(*arguments):
        calls.append(signal.setitimer(signal.ITIMER_REAL, delay) if not calls else None)
        return solve(*arguments)

    monkeypatch.setattr(routes, "solve", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    alarm = signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            STUDIES["optimize"](solver=route)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, earlier)
        signal.signal(signal.SIGALRM, alarm)
    assert len(calls) < 10
    assert eq.steady("bsm1")["effluent.NH4"] == pytest.approx(1.7334, rel=1e-4)


@pytest.mark.parametrize("route", ["cyipopt"], indirect=True)
@pytest.mark.parametrize("callback", ["objective", "jacobian", "jacobianstructure", "hessian", "hessianstructure"])
def test_ctrl_c_lets_a_callback_fill_ipopts_arrays_and_stops_within_an_iteration(route, callback, monkeypatch):
    from eqmodel.numerics.nlp.routes.via_cyipopt import _Callbacks

    original, completed = getattr(_Callbacks, callback), []

    def interrupted(callbacks, *arguments):
        # cyipopt asks for the structures once before it starts IPOPT.
        if len(completed) == 1:
            signal.raise_signal(signal.SIGINT)
        completed.append(callbacks)
        return original(callbacks, *arguments)

    monkeypatch.setattr(_Callbacks, callback, interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            STUDIES["optimize"](solver=route)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert len(completed) >= 2 and len(set(completed)) == 1
    assert completed[0].iterations <= 3
