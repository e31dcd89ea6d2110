"""What one gram of each kind of organic matter is in a model's components, and the solids that it may be given."""

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import Expr, as_expr, symbol
from eqmodel.kinetics.analytes import FRACTIONS, INORGANIC_SOLIDS, STANDARD
from eqmodel.kinetics.model import Component, KineticModel


def takes_further_items(model: KineticModel) -> bool:
    return bool(model.laboratory) and set(STANDARD) <= {item.name for item in model.analysis}


def portion(model: KineticModel, fraction: str | None) -> dict[str, Expr]:
    """Of 1 g COD/m3 that lies wholly in one fraction. None stands for the slowly biodegradable rest."""
    water = {symbol(item.name): as_expr(int(item.name in ("COD", fraction))) for item in model.analysis}
    amounts = {name: as_expr(as_expr(expr).xreplace(water)) for name, expr in model.laboratory.items()}
    return {name: amount for name, amount in amounts.items() if evaluate(amount, model.defaults) > 1e-9}


def holders(model: KineticModel) -> dict[str, tuple[str, ...]]:
    """The components that take each fraction. One that takes two is listed under the later."""
    owners = {name: fraction for fraction in FRACTIONS for name in portion(model, fraction)}
    rest = portion(model, None)
    return {each: tuple(n for n, owner in owners.items() if owner == each and n not in rest) for each in FRACTIONS}


def with_inorganic_solids(model: KineticModel) -> KineticModel:
    """They take part in no process, and count in the suspended solids."""
    solids = next((composite for composite in model.composites if composite.name == "TSS"), None)
    if solids is None or any(component.name == INORGANIC_SOLIDS for component in model.components):
        return model
    component = Component(INORGANIC_SOLIDS, "g TSS/m3", "inorganic solids", "particulate")
    composites = {"TSS": {"expr": solids.expr + symbol(INORGANIC_SOLIDS)}}
    return model.extended(model.name, description=model.description, components=[component], composites=composites)
