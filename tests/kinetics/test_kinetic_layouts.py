import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import eqmodel
from eqmodel.cli import app

PLANTS = ("mle", "uct", "jhb", "bardenpho", "step-feed-kinetic")
INOCULUM = {"X_PAO": 300, "X_PP": 50, "X_PHA": 10, "X_AUT": 50, "X_BA": 50}


def after_years(plant, steady, given=None):
    """The state that the plant reaches from a different stock of organisms."""
    start = {name: INOCULUM[key] for name in steady.final_state if (key := name.partition(".")[2]) in INOCULUM}
    return eqmodel.simulate(plant, settings=given, days=3000, step=500, start=start).final_state


@pytest.mark.parametrize("plant", PLANTS)
def test_a_cold_start_finds_the_state_that_the_plant_settles_at(plant):
    found = eqmodel.steady(plant)
    assert found.final_state == pytest.approx(after_years(plant, found), rel=1e-3, abs=1e-4)
    assert [found["sludge_age"], found["influent.COD"], found["influent.TKN"]] == pytest.approx([15, 475, 50])
    assert found.warnings == []
    assert max(abs(balance.error) for balance in found.balances.values()) < 1e-8


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 40))])
def test_plants_on_both_sides_of_pao_washout(seed):
    ranges = {
        "T": (10, 25),
        "Rs": (5, 25),
        "a": (0, 8),
        "anaerobic_fraction": (0.02, 0.2),
        "anoxic_fraction": (0.05, 0.3),
    }
    analysis = {"f_vfa": (0, 0.05), "f_fermentable": (0, 0.2), "TKN": (45, 80), "alkalinity": (400, 500)}
    ranges |= {f"influent.analysis.{name}": span for name, span in analysis.items()}
    draws, plant = np.random.default_rng(seed), ("uct", "jhb")[seed % 2]
    given = {name: draws.uniform(*span) for name, span in ranges.items()}
    found = eqmodel.steady(plant, settings=given)
    assert found.final_state == pytest.approx(after_years(plant, found, given), rel=2e-3, abs=1e-2)
    assert sum("accumulators" in warning for warning in found.warnings) == (found["aerobic.X_PAO"] < 1e-3)


def test_paos_return_after_a_solve_that_lost_them():
    plant, given = eqmodel.load("uct"), {"influent.analysis.f_vfa": 0, "influent.analysis.f_fermentable": 0.05}
    lost = eqmodel.steady(plant, settings=given | {"anaerobic_fraction": 0.02})
    assert lost["aerobic.X_PAO"] < 1e-6
    assert [warning[:40] for warning in lost.warnings] == ["washout: the phosphorus accumulators can"]
    # A step small enough for Newton's method to stay on the branch without PAOs.
    for fraction in np.linspace(0.03, 0.3, 28):
        again = eqmodel.steady(plant, settings=given | {"anaerobic_fraction": fraction})
    assert again["aerobic.X_PAO"] > 100


def test_an_asm2d_plant_agrees_with_qsdsan():
    peer = json.loads((Path(__file__).parents[1] / "data" / "qsdsan_asm2d_plant.json").read_text())
    flows, volumes = peer["flows_m3_d"], peer["volumes_m3"]
    drawn = {"internal": flows["internal_recycle"], "waste": flows["waste"]}
    units = {
        "influent": eqmodel.Influent(flow=flows["influent"], concentrations=peer["influent"]),
        "anaerobic": eqmodel.Tank(inlets=["influent", "settler.underflow"], volume=volumes["anaerobic"]),
        "anoxic": eqmodel.Tank(inlets=["anaerobic", "split.internal"], volume=volumes["anoxic"]),
        "aerobic": eqmodel.Tank(inlets=["anoxic"], volume=volumes["aerobic"], DO=peer["aerobic_DO"]),
        "split": eqmodel.Splitter(inlets=["aerobic"], flows=drawn),
        "settler": eqmodel.IdealSettler(inlets=["split.rest"], underflow=flows["return"]),
        "effluent": eqmodel.Outlet(inlets=["settler.overflow"]),
        "waste": eqmodel.Outlet(inlets=["split.waste"]),
    }
    found = eqmodel.steady(eqmodel.Plant(kinetics="asm2d", units=units))
    places = peer["tanks"] | {"effluent": peer["effluent"]}
    theirs = {
        f"{place}.{name}": value for place, held in places.items() for name, value in held.items() if name != "N2"
    }
    # QSDsan's molar masses differ from the paper's round ones by up to 0.3 %.
    assert {name: found[name] for name in theirs} == pytest.approx(theirs, rel=2e-3, abs=1e-8)


