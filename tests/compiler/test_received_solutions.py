"""A plant's own Pyomo model shows each study's solution, and cannot be solved into a wrong one."""

import first_order as exact
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import eqmodel as eq


def test_it_holds_an_optimum():
    model = (plant := exact.STEADY.with_settings({})).pyomo
    model.setting["k"].unfix()
    model.setting["k"].bounds = (1, 9)
    model.cap = pyo.Var(bounds=(0, 6), initialize=1)
    model.under = pyo.Constraint(model.t, rule=lambda model, t: model.value["effluent.N", t] <= model.cap)
    model.cost = pyo.Objective(expr=model.setting["k"] + model.mean["tank.N"] / 100)
    eq.optimize(plant)
    found = (model.setting["k"].value, model.cap.value, model.state["tank.N", 0].value, pyo.value(model.cost))
    assert found == pytest.approx((4, 6, 6, 4.06), rel=1e-5)
    assert plant.settings["k"] == 2
    model.setting["k"].fix()
    assert plant.settings["k"] == pytest.approx(4, rel=1e-5)


def test_a_studys_own_settings_are_shown_and_do_not_stay():
    model = (plant := exact.STEADY.with_settings({})).pyomo
    for _ in range(2):
        eq.steady(plant, settings={"k": 5})
    assert pyo.value(model.value["tank.reaction.P", 1]) == pytest.approx(5 * exact.steady(k=5))
    assert eq.steady(plant)["k"] == model.setting["k"].value == 2
    eq.steady(plant, settings={"k": 5})
    model.setting["k"].value = 5.0
    assert eq.steady(plant)["k"] == 5


def test_it_holds_both_ends_of_a_run_and_its_balances_hold():
    model = (plant := exact.PULSED.with_settings({})).pyomo
    eq.simulate(plant, days=0.5)
    assert [model.state["tank.N", t].value for t in model.t] == pytest.approx(exact.pulsed(np.r_[0, 0.5]), 1e-3)
    assert [model.input["fed", t].value for t in model.t] == [1, 0]
    assert model.derivative["tank.N", 1].value == pytest.approx(-3 * 0.5 * exact.pulsed(0.5), rel=1e-3)
    assert [pyo.value(balance.body) for balance in model.balance.values()] == pytest.approx([0] * 4, abs=1e-9)


def test_what_a_table_drives_is_shown_as_it_was_driven():
    model = (plant := exact.STEADY.with_settings({})).pyomo
    eq.simulate(plant, influent=pd.DataFrame({"time (d)": [0, 1], "Q (m3/d)": [2, 4]}))
    assert [pyo.value(model.value["effluent.Q", t]) for t in model.t] == pytest.approx([2, 4])
    eq.steady(plant)
    model.setting["Q"].value = 7
    assert pyo.value(model.value["effluent.Q", 1]) == 7


def test_it_is_neither_discretised_nor_written_for_a_solver(tmp_path):
    plant = exact.PULSED.with_settings({})
    for model in (plant.pyomo, plant.pyomo.clone()):
        for method in ("dae.collocation", "dae.finite_difference"):
            with pytest.raises(eq.InputError, match="to_pyomo"):
                pyo.TransformationFactory(method).apply_to(model)
        with pytest.raises(ValueError, match="to_pyomo"):
            model.write(str(tmp_path / "model.nl"))
    assert eq.periodic(plant).ranges["tank.N"][1] == pytest.approx(exact.peak(), rel=1e-3)
