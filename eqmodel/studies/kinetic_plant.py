"""From a steady-state design to the kinetic plant that it describes."""

from collections.abc import Mapping

from eqmodel.argument_types import checked
from eqmodel.design.kinetic_counterpart import counterpart, nitrifier_constants
from eqmodel.design.layouts import LAYOUTS
from eqmodel.design.plan import STEP_FEED
from eqmodel.errors import InputError, unknown_name
from eqmodel.plants.plant import Plant, load
from eqmodel.results.result import Result


@checked
def kinetic_plant(design: Result, layout: str | None = None, *, same_nitrifiers: bool = False) -> Plant:
    """The kinetic plant with a design's volumes, recycles, sludge age and influent.

    Parameters
    ----------
    design
        A result of `steady`, `optimize` or `compare` on a design model.
    layout
        The layout to take from a comparison.
    same_nitrifiers
        Give the kinetic model the design's nitrifier rates at the design's temperature, in place of its own.

    Returns
    -------
    Plant
        A flowsheet, ready for any study.

    Examples
    --------
    >>> eq.kinetic_plant(eq.steady("mle-design", settings={"Rs": 18})).settings["Rs"]
    18.0
    """
    layout, values = _chosen(design, layout)
    if layout == STEP_FEED and same_nitrifiers:
        raise InputError("same_nitrifiers: the step-feed model has no nitrification rate to hand over")
    description, parameters = counterpart(layout, values), {}
    if same_nitrifiers:
        base = load(description["base"])
        assert base.kinetics is not None
        parameters = nitrifier_constants(base.kinetics, base.settings, values)
    return Plant(**description, parameters=parameters)


def _chosen(design: Result, layout: str | None) -> tuple[str, Mapping[str, float]]:
    if not isinstance(design, Result):
        raise InputError(f"expected the result of a design, such as steady('uct-design'), not {type(design).__name__}")
    if design.study == "compare":
        solved = [name for name in LAYOUTS if f"{name}.volume" in design]
        if layout is None and len(solved) > 1:
            raise InputError(f"layout: choose one of the comparison's designs: {', '.join(solved)}")
        if (layout := layout or solved[0]) not in solved:
            raise unknown_name("solved layout", layout, solved, "layout")
        prefix = f"{layout}."
        return layout, {name.removeprefix(prefix): v for name, v in design.values.items() if name.startswith(prefix)}
    plant = design.inputs.get("plant")
    own = plant.get("design") if isinstance(plant, Mapping) else None
    if own not in (*LAYOUTS, STEP_FEED) or design.study not in ("steady", "optimize"):
        raise InputError(
            f"'{design.study}' of '{design.plant}' is not a design; give the result of steady, optimize or compare "
            "on mle-design, uct-design, jhb-design, bardenpho-design, step-feed or a plant file like them"
        )
    if layout not in (None, own):
        raise InputError(f"layout: this design is {own}, not {layout}")
    return str(own), design.values
