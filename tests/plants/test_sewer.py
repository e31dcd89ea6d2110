"""The sewer reactor against an independent calculation of the same equations, and against its paper."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import eqmodel as eq

CASES = Path(__file__).parents[2] / "cases"
NAMES = ("R", "Sin", "Nin", "H", "X", "O")
RUNS = {
    "S1": (52.7, 55.26, 5.44, 0.1230, 20.8, 4),
    "S2": (27.9, 46.85, 5.40, 0.0753, 20.8, 4),
    "S4": (52.7, 158.0, 18.88, 0.1468, 38.2, 2.24),
    "S5": (27.9, 115.6, 15.46, 0.0816, 38.2, 2.24),
    "S6": (52.7, 200.0, 24.63, 0.1199, 38.2, 2.24),
}
# Suspended only, film only, both, and both with the oxygen balance.
REMOVALS = {
    "S1": (79.9, 57.9, 85.6, 85.6),
    "S2": (69.6, 50.4, 79.0, 78.5),
    "S4": (79.6, 26.7, 86.6, 86.5),
    "S5": (66.8, 25.7, 78.4, 77.9),
    "S6": (64.9, 19.4, 77.5, 74.5),
}


def solved(run, plant="sewer", **changes):
    settings = dict(zip(NAMES[: 6 if plant == "sewer" else 5], RUNS[run], strict=False))
    return eq.steady(plant, settings=settings | changes)


@pytest.mark.parametrize("run", RUNS)
def test_the_removals_match(run):
    found = [solved(run, channel={"film": 0}), solved(run, X=0), solved(run), solved(run, "sewer-oxygen")]
    assert [result["COD_removal"] for result in found] == pytest.approx(REMOVALS[run], abs=0.15)


@pytest.mark.parametrize(("run", "expected"), [("S2", (9.85, 1.05, 3.71)), ("S4", (21.24, 17.01, 0.01))])
def test_the_effluent_matches(run, expected):
    result = solved(run)
    assert [result[f"effluent.{name}"] for name in "SNP"] == pytest.approx(expected, abs=0.05)
    assert result["channel.segment7.O"] == result["tank.O"] == pytest.approx(result["O"])


def test_oxygen_falls_along_the_channel_and_needs_the_drop():
    result = solved("S4", "sewer-oxygen")
    assert (result["channel.start.O"], result["channel.O"]) == pytest.approx((2.45, 1.77), abs=0.02)
    assert solved("S4", "sewer-oxygen", E=0)["COD_removal"] == pytest.approx(27, abs=1)


@pytest.fixture(scope="module")
def patch():
    """A stretch so short that the film sees the feed, under a diffusion layer of 0.1 mm."""
    dissipation = 0.004 * 9.81 * (1000 / 86400 / 0.01) / 3
    shape = {"length": 1e-6, "width": 0.1, "depth": 0.1, "slope": 0.004, "segments": 1}
    units = {
        "influent": eq.Influent(flow=1000),
        "wall": eq.Channel(inlets="influent", viscosity=(1e-16 * dissipation) ** (1 / 3), **shape),
        "effluent": eq.Outlet(inlets="wall"),
    }
    plant = eq.Plant(kinetics="sewer", units=units)
    return lambda feed, **settings: eq.steady(plant, settings={"influent": feed, **settings})


def test_the_fluxes_match(patch):
    low, high = patch({"S": 10, "N": 1, "O": 4}), patch({"S": 100, "P": 1, "O": 2}, high_load=1)
    assert low["wall.diffusion_layer"] == pytest.approx(1e-4)
    assert (low["wall.film_oxidation"], low["wall.film_nitrification"]) == pytest.approx((4.144, 0.971), rel=1e-3)
    assert (high["wall.film_oxidation"], high["wall.film_denitrification"]) == pytest.approx((10.52, 1.160), rel=1e-3)


def scaled_flux(patch, threshold, surface):
    """J* of carbon oxidation, with no resistance outside the film and no lack of oxygen."""
    decay = 0.4 * 50.15 * threshold / (1 + threshold)
    result = patch({"S": 20 * surface, "O": 1e6}, b1=decay, Dws=100, Dwo=100, foc=1e-3)
    return result["wall.film_oxidation.possible"] / math.sqrt(20 * 50.15 * 40_000 * 2.3e-5)


@pytest.mark.parametrize(("threshold", "surface", "expected"), [(0.1, 0.15, 0.1233), (1, 2, 1.228)])
def test_the_scaled_flux_matches(patch, threshold, surface, expected):
    assert scaled_flux(patch, threshold, surface) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("threshold", "surface"), [(0.01, 0.015), (0.01, 0.03), (0.3, 0.4), (1, 3), (10, 12)])
def test_the_scaled_flux_is_near_the_exact_solution(patch, threshold, surface):
    """Diffusion and Monod uptake in a film whose thickness makes its growth balance its decay."""

    def gradient(level, base):
        return math.sqrt(2 * (level - base - math.log1p((level - base) / (1 + base))))

    def surplus(base):
        thickness = quad(lambda r: 2 * r / gradient(base + r * r, base), 0, math.sqrt(surface - base), epsrel=1e-6)[0]
        return gradient(surface, base) - thickness * threshold / (1 + threshold)

    exact = gradient(surface, brentq(surplus, 1e-3 * threshold, 0.999 * surface))
    assert scaled_flux(patch, threshold, surface) == pytest.approx(exact, rel=0.042)


def test_without_recycle_thirty_segments_are_near_true_plug_flow():
    hours, tank = 87.12 * 0.08 * 0.0753 / 8.64, 0.05 / 8.64

    def rate(level):
        return 58.15 * level / (20 + level) * 4 / 4.2 * 20.8

    outlet = solve_ivp(lambda _, level: -rate(level), (0, hours), [46.85], rtol=1e-9).y[0, -1]
    exact = brentq(lambda level: outlet - level - tank * rate(level), 0, outlet)
    result = solved("S2", R=0, Nin=0, channel={"film": 0})
    assert 0 < 100 * (1 - exact / 46.85) - result["COD_removal"] < 0.7


def test_the_result_says_what_limits_the_film():
    low, high = (solved(run).table("film in channel") for run in ("S2", "S4"))
    assert low["limited by"].tolist() == ["S", "N", "no film can live"]
    assert high["limited by"].tolist() == ["S", "no film can live", "P"]  # donor and acceptor, as in the paper
    # In plug flow, oxygen limits the strong water near the inlet, and COD the weak water near the end.
    once = solved("S4", R=0, X=100)
    shares = [once[f"channel.film_oxidation.limited_by.{name}"] for name in "SO"]
    assert min(shares) > 5 and sum(shares) == pytest.approx(100)


def test_the_shares_follow_from_the_profiles():
    result = solved("S2")
    area = 87.12 * (0.08 + 2 * 0.0753)
    rates = result.table("along channel").mean()
    oxidation, nitrification = (rates[f"film_{name} (g/(m2 d))"] for name in ("oxidation", "nitrification"))
    assert result["film_COD_share"] == pytest.approx(100 * area * oxidation / (8.64 * (46.85 - result["effluent.S"])))
    assert result["channel.film_mass"] == pytest.approx(
        area * (0.4 * oxidation / 0.06 + 0.2 * nitrification / 0.05) / 1e3
    )


def spread(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


@given(
    R=st.just(0) | spread(0.1, 200),
    Sin=spread(1, 1000),
    Nin=st.just(0) | spread(0.1, 80),
    H=spread(0.01, 0.3),
    X=st.just(0) | spread(1, 2000),
    E=st.floats(0, 1),
)
def test_any_sewer_solves_cold_and_uses_the_oxygen_that_it_gets(**settings):
    result = eq.steady("sewer-oxygen", settings=settings)
    value = result.values
    assert min(result.final_state.values()) > -1e-7 and -1e-6 < value["COD_removal"] <= 100
    segments = [f"channel.segment{number}" for number in range(1, 31)]
    size = value["channel.volume"] / 30
    surface = value["channel.surface_KLa"] * size * sum(7.43 - value[f"{segment}.O"] for segment in segments)
    drop = 8.64 * ((1 + settings["R"]) * value["channel.start.O"] - settings["R"] * value["effluent.O"])
    gas = -1000 * result.balances["N"].terms["nitrogen gas"]
    oxidised, nitrified = 8.64 * (settings["Sin"] - value["effluent.S"]) - 4 * gas, 8.64 * value["effluent.P"] + gas
    used = 0.36 * oxidised + 4.06 * nitrified
    assert surface + drop - 8.64 * value["effluent.O"] == pytest.approx(used, rel=1e-5, abs=1e-4)


def test_every_route_solves_it(route):
    result = eq.steady("sewer", solver=route)
    assert result["COD_removal"] == pytest.approx(79.0, abs=0.15)


@pytest.mark.slow
def test_the_calibrator_finds_the_missing_inputs():
    low, high = (eq.run(CASES / f"sewer_fit_{load}_load.toml") for load in ("low", "high"))
    assert (low["X"], high["X"], high["O"]) == pytest.approx((20.8, 38.2, 2.24), rel=3e-3)


def test_no_scanned_recycle_beats_the_optimum():
    plant = eq.load("sewer").with_settings({"X": 10})
    best = eq.optimize(plant, maximize="COD_removal", vary="R", limits="channel.velocity >= 0.3")
    scanned = [eq.steady(plant, settings={"R": ratio}) for ratio in np.linspace(0, 100, 21)]
    allowed = [result["COD_removal"] for result in scanned if result["channel.velocity"] >= 0.3]
    assert max(allowed) - 1e-4 <= best["COD_removal"] < max(allowed) + 0.2


@pytest.mark.slow
def test_a_run_over_time_ends_at_the_new_steady_state():
    run = eq.simulate("sewer-oxygen", days=2, start=solved("S2", "sewer-oxygen"), settings={"Sin": 158, "X": 38.2})
    settled = solved("S2", "sewer-oxygen", Sin=158, X=38.2)
    assert run.series["effluent.S"][-1] == pytest.approx(settled["effluent.S"], rel=1e-3)


def test_a_valley_along_a_bound_is_found():
    thin = {"Qin": 8.42, "H": 0.0976, "X": 39.8, "Sin": 19.8, "Nin": 1.65}
    plant = eq.load("sewer-oxygen").with_settings(thin | {"R": 30, "E": 0.11})
    best = eq.optimize(plant, minimize="effluent.TN", vary={"R": (0, 100), "E": (0, 0.5)})
    scanned = [eq.steady(plant, settings={"R": R, "E": 0})["effluent.TN"] for R in (5, 10, 15, 40, 100)]
    assert scanned[-1] < scanned[-2], "the far corner is a local optimum"
    assert best["effluent.TN"] <= min(scanned) < scanned[-1]


@pytest.mark.parametrize("start", [{"R": 37.6, "E": 0.235}, {"R": 25, "E": 0}])
def test_a_shallow_valley_is_not_left_for_a_worse_one(start):
    plant = eq.load("sewer-oxygen").with_settings({"Qin": 8.65, "H": 0.0707, "X": 20, "Sin": 22.1, "Nin": 16.2} | start)
    best = eq.optimize(plant, minimize="effluent.TN", vary={"R": (0, 100), "E": (0, 0.5)})
    scanned = [eq.steady(plant, settings={"R": R, "E": 0})["effluent.TN"] for R in (20, 25, 30, 75, 100)]
    assert scanned[-1] < scanned[-2], "the far corner is a local optimum"
    assert best["effluent.TN"] <= min(scanned) < scanned[-1]


def test_a_narrow_valley_at_a_small_recycle_is_found():
    settings = {"R": 92.6, "Qin": 5.45, "H": 0.036, "X": 87.9, "Sin": 22.6, "Nin": 8.41, "E": 0.13}
    plant = eq.load("sewer-oxygen").with_settings(settings)
    best = eq.optimize(plant, minimize="effluent.TN", vary={"R": (0, 100)})
    scanned = [eq.steady(plant, settings={"R": R})["effluent.TN"] for R in (0, 4, 5, 7, 70, 100)]
    assert scanned[-1] < scanned[-2], "the far bound is a local optimum"
    assert best["effluent.TN"] <= min(scanned) < scanned[-1]
