import json

import first_order as exact
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import eqmodel as em
from eqmodel.cli import app
from eqmodel.equations.expressions import symbol
from eqmodel.numerics.sensitivity.responses import Outputs, PeriodicResponse
from eqmodel.plants.plant import Setup


def derivatives(result):
    table = result.tables["derivatives"]
    return dict(zip(zip(table["output"], table["name"], strict=True), table["derivative"], strict=True))


def slope(formula, values, name):
    return np.imag(formula(**{**values, name: values[name] + 1e-20j})) / 1e-20


def assert_agrees_with_differences(plant, solve, outputs, names, share, step=1e-3, **options):
    """Each relative change, against central differences of the plant's own study."""
    plant = em.load(plant)
    result = em.sensitivity(plant, outputs=outputs, parameters=names, **options)
    found = derivatives(result)
    for name in names:
        up, down = (solve(plant, settings={name: result[name] * (1 + sign * step)}) for sign in (1, -1))
        for output in outputs:
            expected = (up[output] - down[output]) / (2 * step) / result[output]
            assert found[output, name] * result[name] / result[output] == pytest.approx(expected, share, share / 10)


def tight(plant, settings):
    """The periodic state, stepped on until the differences are free of the solver's tolerance."""
    state = em.periodic(plant, settings=settings, tolerance=1e-5)
    return em.simulate(plant, settings=settings, start=state, days=state.times[-1], tolerance=1e-8)


@settings(max_examples=10)
@given(k=st.floats(0.1, 300), Q=st.floats(0.2, 5), on=st.floats(0.02, 1), off=st.floats(0.02, 1))
def test_periodic_derivatives_equal_the_closed_form(k, Q, on, off):
    values = {"k": k, "Q": Q, "feed": 30.0, "on": on, "off": off}
    formulas = {"peak(tank.N)": exact.peak, "tank.N": lambda on, off, **v: exact.steady(**v) * on / (on + off)}
    found = derivatives(em.sensitivity(exact.PULSED, outputs=list(formulas), settings=values, tolerance=1e-5))
    for output, formula in formulas.items():
        for name, value in values.items():
            size = 1e-4 * formula(**values) / value
            assert found[output, name] == pytest.approx(slope(formula, values, name), abs=size)


def test_a_quick_response_is_resolved_where_the_run_is_flat():
    """The mean of a pulse's response is exact on any grid, but its value soon after the pulse is not."""
    setup = Setup.of(exact.tank("feed * fed", {"fed": em.Square(start=0.3, duration=0)}), {"k": 99})
    outputs = Outputs(setup.model, [symbol("tank.N")], np.array([0.34]))
    response = PeriodicResponse(outputs, ["fed.duration"], tolerance=1e-5)(setup.timeline())
    assert response.slopes[0, 0] == pytest.approx(30 * np.exp(-100 * 0.04), 1e-4)


@pytest.mark.parametrize("loop", [False, True])
def test_values_at_clock_times_follow_a_period_that_stretches(loop):
    setup = Setup.of(exact.tank("feed * fed", {"fed": em.Timer(on="on", off="off")}, loop))
    assert (setup.model.state_count < len(setup.model.typical)) == loop
    values, times = {"k": 2.0, "on": 0.25, "off": 0.5}, np.array([2.4, 0.1, 0.6, 0.1, 3.05])
    outputs = Outputs(setup.model, [symbol("effluent.NH4")] * len(times), times)
    response = PeriodicResponse(outputs, list(values), tolerance=1e-5)(setup.timeline())
    assert response.values == pytest.approx(exact.pulsed(times), 1e-6)
    expected = [slope(lambda **v: exact.pulsed(times, **v), values, name) for name in values]
    assert pytest.approx(np.array(expected), 1e-5) == response.slopes.T


def test_a_sine_has_the_derivatives_of_its_frequency_response():
    plant = exact.tank("feed * wave", {"wave": em.Sine(amplitude=0.5)})
    values = {"k": 2.0, "swing": 0.5, "period": 1.0}

    def top(k, swing, period):
        return 30 / (1 + k) + 30 * swing / np.sqrt((1 + k) ** 2 + (2 * np.pi / period) ** 2)

    found = derivatives(em.sensitivity(plant, outputs="peak(tank.N)", tolerance=1e-6))
    for name, setting in (("k", "k"), ("swing", "wave.amplitude"), ("period", "wave.period")):
        assert found["peak(tank.N)", setting] == pytest.approx(slope(top, values, name), 1e-3)
    assert found["peak(tank.N)", "wave.peak"] == pytest.approx(0, abs=2e-2)


