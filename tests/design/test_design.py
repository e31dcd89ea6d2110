import itertools
import json
import pickle

import design_reference as reference
import numpy as np
import pyomo.core as pyo
import pytest
from click.testing import CliRunner
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import eqmodel
from eqmodel.cli import app

LAYOUTS = ("mle", "uct", "jhb")
# Ekama's example, recalculated without rounding. Each must hold to its last digit.
CHECK_VALUES = {
    "MX_H": ("16747", "11274", "11274"),
    "MX_G": ("0", "15012", "15012"),
    "MX_V": ("30021", "38054", "38054"),
    "MX_T": ("38130", "56238", "56238"),
    "effluent.NH4": ("0.916", "2.314", "2.314"),
    "Nc": ("39.94", "36.39", "36.39"),
    "a_opt": ("5.448", "5.985", "1.427"),
    "a": ("5.448", "5.985", "1.427"),
    "effluent.NOx": ("5.362", "4.557", "10.619"),
    "effluent.TP": ("7.589", "0.000", "0.000"),
    "FO_t": ("9812", "8811", "9242"),
    "OUR": ("79.10", "63.86", "66.99"),
    "sludge_production": ("2542", "3749", "3749"),
    "volume": ("8473", "14372", "11010"),
}
RANGES = {
    "Q": (10, 3e5),
    "T": (10, 26),
    "Rs": (4, 35),
    "VFA": (0, 80),
    "fermentable": (10, 200),
    "slowly_biodegradable": (100, 600),
    "Nti": (15, 100),
    "Pti": (1, 25),
    "fx": (0.05, 0.5),
    "s": (0.5, 2),
    "mu20": (0.35, 0.9),
    "Oa": (0.3, 3),
    "Os": (0, 2),
}
OWN_RANGES = {"mle": {}, "uct": {"fxa": (0.05, 0.25), "r": (0.5, 3)}, "jhb": {"fxa": (0.05, 0.25)}}
each_layout = pytest.mark.parametrize("layout", LAYOUTS)


def design(layout, **given):
    return eqmodel.steady(f"{layout}-design", settings=given)


def warns(result, words):
    return any(words in warning for warning in result.warnings)


def plant_from(seed, layout):
    draws = np.random.default_rng(seed)
    return {name: draws.uniform(*span) for name, span in (RANGES | OWN_RANGES[layout]).items()}


def least_nitrate(layout, given=None, vary="a", **options):
    return eqmodel.optimize(f"{layout}-design", minimize="effluent.NOx", vary=vary, settings=given, **options)


def command(*words):
    ran = CliRunner().invoke(app, [*words, "--json"])
    return ran.exit_code, json.loads(ran.stdout)


@each_layout
def test_the_worked_example(layout):
    found = design(layout)
    for name, printed in CHECK_VALUES.items():
        text = printed[LAYOUTS.index(layout)]
        assert f"{found[name]:.{len(text.partition('.')[2])}f}" == text, name
    assert found.balances["TOD"].terms["influent"] == pytest.approx(17500, abs=0.5)


def test_tanks_and_flows_of_the_notes():
    uct, jhb = design("uct"), design("jhb")
    tanks = ["anaerobic.volume", "anoxic.volume", "aerobic.volume"]
    assert [uct[name] for name in [*tanks, "Qw"]] == pytest.approx([3749, 4874, 5749, 833], abs=0.6)
    assert [jhb[name] for name in [*tanks, "underflow_anoxic.volume"]] == pytest.approx(
        [1876, 1890, 5754, 1494], rel=6e-3
    )
    assert [jhb["fx3"], uct["f_PP"]] == pytest.approx([0.238, 0.175], abs=5e-4)
    assert [design("mle")[name] for name in ("N2_gas", "N2_volume")] == pytest.approx([860.7, 687.7], rel=1e-3)
    assert uct["effluent.alkalinity"] == pytest.approx(250 + 3.57 * (2.314 - 39.1 - 4.557), abs=0.01)


@pytest.mark.parametrize(("layout", "age"), [("mle", 9.95), ("uct", 14.58), ("jhb", 16.89)])
def test_the_balanced_sludge_age_from_the_command_line(layout, age):
    limits = ["--limit", "fxt == fxm", "--limit", "a_opt == a_max"]
    code, found = command("steady", f"{layout}-design", "--vary", "Rs", "--vary", "fx", *limits)
    assert (code, round(found["values"]["Rs"], 2)) == (0, age)


