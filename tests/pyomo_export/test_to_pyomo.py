"""An exported model, solved by Pyomo's own interface to IPOPT with no options, against closed forms and studies."""

import io
import logging
import pickle

import first_order as exact
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from drawn_flowsheets import draw_flowsheet

import eqmodel as eq
from eqmodel.numerics.nlp import routes


@pytest.fixture
def solve(need, caplog):
    need(routes.location("ipopt"), "the ipopt route is not installed")

    def solve(model, expected="optimal", **options):
        with caplog.at_level(logging.WARNING, "pyomo"):
            results = pyo.SolverFactory("ipopt", executable=routes.location("ipopt")).solve(model, options=options)
        assert str(results.solver.termination_condition) == expected
        assert "scaling_factor" not in caplog.text
        return model

    return solve


def course(model, name):
    return np.array([(pyo.value(model.time[t]), pyo.value(model.value[name, t])) for t in model.t]).T


def means(model, names):
    return {name: pyo.value(model.mean[name]) for name in names}


def changed(plant, **tables):
    data = plant.to_dict()
    return eq.Plant(**data | {key: data.get(key, {}) | table for key, table in tables.items()})


def test_a_digesters_traces_stay_on_the_solution(solve):
    model, names = eq.load("bsm2").to_pyomo("steady"), ["effluent.NH4", "digester.S_h2", "methane"]
    model.setting["Qw"].fix(320)
    result = eq.steady("bsm2", settings={"Qw": 320})
    assert means(solve(model), names) == pytest.approx({name: result[name] for name in names}, rel=1e-4)


def test_an_integer_setting_is_an_integer_variable():
    model = changed(exact.STEADY, settings={"pumps": {"value": 2, "integer": True}}).to_pyomo("steady")
    assert [name for name, variable in model.setting.items() if variable.is_integer()] == ["pumps"]


def test_ipopt_follows_the_settings_of_a_steady_model(solve):
    model = exact.tank(loop=True).to_pyomo("steady")
    assert pyo.value(model.mean["effluent.N"]) == pytest.approx(exact.steady())
    model.setting["k"].fix(5)
    assert pyo.value(solve(model).value["effluent.N", 0]) == pytest.approx(exact.steady(k=5))


def test_a_steady_model_has_its_signals_at_their_means(solve):
    model = exact.PULSED.to_pyomo("steady")
    model.setting["on"].fix(1.5)
    assert pyo.value(solve(model).mean["tank.N"]) == pytest.approx(exact.steady(feed=30 * 1.5 / 2))


def test_the_switches_of_a_periodic_model_move_with_its_settings(solve):
    model = exact.PULSED.to_pyomo("periodic")
    model.setting["on"].fix(0.4)
    days, levels = course(solve(model), "tank.N")
    assert days[-1] == pytest.approx(0.9)
    assert levels == pytest.approx(exact.pulsed(days, on=0.4), rel=1e-4)
    assert pyo.value(model.mean["tank.N"]) == pytest.approx(exact.steady() * 0.4 / 0.9, rel=1e-6)


def test_ipopt_finds_the_longest_pulse_whose_peak_is_within_a_limit(solve):
    model = changed(exact.PULSED, outputs={"top": {"expression": "peak(tank.N)"}}).to_pyomo("periodic")
    model.setting["on"].unfix()
    model.limit = pyo.Constraint(expr=model.mean["top"] <= exact.peak(on=0.5))
    model.goal = pyo.Objective(expr=model.setting["on"], sense=pyo.maximize)
    assert solve(model, nlp_scaling_method="user-scaling").setting["on"].value == pytest.approx(0.5, rel=1e-3)


def test_a_dynamic_model_goes_on_from_a_result_on_its_clock(solve):
    first = eq.simulate(exact.PULSED, days=0.1)
    days, levels = course(solve(exact.PULSED.to_pyomo("dynamic", days=1, start=first)), "tank.N")
    assert levels == pytest.approx(exact.pulsed(0.1 + days), rel=1e-3)


