"""Steps in objectives, and settings that take whole values, against closed forms and every combination."""

import math
from itertools import product

import first_order as exact
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eqmodel as eq
from eqmodel.numerics.attempts import without

ON_OFF = {"value": 1, "integer": True, "valid": [0, 1]}
MODEL = exact.KINETICS


def in_series(**own):
    """Equal tanks with a first-order loss, and one that may be added."""
    units = {
        "influent": eq.Influent(flow="1 MGD", concentrations={"N": 30}),
        "tanks": eq.TankSeries(inlets="influent", volume="V", count="n"),
        "polish": eq.Tank(inlets="tanks", volume="0.5 MG", built="extra"),
        "effluent": eq.Outlet(inlets="polish"),
    }
    numbers = {"V": {"value": 1, "unit": "MG", "bounds": [0.01, 20]}, "extra": ON_OFF}
    numbers |= {"n": {"value": 2, "integer": True, "bounds": [1, 6]}}
    return eq.Plant(kinetics=MODEL, settings=numbers | own, units=units)


SERIES = in_series()


@pytest.mark.slow
def test_the_search_looks_on_each_side_of_a_step():
    task = {"minimize": "AE + ME", "vary": ["KLa1", "KLa2", "KLa3", "KLa5"], "limits": "effluent.NH4 <= 4"}
    assert eq.optimize("bsm1", **task).objective.value == pytest.approx(2929, abs=1)
    with without(["sides of a step"]):
        assert eq.optimize("bsm1", **task).objective.value > 3100


def test_a_step_in_a_result():
    """A fine is due above 1 mg/L. Staying below it costs less, though no slope shows that."""
    best = eq.optimize(
        SERIES,
        minimize="V / 1 MG + effluent.NH4 / 30 + 9 * step(effluent.NH4 - 1, 0.001)",
        vary="V",
        settings={"extra": 0, "V": 0.5},
    )
    assert best["V"] == pytest.approx(30**0.5 - 1, rel=1e-3)


@settings(max_examples=5)
@given(each=st.floats(0.05, 1), extra=st.floats(0.2, 2), most=st.floats(0.3, 3))
def test_the_cheapest_number_of_tanks(each, extra, most):
    def cost(n, built):
        return n / 2 * ((30 / most / (1 + built)) ** (1 / n) - 1) + each * n + extra * built

    objective = f"V / 1 MG + {each} * n + {extra} * extra"
    best = eq.optimize(SERIES, minimize=objective, vary=["V", "n", "extra"], limits=f"effluent.NH4 <= {most}")
    assert best.objective.value == pytest.approx(min(cost(*both) for both in product(range(1, 7), (0, 1))), rel=1e-4)
    assert cost(best["n"], best["extra"]) == pytest.approx(best.objective.value, rel=1e-4)
    assert len(best.tables["combinations"]["n"]) == 12


def test_whole_numbers_alone(tmp_path):
    best = eq.optimize(SERIES, minimize="n + 3.5 * extra", vary=["n", "extra"], limits="effluent.NH4 <= 6")
    assert (best["n"], best["extra"], best["effluent.NH4"]) == (4, 0, pytest.approx(30 / 1.5**4))
    best.save(tmp_path)
    assert eq.run(tmp_path / "repeat.toml").objective == best.objective
    with pytest.raises(eq.SolveError, match="none of the 12 combinations"):
        eq.optimize(SERIES, minimize="n", vary=["n", "extra"], limits="effluent.NH4 <= 1")


def test_bonmin_chooses_among_many_as_trying_all_does():
    """Which of seven unequal tanks to use, at unequal prices."""
    volumes, prices = [0.3, 1.1, 0.7, 2.0, 0.5, 1.6, 0.9], [2.0, 4.1, 3.3, 6.2, 2.1, 4.9, 4.4]
    names, units = [f"on{i}" for i in range(7)], {"t0": eq.Influent(flow=1, concentrations={"N": 30})}
    for i, (name, volume) in enumerate(zip(names, volumes, strict=True)):
        units[f"t{i + 1}"] = eq.Tank(inlets=f"t{i}", volume=volume, parameters={"k": f"{name} * 2 / 1 d"})
    plant = eq.Plant(
        kinetics=MODEL, settings=dict.fromkeys(names, ON_OFF), units=units | {"effluent": eq.Outlet(inlets="t7")}
    )
    objective = " + ".join(f"{price} * {name}" for price, name in zip(prices, names, strict=True))
    best = eq.optimize(plant, minimize=objective, vary=names, limits="effluent.NH4 <= 0.7")
    possible = [
        sum(price * on for price, on in zip(prices, choice, strict=True))
        for choice in product((0, 1), repeat=7)
        if 30 / math.prod(1 + 2 * volume * on for volume, on in zip(volumes, choice, strict=True)) <= 0.7
    ]
    assert best.objective.value == pytest.approx(min(possible))
    assert best.solver["combinations"] < 64
    assert best.solver["strategies"]["Bonmin"] == {"succeeded": 1}


def test_which_zones_to_aerate():
    switches = {f"air{i}": ON_OFF for i in (1, 2, 3)}
    units = {f"tank{i}": {"KLa": f"air{i} * 200 / 1 d"} for i in (1, 2, 3)}
    plant = eq.Plant(base="bsm1", settings=switches, units=units)
    best = eq.optimize(plant, minimize="effluent.TN", vary=list(switches), limits="effluent.NH4 <= 3")
    every = [eq.steady(plant, settings=dict(zip(switches, on, strict=True))) for on in product((0, 1), repeat=3)]
    assert best["effluent.TN"] == min(each["effluent.TN"] for each in every if each["effluent.NH4"] <= 3)


def test_a_tank_that_is_not_built_passes_its_water_on():
    assert eq.steady(SERIES, settings={"extra": 0})["effluent.NH4"] == pytest.approx(30 / 4)
    assert eq.steady(SERIES)["effluent.NH4"] == pytest.approx(30 / 8)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: eq.steady(SERIES, settings={"n": 2.5}), "whole number"),
        (lambda: eq.pareto(SERIES, minimize=["n", "effluent.NH4"], vary="n"), "whole numbers"),
        (lambda: eq.continuation(SERIES, vary="extra"), "whole numbers"),
        (lambda: eq.optimize(SERIES, minimize="n", vary="extra=0:3"), "within 0 to 1"),
        (lambda: eq.optimize(SERIES, minimize="n", vary="n=2.2:2.8"), "whole numbers"),
        (lambda: eq.optimize(SERIES, minimize="n", vary=["n", "volum"]), "volum"),
        (lambda: eq.optimize(SERIES, minimize="n", vary="V", schedule="extra,steps=4"), "whole numbers"),
        (lambda: eq.sweep(SERIES, uncertain="extra=0:1"), "extra"),
        (lambda: eq.optimize(SERIES, minimize="n", vary="n", samples=100), "nothing is uncertain"),
    ],
    ids=range(9),
)
def test_what_whole_numbers_refuse(call, cause):
    with pytest.raises(eq.InputError, match=cause):
        call()