def test_rating_a_jhb_plant():
    """13.8 holds if the nitrate that the underflow tank leaves passes the anaerobic tank untouched."""
    assert design("jhb", fx3=0.238, a=6, anaerobic_uptake=0)["effluent.NOx"] == pytest.approx(13.8, abs=0.05)
    rated = design("jhb", fx3=0.238, a=6)
    assert rated["effluent.NOx"] == pytest.approx(reference.plant("jhb", {}, 6, 0.238).Nne)
    assert rated["MX_G"] < 0.95 * design("jhb")["MX_G"]
    assert warns(rated, "nitrate to the anaerobic tank")


@each_layout
@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    a=st.none() | st.floats(0, 12),
    share=st.none() | st.floats(0, 1),
    uptake=st.floats(0, 2),
)
def test_any_plant_agrees_with_a_tank_by_tank_calculation(layout, seed, a, share, uptake):
    water = plant_from(seed, layout) | ({} if layout == "mle" else {"anaerobic_uptake": min(uptake, 1)})
    chosen = {} if a is None else {"a": a}
    chosen |= {"fx3": share * water["fx"]} if layout == "jhb" and share is not None else {}
    found = design(layout, **water, **chosen)
    expected = reference.plant(layout, water, found["a"], found.values.get("fx3", 0))
    ours = [found[name] for name in ("effluent.NH4", "effluent.NOx", "effluent.TP", "MX_T")]
    theirs = [expected.Nae, expected.Nne, expected.TP, expected.TSS * water["Q"] / 1000]
    assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-5)
    assert 0 <= found["effluent.NOx"] <= found["Nc"] + 1e-12
    assert {name: abs(balance.error) < 1e-10 for name, balance in found.balances.items()} == dict.fromkeys(
        ("COD", "N", "P", "TOD", "water"), True
    )
    if "fx3" not in chosen:
        assert found["a_opt"] == pytest.approx(reference.best_recycle(layout, water), abs=1e-6)


@each_layout
@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), low=st.sampled_from([0, 0, 1.5]), high=st.sampled_from([3, 6, 20]))
def test_least_nitrate_is_at_the_closed_form(layout, seed, low, high):
    water = plant_from(seed, layout)
    assume(reference.biology(layout, water).Nc > 1)
    found = least_nitrate(layout, water, {"a": (low, high)})
    assert found["a"] == pytest.approx(np.clip(reference.best_recycle(layout, water), low, high), abs=1e-4)


@each_layout
def test_every_route_finds_the_recycle(layout, route):
    assert least_nitrate(layout, solver=route)["a"] == pytest.approx(reference.best_recycle(layout, {}), abs=1e-5)


def test_an_optimum_overloads_the_anoxic_tank_only_if_allowed():
    """Nitrate that reaches the anaerobic tank is removed there, so a little overload lowers the effluent's."""
    found = least_nitrate("uct", {"overload_max": 100}, "a=0:10")
    scan = np.arange(5.9, 6.4, 0.01)
    assert found["a"] == pytest.approx(min(scan, key=lambda a: reference.plant("uct", {}, a).Nne), abs=0.01)
    assert found["a"] > found["a_opt"] + 0.1
    assert least_nitrate("jhb", {"overload_max": 100}, "a=0:10")["a"] == pytest.approx(1.42655, abs=1e-5)


@pytest.mark.parametrize("given", [{"fx3": 0.3}, {"fx3": 0.1}, {"fx3": 0.05, "anaerobic_uptake": 0.3}])
def test_a_given_underflow_tank_has_its_own_best_recycle(given):
    assert design("jhb", **given)["a"] == pytest.approx(least_nitrate("jhb", given)["a"], abs=1e-4)


@pytest.mark.parametrize("a", [0.5, 1.4, 1.45, 1.6, 6])
def test_the_underflow_tank_is_sized_for_its_nitrate(a):
    found = design("jhb", a=a)
    needed = (found["effluent.NOx"] + 1 / 2.86) / (0.114 * 1.029**-4 * found["MX_H"] / 24.875)
    assert found["fx3"] == pytest.approx(min(needed, 0.39))


def test_each_side_of_the_best_recycle():
    below, above = design("mle", a=5), design("mle", a=6)
    assert below["effluent.NOx"] == pytest.approx(below["Nc"] / 7)
    assert above["effluent.NOx"] == pytest.approx(above["Nc"] - above["Dp"] + 13 / 2.86)
    assert (warns(below, "overloaded"), warns(above, "overloaded")) == (False, True)
    roomy = design("mle", Nti=30)
    assert roomy["a"] == pytest.approx(6)
    assert roomy["a_opt"] > 6
    assert roomy["overload"] < 0


