"""The oxidation ditch against an independent calculation of Terashima and Ozaki's model, and against scans."""

import numpy as np
import pytest

import eqmodel as eq
from eqmodel.numerics import attempts

# AT, NAT, KLa, X; then in tank 3 at the middle of the time without air: BOD, KjN, NOx, alkalinity; and OCM.
RUNS = [
    (15, 45, 8.7, 2340, 88.86, 35.35, 0, 262.3, 0.85),
    (15, 45, 13, 1935, 56.69, 27.08, 0, 232.5, 1.26),
    (30, 30, 8.7, 2300, 31.11, 20.79, 0, 210.3, 1.69),
    (30, 30, 13, 2305, 13.55, 9.10, 0, 168.5, 2.53),
    (45, 15, 8.7, 2390, 12.56, 7.57, 0, 163.1, 2.54),
    (45, 15, 13, 1645, 5.45, 1.31, 1.12, 136.3, 3.79),
    (60, 0, 8.7, 1674, 5.53, 1.39, 1.74, 134.4, 3.38),
]
JOB = {"maximize": "TN_removal", "vary": ["AT", "NAT"], "limits": ["AT + NAT == 60"]}


def at(result, name, minutes):
    return np.interp(minutes / 1440, result.times, result.series[name]) if name in result.series else result[name]


@pytest.fixture(scope="module")
def best():
    return eq.optimize("ditch", **JOB)


@pytest.mark.parametrize(("AT", "NAT", "KLa", "X", "BOD", "KjN", "NOx", "alkalinity", "OCM"), RUNS)
def test_runs_match_the_independent_calculation(AT, NAT, KLa, X, BOD, KjN, NOx, alkalinity, OCM):
    result = eq.periodic("ditch", settings={"AT": AT, "NAT": NAT, "KLa": KLa, "X": X})
    tank = {name: at(result, f"tank3.{name}", AT + NAT / 2) for name in ("S", "Cor", "N", "P", "A")}
    assert tank["S"] == pytest.approx(BOD, abs=min(0.03 * BOD, 1.9))
    assert tank["Cor"] + tank["N"] == pytest.approx(KjN, rel=0.03, abs=0.3)
    assert tank["P"] == pytest.approx(NOx, abs=0.5)
    assert tank["Cor"] + tank["N"] + tank["P"] == pytest.approx(KjN + NOx, abs=0.414)
    assert tank["A"] == pytest.approx(alkalinity, abs=2)
    assert result["OCM"] == pytest.approx(OCM, abs=0.01)
    assert abs(result.balances["N"].error) < 1e-4


def test_oxygen_along_the_ditch_and_over_the_cycle():
    result = eq.periodic("ditch", settings={"X": 2305})
    oxygen = [at(result, f"tank{number}.O", 29.99) for number in range(1, 8)]
    assert oxygen[3:5] == pytest.approx([0.89, 0.04], abs=0.05)
    assert [*oxygen[:3], oxygen[6]] == pytest.approx([0] * 4, abs=0.01)
    assert at(result, "tank4.O", 30.5) > 0.05 > at(result, "tank4.O", 31.5)


@pytest.mark.slow
def test_the_periodic_state_is_where_stepping_ends_up():
    direct = eq.periodic("ditch")
    feed = {name: direct[f"influent.{name.partition('.')[2]}"] for name in direct.final_state}
    stepped = eq.simulate("ditch", days=15, average_from=14, start=feed, step=1, tolerance=1e-7)
    assert stepped.final_state == pytest.approx(direct.final_state, rel=2e-4, abs=1e-4)
    assert stepped["TN_removal"] == pytest.approx(direct["TN_removal"], abs=0.005)


def test_a_scan_confirms_the_best_timer(best):
    assert best["AT"] + best["NAT"] == pytest.approx(60)
    times = [10, 25, 38, best["AT"] - 0.5, best["AT"] + 0.5, 48, 55]
    scan = [eq.periodic("ditch", settings={"AT": AT, "NAT": 60 - AT})["TN_removal"] for AT in times]
    assert (np.diff([*scan[:4], best["TN_removal"]]) > 0).all()
    assert (np.diff([best["TN_removal"], *scan[4:]]) < 0).all()


def test_the_marginal_of_the_cycle_length_is_what_relaxing_it_gains(best):
    longer = eq.optimize("ditch", **JOB | {"limits": ["AT + NAT == 62"]}, settings={"AT": 44, "NAT": 18})
    assert best.limits[0].active
    assert best.limits[0].marginal == pytest.approx((longer["TN_removal"] - best["TN_removal"]) / 2, rel=0.1)


@pytest.mark.parametrize(
    "start",
    [
        {},
        pytest.param({"AT": 200, "NAT": 10, "KLa": 50}, marks=pytest.mark.slow),
        pytest.param({"AT": 8, "NAT": 100, "KLa": 3}, marks=pytest.mark.slow),
        pytest.param({"AT": 5, "NAT": 240, "KLa": 60}, marks=pytest.mark.slow),
    ],
)
def test_free_aeration_reaches_the_ridge(start):
    result = eq.optimize("ditch", maximize="TN_removal", vary=["AT", "NAT", "KLa"], settings=start)
    assert result["TN_removal"] >= 96.5
    assert min(result["AT"], result["NAT"]) >= 5


@pytest.mark.parametrize(("share", "KLa", "removal"), [(0.5, 25.7, 96.2), (0.75, 12.3, 96.7), (1, 8.2, 97.0)])
def test_best_aerator_for_each_timer(share, KLa, removal):
    timer = {"AT": 60 * share, "NAT": 60 * (1 - share)}
    result = eq.optimize("ditch", maximize="TN_removal", vary="KLa", settings=timer)
    assert result["KLa"] == pytest.approx(KLa, rel=0.05)
    assert result["TN_removal"] == pytest.approx(removal, abs=0.3)


@pytest.mark.parametrize(
    ("settings", "bounds", "hours"),
    [
        ({"NAT": 0, "KLa": 6.5}, "HRT=15:30", 25.8),
        ({"NAT": 0, "KLa": 6.5, "HRT": 40}, "HRT=33:60", 39.0),
        ({"KLa": 13}, "HRT=20:36", 29.9),
    ],
)
def test_retention_times_at_which_removal_crosses_90_percent(settings, bounds, hours):
    # The independent calculation reads tank 3 in mid-pause, and this the mean effluent.
    result = eq.periodic("ditch", settings=settings, vary=bounds, limits="TN_removal == 90")
    assert result["HRT"] == pytest.approx(hours, abs=1)


def test_a_second_search_that_returns_to_the_optimum_is_not_verified_again():
    with attempts.without(["samples on cycles"]):
        best = eq.optimize("ditch", **JOB)
    strategies = [attempt["strategy"] for attempt in best.solver["attempts"]]
    assert best.solver["strategies"]["start at a better sample"] == {"no-gain": 1}
    assert "verification" not in strategies[strategies.index("start at a better sample") :]
