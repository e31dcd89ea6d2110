"""The layered film against the closed forms of diffusion with reaction, and membranes."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import eqmodel as eq

D, HINDRANCE, STILL = 1.5e-4, 0.8, 5e-5


def film_plant(rate):
    """Inert solids that attach make a film, in which alone the reaction is fast."""
    components = [eq.Component("NH4", "g N/m3", N=1, diffusivity=D), eq.Component("NOx", "g N/m3", N=1)]
    components.append(eq.Component("X", "g/m3", phase="particulate"))
    composites = [eq.Composite("TN", "NH4 + NOx", "mg N/L"), eq.Composite("TSS", "X", "mg/L")]
    process = eq.Process("nitrification", f"{rate} * X / 40000", {"NH4": -1, "NOx": 1})
    model = eq.KineticModel("film", "", components, [eq.Parameter("k", 1e4)], [process], composites, conserves=["N"])
    tank = eq.Tank(inlets="influent", volume=1, carriers=eq.Carriers(fill=0.5, attachment=5, layers=40, grading=1.03))
    influent = eq.Influent(flow=500, concentrations={"NH4": 10, "X": 1})
    return eq.Plant(kinetics=model, units={"influent": influent, "tank": tank, "effluent": eq.Outlet(inlets="tank")})


@pytest.fixture(scope="module")
def first_order():
    plant = film_plant("k * NH4")
    return eq.Plant(base=plant, outputs={"made": {"expression": "tank.reaction.NH4"}})


def measured(plant, k):
    """The flux, the concentration at the film's surface, its thickness, and the rate constant in it."""
    found = eq.steady(plant, settings={"k": k})
    flux = (500 * (10 - found["tank.NH4"]) + found["made"]) / found["tank.film_area"]
    own = k * found["tank.film_solids"] / found["tank.film_thickness"] / 0.04
    return flux, found["tank.NH4"] - flux * STILL / D, found["tank.film_thickness"] / 1e6, own


@given(k=st.floats(100, 20_000))
def test_a_first_order_film(first_order, k):
    flux, surface, depth, rate = measured(first_order, k)
    inner = HINDRANCE * D
    assert flux == pytest.approx(
        surface * math.sqrt(rate * inner) * math.tanh(depth * math.sqrt(rate / inner)), rel=3e-3
    )


@pytest.mark.parametrize(("k", "is_deep"), [(2000, False), (100_000, True)])
def test_a_zero_order_film(k, is_deep):
    plant = eq.Plant(base=film_plant("k * monod(NH4, 1e-4)"), outputs={"made": {"expression": "tank.reaction.NH4"}})
    flux, surface, depth, rate = measured(plant, k)
    half_order = math.sqrt(2 * HINDRANCE * D * rate * surface)
    assert (half_order < rate * depth) == is_deep
    assert flux == pytest.approx(min(half_order, rate * depth), rel=5e-3)


def test_a_film_sheds_what_attaches(first_order):
    found = eq.steady(first_order)
    assert 500 * found["tank.film_thickness"] / 1e6 * found["tank.film_solids"] == pytest.approx(5 * found["tank.X"])


@pytest.mark.parametrize("kinetics", ["asm1-t", "asm2d", "asm3"])
@pytest.mark.slow
def test_carriers_let_a_short_sludge_age_nitrify(kinetics):
    aerobic = eq.TankSeries(inlets="anoxic", volume=5000, count=2, DO=4, carriers=eq.Carriers(fill="40 %"))
    plant = eq.Plant(
        base="mle", kinetics=kinetics, settings={"T": 10, "Rs": 5, "load_swing": 0.3}, units={"aerobic": aerobic}
    )
    bare = eq.Plant(base=plant, units={"aerobic": {"carriers": False}})
    assert eq.steady(plant)["effluent.NH4"] < 3 < 25 < eq.steady(bare)["effluent.NH4"]
    run = eq.simulate(plant, days=2, start=eq.steady(plant), settings={"aerobic.carriers.detachment": 2000})
    assert max(abs(balance.error) for balance in run.balances.values()) < 1e-4
    assert run.series["aerobic1.film_thickness"][-1] < 0.8 * run.series["aerobic1.film_thickness"][0]


@pytest.mark.parametrize(
    ("carriers", "cause"),
    [({"fill": 0.8}, "more than 70%"), ({"fill": 0.4, "diffusivities": {"X_S": 1}}, "unknown soluble component")],
)
def test_carriers_that_cannot_be(carriers, cause):
    with pytest.raises(eq.InputError, match=cause):
        eq.steady(eq.Plant(base="mle", units={"aerobic": {"carriers": carriers}}))


def test_a_membrane_tank():
    tank = eq.MembraneTank(inlets="wastage.rest", volume=800, area="600000 sq ft", underflow="4 * Q")
    found = eq.steady(eq.Plant(base="mle", units={"settler": tank, "effluent": {"inlets": ["settler.permeate"]}}))
    area, solids = 600_000 * 0.3048**2, found["settler.TSS"]
    assert found["settler.flux"] == pytest.approx(found["effluent.Q"] / 24 / area * 1000)
    assert (found["effluent.TSS"], found["sludge_age"]) == pytest.approx((0, 15))
    assert solids == pytest.approx(found["aerobic.TSS"] * (1 + found["effluent.Q"] / (4 * found["Q"])), rel=2e-3)
    clean = 1000 * 0.279 * 0.075 * 24 * 0.3 * area / (800 * 9.092 * (1 + 0.4 * 3 / 10.33)) * 1.024**-4
    assert found["settler.KLa"] == pytest.approx(clean * math.exp(-0.084 * solids / 1000), rel=1e-4)