def test_a_dynamic_model_follows_an_influent_table_and_weights_by_flow(solve):
    table = pd.DataFrame({"time (d)": [0, 0.3, 1], "Q (m3/d)": [1, 6, 2], "N (mg/L)": [30, 10, 40]})
    given, names = {"influent": table, "start": {"tank.N": 3}}, ["effluent.N", "tank.N", "TN_removal"]
    run = eq.simulate(exact.STEADY, tolerance=1e-7, **given)
    found = means(solve(exact.STEADY.to_pyomo("dynamic", **given)), names)
    assert found == pytest.approx({name: run[name] for name in names}, rel=1e-3)
    assert found["effluent.N"] != pytest.approx(found["tank.N"], rel=1e-2)


@pytest.mark.parametrize(
    ("method", "options", "error"),
    [
        ("collocation", {"nfe": 6, "ncp": 4}, 1e-6),
        ("collocation", {"nfe": 6, "scheme": "LAGRANGE-LEGENDRE"}, 1e-5),
        ("finite_difference", {"nfe": 60}, 2e-2),
    ],
)
def test_a_user_may_discretise_it(solve, method, options, error):
    model = pickle.loads(pickle.dumps(exact.PULSED.to_pyomo("periodic", discretize=False))).clone()
    model.kept = pyo.Expression(expr=model.mean["tank.N"])
    with pytest.raises(ValueError, match="discretize_before_solving"):
        solve(model)
    pyo.TransformationFactory(f"dae.{method}").apply_to(model, **options)
    assert course(solve(model), "tank.N")[1].max() == pytest.approx(exact.peak(), rel=error)
    assert pyo.value(model.kept) == pytest.approx(exact.steady() / 3, rel=1e-6)
    assert len(model.unit["tank"].state) == len(model.state)


def test_a_scheme_that_cannot_follow_a_switch_is_refused():
    model = exact.PULSED.to_pyomo("periodic", discretize=False)
    with pytest.raises(eq.InputError, match="FORWARD"):
        pyo.TransformationFactory("dae.finite_difference").apply_to(model, scheme="FORWARD")


def test_controls_are_held_over_their_intervals(solve):
    """To end at 10 on the least feed, feed as late as possible."""
    model = exact.STEADY.to_pyomo("dynamic", days=1, start={"tank.N": 0}, controls="feed=0:90", interval=0.25)
    assert pyo.value(solve(model).state["tank.N", 1]) == pytest.approx(exact.relaxing(1, 0), rel=1e-5)
    model.control.unfix()
    model.target = pyo.Constraint(expr=model.state["tank.N", 1] == 10)
    model.goal = pyo.Objective(expr=model.mean["feed"])
    last = 30 / -np.expm1(-0.75)
    assert list(solve(model).sample_points) == [0, 0.25, 0.5, 0.75, 1]
    days, feed = course(model, "feed")
    assert feed == pytest.approx(np.where(days > 0.75, last, 0), rel=1e-4, abs=1e-4)
    assert pyo.value(model.goal) == pytest.approx(last / 4, rel=1e-4)


def test_a_signal_can_be_a_control(solve):
    model = exact.PULSED.to_pyomo("periodic", controls="fed")
    assert pyo.value(solve(model).mean["tank.N"]) == pytest.approx(exact.steady() / 3)
    model.control.fix(0.5)
    assert course(solve(model), "tank.N")[1] == pytest.approx(exact.steady() / 2)


def test_copies_are_separate_and_nest_as_blocks(solve, tmp_path):
    model, top = exact.PULSED.to_pyomo("periodic"), pyo.ConcreteModel()
    top.first, top.second = model.clone(), pickle.loads(pickle.dumps(model))
    top.second.setting["k"].unfix()
    top.half = pyo.Constraint(expr=top.second.mean["tank.N"] == top.first.mean["tank.N"] / 2)
    assert solve(top).second.setting["k"].value == pytest.approx(5)
    assert model.setting["k"].value == exact.PULSED.settings["k"] == 2
    model.write(str(tmp_path / "tank.nl"), io_options={"symbolic_solver_labels": True})
    variables, equations = (len((tmp_path / f"tank.{kind}").read_text().splitlines()) for kind in ("col", "row"))
    assert variables == equations - len(model.required) - len(model.switching_order) == 2 * len(model.state)


