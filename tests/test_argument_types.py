"""An argument of the wrong kind is named, whichever public function gets it."""

import inspect

import first_order
import numpy as np
import pytest

import eqmodel as eq

PLANT = first_order.STEADY
GOAL = {"plant": PLANT, "minimize": "effluent.NH4", "vary": {"k": (1, 2)}}
# A call that works, for each public function.
CALLS = {
    "steady": {"plant": PLANT},
    "periodic": {"plant": PLANT},
    "simulate": {"plant": PLANT, "days": 1},
    "optimize": GOAL,
    "optimize_scenarios": GOAL | {"scenarios": {"a": {}, "b": {}}},
    "pareto": GOAL | {"minimize": ["effluent.NH4", "k"]},
    "compare": {},
    "calibrate": {"plant": PLANT, "measured": {"effluent.NH4": 10}, "fit": "k"},
    "sensitivity": {"plant": PLANT},
    "sweep": {"plant": PLANT, "grid": "k=1,2"},
    "direct_estimates": {"plant": "alternating"},
    "check_balances": {},
    "true_our": {"observed": 30, "DO": 2},
    "run": {"path": "study.toml"},
    "load": {},
    "load_result": {},
    "load_kinetics": {"name_or_path": "asm1"},
    "kinetic_plant": {"design": eq.Result("steady", "mle-design", {}, {})},
}


@pytest.mark.parametrize("name", CALLS)
def test_no_argument_takes_just_any_object(name):
    function = getattr(eq, name)
    for key in inspect.signature(function).parameters:
        with pytest.raises(eq.InputError, match=f"{key}|not <?object"):
            function(**CALLS[name] | {key: object()})


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"solver": {"max_iter": 3}}, "solver: expected text"),
        ({"time_limit": "x"}, "time_limit: "),
        ({"time_limit": True}, "time_limit: expected a number"),
        ({"tolerance": "1"}, "tolerance: 1 is outside"),
        ({"limits": {"effluent.NH4": 2}}, "limits: expected"),
        ({"limits": ["k <= 2", 3]}, "limits: expected"),
        ({"settings": ["k=2"]}, "settings: expected a dictionary"),
    ],
)
def test_a_likely_mistake_is_explained(wrong, message):
    with pytest.raises(eq.InputError, match=message):
        eq.periodic(PLANT, **wrong)


def test_what_plainly_means_one_thing_is_taken():
    options = {"time_limit": "10 min", "solver": None, "limits": {}, "workers": np.int64(1), "percentiles": 50}
    result = eq.sweep(PLANT, grid={"k": np.array([2.0])}, outputs=("effluent.NH4",), **options)
    assert result.tables["points"]["effluent.NH4"] == pytest.approx([first_order.steady(2)])


def test_methods_check_their_arguments_too():
    result = eq.steady(PLANT)
    for method in (PLANT.save, PLANT.with_settings, result.save, result.table, result.plot):
        with pytest.raises(eq.InputError, match="expected"):
            method(3)