def test_nitrate_in_the_uct_recycle_costs_phosphorus_removal():
    clean, loaded = design("uct", Pti=20, a=5), design("uct", Pti=20, a=9)
    assert loaded["Nnr"] == pytest.approx(loaded["effluent.NOx"] - loaded["Nc"] / 11)
    assert loaded["S_lost"] == pytest.approx(8.6 * loaded["Nnr"])
    assert clean["Nnr"] == 0
    assert loaded["effluent.TP"] > clean["effluent.TP"] + 0.5
    assert warns(design("uct", Nti=100, a=6), "runs out of fermentable COD")


def test_phosphorus_or_pao_capacity_limits():
    assert design("uct")["f_PP"] < 0.355
    rich = design("uct", Pti=25)
    assert rich["f_PP"] == pytest.approx(0.355)
    assert rich["effluent.TP"] == pytest.approx(25 - (0.025 * 38054 + 0.355 * 15012) / (24.875 * 15), abs=1e-3)
    none = design("uct", VFA=0, fermentable=0)
    assert [none["MX_G"], none["f_PP"]] == pytest.approx([0, 0], abs=1e-9)


@each_layout
def test_a_wastewater_short_of_nutrients_is_dosed(layout):
    found = design(layout, Nti=5, Pti=0.5)
    held = found["MX_V"] / (24.875 * 15)
    assert [found["N_dose"], found["P_dose"]] == pytest.approx([0.1 * held - 3.9, 0.025 * held - 0.5])
    assert [found["Nc"], found["effluent.TP"], found.values.get("f_PP", 0)] == [0, 0, 0]
    assert warns(found, "lacks nitrogen")
    assert warns(found, "lacks phosphorus")


def test_nitrification_relations():
    mu, bn, found = 0.45 * 1.123**-4, 0.04 * 1.029**-4, design("mle")
    assert found["Rs_min"] == pytest.approx(1 / (0.61 * mu - bn))
    assert [found["fxm"], found["fx_max"]] == pytest.approx([1 - 1.25 * (bn + 1 / 15) / mu, 0.5])
    assert design("mle", Rs=10)["fx_max"] == pytest.approx(1 - 1.25 * (bn + 0.1) / mu)
    # With the safety factor just met, the ammonia is Kn/(Sf - 1).
    assert design("mle", fx=found["fxm"])["effluent.NH4"] == pytest.approx(1.123**-4 / 0.25)
    for changed in ({"Rs": found["Rs_min"]}, {"Rs": 0.5 * found["Rs_min"]}, {"fx": 0.95}):
        short = design("mle", **changed)
        assert [short["effluent.NH4"], short["effluent.NOx"]] == pytest.approx([48.9 - short["Ns"], 0])
        assert warns(short, "does not nitrify")
    assert design("mle", Rs=1.1 * found["Rs_min"])["Nc"] > 25


@pytest.mark.parametrize(
    ("words", "quiet", "loud"),
    [
        ("poor settling", {"fx": 0.5}, {"fx": 0.51}),
        ("safe nitrification", {"Rs": 10}, {"Rs": 9.5}),
        ("alkalinity is low", {"Alk": 207}, {"Alk": 204}),
    ],
)
def test_warnings_start_at_their_thresholds(words, quiet, loud):
    assert (warns(design("mle", **quiet), words), warns(design("mle", **loud), words)) == (False, True)


@pytest.mark.parametrize("layout", ["uct", "jhb"])
def test_no_point_of_a_grid_beats_the_smallest_volume(layout):
    limits = ["effluent.TN <= 12", "effluent.TP <= 1", "fxt <= fxm", "overload <= 0"]
    words = ["--set", "Pti=14", "--minimize", "volume", *(f"--vary={name}" for name in ("Rs", "fx", "fxa"))]
    code, found = command("optimize", f"{layout}-design", *words, *(f"--limit={limit}" for limit in limits))
    best = found["values"]
    assert code == 0
    assert max(best["effluent.TN"] - 12, best["effluent.TP"] - 1, best["fxt"] - best["fxm"]) < 1e-6
    met = []
    for factors in itertools.product([0.8, 0.97, 1.003, 1.03, 1.2], repeat=3):
        moved = {name: best[name] * factor for name, factor in zip(("Rs", "fx", "fxa"), factors, strict=True)}
        near = design(layout, Pti=14, **moved | {"fxa": max(moved["fxa"], 0.05)})
        if near["effluent.TN"] <= 12 and near["effluent.TP"] <= 1 and near["fxt"] <= near["fxm"] and near["a"] > 0:
            met.append(near["volume"])
    assert best["volume"] <= min(met) <= 1.05 * best["volume"]


