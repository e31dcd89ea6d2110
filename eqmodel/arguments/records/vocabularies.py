"""The names that a plant offers to each kind of table."""

from eqmodel.equations.system import Setting
from eqmodel.errors import InputError
from eqmodel.files.tables.names import Vocabulary
from eqmodel.files.tables.roles import Role
from eqmodel.plants.outline import Analytes
from eqmodel.plants.plant import Setup


def driven_influent(setup: Setup) -> tuple[str, Analytes]:
    """The unit that an influent table drives, and what it takes."""
    influents = [unit.name for unit in setup.equations.topology.with_role("influent")]
    if not influents:
        raise InputError(f"{setup.plant.name}: a batch has no influent for a table to drive")
    units, analytes = setup.plant._blueprint.to_dict()["units"], setup.plant._blueprint.outline.analytes
    name = "influent" if "influent" in influents else next(name for name in units if name in influents)
    return name, analytes.get(units[name].get("kinetics"), analytes[""])


def measurable(setup: Setup) -> dict[str, str]:
    return {name: q.unit for name, q in setup.equations.quantities.items() if q.shown and not isinstance(q, Setting)}


def vocabularies(setup: Setup) -> tuple[dict[Role, Vocabulary], str]:
    """And the plant's name in a message on what it lacks."""
    equations, influent, owner = setup.equations, {}, "this plant"
    influents = equations.topology.with_role("influent")
    if influents and not setup.plant._blueprint.outline.is_design:
        name, analytes = driven_influent(setup)
        components, analysis = analytes.components, analytes.analysis
        aliases = {alias: components[own] for alias, own in analytes.aliases.items() if alias not in analysis}
        influent = {"Q": "m3/d", **components, **analysis, **aliases} | (
            {"T": "C"} if "T" in equations.quantities else {}
        )
        kinetics = next(unit.kinetics for unit in equations.topology.units if unit.name == name)
        owner = f"this plant, whose kinetic model is {kinetics}"
    settings = [s for s in setup.plant._blueprint.equations(setup.values).settings if not s.structural]
    operation = {quantity.name: quantity.unit for quantity in (*settings, *equations.inputs)}
    found: dict[Role, Vocabulary] = {
        "influent": Vocabulary(influent, None),
        "operation": Vocabulary(operation, None),
        "data": Vocabulary(measurable(setup), "effluent" if influents or not equations.topology.units else None),
    }
    return found, owner