def test_a_pulse_of_no_length_has_a_derivative():
    plant = exact.tank("feed * fed", {"fed": em.Square(start=0.3, duration=0)})
    for kind in ("steady", "periodic"):
        result = em.sensitivity(plant, outputs="tank.N", kind=kind)
        assert derivatives(result)["tank.N", "fed.duration"] == pytest.approx(exact.steady(), 1e-4)
        assert "tank.N is zero" in result.remarks[-1]


def test_the_ranking_is_by_relative_change():
    table = em.sensitivity(exact.STEADY, outputs="effluent.NH4", settings={"k": 3}).tables["derivatives"]
    assert table["name"][0] == "feed"
    relative = dict(zip(table["name"], table["relative"], strict=True))
    assert [relative[name] for name in ("feed", "k", "Q", "tank.volume", "on")] == pytest.approx(
        [1, -0.75, 0.75, -0.75, 0]
    )
    assert np.all(np.diff(np.abs(table["relative"])) <= 0)


def test_bsm1_agrees_with_differences():
    names = ["Qa", "Qw", "KLa5", "mu_A", "Y_H", "settler.v0", "influent.S_NH"]
    assert_agrees_with_differences("bsm1", em.steady, ["effluent.NH4", "effluent.TSS", "TN_removal"], names, 1e-4)


def test_a_design_model_agrees_with_differences():
    assert_agrees_with_differences("mle-design", em.steady, ["effluent.NOx", "volume"], ["Rs", "T", "Nti"], 1e-4)


@pytest.mark.slow
def test_the_ditch_agrees_with_differences_in_its_switching_times():
    assert_agrees_with_differences("ditch", tight, ["TN_removal", "effluent.NOx"], ["AT", "phi"], 2e-3, 3e-3)


@pytest.mark.slow
def test_the_alternating_plant_agrees_with_differences():
    plant = em.load("alternating").with_settings({"feed_duration": 12, "mu20": 0.5, "air_off_start": 10})
    names = ["mu20", "Kmp20", "eta", "T", "Rs", "feed_start", "feed_duration", "air_off_duration"]
    assert_agrees_with_differences(plant, tight, ["effluent.NH4", "effluent.NOx", "reactor.OUR"], names, 3e-3, 5e-3)


@pytest.mark.slow
def test_a_large_periodic_plant_agrees_with_differences():
    assert_agrees_with_differences("bsm1-daily", em.periodic, ["effluent.NH4"], ["mu_A", "KLa5"], 1e-2, 2e-2)


def test_every_route_gives_the_same_derivative(route):
    result = em.sensitivity(exact.PULSED, outputs="peak(tank.N)", parameters="k", solver=route)
    assert derivatives(result)["peak(tank.N)", "k"] == pytest.approx(slope(exact.peak, {"k": 2.0}, "k"), 1e-3)


def test_a_constant_that_follows_a_rule_keeps_its_value_when_named():
    result = em.sensitivity("alternating", parameters="bh", kind="steady")
    assert result["bh"] == pytest.approx(0.62 * 1.029 ** (14.7 - 20))
    assert "at the mean" in result.warnings[-1]


def test_what_would_break_the_period_is_left_out_or_refused():
    result = em.sensitivity("ditch")
    assert "load_swing" in result.remarks[0]
    assert set(em.load("ditch").settings) - set(result.tables["ranking"]["name"]) == {"load_swing", "n"}
    with pytest.raises(em.InputError, match="common period"):
        em.sensitivity("ditch", parameters="load_swing")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outputs": "efluent.NH4"}, "effluent.NH4"),
        ({"outputs": "2"}, "does not use any name"),
        ({"parameters": "n"}, "number of equations"),
        ({"parameters": "TN_removal"}, "not a setting"),
        ({"kind": "daily"}, "unknown kind"),
        ({"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(em.InputError, match=message):
        em.sensitivity("ditch", **options)


def test_the_command(tmp_path):
    words = ["sensitivity", "bsm1", "--output", "effluent.NH4", "--parameter", "mu_A", "--parameter", "Qa", "--json"]
    printed = json.loads(CliRunner().invoke(app, words).stdout)
    assert printed["tables"]["ranking"]["name"] == ["mu_A", "Qa"]