@pytest.mark.parametrize(
    ("values", "TN", "TP"),
    [
        ((18.687, 48.201, 24.188, 138.116, 306.258, 10.12, 1.489, 0.605), 11.7, 1.6),
        ((24.169, 43.945, 31.928, 94.976, 210.599, 6.511, 0.964, 0.447), 14.3, 0.8),
        ((17.466, 56.441, 39.396, 112.749, 250.01, 8.042, 1.327, 0.483), 14.8, 2.5),
        ((16.767, 57.014, 33.693, 76.76, 170.206, 6.76, 0.637, 0.462), 14.1, 1.7),
    ],
)
@pytest.mark.slow
def test_the_smallest_jhb_plant_is_found_at_the_cliff_where_no_recycle_suits(values, TN, TP):
    water = dict(
        zip(("T", "Nti", "VFA", "fermentable", "slowly_biodegradable", "Pti", "s", "mu20"), values, strict=True)
    )
    limits = [f"effluent.TN <= {TN}", f"effluent.TP <= {TP}", "fxt <= fxm"]
    best = eqmodel.optimize("jhb-design", settings=water, minimize="volume", vary=["Rs", "fx", "fxa"], limits=limits)
    grid = itertools.product(np.geomspace(2, 40, 25), np.linspace(0.2, 0.6, 21))
    scanned = [design("jhb", **water, Rs=Rs, fx=fx, fxa=0.05) for Rs, fx in grid]
    met = [p["volume"] for p in scanned if p["effluent.TN"] <= TN and p["effluent.TP"] <= TP and p["fxt"] <= p["fxm"]]
    assert best["volume"] <= min(met)
    assert best["effluent.TN"] <= TN + 1e-5


def test_a_limit_along_a_regime_border_does_not_stop_the_search():
    """overload <= 0 binds just where a leaves a_max, and holds all the way beyond."""
    water = {"T": 13, "VFA": 28, "fermentable": 199, "Nti": 49, "Pti": 6.3, "s": 0.72, "mu20": 0.42}
    goal = {"minimize": "volume", "vary": ["Rs", "fx", "fxa"], "settings": water}
    limits = ["fxt <= fxm", "effluent.TN <= 19"]
    loose = eqmodel.optimize("uct-design", limits=[*limits, "a_opt >= 0.001"], **goal)
    found = eqmodel.optimize("uct-design", limits=[*limits, "overload <= 0"], **goal)
    assert found["volume"] == pytest.approx(loose["volume"], rel=1e-3)


def test_additions_to_the_pyomo_model_are_honoured():
    plant = eqmodel.load("mle-design")
    model = plant.pyomo
    model.setting["Rs"].unfix()
    model.cap = pyo.Constraint(expr=model.mean["volume"] <= 7000)
    found = eqmodel.optimize(plant, minimize="effluent.NH4")
    assert found["volume"] == pytest.approx(7000)
    assert design("mle", Rs=found["Rs"])["volume"] == pytest.approx(7000)


def test_the_most_flow_for_a_tank():
    fixed = eqmodel.steady("mle-design", vary="Q", limits="volume == 5000")
    assert fixed["Q"] == pytest.approx(24875 * 5000 / design("mle")["volume"])
    limits = ["effluent.TN <= 10", "fxt <= fxm"]
    smallest = eqmodel.optimize("mle-design", minimize="volume", vary=["Rs", "fx"], limits=limits)
    most = eqmodel.optimize("mle-design", maximize="Q", vary=["Q", "Rs", "fx"], limits=[*limits, "volume <= 5000"])
    assert most["Q"] == pytest.approx(24875 * 5000 / smallest["volume"], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "value", "output"),
    [
        ("T", 19, "effluent.NH4"),
        ("Nti", 62, "effluent.NOx"),
        ("VFA", 20, "MX_G"),
        ("Pti", 22, "effluent.TP"),
        ("mu20", 0.6, "effluent.NH4"),
        ("Xt", 3200, "OUR"),
        ("r", 2, "volume"),
        ("a", 3, "effluent.NOx"),
        ("Y", 0.4, "MX_V"),
    ],
)
def test_an_input_is_recovered_from_an_output(name, value, output):
    target = design("uct", **{name: value})[output]
    assert eqmodel.steady("uct-design", vary=name, limits=f"{output} == {target!r}")[name] == pytest.approx(
        value, rel=1e-5
    )


