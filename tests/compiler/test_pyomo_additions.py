"""Whatever a user adds to a plant's Pyomo model is honoured or refused by name."""

import first_order
import pyomo.environ as pyo
import pytest

import eqmodel as eq


@pytest.fixture
def plant():
    return first_order.STEADY.with_settings({"k": 2})


def fastest(plant, **more):
    return eq.optimize(plant, maximize="k", **{"vary": {"k": (1, 9)}} | more)["k"]


def using(model, variable):
    model.extra = variable
    model.limit = pyo.Constraint(expr=model.setting["k"] <= model.extra)
    return model.extra


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m.setting["k"], "domain", pyo.Integers), r"'setting\[k\]' is not continuous.*Integers"),
        (lambda m: using(m, pyo.Var(domain=pyo.Binary)), "'extra' is not continuous.*Binary"),
        (lambda m: using(m, pyo.Var(domain=pyo.RangeSet(1, 5))), "'extra' is not continuous"),
        (lambda m: using(m, pyo.Var(domain=pyo.Integers)).fix(2.5, skip_validation=True), "'extra' is fixed at 2.5"),
        (lambda m: using(m, pyo.Var()).fix(), "'extra' is fixed, and has no value"),
        (lambda m: using(m, pyo.Var(bounds=(3, 2))), "'extra' has a lower bound of 3"),
        (lambda m: using(m, pyo.Param(mutable=True)), "'extra' has no value"),
        (lambda m: using(m, pyo.Param(initialize=2, units=pyo.units.hour**-1, mutable=True)), "has Pyomo units"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.setting["k"] <= 2 / pyo.units.hour)), "Pyomo unit"),
        (lambda m: m.add_component("dual", pyo.Suffix(direction=pyo.Suffix.IMPORT)), "'dual' is a Suffix"),
        (lambda m: setattr(m.state["tank.N", 0], "domain", pyo.Integers), r"'state\[tank.N, 0\]' was changed"),
        (lambda m: m.setting["k"].setub(1), "fixed at 2, outside its bounds"),
        (lambda m: m.setting["k"].setub(5), "bounds None to 5, and this study asks for 1 to 9"),
        (lambda m: m.deactivate(), "deactivated"),
    ],
    ids=range(14),
)
def test_what_cannot_be_honoured_is_refused(plant, change, message):
    change(plant.pyomo)
    with pytest.raises(eq.InputError, match=message):
        fastest(plant)


def test_the_bounds_of_a_fixed_setting_hold_in_a_study(plant):
    plant.pyomo.setting["k"].bounds = (1, 5)
    assert fastest(plant, vary="k") == pytest.approx(5)
    with pytest.raises(eq.InputError, match="asks for 6"):
        eq.steady(plant, settings={"k": 6})


def test_the_bound_of_an_inequality_may_be_a_setting(plant):
    model = plant.pyomo
    model.limit = pyo.Constraint(expr=pyo.inequality(0, model.setting["k"], 2 * model.setting["Q"]))
    assert fastest(plant, settings={"Q": 3}) == pytest.approx(6, rel=1e-5)
    model.setting["Q"].bounds = (1, 4)
    model.setting["Q"].unfix()
    assert fastest(plant) == pytest.approx(8, rel=1e-5)


def test_a_block_counts_while_it_is_active(plant):
    model = plant.pyomo
    model.rules = pyo.Block([3, 4])
    for bound, block in model.rules.items():
        block.limit = pyo.Constraint(expr=model.setting["k"] <= bound)
    assert fastest(plant) == pytest.approx(3, rel=1e-5)
    model.rules[3].deactivate()
    assert fastest(plant) == pytest.approx(4, rel=1e-5)
