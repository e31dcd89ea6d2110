"""A solve that cannot succeed names the cause and the place."""

import first_order as exact
import pytest

import eqmodel as eq
from eqmodel.compiler.model import Model
from eqmodel.deadline import TimeLimitError, time_limit


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        ({"type": "timer", "on": "0.001 s", "off": "0.001 s"}, "'fed' repeats every 0.002 s"),
        ({"type": "sine", "amplitude": 1, "period": "0.1 s"}, "'fed' repeats every 0.1 s"),
        ({"type": "square", "start": 0, "duration": "0.002 s", "high": 1e7}, "'fed' has a phase of 0.002 s"),
        ({"type": "square", "start": "on * sqrt(-on / off)", "duration": 0.5}, "'fed' has a timing that has no value"),
        ({"type": "sine", "amplitude": "log(-on / off)"}, "'fed' has a swing that has no value"),
        ({"type": "pattern", "values": [1, "exp(9000 * on / off)"]}, "'fed' has a level that has no value"),
    ],
)
def test_signals_that_cannot_be_followed(signal, words):
    plant = exact.tank("feed * fed", {"fed": signal})
    for study, options in ((eq.steady, {}), (eq.periodic, {}), (eq.simulate, {"days": 1})):
        with pytest.raises(eq.InputError, match=words):
            study(plant, **options)


@pytest.mark.parametrize(("study", "options"), [(eq.steady, {}), (eq.periodic, {}), (eq.simulate, {"days": 1})])
def test_a_forgotten_unit_of_flow(study, options):
    with pytest.raises(eq.SolveError, match="wastage of 'wastage' exceeds the flow") as caught:
        study("mle", settings={"Q": 4.5, "load_swing": 0.2}, **options)
    assert (caught.value.status, caught.value.code) == ("infeasible", "wastage-exceeds-flow")


@pytest.mark.parametrize("options", [{}, {"minimize": "effluent.NH4", "vary": {"k": (1, 3)}}])
def test_a_limit_that_overflows(options):
    study = eq.optimize if options else eq.steady
    with pytest.raises(eq.SolveError, match=r"the limit 'clip\(1e308.*overflows"):
        study(exact.STEADY, limits="clip(1e308,0,Q)**2/(1e308+Q)**2 <= 1", **options)


def test_the_time_limit_covers_compiling():
    equations = eq.load("mle")._equations()
    with time_limit(1e-9), pytest.raises(TimeLimitError):
        Model(equations)
