"""Records aquakin's rates with nitrite, anammox and N2O, a plant of three tanks, and a film, for the tests.

Run it with an interpreter that has aquakin. It rewrites tests/data/aquakin.json.
"""

import json
import random
from importlib.metadata import version
from pathlib import Path

import aquakin
import jax
import jax.numpy as jnp
import numpy as np
from aquakin.integrate.biofilm import BiofilmReactor
from scipy.integrate import solve_ivp

DATA = Path(__file__).parents[2] / "tests" / "data"
MODELS = {"asm3-nitrite": "asm3_2step", "asm3-anammox": "asm3_2step_anammox", "asm3-n2o": "asm3_2step_n2o"}
INFLUENT = {"S_S": 120, "S_I": 30, "S_NH4": 35, "S_ALK": 7, "X_I": 40, "X_S": 250}
FLOW, VOLUMES, KLA, RECYCLE, WASTE = 1000, (150, 200, 200), (0, 200, 120), 3000, 25


def ours(name):
    return f"{name[0]}_{name[1:]}"


def scales(model):
    """From its concentrations to ours. Its alkalinity is in kmol/m3."""
    return np.array([1000.0 if name == "SALK" else 1.0 for name in model.species])


def conditions(model, celsius):
    given = model.condition_defaults() | {"T": celsius + 273.15}
    return {name: jnp.array([value]) for name, value in given.items()}


def rates(model):
    draws, records = random.Random(1), []
    for _ in range(4):
        sizes = {"X": 300, "SNO": 0.002, "SN2O": 0.2}
        water = np.array([draws.uniform(0.1, 1) * sizes.get(n, sizes.get(n[0], 3)) for n in model.species])
        celsius = draws.uniform(10, 30)
        found = model.rates(
            jnp.asarray(water / scales(model)), model.default_parameters(), conditions(model, celsius), 0
        )
        net = np.asarray(model.compute_stoich(model.default_parameters()).T @ found) * scales(model)
        names = list(map(ours, model.species))
        records.append(
            {
                "T": celsius,
                "water": dict(zip(names, water.tolist(), strict=True)),
                "net": dict(zip(names, net.tolist(), strict=True)),
                "rates": dict(zip(model.reaction_names, np.asarray(found).tolist(), strict=True)),
            }
        )
    return records


def plant(model):
    """Its reactions in an anoxic and two aerated tanks, with a perfect settler, integrated to a steady state."""
    names, given = list(map(ours, model.species)), conditions(model, 20)
    feed = np.array([INFLUENT.get(name, 0.0) for name in names]) / scales(model)
    is_solid, is_oxygen = (np.array([name.startswith(start) for name in names]) for start in ("X", "S_O2"))
    reactions = jax.jit(jax.vmap(lambda water: model.dCdt(water, model.default_parameters(), given, 0)))

    def change(_, state):
        tanks = state.reshape(3, -1)
        first = (FLOW * feed + (RECYCLE + is_solid * (FLOW - WASTE)) * tanks[2]) / (FLOW + RECYCLE)
        mixing = (FLOW + RECYCLE) * (np.vstack([first, tanks[:2]]) - tanks) / np.array(VOLUMES)[:, None]
        return (mixing + np.asarray(reactions(tanks)) + np.outer(KLA, is_oxygen) * (8 - tanks)).ravel()

    start = np.tile(np.asarray(model.default_concentrations()), 3)
    last = solve_ivp(change, (0, 600), start, "BDF", rtol=1e-9, atol=1e-11).y[:, -1].reshape(3, -1)[2]
    return dict(zip(names, (last * scales(model)).tolist(), strict=True))


def film(model, given):
    """The solutes in its layered film, with the solids and the bulk held as eqmodel found them."""
    layers = np.array([[row.get(ours(name), 0.0) for name in model.species] for row in given["rows"]]) / scales(model)
    start = np.where([name.startswith("X") for name in model.species], layers, layers[0])
    in_water = jnp.array([given["diffusivities"].get(ours(name), 1e-4) for name in model.species])
    depth, count = given["thickness"], len(layers) - 1
    # Its boundary layer reaches to the middle of the first layer.
    reactor = BiofilmReactor(
        model,
        model.default_conditions(),
        n_layers=count,
        thickness=depth,
        area_per_volume=1.0,
        diffusivity=0.8 * in_water,
        boundary_diffusivity=in_water,
        boundary_layer=5e-5 + depth / count / 2 / 0.8,
        clamp_bulk=True,
    )
    found = reactor.solve(jnp.asarray(start), (0.0, 0.5), jnp.array([0.5]))
    return {
        ours(name): np.asarray(found.profile_named(name))[-1, 1:].tolist() for name in ("SO2", "SNH4", "SNO2", "SNO3")
    }


if __name__ == "__main__":
    path, models = DATA / "aquakin.json", {name: aquakin.load_model(theirs) for name, theirs in MODELS.items()}
    given = json.loads(path.read_text())["film"]["given"]
    records = {"version": version("aquakin"), "rates": {name: rates(model) for name, model in models.items()}}
    records |= {"plant": plant(models["asm3-nitrite"])}
    records |= {"film": {"given": given, "found": film(models["asm3-nitrite"], given)}}
    path.write_text(json.dumps(records) + "\n")