def test_a_limit_out_of_reach_is_named():
    with pytest.raises(eqmodel.SolveError, match=r"effluent\.TP <= 1") as raised:
        eqmodel.optimize("mle-design", minimize="volume", vary="Rs", limits="effluent.TP <= 1")
    assert raised.value.status == "infeasible"


@pytest.mark.parametrize(
    ("layout", "given", "words"),
    [
        ("uct", {"fx": 0.9}, "unaerated"),
        ("uct", {"r": 0}, "r .* above zero"),
        ("jhb", {"fx3": 0.5}, "part of fx"),
        ("jhb", {"r": 2}, "follows from s"),
        ("mle", {"fxa": 0.1}, "no anaerobic tank"),
        ("mle", {"Q": 0}, "above zero"),
        ("mle", {"Nai": 60}, "exceeds the TKN"),
        ("mle", {"Xt": "4.5 m3"}, "cannot convert"),
    ],
)
def test_impossible_designs_are_refused(layout, given, words):
    with pytest.raises(eqmodel.InputError, match=words):
        design(layout, **given)


def test_a_design_file(tmp_path):
    path = tmp_path / "works.toml"
    head = 'format = "eqmodel-plant"\nversion = 1\nbase = "uct-design"\n'
    path.write_text(head + '[settings]\nQ = "10 ML/d"\na = 3\nprice = 2\n[outputs]\ncost = "price * volume"\n')
    plant = eqmodel.load(path)
    plant.save(tmp_path / "copy.toml")
    for same in (plant, tmp_path / "copy.toml", pickle.loads(pickle.dumps(plant))):
        found = eqmodel.steady(same)
        assert [found["cost"], found["a"]] == pytest.approx([2 * 14372 * 10 / 24.875, 3], rel=1e-5)
    for body, words in [
        ("[settings]\nNit = 60", "Nti"),
        ('design = "utc"', "uct"),
        ("[settings]\nvolume = 1", "output"),
    ]:
        path.write_text(head + body)
        with pytest.raises(eqmodel.InputError, match=words):
            eqmodel.load(path)


def test_a_comparison_holds_each_layouts_own_optimum():
    limits = ["effluent.TN <= 10", "effluent.TP <= 1"]
    code, found = command("compare", "--set", "Nti=45", "--set", "r=1.5", *(f"--limit={limit}" for limit in limits))
    assert (code, found["tables"]["outcomes"]["status"]) == (0, ["infeasible", "solved", "solved"])
    for layout, changed in (("uct", {"Nti": 45, "r": 1.5}), ("jhb", {"Nti": 45})):
        alone = eqmodel.optimize(
            f"{layout}-design",
            minimize="volume",
            vary=["Rs", "fx", "fxa"],
            limits=[*limits, "fxt <= fxm"],
            settings=changed,
        )
        assert found["values"][f"{layout}.volume"] == pytest.approx(alone["volume"], rel=1e-6)
        assert found["tables"]["layouts"][layout][0] == found["values"][f"{layout}.volume"]


def test_a_comparison_takes_the_wastewater_of_a_plant():
    works = eqmodel.load("uct-design").with_settings({"Nti": 42, "r": 2, "a": 1, "K2_20": 0.3})
    found = eqmodel.compare(works, minimize="effluent.TN + effluent.TP", vary="fx", layouts=["mle", "jhb-design"])
    assert [found[name] for name in ("mle.Nti", "jhb.Nti", "mle.K2_20", "jhb.K2_20")] == [42, 42, 0.101, 0.3]
    assert found["mle.a"] == pytest.approx(6)
    assert found.tables["layouts"]["jhb"][0] == pytest.approx(found["jhb.effluent.TN"] + found["jhb.effluent.TP"])


def test_comparisons_that_cannot_be_made():
    for options, words in [
        ({"plant": "ditch"}, "not an MLE"),
        ({"layouts": "a2o"}, "unknown layout"),
        ({"settings": {"Nit": 1}}, "Nti"),
        ({"limits": "effluent.NO3 <= 1"}, "effluent.NOx"),
    ]:
        with pytest.raises(eqmodel.InputError, match=words):
            eqmodel.compare(**options)
    code, found = command("compare", "--layout", "mle", "--limit", "effluent.TN <= 1")
    assert (code, found["status"]) == (1, "infeasible")