@pytest.mark.parametrize("layout", ["mle", "uct", "jhb"])
def test_a_design_hands_over_its_volumes_recycles_and_influent(layout):
    given = {"Q": 4000, "T": 19, "Rs": 18, "s": 0.8, "fx": 0.3, "Nti": 44, "Pti": 8, "VFA": 70, "Sup": 40, "Alk": 300}
    design = eqmodel.steady(f"{layout}-design", settings=given | ({"r": 1.5} if layout == "uct" else {}))
    found = eqmodel.steady(eqmodel.kinetic_plant(design))
    shared = [name for name in design.values if name.endswith("volume") and name != "N2_volume"]
    shared += ["Q", "T", "influent.COD"]
    assert [found[name] for name in shared] == pytest.approx([design[name] for name in shared])
    names = ["a_recycle.back.Q", "settler.underflow.Q", "sludge_age", "influent.TKN", "influent.S_I", "influent.X_I"]
    assert [found[name] for name in names] == pytest.approx([4000 * design["a"], 3200, 18, 44, 45, 40])
    if layout != "mle":
        assert [found["influent.TP"], found["influent.S_A"]] == pytest.approx([8, 70])
    if layout == "uct":
        assert found["r_recycle.back.Q"] == pytest.approx(6000)


@pytest.mark.parametrize("layout", ["mle", "uct", "jhb"])
def test_the_bundled_plants_are_the_worked_designs(layout):
    handed = eqmodel.kinetic_plant(eqmodel.steady(f"{layout}-design"))
    assert handed.settings == pytest.approx(eqmodel.load(layout).settings, rel=5e-4)


@pytest.mark.parametrize(("layout", "unlimited"), [("mle", {}), ("uct", {"K_ALK_AUT": 1e-6, "K_P_AUT": 1e-6})])
def test_with_the_same_nitrifiers_a_well_mixed_plant_has_the_designs_ammonia(layout, unlimited):
    design = eqmodel.steady(f"{layout}-design", settings={"T": 13, "Rs": 25, "fx": 0.3, "a": 0})
    found = eqmodel.steady(eqmodel.kinetic_plant(design, same_nitrifiers=True), settings=unlimited)
    # Oxygen in the underflow lets some nitrifiers grow in the anoxic tank, which the design ignores.
    assert found["effluent.NH4"] == pytest.approx(design["effluent.NH4"], rel=0.05)


def test_an_empty_tank_is_handed_over():
    design = eqmodel.steady("jhb-design", settings={"a": 6})
    assert design["anoxic.volume"] == pytest.approx(0)
    assert eqmodel.steady(eqmodel.kinetic_plant(design))["anoxic.volume"] < 1


def test_a_step_feed_design_is_handed_over():
    design = eqmodel.optimize("step-feed", maximize="TN_removal", vary="r", settings={"S0": 250})
    found = eqmodel.steady(eqmodel.kinetic_plant(design))
    names = ["feed.step2.fraction", "influent.S_S", "influent.S_NH", "influent.S_ALK"]
    assert [found[name] for name in names] == pytest.approx([design["r"], 250, 30, 321.3 / 50])


def test_only_a_design_is_handed_over():
    for given, words in [("mle-design", "expected a Result"), (eqmodel.steady("mle"), "not a design")]:
        with pytest.raises(eqmodel.InputError, match=words):
            eqmodel.kinetic_plant(given)


