"""The acids, bases and gases of a digester's liquor. Concentrations are ADM1's, and pressures are in bar."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy as sp

from eqmodel.equations.functions import Expr

# In bar m3/(kmol K).
GAS_CONSTANT = 0.083145
ATMOSPHERE = 1.013
# Each constant at 25 C, with its heat of reaction in J/mol. Henry's are in kmol/(m3 bar).
_CONSTANTS = {
    "water": (1e-14, 55_900),
    "carbonic": (10**-6.35, 7646),
    "ammonium": (10**-9.25, 51_965),
    "h2": (7.8e-4, -4180),
    "ch4": (0.0014, -14_240),
    "co2": (0.035, -19_410),
}
# Each acid's pK, and its kg COD/kmol.
_ACIDS = {"S_va": (4.86, 208), "S_bu": (4.82, 160), "S_pro": (4.88, 112), "S_ac": (4.76, 64)}


@dataclass(frozen=True)
class Liquor:
    """`protons` is their concentration."""

    constants: Mapping[str, Expr]
    protons: Expr
    vapour: Expr

    @classmethod
    def at(cls, kelvin: Expr, pH: Expr, named: Callable[[str, Expr], Expr]) -> "Liquor":
        warmth = named("warmth", 1 / 298.15 - 1 / kelvin)
        constants = {
            key: named(f"K_{key}", value * sp.exp(heat * warmth / (100 * GAS_CONSTANT)))
            for key, (value, heat) in _CONSTANTS.items()
        }
        return cls(constants, named("protons", 10**-pH), named("vapour", 0.0313 * sp.exp(5290 * warmth)))

    def as_base(self, acid: str) -> Expr:
        """The share of it that has lost its proton."""
        constant = 10 ** -_ACIDS[acid][0] if acid in _ACIDS else self.constants[acid]
        return constant / (constant + self.protons)

    def weak_charge(self, contents: Mapping[str, Expr]) -> Expr:
        """Of ammonium, bicarbonate and the volatile acids, in kmol/m3."""
        acids = sp.Add(*(contents[acid] * self.as_base(acid) / weight for acid, (_, weight) in _ACIDS.items()))
        return contents["S_IN"] * (1 - self.as_base("ammonium")) - contents["S_IC"] * self.as_base("carbonic") - acids

    @property
    def water_charge(self) -> Expr:
        return self.protons - self.constants["water"] / self.protons

    @staticmethod
    def volatile_acids(contents: Mapping[str, Expr]) -> Expr:
        return sp.Add(*(contents[acid] for acid in _ACIDS))
