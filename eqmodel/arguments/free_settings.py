"""A plant made ready for derivatives to some of its settings."""

from collections.abc import Collection

from eqmodel.equations.expressions import symbol
from eqmodel.equations.system import Definition
from eqmodel.errors import InputError
from eqmodel.plants.plant import PlantLike, Settings, Setup, find_setting


def with_free(plant: PlantLike, settings: Settings | None, names: Collection[str], place: str) -> Setup:
    """A named setting that follows a rule stops doing so, and keeps the value that the rule gives now."""
    ruled, setup = Setup.of(plant, settings), Setup.of(plant, settings, names)
    added = setup.additions
    if found := [
        *added.freed,
        *added.bounds,
        *added.variables,
        *(limit.text for limit in added.limits),
        *(added.objective or ())[:1],
    ]:
        raise InputError(f"{place}: this study cannot honour '{found[0]}', which was added to the Pyomo model")
    for name in names:
        if (setting := find_setting(setup.equations, name, place)).integer:
            raise InputError(f"{place}: '{name}' takes only whole numbers, so it has no derivative")
        if setting.structural:
            raise InputError(f"{place}: '{name}' sets the number of equations, so it has no derivative")
        if isinstance(ruled.equations.quantities[name], Definition):
            model, timeline = ruled.model, ruled.timeline()
            if not ruled.equations.sources(symbol(name)) <= set(model.setting_names):
                raise InputError(f"{place}: '{name}' varies with time; set it to a number first")
            value = model.evaluator([symbol(name)])(model.typical, timeline.means, timeline.p)[0]
            setup = setup.at({name: float(value)})
    return setup
