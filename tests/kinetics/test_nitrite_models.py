"""The models with nitrite, beside figures that cases/peers/kinetics_aquakin.py recorded from aquakin."""

import json
from pathlib import Path

import pytest

import eqmodel as eq
from eqmodel.equations.algebra import evaluate

PEER = json.loads((Path(__file__).parents[1] / "data" / "aquakin.json").read_text())
INFLUENT = eq.Influent(
    flow=1000, concentrations={"S_S": 120, "S_I": 30, "S_NH4": 35, "S_ALK": 7, "X_I": 40, "X_S": 250}
)
SOLUTES = {"S_O2": 2e-4, "S_I": 1e-4, "S_S": 1e-4} | dict.fromkeys(("S_NH4", "S_NO2", "S_NO3", "S_ALK"), 1.7e-4)


def rates(model, record):
    warmed = {p.name: model.defaults[p.name] * (p.theta or 1) ** (record["T"] - 20) for p in model.parameters}
    return {row.name: evaluate(row.rate, warmed | record["water"]) for row in model.processes}


@pytest.mark.parametrize("name", ["asm3-nitrite", "asm3-anammox"])
def test_every_net_rate_is_the_peers(name):
    model = eq.load_kinetics(name)
    for record in PEER["rates"][name]:
        own = rates(model, record)
        for c in model.tracked:
            rows = [row for row in model.processes if c.name in row.stoichiometry]
            net = sum(evaluate(row.stoichiometry[c.name], model.defaults) * own[row.name] for row in rows)
            assert net == pytest.approx(record["net"][c.name], rel=1e-4, abs=1e-6), c.name


