"""From activated sludge to ADM1's components and back, by the rules of Nopens et al. (2009) for any kinetic model."""

from collections.abc import Callable, Mapping

import sympy as sp

from eqmodel.equations.functions import Expr, minimum
from eqmodel.equations.system import TRICKLE
from eqmodel.flowsheet.sludge import Sludge, Water
from eqmodel.kinetics.library.adm1 import DEGRADERS, N_PROTEIN, N_SI

# The shares of biomass that can degrade: of activated sludge in a digester, and of a digester's in activated sludge.
_DIGESTIBLE, _DEGRADABLE = 0.68, 0.79


def to_adm(sludge: Sludge, water: Water, inert_N: Expr, named: Callable[[str, Expr], Expr]) -> dict[str, Expr]:
    """Without inorganic carbon and the inert ions, which follow from the pH. `inert_N` is that of ADM1's X_I.

    Oxygen and nitrate first destroy COD. The organic nitrogen then decides how much of the rest is protein.
    """
    held, demand, left = sludge.held, named("demand", sludge.demand(water)), []
    for key, group in (("soluble", sludge.food["soluble"]), ("slow", sludge.food["particulate"])):
        whole = held("COD", water, group)
        used = named(f"{key}_used", minimum(demand, whole))
        left.append(named(key, whole - used))
        demand -= used
    soluble, slow = left
    living = held("COD", water, sludge.organisms)
    biomass = named("biomass", living - minimum(demand, living))
    soluble_N, slow_N = (held("N", water, sludge.food[phase], sludge.nitrogen[phase]) for phase in sludge.food)
    acids = named("amino_acids", minimum(soluble, soluble_N / N_PROTEIN))
    protein = named("protein", minimum(slow, slow_N / N_PROTEIN))
    in_biomass = held("N", water, sludge.organisms) / (living + TRICKLE) - (1 - _DIGESTIBLE) * inert_N
    spare = slow_N - N_PROTEIN * protein + in_biomass * biomass
    from_biomass = named("biomass_protein", minimum(_DIGESTIBLE * biomass, spare / N_PROTEIN))
    inert = named("inert", held("COD", water, sludge.inert["particulate"]) + (1 - _DIGESTIBLE) * biomass)
    nitrogen = held("N", water, water) - held("N", sludge.nitrogen_gas(water), sludge.nitrogen_gas(water))
    free = named("free_N", nitrogen - N_PROTEIN * (acids + protein + from_biomass) - inert_N * inert)
    refractory = held("COD", water, sludge.inert["soluble"])
    kept = named("soluble_inert", minimum(refractory, free / N_SI))
    rest, rest_of_biomass = slow - protein, _DIGESTIBLE * biomass - from_biomass
    grams = {
        "S_su": soluble - acids + refractory - kept,
        "S_aa": acids,
        "S_I": kept,
        "X_pr": protein + from_biomass,
        "X_li": 0.7 * rest + 0.4 * rest_of_biomass,
        "X_ch": 0.3 * rest + 0.6 * rest_of_biomass,
        "X_I": inert,
        "S_IN": (free - N_SI * kept) / 14,
    }
    return {name: amount / 1000 for name, amount in grams.items()}


def from_adm(sludge: Sludge, contents: Mapping[str, Expr], composite_N: Expr) -> list[tuple[str, Expr]]:
    """The organic parts of digested sludge. Its dissolved methane and hydrogen escape."""

    def grams(*names: str) -> Expr:
        return 1000 * sp.Add(*(contents[name] for name in names))

    biomass = grams(*(degrader.name for degrader in DEGRADERS))
    bound = {
        "soluble": N_PROTEIN * grams("S_aa"),
        "particulate": N_PROTEIN * grams("X_pr") + composite_N * (grams("X_c") + _DEGRADABLE * biomass),
    }
    return [
        (sludge.soluble_inert, grams("S_I")),
        (sludge.particulate_inert, grams("X_I")),
        (sludge.residue, (1 - _DEGRADABLE) * biomass),
        (sludge.fermentable, grams("S_su", "S_aa", "S_fa")),
        (sludge.acids, grams("S_va", "S_bu", "S_pro", "S_ac")),
        (sludge.slow, grams("X_c", "X_ch", "X_pr", "X_li") + _DEGRADABLE * biomass),
        *((names[0], bound[phase]) for phase, names in sludge.nitrogen.items() if names),
    ]
