"""Commercial products that plants dose, and what each is in a kinetic model's components."""

from dataclasses import dataclass

from eqmodel.equations.functions import Expr, as_expr, symbol
from eqmodel.errors import InputError
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.kinetics.analytes import INORGANIC_SOLIDS
from eqmodel.kinetics.portions import portion, takes_further_items
from eqmodel.notes import remark

# ASM2d's precipitant, which it counts as ferric hydroxide.
PRECIPITANT = "X_MeOH"
_FERRIC_HYDROXIDE, _ALUMINIUM_HYDROXIDE = 106.87, 78.0


@dataclass(frozen=True)
class Product:
    """Its usual `strength` by mass and `density` in kg/L. The rest is for one mole of the pure substance.

    `base` is the equivalents of alkalinity that remain once it has reacted, and `hydroxide` the grams that a mole of
    its `metal` precipitates. A model may have a `component` of its own for it.
    """

    strength: float
    density: float
    molar_mass: float
    COD: float = 0.0
    base: float = 0.0
    metal: float = 0.0
    hydroxide: float = 0.0
    component: str = ""


PRODUCTS = {
    "methanol": Product(1.0, 0.792, 32.0, COD=48, component="S_MeOH"),
    "acetic acid": Product(0.8, 1.07, 60.05, COD=64),
    "sodium acetate": Product(0.25, 1.13, 82.03, COD=64, base=1),
    "ferric chloride": Product(0.4, 1.42, 162.2, base=-3, metal=1, hydroxide=_FERRIC_HYDROXIDE),
    "ferric sulfate": Product(0.43, 1.55, 399.88, base=-6, metal=2, hydroxide=_FERRIC_HYDROXIDE),
    "alum": Product(0.485, 1.33, 594.4, base=-6, metal=2, hydroxide=_ALUMINIUM_HYDROXIDE),
    "caustic soda": Product(0.5, 1.53, 40.0, base=1),
    "lime": Product(0.3, 1.2, 74.09, base=2),
    "soda ash": Product(0.1, 1.1, 105.99, base=2),
    "magnesium hydroxide": Product(0.6, 1.53, 58.32, base=2),
}


def composition(name: str, plant: Assembly, product: Product, moles: Expr) -> dict[str, Expr]:
    """The concentrations in a dose that holds so many mol/m3 of the substance."""
    chemistry, model, place = plant.chemistry, plant.kinetics, f"{plant.plant}, {name}.product"
    tracked = {component.name: component for component in model.tracked}
    found = {}
    if product.COD:
        is_own = product.component in tracked
        found = {product.component: product.COD * moles} if is_own else _carbon(place, plant, product.COD * moles)
    if product.metal and PRECIPITANT in tracked:
        found[PRECIPITANT] = product.metal * _FERRIC_HYDROXIDE * moles
    elif product.metal:
        text = f"The dose '{name}' acts on alkalinity and solids alone, since {model.name} precipitates no phosphorus."
        plant.notes.append(remark("dose-effect", text))
        if INORGANIC_SOLIDS in tracked:
            found[INORGANIC_SOLIDS] = product.metal * product.hydroxide * moles
    if model.alkalinity in tracked:
        # A model that counts acetate as an ion releases its charge as alkalinity when it is used.
        ions = sum(chemistry.localised(tracked[key].content("charge")) * amount for key, amount in found.items())
        found[str(model.alkalinity)] = (product.base * moles + ions) * chemistry.equivalent
    if not found:
        raise InputError(f"{place}: {model.name} has nothing that this product changes")
    return found


def _carbon(place: str, plant: Assembly, strength: Expr) -> dict[str, Expr]:
    chemistry, model = plant.chemistry, plant.kinetics
    if not takes_further_items(model) or not (amounts := portion(model, "f_vfa")):
        raise InputError(
            f"{place}: {model.name} does not say which component is readily biodegradable; give concentrations"
        )
    found = {key: chemistry.localised(amount) * strength for key, amount in amounts.items()}
    # The product holds no nitrogen, whatever the model's substrate does.
    bound = chemistry.held("N", found)
    if bound != 0 and (ammonium := chemistry.component_for("NH4")):
        found[ammonium] = -as_expr(bound)
        message = (
            f"dosed carbon reaches the effluent unused. {model.name} counts some ammonium as part of it, so the "
            "effluent's NH4 is too low, and only its TN is right"
        )
        if "effluent" in plant.graph.with_role("outlet"):
            plant.warn_unless(symbol("effluent.NH4") + 1e-6, message, "dose-effect")
    return found
