"""Records WaterTAP's ASM1 and ASM3 rates and matrices for the tests.

Run it with an interpreter that has watertap 1.8.0. It rewrites tests/data/watertap_*.json.
"""

import json
import random
from importlib.metadata import version
from pathlib import Path

import pyomo.environ as pyo
from pyomo.util.calc_var_value import calculate_variable_from_constraint
from watertap.property_models.unit_specific.activated_sludge import (
    asm1_properties,
    asm1_reactions,
    asm3_properties,
    asm3_reactions,
)

DATA = Path(__file__).parents[2] / "tests" / "data"
KILO, DAY = 1000, 86400  # WaterTAP works in kg/m3, kmol/m3 and seconds.


def kinetics(properties, reactions, renamed, temperatures):
    model = pyo.ConcreteModel()
    model.properties = properties()
    model.reactions = reactions(property_package=model.properties)
    model.states = model.properties.build_state_block([0])
    model.rates = model.reactions.build_reaction_block([0], state_block=model.states)
    state, block, processes = model.states[0], model.rates[0], list(model.reactions.rate_reaction_idx)
    variables = {**dict(state.conc_mass_comp.items()), "S_ALK": state.alkalinity}
    draws, samples = random.Random(1), []
    for temperature in temperatures:
        state.temperature.value = temperature + 273.15
        values = {n: float(f"{10 ** draws.uniform(*((1, 3) if n[0] == 'X' else (-1.5, 1.5))):.3g}") for n in variables}
        for name, value in values.items():
            variables[name].value = value / KILO
        for process in processes:
            rate = block.reaction_rate[process]
            calculate_variable_from_constraint(rate, block.rate_expression[process], eps=1e-20)
        rates = [block.reaction_rate[process].value * KILO * DAY for process in processes]
        samples.append(
            {"state": {"T": temperature, **{renamed.get(n, n): v for n, v in values.items()}}, "rates": rates}
        )
    entries = model.reactions.rate_reaction_stoichiometry
    rows = [{renamed.get(n, n): pyo.value(entries[process, "Liq", n]) for n in variables} for process in processes]
    matrix = [{name: value for name, value in row.items() if value} for row in rows]
    return {"peer": f"WaterTAP {version('watertap')}", "matrix": matrix, "samples": samples}


if __name__ == "__main__":
    results = {
        "asm1": kinetics(asm1_properties.ASM1ParameterBlock, asm1_reactions.ASM1ReactionParameterBlock, {}, [15] * 6),
        "asm3": kinetics(
            asm3_properties.ASM3ParameterBlock,
            asm3_reactions.ASM3ReactionParameterBlock,
            {"S_O": "S_O2", "S_N2": "N2"},
            [8, 10, 15, 20, 23, 25],
        ),
    }
    for name, content in results.items():
        (DATA / f"watertap_{name}.json").write_text(json.dumps(content, indent=1) + "\n")
