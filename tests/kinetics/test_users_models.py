"""Whatever a user puts in a kinetic model is honoured, warned of or refused by name."""

import math

import pytest
import sympy as sp

import eqmodel as eq

S, O, X, k, K = sp.symbols("S O X k K")


def first_order(S=S, k=k, rate=None, **more):
    return eq.KineticModel(
        "mine",
        "",
        [eq.Component("S", "g N/m3", N=1), eq.Component("P", "g N/m3", N=1)],
        [eq.Parameter("k", 1.0, "1/d", theta=1.1)],
        [eq.Process("loss", k * S if rate is None else rate, {S: -1, "P": ...})],
        [eq.Composite("NH4", S, "mg/L"), eq.Composite("NOx", "P", "mg/L"), eq.Composite("TN", "S + P", "mg/L")],
        **more,
    )


def chemostat(model, T=20, **tank):
    units = {
        "influent": eq.Influent(flow=1, concentrations={"S": 30}),
        "tank": eq.Tank(inlets="influent", volume=1, **tank),
        "effluent": eq.Outlet(inlets="tank"),
    }
    return eq.Plant(kinetics=model, settings={"T": T}, units=units)


@pytest.mark.parametrize("assumption", ["positive", "real", "nonnegative"])
def test_a_symbol_with_an_assumption_keeps_its_theta_and_its_value_in_a_tank(assumption):
    model = first_order(*sp.symbols("S k", **{assumption: True}))
    assert eq.steady(chemostat(model, T=10))["effluent.NH4"] == pytest.approx(30 / (1 + 1.1**-10))
    assert eq.steady(chemostat(model, parameters={"k": 5}))["effluent.NH4"] == pytest.approx(5)


def test_a_declared_sign_is_kept():
    """Sympy has already made k of Abs(k)."""
    positive = sp.Symbol("k", positive=True)
    with pytest.raises(eq.InputError, match="'k' was declared positive"):
        first_order(rate=abs(positive) * S).with_values(k=-1)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (sp.Symbol("k", integer=True) * S, "'k' is declared integer=True"),
        (k * sp.Symbol("S", negative=True), "'S' is declared negative=True"),
        (sp.Dummy("k") * S, "'k' is a Dummy"),
        (sp.Piecewise((k, S > 1), (0, True)), "Piecewise is not supported"),
        (k * sp.erf(S), "erf is not supported"),
        (k * sp.Function("f")(S), "f is not supported"),
        (sp.Derivative(S**2, S), "Derivative is not supported"),
        (sp.I * S, "I is not a finite number"),
        (S > 1, "expected a number or an expression"),
        ([k], "expected a number or an expression"),
        ("__import__('os')", "unknown function"),
    ],
    ids=range(11),
)
def test_what_the_solvers_cannot_honour_is_refused_with_its_process(rate, message):
    with pytest.raises(eq.InputError, match=f"mine, process 'loss'.*{message}"):
        first_order(rate=rate)


def test_sympys_own_min_max_and_abs_solve_optimise_and_save(tmp_path):
    # The rate is 2 k while S is above 2.
    rate = k * sp.Max(sp.Min(S, 2, 3 + S), 0) * sp.Abs(sp.exp(S / 100), evaluate=False) * sp.Abs(sp.exp(-S / 100))
    chemostat(first_order(rate=rate)).save(tmp_path / "plant.toml")
    for plant in (chemostat(first_order(rate=rate)), tmp_path / "plant.toml"):
        best = eq.optimize(plant, minimize="k", vary={"k": (1, 50)}, limits="effluent.NH4 <= 10")
        assert best["k"] == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "codes"),
    [
        (k * eq.Monod(O, K) * X, []),
        (k * X * sp.tanh(O / K), []),
        (k * eq.Monod(O, 0.2) * X, ["unused-parameter"]),
        (k * eq.Monod(S, K) * X, ["rate-ignores-oxygen"]),
        (k * eq.Inhibition(O, K) * X, ["rate-ignores-oxygen"]),
        (k * eq.Monod(O, K) * S, ["rate-ignores-organism"]),
        (k * eq.Monod(K, S) * O * X, ["swapped-arguments"]),
    ],
    ids=range(7),
)
def test_slips_are_warned_of(rate, codes):
    components = [eq.Component("S", "mg/L"), eq.Component("O", "mg/L"), eq.Component("X", "mg/L", seed=100)]
    parameters = [eq.Parameter("k", 1), eq.Parameter("K", 0.2)]
    model = eq.KineticModel("mine", "", components, parameters, [eq.Process("decay", rate, {X: -1, O: -1})], [], "O")
    assert [note.code for note in model.notes] == codes


def test_a_repeated_row_and_a_theta_without_effect_are_warned_of():
    model = first_order().extended(parameters={"k": "k20", "k20": {"value": 1, "theta": 1.07}})
    model = model.extended(processes=[eq.Process("again", k * S, {"S": -1, "P": 1})])
    assert [note.code for note in model.notes] == ["unused-theta", "repeated-process"]


def test_only_a_plants_own_model_must_define_the_forms_of_nitrogen():
    model = first_order().extended(composites={"TN": False})
    with pytest.raises(eq.InputError, match="define the composite 'TN'"):
        chemostat(model)


def test_a_range_of_validity_warns_or_binds():
    mild = chemostat(first_order(validity=[eq.Validity("mild", "T", 8, 25)]))
    assert [len(eq.steady(mild, settings={"T": T}).warnings) for T in (7, 8, 25, 26)] == [1, 0, 0, 1]
    slow = chemostat(first_order(validity=[eq.Validity("slow", k**2, high=2, required=True)]))
    assert eq.optimize(slow, minimize="effluent.NH4", vary={"k": (0, 9)})["k"] == pytest.approx(math.sqrt(2), rel=1e-5)
    with pytest.raises(eq.InputError, match="outside the model's range 'slow'"):
        eq.steady(slow, settings={"k": 3})


@pytest.mark.parametrize(("more", "warns"), [({}, True), ({"high_load": 1}, False), ({"Sin": 158}, False)])
def test_the_sewer_warns_between_its_two_sets_of_rates(more, warns):
    result = eq.steady("sewer", settings={"Sin": 85, "n": 2} | more)
    assert any("not to be trusted" in warning for warning in result.warnings) == warns
