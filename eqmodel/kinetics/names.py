"""Checks that a kinetic model's names are distinct, and that each expression uses only those that it may."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from eqmodel.equations.functions import Expr, as_expr, names_in
from eqmodel.errors import InputError, unknown_name
from eqmodel.kinetics.entries import CONSERVED, SECTIONS, TEMPERATURE, ModelContents, formulas_of


def used_in(exprs: Iterable[Expr]) -> set[str]:
    return {name for expr in exprs for name in names_in(as_expr(expr))}


def check_names(model: ModelContents) -> None:
    names = {section: [entry.name for entry in getattr(model, section)] for section in SECTIONS}
    _check_distinct(model.name, names)

    def check(used: Collection[str | None], valid: Sequence[str], kind: str, place: str) -> None:
        if unknown := sorted(str(name) for name in used if name is not None and name not in valid):
            raise unknown_name(kind, unknown[0], valid, f"{model.name}, {place}")

    constants = [TEMPERATURE.name, *names["parameters"]]
    tracked = [component.name for component in model.components if component.phase != "untracked"]
    soluble = [component.name for component in model.components if component.phase == "soluble"]
    living = [component.name for component in model.components if component.seed and not component.host]
    check([component.host for component in model.components], living, "organism", "host")
    check([component.name for component in model.components if component.henry], soluble, "soluble component", "henry")
    check(model.conserves, CONSERVED, "quantity", "conserves")
    check([model.oxygen, model.alkalinity], names["components"], "component", "oxygen or alkalinity")
    check(model.laboratory, tracked, "component", "laboratory")
    for section in ("components", "fluxes", "validity"):
        for entry in getattr(model, section):
            place = f"{SECTIONS[section][1]} '{entry.name}'"
            check(used_in(formulas_of(section, entry)), constants, "parameter", place)
    for section, valid in (("composites", tracked + constants), ("analysis", constants)):
        for index, entry in enumerate(getattr(model, section)):
            place = f"{SECTIONS[section][1]} '{entry.name}'"
            check(used_in(formulas_of(section, entry)), valid + names[section][:index], "name", place)
    for name, expr in model.laboratory.items():
        check(used_in([expr]), constants + names["analysis"], "name", f"laboratory '{name}'")
    for flux in model.fluxes:
        check([flux.substance], soluble, "soluble component", f"flux '{flux.name}'")
    for process in model.processes:
        place, used = f"process '{process.name}'", used_in([process.rate])
        fluxes = sorted(used.intersection(names["fluxes"]))
        if fluxes and not process.film:
            raise InputError(f"{model.name}, {place}: only a film process can use the flux '{fluxes[0]}'")
        check(used, tracked + constants + names["fluxes"], "name", place)
        check(process.stoichiometry, names["components"], "component", place)
        check(used_in(x for x in process.stoichiometry.values() if x is not ...), constants, "parameter", place)


def _check_distinct(model: str, names: dict[str, list[str]]) -> None:
    if TEMPERATURE.name in names["components"] + names["parameters"] + names["analysis"]:
        raise InputError(f"{model}: the name '{TEMPERATURE.name}' is kept for the temperature")
    constants = [TEMPERATURE.name, *names["parameters"]]
    for together in (
        names["components"] + constants + names["fluxes"],
        names["composites"] + constants + names["fluxes"],
        names["analysis"] + constants,
        names["processes"],
        names["validity"],
    ):
        if twice := [name for name, count in Counter(together).items() if count > 1]:
            raise InputError(f"{model}: the name '{twice[0]}' is used twice")


def require_reported(model: ModelContents) -> None:
    """A plant's own model gives the forms of nitrogen that its reports show. That of one unit need not."""
    defined = {entry.name for entry in model.composites} | {entry.name for entry in model.components}
    if missing := [name for name in ("NH4", "NOx", "TN") if name not in defined]:
        raise InputError(f"{model.name}: define the composite '{missing[0]}', which every plant reports")