def test_a_unit_prints_its_balances_by_name():
    text = io.StringIO()
    exact.STEADY.to_pyomo("steady").unit["tank"].balance.pprint(text)
    assert "value['tank.reaction.N',0]" in text.getvalue()
    assert max(map(len, text.getvalue().splitlines())) < 200


def test_a_rule_is_followed_until_its_setting_is_freed(solve):
    model = eq.load("uct-design").to_pyomo("steady")
    model.setting["Rs"].fix(20)
    assert solve(model).setting["a"].value == pytest.approx(eq.steady("uct-design", settings={"Rs": 20})["a"], rel=1e-4)
    model.setting["a"].fix(2)
    wanted = eq.steady("uct-design", settings={"Rs": 20, "a": 2})["effluent.NOx"]
    assert pyo.value(solve(model).mean["effluent.NOx"]) == pytest.approx(wanted, rel=1e-4)
    model.setting["a"].unfix()
    model.goal = pyo.Objective(expr=model.mean["effluent.NOx"])
    best = eq.optimize("uct-design", settings={"Rs": 20}, vary="a", minimize="effluent.NOx")
    assert solve(model).setting["a"].value == pytest.approx(best["a"], rel=1e-4)


def test_a_model_without_unknowns_solves_and_counts_its_case(solve):
    model, result = solve(eq.load("step-feed").to_pyomo("steady")), eq.steady("step-feed")
    assert means(model, result.values) == pytest.approx(result.values, rel=1e-4, abs=1e-4)
    model.setting["r"].unfix()
    model.goal = pyo.Objective(expr=model.mean["effluent.TN"])
    assert solve(model).setting["r"].value == pytest.approx(0.2, rel=1e-4)


def test_a_negative_flow_is_no_solution(solve):
    split = {"type": "splitter", "inlets": ["tank"], "flows": {"aside": 0.5}}
    ends = {
        name: {"type": "outlet", "inlets": [f"split.{port}"]} for name, port in (("effluent", "rest"), ("b", "aside"))
    }
    model = changed(exact.STEADY, units={"split": split, **ends}).to_pyomo("steady", vary="Q=0.1:5")
    model.goal = pyo.Objective(expr=model.setting["Q"])
    assert solve(model).setting["Q"].value == pytest.approx(0.5, rel=1e-5)


def test_signals_that_lose_their_common_period_are_no_solution(solve):
    signals = {"fed": eq.Timer(on="on", off="off"), "wave": eq.Sine(amplitude=0.5, period=1.5)}
    model = solve(exact.tank("feed * fed * wave", signals).to_pyomo("periodic"))
    model.setting["on"].fix(0.3)
    solve(model, "infeasible")


def test_a_setting_that_the_mesh_cannot_follow_is_absent_until_it_is_named(solve):
    signals = {"fed": eq.Timer(on="on", off="off"), "wave": eq.Sine(amplitude=0, period=1.5)}
    plant = exact.tank("feed * fed * wave", signals)
    for name in ("wave.amplitude", "fed.start"):
        with pytest.raises(KeyError, match=f"'{name}' would change.*vary="):
            plant.to_pyomo("periodic").setting[name]
    model = plant.to_pyomo("periodic", vary=["wave.amplitude=0:1", "fed.start=0:1"])
    for name, value in (given := {"wave.amplitude": 0.5, "fed.start": 0.05}).items():
        model.setting[name].fix(value)
    wanted = eq.periodic(plant, settings=given).final_state["tank.N"]
    assert solve(model).state["tank.N", 1].value == pytest.approx(wanted, rel=1e-3)


def test_a_constant_signal_that_shares_a_timers_setting_ignores_none_of_its_own():
    signals = {
        "fed": eq.Timer(on="on", off="off"),
        "dip": eq.Square(low=1, high=1, start=0.1, duration="on", period=0.75),
    }
    with pytest.raises(KeyError, match="vary="):
        exact.tank("feed * fed * dip", signals).to_pyomo("periodic").setting["dip.period"]