def test_from_a_comparison_to_a_plant_file_on_the_command_line(tmp_path):
    folder, file = str(tmp_path / "compared"), str(tmp_path / "works.toml")
    compared = eqmodel.compare(limits="effluent.TN <= 10", layouts=["mle", "uct"])
    compared.save(folder)
    codes = [
        CliRunner().invoke(app, ["kinetic", *words]).exit_code
        for words in ([folder, file], [folder, file, "--layout", "mle"], ["uct-design", file])
    ]
    assert codes == [2, 0, 2]  # no layout chosen; written; not overwritten
    assert eqmodel.steady(file)["volume"] == pytest.approx(compared["mle.volume"])
    assert eqmodel.run(Path(folder, "repeat.toml"))["uct.volume"] == pytest.approx(compared["uct.volume"])


def test_a_daily_load_swings_the_ammonia_about_its_steady_value():
    low, high = eqmodel.periodic("mle", settings={"load_swing": 0.5}).ranges["effluent.NH4"]
    assert low < 0.7 * eqmodel.steady("mle")["effluent.NH4"] < 0.5 * high


@pytest.mark.parametrize(("plant", "name", "high"), [("mle", "a", 40), ("uct", "a", 40), ("step-feed-kinetic", "r", 1)])
def test_no_point_of_a_scan_beats_the_kinetic_optimum(plant, name, high):
    plant = eqmodel.load(plant)
    found = eqmodel.optimize(plant, maximize="TN_removal", vary={name: (0, high)})
    scan = [eqmodel.steady(plant, settings={name: value})["TN_removal"] for value in np.linspace(0.05, 0.95, 37) * high]
    assert max(scan) <= found["TN_removal"] <= max(scan) + 0.05


def test_an_optimum_at_the_edge_of_washout_is_on_the_stable_side():
    # Without nitrifiers there is less sludge, but that state is only stable where they cannot grow.
    best = eqmodel.optimize("mle", minimize="V", vary=["V", "anoxic_fraction", "Rs", "a"], limits="aerobic.TSS <= 4500")
    found = {name: best[name] for name in best.varied}
    assert eqmodel.steady("mle", settings=found)["aerobic.TSS"] == pytest.approx(4500, rel=1e-5)
    for change in (-0.01, 0.01):
        assert (
            eqmodel.steady("mle", settings=found | {"anoxic_fraction": found["anoxic_fraction"] + change})[
                "aerobic.TSS"
            ]
            > 4500
        )


def test_a_search_does_not_jump_to_a_root_without_paos_that_would_live():
    settings = {"Rs": 23.8, "a": 4.49, "s": 1.55, "Q": 27474, "DO": 2.23, "influent.analysis.alkalinity": 325}
    plant = eqmodel.Plant(base="mle", kinetics="asm2d", set=settings)
    best = eqmodel.optimize(plant, minimize="effluent.TN", vary=["anoxic_fraction=0.1:0.45", "Rs=8:40"])
    for share, age in np.random.default_rng(0).normal(1, 0.03, (12, 2)) * [best["anoxic_fraction"], best["Rs"]]:
        near = eqmodel.steady(plant, settings={"anoxic_fraction": share, "Rs": age})
        assert near["effluent.TN"] > best["effluent.TN"] * (1 - 1e-4)


def test_a_better_valley_at_a_bound_is_found():
    # The uptake falls towards the high end, but is least at the low end, where nitrifiers wash out.
    settings = {"T": 16.46, "Rs": 17.38, "a": 9.61, "s": 1.42, "Q": 15564, "DO": 3.08}
    plant = eqmodel.Plant(base="mle", kinetics="asm2d", set=settings | {"influent.analysis.alkalinity": 325})
    best = eqmodel.optimize(plant, minimize="aerobic.OUR", vary="DO=0.3:4")
    scan = [eqmodel.steady(plant, settings={"DO": value})["aerobic.OUR"] for value in np.linspace(0.3, 4, 12)]
    assert best["aerobic.OUR"] <= min(scan) * (1 + 1e-6)


