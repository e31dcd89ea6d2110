"""Units with kinetics of their own, and the interfaces between them."""

import pytest
import sympy as sp

import eqmodel as eq

A, B, k = sp.symbols("A B k")
SIDE = eq.KineticModel(
    "stripping",
    "",
    [
        eq.Component("A", "g N/m3", N=1),
        eq.Component("B", "kg N/m3", N=1000),
        eq.Component("gone", "g N/m3", "stripped", "untracked", N=1),
    ],
    [eq.Parameter("k", 3.0, "1/d")],
    [eq.Process("stripping", k * A, {"A": -1, "gone": 1})],
    [],
)
INTO = {"A": "S_NH", "B": "S_NO + S_ND + X_ND + i_XB * (X_BH + X_BA) + i_XP * (X_I + X_P)"}


def works(mapping=INTO, **changes):
    units = {
        "into": eq.Interface(inlets="settler.overflow", kinetics="side", mapping=mapping),
        "stripper": eq.Tank(inlets="into", volume=10_000),
        "back": eq.Interface(inlets="stripper", kinetics="asm1-t", mapping={"S_NH": "A", "S_ND": "B"}),
        "effluent": eq.Outlet(inlets="back"),
    }
    return eq.Plant(base="mle", models={"side": SIDE}, units=units | changes)


def test_water_passes_through_another_model_and_back(tmp_path):
    works().save(tmp_path / "works.toml")
    result = eq.steady(tmp_path / "works.toml", settings={"side.k": 5})
    assert result["effluent.NH4"] == pytest.approx(result["aerobic.NH4"] / (1 + 5 * 10_000 / result["effluent.Q"]))
    assert result["effluent.S_ND"] == pytest.approx(result["aerobic.S_ND"] + result["aerobic.S_NO"])
    assert max(abs(balance.error) for balance in result.balances.values()) < 1e-9
    assert "not tracked across into" in result.balances["COD"].terms
    assert "not tracked across into" not in result.balances["N"].terms
    assert result["sludge_age"] == pytest.approx(15)
    result.save(tmp_path / "results")
    assert eq.load_result(tmp_path / "results").topology == result.topology


def test_an_interface_that_loses_nitrogen_is_refused():
    with pytest.raises(eq.InputError, match=r"into\.mapping: it does not conserve N: one unit of X_I holds 0\.06"):
        works({"A": "S_NH"})


def test_a_stream_cannot_enter_a_unit_of_another_model():
    with pytest.raises(eq.InputError, match=r"carries the components of .*type interface"):
        works(back=eq.Tank(inlets="stripper", volume=1, kinetics="asm1-t"))


def test_a_model_with_the_same_components_needs_no_interface():
    """With its own constants, it must act as the same constants given to that tank."""
    slow = {"base": "asm1", "parameters": {"mu_A": {"value": 0.3}}}
    own = eq.steady(eq.Plant(base="bsm1", models={"slow": slow}, units={"tank4": {"kinetics": "slow"}}))
    given = eq.steady(eq.Plant(base="bsm1", units={"tank4": {"parameters": {"mu_A": 0.3}}}))
    for name in ("effluent.NH4", "effluent.TN", "sludge_production", "sludge_age"):
        assert own[name] == pytest.approx(given[name], rel=1e-8)
    assert own.balances["N"].terms == pytest.approx(given.balances["N"].terms)


@pytest.mark.parametrize(
    ("description", "cause"),
    [
        ({"models": {"side": "asm3"}}, "no unit names it"),
        ({"units": {"aerobic": {"kinetics": "asm3"}}}, r"declared under \[models\]"),
    ],
)
def test_a_model_is_never_ignored(description, cause):
    with pytest.raises(eq.InputError, match=cause):
        eq.Plant(base="mle", **description)
