"""Aerators, clarifiers, doses and costs, against the standard relations worked by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eqmodel as eq

DIFFUSED = eq.Tank(inlets="anoxic", volume=5000, air_flow="6000 m3/h", diffuser_depth=4.5)
RATED = eq.Plant(base="mle", units={"settler": {"SVI": 150, "area": 2000}})


def dosed(base="mle", **dose):
    inlets = ["influent", "a_recycle.back", "settler.underflow", "dose"]
    return eq.Plant(base=base, units={"dose": eq.Dose(**dose), "anoxic": {"inlets": inlets}})


def test_diffusers_at_altitude():
    found = eq.steady(eq.Plant(base="mle", settings={"T": 12, "elevation": 1500}, units={"aerobic": DIFFUSED}))
    names = ("aerobic.DO_saturation", "aerobic.SOTR", "aerobic.KLa", "blower.power")
    assert [found[name] for name in names] == pytest.approx([10.032, 10_848, 90.76, 128.4], rel=2e-4)
    at_two = found["aerobic.OTR"] * (10.032 - 2) / (10.032 - found["aerobic.S_O"])
    assert at_two == pytest.approx(3645, rel=3e-4)
    assert found["aeration_energy"] == pytest.approx(24 * 128.4, rel=2e-4)


@pytest.mark.parametrize(("T", "level"), [(10, 11.288), (20, 9.092), (25, 8.263)])
def test_saturation_of_clean_water(T, level):
    plant = eq.Plant(base="mle", units={"aerobic": {"DO_saturation": "by temperature", "beta": 1}})
    assert eq.steady(plant, settings={"T": T})["aerobic.DO_saturation"] == pytest.approx(level, abs=1e-3)


def test_the_air_that_holds_a_set_point_gives_that_oxygen():
    held = eq.steady(eq.Plant(base="mle", units={"aerobic": {"diffuser_depth": "15 ft", "SOTE": "2 %/ft"}}))
    scfm = held["aerobic.air_flow"] / 60 / 0.3048**3
    tank = {"DO": False, "diffuser_depth": 4.572, "SOTE": "30 %", "air_flow": f"{scfm} scfm"}
    assert eq.steady(eq.Plant(base="mle", units={"aerobic": tank}))["aerobic.S_O"] == pytest.approx(2, rel=1e-5)


def test_a_blower_gives_no_more_than_its_capacity():
    plant = eq.Plant(base="mle", units={"aerobic": {"diffuser_depth": 4.5}, "air": eq.Blower(capacity=11_000)})
    found = eq.steady(plant)
    assert found["air.air_flow"] == pytest.approx(11_000)
    assert found["aerobic.S_O"] < 2
    assert "blower-overloaded" in [note.code for note in found.notes]


def test_surface_aerators_by_their_power():
    found = eq.steady(
        eq.Plant(base="mle", units={"aerobic": {"DO": False, "power": "400 hp", "SAE": 1.8}}), settings={"T": 20}
    )
    standard = 400 * 0.7457 * 24 * 1.8
    assert found["aerobic.OTR"] == pytest.approx(0.85 * standard * (0.95 - found["aerobic.S_O"] / 9.092), rel=2e-4)


@given(SVI=st.floats(60, 250), recycle=st.floats(0.3, 1.2))
def test_the_limiting_flux_is_the_minimum_of_the_flux_curve(SVI, recycle):
    found = eq.steady(RATED, settings={"settler.SVI": SVI, "s": recycle, "V": 20_000})
    solids, hindrance = np.linspace(0, 60, 200_001), 0.1646 + 0.001586 * SVI
    flux = solids * (155.9 * np.exp(-hindrance * solids) + recycle * found["Q"] / 2000)
    assert found["settler.limiting_flux"] == pytest.approx(flux[solids > 2 / hindrance].min(), rel=1e-5)


def test_the_flows_that_a_clarifier_allows():
    units = {
        "influent": eq.Influent(flow="Q + 20000", concentrations={"X_I": 3500 / 0.75}),
        "settler": eq.IdealSettler(inlets="influent", underflow=20_000, SVI=150, area=2000),
        "effluent": eq.Outlet(inlets="settler.overflow"),
        "sludge": eq.Outlet(inlets="settler.underflow"),
    }
    plant = eq.Plant(kinetics="asm1", settings={"Q": 30_000}, units=units)
    found = eq.steady(plant, settings={"Q": 52_750})
    assert (found["settler.limiting_flux"], found["settler.load"]) == pytest.approx((127.3, 100), rel=3e-4)
    assert eq.steady(plant, settings={"Q": 76_210})["settler.clarification_load"] == pytest.approx(100, rel=3e-4)


def test_methanol_has_its_oxygen_demand():
    assert eq.steady(dosed(flow="1 m3/d", product="methanol"))["dose.COD"] == pytest.approx(792_000 * 1.5)


@pytest.mark.parametrize(
    ("product", "equivalents"), [("caustic soda", 1 / 40), ("alum", -6 / 594.4), ("lime", 2 / 74.09)]
)
def test_a_dose_changes_the_alkalinity(product, equivalents):
    plant = dosed(flow=0.5, product=product, strength="20 %", density=1.2)
    found, without = eq.steady(plant), eq.steady(plant, settings={"dose.Q": 0})
    added = 0.5 * 1.2e6 * 0.2 * equivalents / found["Q"]
    assert found["effluent.S_ALK"] - without["effluent.S_ALK"] == pytest.approx(added, rel=5e-3)


def test_running_cost():
    base = eq.Plant(base="mle", costs={"energy": "0.12 EUR/kWh", "sludge": 250})
    found = eq.steady(dosed(base, flow="100 gal/d", product="methanol", price="1.5 EUR/gal"))
    pumped = found["Q"] * (found["a"] + found["s"]) + found["wastage.waste.Q"]
    energy = found["aeration_energy"] + 0.005 * pumped + 0.005 * 24 * found["anoxic.volume"]
    assert found["running_cost"] == pytest.approx(150 + 0.12 * energy + 0.25 * found["sludge_production"], rel=1e-4)
    assert found.units["running_cost"] == "EUR/d"


@pytest.mark.parametrize(
    ("tank", "cause"),
    [
        ({"air_flow": 100, "diffuser_depth": 4}, "not both"),
        ({"SOTE": 20}, "needs the diffuser_depth"),
        ({"diffuser_depth": 4, "SAE": 2}, "keep one kind"),
        ({"alpha": 0.5}, "describes an aerator"),
        ({"diffuser_depth": 20}, "exceeds 100"),
    ],
)
def test_equipment_that_contradicts_itself_is_refused(tank, cause):
    with pytest.raises((eq.InputError, eq.SolveError), match=cause):
        eq.steady(eq.Plant(base="mle", units={"aerobic": tank}))


@pytest.mark.parametrize(("name", "table"), [("running_cost", "costs"), ("carbon_footprint", "footprint")])
def test_a_total_that_needs_a_table_says_which(name, table):
    with pytest.raises(eq.InputError, match=rf"the table \[{table}\]"):
        eq.optimize("mle", minimize=name, vary="DO")
    assert name in eq.steady(eq.Plant(base="mle", **{table: {}})).values