@pytest.mark.parametrize("plant", PLANTS)
def test_the_oxygen_demand_is_what_the_aerators_supply_and_the_outlets_do_not_carry_off(plant):
    found = eqmodel.steady(plant, settings={"DO": 4} | ({"N": 2} if plant == "uct" else {}))
    oxygen = "S_O" if "effluent.S_O" in found.values else "S_O2"
    aerated = [name.removesuffix(".KLa") for name in found.values if name.endswith(".KLa")]
    supplied = sum(found[f"{t}.KLa"] * found[f"{t}.volume"] * (8 - found[f"{t}.{oxygen}"]) for t in aerated)
    leaving = sum(found[f"{outlet}.Q"] * found[f"{outlet}.{oxygen}"] for outlet in ("effluent", "waste"))
    assert 1000 * found["oxygen_demand"] == pytest.approx(supplied - leaving, rel=1e-6)


def test_a_search_that_ends_where_the_plant_tips_says_so():
    # Without nitrifiers, the oxygen demand falls until the PAOs' state folds back and they are lost.
    cold = {"T": 14.1, "Rs": 18.23, "s": 1.85, "Q": 16884, "DO": 3.68, "a": 1.63, "anoxic_fraction": 0.41}
    with pytest.raises(eqmodel.SolveError, match=r"anoxic_fraction = 0\.4(39|40).*tips into another steady state"):
        eqmodel.optimize("jhb", settings=cold, minimize="oxygen_demand", vary="anoxic_fraction=0.1:0.45", multistart=0)


@pytest.mark.slow
def test_a_wider_search_stops_just_short_of_that_fold():
    cold = {"T": 14.1, "Rs": 18.23, "s": 1.85, "Q": 16884, "DO": 3.68, "a": 1.63, "anoxic_fraction": 0.41}
    found = eqmodel.optimize("jhb", settings=cold, minimize="oxygen_demand", vary="anoxic_fraction=0.1:0.45")
    events = eqmodel.continuation("jhb", settings=cold, vary="anoxic_fraction=0.4:0.45").table("events")
    assert 0 < events[events.kind == "fold"].value.max() - found["anoxic_fraction"] < 0.35 / 128
    assert "optimum-at-edge" in [note.code for note in found.warnings] and found.limits == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "better"),
    [
        ({"T": 19.64, "s": 1.213, "Q": 25820, "a": 0, "Rs": 8}, {"anoxic_fraction": 0.275, "DO": 1.225}),
        ({"T": 27.88, "s": 1.834, "Q": 28552, "a": 3.873, "Rs": 14.95}, {"anoxic_fraction": 0.15, "DO": 0.3}),
    ],
)
def test_a_point_before_the_edge_beats_the_optimum_beyond_it(given, better):
    vary = ["anoxic_fraction=0.1:0.45", "DO=0.3:4"]
    found = eqmodel.optimize("jhb", settings=given, minimize="oxygen_demand", vary=vary)
    assert found["oxygen_demand"] < eqmodel.steady("jhb", settings=given | better)["oxygen_demand"]


@pytest.mark.slow
def test_a_search_follows_a_fold_that_runs_across_several_settings():
    settings = {"T": 19.71, "Rs": 20.69, "a": 4.83, "s": 0.563, "Q": 25949, "DO": 2.84}
    plant = eqmodel.load("uct").with_settings(settings | {"influent.analysis.alkalinity": 325})
    vary = {"anoxic_fraction": (0.1, 0.45), "Rs": (8, 40), "DO": (0.3, 4)}
    best_of_a_scan = eqmodel.steady(plant, settings={"anoxic_fraction": 0.39, "Rs": 8, "DO": 0.92})
    found = eqmodel.optimize(plant, minimize="oxygen_demand", vary=vary, limits="effluent.NH4 <= 43.4")
    assert found["oxygen_demand"] < best_of_a_scan["oxygen_demand"]
    later = eqmodel.simulate(plant, settings={name: found[name] for name in vary}, start=found, days=2000, step=1000)
    assert later["oxygen_demand"] == pytest.approx(found["oxygen_demand"], rel=1e-3)
