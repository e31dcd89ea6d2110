"""Limits on probabilities, against closed forms and against a sweep with other samples."""

import first_order as exact
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import eqmodel as eq

TANK = eq.Plant(
    kinetics=exact.KINETICS,
    settings={"V": {"value": 1, "unit": "MG", "bounds": [0.1, 100]}, "Q": "1 MGD"},
    units={
        "influent": eq.Influent(flow="Q", concentrations={"N": 30}),
        "tank": eq.Tank(inlets="influent", volume="V"),
        "effluent": eq.Outlet(inlets="tank"),
    },
)
SMALLEST = {"minimize": "V", "vary": "V"}


@settings(max_examples=4)
@given(share=st.floats(0.6, 0.97), spread=st.floats(0.05, 0.4))
def test_one_uncertain_rate_is_taken_at_its_percentile(share, spread):
    limit = f"probability(effluent.NH4 <= 3) >= {share}"
    best = eq.optimize(TANK, **SMALLEST, uncertain=f"k=normal(2, {spread})", limits=limit, samples=512)
    assert best["V"] == pytest.approx(9 / norm.ppf(1 - share, 2, spread), rel=0.02)


def test_two_uncertain_numbers_and_the_opposite_condition():
    """With both uniform from 1 to 2, the chance that Q / k exceeds r is (2 - r)^2 / (2 r)."""
    uncertain, limit = ["k=1:2", "Q=1 MGD:2 MGD"], "probability(effluent.NH4 >= 3) <= 10 %"
    best = eq.optimize(TANK, **SMALLEST, uncertain=uncertain, limits=limit)
    ratio = best["V"] / 9
    assert (2 - ratio) ** 2 / (2 * ratio) == pytest.approx(0.1, abs=0.005)
    assert (best.limits[0].relation, best.limits[0].value) == ("<=", pytest.approx(0.1, abs=0.002))


@pytest.mark.slow
def test_a_sweep_confirms_the_smallest_plant():
    uncertain = ["mu20=normal(15%)", "T=12:18", "Nti=40:60"]
    limits = ["probability(effluent.NH4 <= 2) >= 0.95", "probability(effluent.TN <= 10) >= 0.8"]
    best = eq.optimize("mle-design", minimize="volume", vary=["Rs", "fx"], uncertain=uncertain, limits=limits)
    found, conditions = {name: best[name] for name in best.varied}, ["effluent.NH4", "effluent.TN"]
    check = eq.sweep(
        "mle-design", settings=found, uncertain=uncertain, outputs=conditions, samples=2048, seed=7, workers=1
    )
    for name, bound, share in zip(conditions, (2, 10), (0.95, 0.8), strict=True):
        met = sum(value is not None and value <= bound for value in check.tables["points"][name]) / 2048
        assert met == pytest.approx(share, abs=2 * (share * (1 - share) / 1024) ** 0.5)


def test_the_distributions_of_a_calibration(tmp_path):
    fit = eq.calibrate(TANK, measured={"effluent.NH4": [9.2, 10.6, 10.1, 9.6, 10.5]}, fit="k")
    best = eq.optimize(TANK, **SMALLEST, calibration=fit, limits="probability(effluent.NH4 <= 3) >= 0.9", samples=256)
    drawn = eq.sweep(TANK, calibration=fit, outputs="k * 1 d", percentiles=10, samples=1024, workers=1)
    assert best["V"] == pytest.approx(9 / sorted(drawn.tables["points"]["k"])[102], rel=5e-3)
    best.save(tmp_path)
    assert eq.run(tmp_path / "repeat.toml")["V"] == pytest.approx(best["V"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"limits": "probability(effluent.NH4 <= 3) >= 0.9"}, "give both"),
        ({"uncertain": "k=1:2", "limits": "effluent.NH4 <= 3"}, "give both"),
        ({"uncertain": "V=1:2", "limits": "probability(effluent.NH4 <= 3) >= 0.9"}, "both varied and uncertain"),
        ({"uncertain": "k=1:2", "limits": "probability(effluent.NH4 <= 3) >= 95"}, "between 0 and 1"),
        ({"uncertain": "k=1:2", "limits": "probability(effluent.NH4 <= 3) >= 0.9999"}, "samples"),
        ({"uncertain": "k=1:2", "limits": "probability(effluent.NH4 == 3) >= 0.9"}, "one condition"),
        ({"uncertain": "k=1:2", "limits": "2 * probability(effluent.NH4 <= 3) >= 1"}, "write it as"),
        ({"uncertain": "k=1:2", "limits": "probability(effluent.NH4 <= 3) >= 0.9", "days": 1}, "not of a run"),
    ],
)
def test_what_is_refused(arguments, cause):
    with pytest.raises(eq.InputError, match=cause):
        eq.optimize(TANK, **SMALLEST, **arguments)


def test_a_probability_that_no_size_reaches():
    with pytest.raises(eq.SolveError) as caught:
        eq.optimize(TANK, minimize="V", vary="V=1:6", uncertain="k=1:3", limits="probability(effluent.NH4 <= 3) >= 0.9")
    assert caught.value.status == "infeasible"