def test_the_pathways_to_n2o_are_the_peers_but_for_three_things():
    """The peer takes the uptake rate for the growth rate, inverts a ratio in Haldane's term, and lacks two switches."""
    model = eq.load_kinetics("asm3-n2o")
    for record in PEER["rates"]["asm3-n2o"]:
        own, theirs, water = rates(model, record), record["rates"], record["water"]
        warmth, oxygen = 1.098566 ** (record["T"] - 20), water["S_O2"]
        haldane = [0.5 + (1 - 2 * ratio**0.5) * oxygen + oxygen**2 / 0.8 for ratio in (0.8 / 0.5, 0.5 / 0.8)]
        expected = {
            "oxidation of ammonia": theirs["AOB_NH3_oxidation_to_NH2OH"] / (1 + 0.5 / water["S_ALK"]),
            "growth of ammonia oxidisers": 0.15
            * theirs["AOB_NH2OH_oxidation_to_NO_growth"]
            / (1 + 0.01 / water["S_NH4"]),
            "oxidation of NO": theirs["AOB_NO_oxidation_to_NO2"],
            "N2O from hydroxylamine": warmth * theirs["AOB_N2O_production_NN_pathway"],
            "nitrifier denitrification": warmth * theirs["AOB_N2O_production_ND_pathway"] * haldane[0] / haldane[1],
        }
        assert {name: own[name] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_solved_coefficients_are_the_published_ones():
    model = eq.load_kinetics("asm3-full")
    rows = {row.name: {k: evaluate(x, model.defaults) for k, x in row.stoichiometry.items()} for row in model.processes}
    anammox = rows["growth of anammox"]
    ratios = [-anammox[name] / anammox["S_NH4"] for name in ("S_NO2", "S_NO3", "N2")]
    assert ratios == pytest.approx([-1.32, 0.26, 2 * 1.02], rel=0.015)
    assert [rows["N2O from hydroxylamine"][name] for name in ("S_NO", "S_N2O")] == pytest.approx([-4, 4])
    assert [rows["nitrifier denitrification"][name] for name in ("S_NO2", "S_N2O")] == pytest.approx([-1, 2])


def three_tanks(kinetics, *doses, **units):
    units = {
        "influent": INFLUENT,
        "tank1": eq.Tank(inlets=["influent", "recycle.back", "settler.underflow", *doses], volume=150),
        "tank2": eq.Tank(inlets="tank1", volume=200, KLa=200),
        "tank3": eq.Tank(inlets="tank2", volume=200, KLa=120),
        "recycle": eq.Splitter(inlets="tank3", flows={"back": 2000, "waste": 25}),
        "settler": eq.IdealSettler(inlets="recycle.rest", underflow=1000),
        "effluent": eq.Outlet(inlets="settler.overflow"),
        "waste": eq.Outlet(inlets="recycle.waste"),
    } | units
    return eq.Plant(kinetics=kinetics, units=units)


def test_a_plant_settles_as_with_the_peers_reactions():
    found = eq.steady(three_tanks("asm3-nitrite"))
    names = [c.name for c in eq.load_kinetics("asm3-nitrite").tracked]
    assert {name: found[f"tank3.{name}"] for name in names} == pytest.approx(
        {n: PEER["plant"][n] for n in names}, rel=1e-5
    )


def film_as_given():
    tank = eq.Tank(inlets="influent", volume=250, DO=5, carriers=eq.Carriers(fill=0.5, layers=12, grading=1))
    units = {"influent": INFLUENT, "tank": tank, "effluent": eq.Outlet(inlets="tank")}
    found = eq.steady(eq.Plant(kinetics="asm3-nitrite", units=units))
    state, depth = found.final_state, found["tank.film_thickness"] / 1e6
    names = [c.name for c in eq.load_kinetics("asm3-nitrite").tracked]
    rows = [{name: state[f"tank.{name}"] for name in names}]
    rows += [{k: state[f"tank.film{n}.{k}"] * (1 if k in SOLUTES else 12 / depth) for k in names} for n in range(1, 13)]
    return {"rows": rows, "thickness": depth, "diffusivities": SOLUTES}


def test_solutes_enter_a_film_as_in_the_peers():
    own = film_as_given()
    assert own["thickness"] == pytest.approx(PEER["film"]["given"]["thickness"], rel=1e-6)
    for name, profile in PEER["film"]["found"].items():
        assert [row[name] for row in own["rows"][1:]] == pytest.approx(profile, rel=1e-3, abs=1e-4)
    assert PEER["film"]["found"]["S_O2"][-1] < 0.7 * PEER["film"]["found"]["S_O2"][0]


def test_methanol_needs_its_own_organisms():
    plant = three_tanks("asm3-methanol", "dose", dose=eq.Dose(flow=0.04, product="methanol"))
    plant = plant.with_settings({"influent.S_S": 20, "influent.X_S": 100, "influent.S_ALK": 9})
    fed, without = eq.steady(plant), eq.steady(plant, settings={"mu_M": 0})
    assert fed["dose.S_MeOH"] == pytest.approx(1_188_000)
    assert fed["tank1.X_M"] > 100
    assert without["effluent.NOx"] > fed["effluent.NOx"] + 3
    assert eq.steady(plant, settings={"dose.Q": 0})["tank1.X_M"] == 0


@pytest.mark.parametrize("air", [{"KLa": 100}, {"air_flow": 20, "diffuser_depth": 5}])
def test_a_gas_is_stripped_at_its_own_rate(air):
    jar = eq.Batch(volume=10, contents={"S_N2O": 1, "S_ALK": 5}, **air)
    run = eq.simulate(eq.Plant(kinetics="asm3-n2o", units={"jar": jar}), days=0.01, tolerance=1e-8)
    rate = run["jar.KLa"] * (1.55 / 2) ** 0.5
    if "air_flow" in air:
        full = 1.5 * 20 * 24 / 10
        rate = full * (1 - 2.718281828 ** (-rate / full))
    left = 2.718281828 ** (-0.01 * rate)
    assert run.series["jar.S_N2O"][-1] == pytest.approx(left, rel=1e-5)
    assert run["process_footprint"] == pytest.approx(273 * 44 / 28 * (1 - left), rel=1e-4)