def test_it_has_the_warnings_on_its_start():
    assert [note.code for note in eq.load("mle").to_pyomo("steady", settings={"Rs": 3}).warnings] == ["washout"]


def test_a_volume_that_varies(solve):
    plant = changed(
        exact.STEADY,
        signals={"level": {"type": "sine", "amplitude": 0.1}},
        units={"tank": {"type": "tank", "inlets": ["influent"], "volume": "level"}},
    )
    wanted = eq.periodic(plant)["effluent.N"]
    assert pyo.value(solve(plant.to_pyomo("periodic")).mean["effluent.N"]) == pytest.approx(wanted, rel=1e-4)
    with pytest.raises(eq.InputError, match="volume of 'tank'"):
        plant.to_pyomo("periodic", controls="level")


@pytest.mark.parametrize(
    ("horizon", "arguments", "message"),
    [
        ("periodical", {}, "Did you mean 'periodic'"),
        ("steady", {"days": 1}, "days: only a 'dynamic'"),
        ("steady", {"controls": "Q"}, "controls: a 'steady' model has no time"),
        ("dynamic", {}, "give the length"),
        ("dynamic", {"days": 1, "interval": 0.1}, "name some controls"),
        ("dynamic", {"days": 1, "controls": "Q", "interval": 2}, "must fit"),
        ("dynamic", {"days": 1, "controls": "Q", "vary": "Q"}, "both varied and a control"),
        ("dynamic", {"days": 1, "controls": "Q=2:3"}, "outside its range"),
        ("dynamic", {"days": 1, "controls": "tank.N"}, "'tank.N' is an output"),
        ("dynamic", {"days": 1, "controls": "fead"}, "Did you mean 'feed'"),
        ("dynamic", {"days": 30_000}, "the limit is"),
        ("periodic", {"controls": "on"}, "shapes the signal"),
    ],
)
def test_bad_arguments_are_refused_by_name(horizon, arguments, message):
    with pytest.raises(eq.InputError, match=message):
        exact.PULSED.to_pyomo(horizon, **arguments)


def test_what_was_added_to_the_plants_own_model_is_taken_over_or_refused():
    plant = exact.STEADY.with_settings({})
    plant.pyomo.setting["Q"].value = 3
    plant.pyomo.setting["k"].unfix()
    plant.pyomo.setting["k"].bounds = (1, 4)
    setting = plant.to_pyomo("steady").setting
    assert (setting["Q"].value, setting["k"].fixed, setting["k"].bounds) == (3, False, (1, 4))
    plant.pyomo.cap = pyo.Constraint(expr=plant.pyomo.mean["tank.N"] <= 20)
    with pytest.raises(eq.InputError, match="does not copy 'cap'"):
        plant.to_pyomo("steady")


@pytest.mark.slow
def test_ipopt_finds_the_best_timer_of_the_ditch(solve):
    model = eq.load("ditch").to_pyomo("periodic", vary=["AT", "NAT"])
    model.hour = pyo.Constraint(expr=model.setting["AT"] + model.setting["NAT"] == 60)
    model.goal = pyo.Objective(expr=model.mean["TN_removal"], sense=pyo.maximize)
    assert solve(model).setting["AT"].value == pytest.approx(43.6, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "horizon"), [(0, "steady"), (1, "steady"), (2, "steady"), (3, "periodic")])
def test_a_drawn_flowsheet_follows_a_change_of_temperature(solve, seed, horizon):
    plant = eq.Plant(**draw_flowsheet(np.random.default_rng(seed), periodic=horizon == "periodic"))
    model, warmer = plant.to_pyomo(horizon), {"T": plant.settings["T"] + 1}
    model.setting["T"].fix(warmer["T"])
    result = getattr(eq, horizon)(plant, settings=warmer)
    wanted = {name: result[name] for name in ("effluent.NH4", "effluent.NOx", "sludge_age", "aeration_energy")}
    assert means(solve(model), wanted) == pytest.approx(wanted, rel=1e-4 if horizon == "steady" else 1e-3)
