import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import eqmodel


def influent(a, b, N0=40.0):
    return {"N0": N0, "A0": 3.57 * a * N0, "S0": 2.87 * b * N0}


def best(given, solver="casadi"):
    return eqmodel.optimize("step-feed", maximize="TN_removal", vary="r", settings=given, solver=solver)


def tank_by_tank(r, N0, S0, A0):
    """The effluent and the case, by following the water."""
    first = min(N0, A0 / 7.14)
    NH4, NO3, alkalinity = N0 - (1 - r) * first, (1 - r) * first, A0 - 7.14 * (1 - r) * first
    second = min(NO3, r * S0 / 2.87)
    NO3, alkalinity = NO3 - second, alkalinity + 3.57 * second
    third = min(NH4, alkalinity / 7.14)
    word = "".join("I" if left > 1e-6 * N0 else "C" for left in (N0 - first, NO3, NH4 - third))
    case = 1 + ["CCC", "CCI", "CIC", "CII", "ICC", "ICI", "IIC", "III"].index(word)
    return NH4 - third, NO3 + third, alkalinity - 7.14 * third, case


EFFLUENT = ("effluent.NH4", "effluent.NOx", "effluent.alkalinity", "case")
anywhere = st.tuples(st.floats(0.02, 5), st.floats(0.02, 30))
between_1_and_3 = st.tuples(st.just(2.0), st.floats(0.02, 30))
between_2_and_3 = st.floats(1.35, 1.98).map(lambda a: (a, a * (2 - a) / (3 * a - 4)))
in_zone_3 = st.tuples(st.floats(1.6, 1.99), st.floats(1, 30))


@pytest.mark.parametrize(
    ("a", "b", "r", "removal", "ammonia_removal", "zone"),
    [
        (3, 4, 0.2, 80, 100, 1),
        (2.5, 0.5, 0.6667, 33.33, 100, 1),
        (1.5, 4, 0.1579, 63.16, 100, 3),
        (1, 2, 0.2, 40, 70, 2),
    ],
)
def test_check_values(a, b, r, removal, ammonia_removal, zone):
    found = best(influent(a, b) | {"r": 0.9})
    assert found["r"] == pytest.approx(r, abs=5e-5)
    assert [found["TN_removal"], found["NH4_removal"]] == pytest.approx([removal, ammonia_removal], abs=5e-3)
    assert found["zone"] == zone


@settings(max_examples=120)
@given(anywhere | between_1_and_3 | between_2_and_3 | in_zone_3, st.floats(1, 1000), st.floats(0, 1))
@example((2.0, 1.0), 40.0, 0.5)
@example((1.0, 2.0), 40.0, 0.0)
@example((1.0, 2.0), 40.0, 1.0)
def test_the_best_split_is_the_closed_form(ratios, N0, start):
    (a, b), water = ratios, influent(*ratios, N0)
    found = best(water | {"r": start})
    r, removal = (1 / (1 + b), b / (1 + b)) if a >= 2 else (a / (2 * b + a), a * b / (2 * b + a))
    assert found["r"] == pytest.approx(r, abs=1e-6)
    assert found["TN_removal"] == pytest.approx(100 * removal, abs=1e-5)
    assert [found[name] for name in EFFLUENT[:3]] == pytest.approx(tank_by_tank(r, **water)[:3], abs=1e-6 * N0)


@settings(max_examples=100)
@given(anywhere, st.floats(0, 1))
def test_effluent_and_case_for_any_split(ratios, r):
    water = influent(*ratios)
    found = eqmodel.steady("step-feed", settings=water | {"r": r})
    assert [found[name] for name in EFFLUENT] == pytest.approx(tank_by_tank(r, **water), abs=1e-9)
    assert found["effluent.TN"] == pytest.approx(found["effluent.NH4"] + found["effluent.NOx"])


@settings(max_examples=60)
@given(anywhere | in_zone_3)
def test_the_zone_is_the_set_of_cases_that_a_scan_meets(ratios):
    water = influent(*ratios)
    splits = [*np.linspace(0, 1, 500), best(water)["r"]]
    cases = {tank_by_tank(r, **water)[3] for r in splits}
    zone = 1 if cases <= {1, 3} else 2 if cases <= {6, 8} else 3
    assert eqmodel.steady("step-feed", settings=water)["zone"] == zone


@pytest.mark.parametrize("lacking", ["S0", "A0"])
def test_nothing_is_removed_without_carbon_or_alkalinity(lacking):
    assert best({lacking: 0})["TN_removal"] == pytest.approx(0, abs=1e-9)


def test_every_route_finds_the_corner(route):
    assert best(influent(1.5, 4), route)["r"] == pytest.approx(1.5 / 9.5, abs=1e-7)


def test_a_corner_in_the_objective_is_exact_too():
    found = eqmodel.optimize("step-feed", minimize="abs(TN_removal - 50) + max(r, 0.1)", vary="r=0:0.3")
    assert found["r"] == pytest.approx(0.5 / 4, abs=1e-7)


def test_the_carbon_that_a_removal_needs():
    found = eqmodel.steady("step-feed", settings={"r": 0.4}, vary="S0", limits="TN_removal == 50")
    assert found["S0"] == pytest.approx(2.87 * 15 / 0.4)


@pytest.mark.parametrize("bad", [{"N0": 0}, {"r": 1.2}, {"S0": -1}, {"a": 3}])
def test_impossible_influents_are_refused(bad):
    with pytest.raises(eqmodel.InputError, match=next(iter(bad))):
        eqmodel.steady("step-feed", settings=bad)
