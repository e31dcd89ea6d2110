"""Warnings of what is valid in a kinetic model, and very likely not what its author meant."""

from collections.abc import Iterator, Mapping

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import Inhibition, Monod, as_expr, names_in
from eqmodel.kinetics.entries import ModelContents, Process, formulas_of
from eqmodel.kinetics.names import used_in
from eqmodel.notes import Note

# A rate has stopped if it is below this share of its value with plenty of oxygen.
_STOPPED = 0.01
_PLENTY = 8.0


def slips(model: ModelContents, defaults: Mapping[str, float]) -> Iterator[Note]:
    yield from _idle_parameters(model)
    point = {c.name: c.seed or c.typical for c in model.components} | {flux.name: 1.0 for flux in model.fluxes}
    point |= defaults
    earlier: dict[object, str] = {}
    for process in model.processes:
        place = f"{model.name}: the process '{process.name}'"
        used_up = [name for name, value in process.stoichiometry.items() if evaluate(value, defaults) < 0]
        yield from _without_oxygen(model, process, used_up, point, place)
        yield from _without_organism(model, process, used_up, place)
        yield from _swapped_arguments(model, process, place)
        first = earlier.setdefault((process.rate, frozenset(process.stoichiometry.items())), process.name)
        if first != process.name:
            yield Note("repeated-process", f"{place} has the same rate and coefficients as '{first}', so it runs twice")


def _idle_parameters(model: ModelContents) -> Iterator[Note]:
    def used_by(*sections: str) -> set[str]:
        return used_in(x for name in sections for entry in getattr(model, name) for x in formulas_of(name, entry))

    corrected = used_by("components", "fluxes", "processes", "composites")
    used = corrected | used_by("analysis") | used_in(model.laboratory.values())
    for parameter in reversed(model.parameters):
        if parameter.name in used:
            used |= used_in([parameter.value])
    if unused := [parameter.name for parameter in model.parameters if parameter.name not in used]:
        which = f"the parameter {unused[0]}" if len(unused) == 1 else f"the parameters {', '.join(unused)}"
        yield Note("unused-parameter", f"{model.name}: nothing in the model uses {which}; is a rate mistyped?")
    for parameter in model.parameters:
        if parameter.theta not in (None, 1) and parameter.name in used - corrected:
            yield Note(
                "unused-theta",
                f"{model.name}: the theta of {parameter.name} has no effect, since no process names the parameter "
                "itself; write the temperature law in its value, with T",
            )


def _without_oxygen(
    model: ModelContents, process: Process, used_up: list[str], point: dict[str, float], place: str
) -> Iterator[Note]:
    oxygen = model.oxygen
    if not any(c.name == oxygen and c.phase != "untracked" for c in model.components) or oxygen not in used_up:
        return
    carriers = [oxygen, *(flux.name for flux in model.fluxes if flux.substance == oxygen)]
    if names_in(process.rate).isdisjoint(carriers):
        yield Note("rate-ignores-oxygen", f"{place} uses up oxygen, but its rate does not depend on {oxygen}")
        return
    without, plenty = (evaluate(process.rate, point | dict.fromkeys(carriers, level)) for level in (0.0, _PLENTY))
    if without > _STOPPED * abs(plenty):
        yield Note("rate-ignores-oxygen", f"{place} uses up oxygen, but its rate does not stop when {oxygen} is zero")


def _without_organism(model: ModelContents, process: Process, used_up: list[str], place: str) -> Iterator[Note]:
    for component in model.components:
        is_organism = component.seed and not component.host
        if is_organism and component.name in used_up and component.name not in names_in(process.rate):
            yield Note("rate-ignores-organism", f"{place} uses up {component.name}, but its rate does not depend on it")


def _swapped_arguments(model: ModelContents, process: Process, place: str) -> Iterator[Note]:
    components = {component.name for component in model.components}
    for term in sorted(as_expr(process.rate).atoms(Monod, Inhibition), key=str):
        first, second = term.args
        if names_in(first).isdisjoint(components) and second.is_Symbol and second.name in components:
            function = term.func.__name__.lower()
            yield Note(
                "swapped-arguments",
                f"{place} has {function}({first}, {second}), but the concentration comes first: "
                f"{function}({second}, {first})",
            )
