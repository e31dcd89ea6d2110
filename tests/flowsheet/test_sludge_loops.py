"""The sludge age counts the activated sludge loop alone. The references are sums over the tanks and outlets."""

import pytest

import eqmodel as eq

PRIMARY = {
    "primary": {"type": "ideal-settler", "inlets": ["influent"], "underflow": 100, "capture": 0.55},
    "primary_sludge": {"type": "outlet", "inlets": ["primary.underflow"]},
    "anoxic": {"inlets": ["primary.overflow", "a_recycle.back", "settler.underflow"]},
}
ADDITIONS = {
    "primary": PRIMARY,
    "co-settling": PRIMARY
    | {"primary": PRIMARY["primary"] | {"inlets": ["influent", "wastage.waste"]}, "waste": False},
    "digester with returned liquor": {
        "digester": {"type": "tank", "inlets": ["wastage.waste"], "volume": 3000},
        "press": {"type": "ideal-settler", "inlets": ["digester"], "underflow": 50, "capture": 0.95},
        "waste": {"inlets": ["press.underflow"]},
        "anoxic": {"inlets": ["influent", "a_recycle.back", "settler.underflow", "press.overflow"]},
    },
    "tanks before and after": {
        "before": {"type": "tank", "inlets": ["influent"], "volume": 2000},
        "anoxic": {"inlets": ["before", "a_recycle.back", "settler.underflow"]},
        "after": {"type": "tank", "inlets": ["settler.overflow"], "volume": 2000, "DO": 5},
        "effluent": {"inlets": ["after"]},
    },
}


def held(result, tanks=("anoxic", "aerobic")):
    return sum(result[f"{tank}.volume"] * result[f"{tank}.TSS"] for tank in tanks)


@pytest.mark.parametrize("units", ADDITIONS.values(), ids=ADDITIONS)
def test_other_units_do_not_count(units):
    result = eq.steady(eq.Plant(base="mle", units=units, set={"Rs": 8}))
    assert held(result) / (result["wastage.flow"] * result["aerobic.TSS"]) == pytest.approx(8)
    assert result["sludge_age"] == pytest.approx(8)
    assert abs(result.balances["water"].error) < 1e-12


def test_two_stages_have_an_age_each():
    units = {
        "first": {"type": "tank", "inlets": ["influent", "middle.underflow"], "volume": 600, "DO": 1},
        "draw": {"type": "wastage", "inlets": ["first"], "sludge_age": 0.5},
        "middle": {"type": "ideal-settler", "inlets": ["draw.rest"], "underflow": "0.5 * Q", "capture": 0.99},
        "anoxic": {"inlets": ["middle.overflow", "a_recycle.back", "settler.underflow"]},
        "waste": {"inlets": ["wastage.waste", "draw.waste"]},
    }
    result = eq.steady(eq.Plant(base="mle", units=units, set={"influent.analysis.alkalinity": 400}))
    assert (result["middle.sludge_age"], result["settler.sludge_age"]) == pytest.approx((0.5, 15))
    assert 600 / (result["draw.flow"] + 0.01 * result["middle.overflow.Q"]) == pytest.approx(0.5)
    assert "several-sludge-loops" in [note.code for note in result.notes]


def test_two_wastages_of_one_loop_share_the_solids():
    units = {
        "second": {"type": "wastage", "inlets": ["settler.underflow"], "sludge_age": 15},
        "anoxic": {"inlets": ["influent", "a_recycle.back", "second.rest"]},
        "waste": {"inlets": ["wastage.waste", "second.waste"]},
    }
    plant = eq.Plant(base="mle", units=units)
    result = eq.steady(plant)
    assert held(result) / (result["waste.Q"] * result["waste.TSS"]) == pytest.approx(15)
    with pytest.raises(eq.InputError, match="same sludge age"):
        eq.steady(plant, settings={"Rs": 10})


def test_a_wastage_outside_the_loop_cannot_hold_its_age():
    units = PRIMARY | {
        "draw": {"type": "wastage", "inlets": ["primary.underflow"], "sludge_age": 5},
        "primary_sludge": {"type": "outlet", "inlets": ["draw.waste", "draw.rest"]},
    }
    with pytest.raises(eq.InputError, match=r"draw\.sludge_age: this unit is not in a loop"):
        eq.Plant(base="mle", units=units)


def test_the_best_operation_behind_a_primary_has_its_true_sludge_age():
    true_age = {"expression": "solids * 1000 / (waste.Q * waste.TSS + effluent.Q * effluent.TSS)", "unit": "d"}
    plant = eq.Plant(base="mle", units=PRIMARY, outputs={"true_SRT": true_age})
    best = eq.optimize(plant, maximize="TN_removal", vary=["a", "Rs"])
    assert (best["sludge_age"], best["true_SRT"]) == pytest.approx((best["Rs"], best["Rs"]))
