import pytest
from hypothesis import given
from hypothesis import strategies as st

import eqmodel as eq


def by_iteration(v):
    """The nitrate of the effluent, by passing water round the loop until it repeats."""
    a, s, aerobic, effluent = v["a"], v["s"], 0.0, 0.0
    active = v["MX_H"] * 1000 / v["Q"]
    second = 0.079 * 1.03 ** (v["T"] - 20) * v["fx3"] * active
    first = 165 * (1 - 1.481 * 0.45) / 2.86 + 0.101 * 1.08 ** (v["T"] - 20) * (v["fx"] - v["fx3"]) * active
    for _ in range(3000):
        passed = max(a * aerobic + s * effluent - max(first - (a * v["Oa"] + s * v["Os"]) / 2.86, 0), 0)
        aerobic = (passed + v["Nc"]) / (1 + a + s)
        effluent = max(aerobic - max(second / (1 + s) - v["Oa"] / 2.86, 0), 0)
    return effluent


@given(a=st.floats(0, 8), s=st.floats(0.5, 2), fx3=st.floats(0, 0.35), Nti=st.floats(25, 70), T=st.floats(14, 24))
def test_nitrate_follows_the_tanks_balances(a, s, fx3, Nti, T):
    found = eq.steady("bardenpho-design", settings={"a": a, "s": s, "fx3": fx3, "Nti": Nti, "T": T})
    assert found["effluent.NOx"] == pytest.approx(by_iteration(found), abs=1e-7)
    assert abs(found.balances["N"].error) < 1e-12


def test_without_a_second_tank_it_is_an_mle_plant():
    own, mle = eq.steady("bardenpho-design", settings={"fx3": 0}), eq.steady("mle-design")
    assert [own[name] for name in ("a", "effluent.TN", "volume")] == pytest.approx(
        [mle[n] for n in ("a", "effluent.TN", "volume")]
    )


def test_its_own_recycle_just_loads_the_first_tank():
    assert eq.steady("bardenpho-design")["overload"] == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_it_reaches_a_limit_that_mle_cannot_and_hands_over_to_its_kinetic_plant():
    found = eq.compare(layouts=["mle", "bardenpho"], limits="effluent.TN <= 6")
    assert found.tables["outcomes"]["status"] == ["infeasible", "solved"]
    kinetic = eq.steady(eq.kinetic_plant(found, "bardenpho", same_nitrifiers=True))
    assert kinetic["second_anoxic.volume"] == pytest.approx(found["bardenpho.second_anoxic.volume"])


def test_the_step_feed_plant_at_each_position():
    found = eq.steady("step-feed", settings={"r": 0.1})
    places = [
        [found[f"{at}.{name}"] for name in ("NH4", "NOx", "COD", "alkalinity")]
        for at in ("tank1", "tank2.inlet", "tank2")
    ]
    assert places == [pytest.approx(row) for row in ([0, 30, 0, 107.1], [3, 27, 34.44, 128.52], [3, 15, 0, 171.36])]


@pytest.mark.parametrize(
    ("feed", "depth", "published"),
    [
        (55.26, 0.123, (16.81, 0.56)),
        (46.85, 0.0753, (20.14, 0.77)),
        (158, 0.1468, (41.95, 1.34)),
        (200, 0.1199, (62.02, 2.07)),
    ],
)
@pytest.mark.slow
def test_the_sewers_published_loading_rates(feed, depth, published):
    found = eq.steady("sewer", settings={"Sin": feed, "H": depth})
    assert (found["COD_area_load"], found["COD_volume_load"]) == pytest.approx(published, rel=0.01)
    assert found["HRT"] == pytest.approx(87.12 * 0.08 * depth / 0.36)
