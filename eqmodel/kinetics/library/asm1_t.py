"""ASM1 with the temperature law of the IWA benchmark BSM2. At 15 C it equals `asm1`."""

from dataclasses import replace

from eqmodel import Parameter
from eqmodel.kinetics.library import asm1

# The benchmark draws an exponential through these values and those of asm1 at 15 C.
AT_10_C = {"mu_H": 3.0, "b_H": 0.2, "mu_A": 0.3, "b_A": 0.03, "k_h": 2.5, "k_a": 0.04}


def _at_20_C(parameter: Parameter) -> Parameter:
    if parameter.name not in AT_10_C:
        return parameter
    per_five_degrees = parameter.value / AT_10_C[parameter.name]
    return replace(parameter, value=parameter.value * per_five_degrees, theta=per_five_degrees ** (1 / 5))


MODEL = replace(
    asm1.MODEL,
    name="asm1-t",
    description="Activated Sludge Model No. 1 with the temperature law of BSM2",
    parameters=[_at_20_C(parameter) for parameter in asm1.PARAMETERS],
    reference_temperature=20,
    source="Henze et al. 1987; constants and temperature law of BSM2, as in bsm2-python 0.0.16",
)
