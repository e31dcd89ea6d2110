"""Reads the arguments of `Plant.to_pyomo`, solves the plant, and builds the model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from eqmodel.argument_types import checked
from eqmodel.arguments.beginning import Beginning
from eqmodel.arguments.ranges import Ranges, read_ranges, variable_for
from eqmodel.arguments.request import checked_tolerance
from eqmodel.arguments.start import MAX_DAYS, Start, clock_of, starting_state
from eqmodel.arguments.tables import TableArguments
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError
from eqmodel.notes import collecting, report
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.diagnostics import check_defined, check_settings
from eqmodel.numerics.equilibrium.periodic import TOLERANCE, periodic_state
from eqmodel.numerics.horizon import PERIODIC, Finite, Horizon
from eqmodel.numerics.linear import solve_algebraic
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes
from eqmodel.plants.plant import Plant, Settings, Setup
from eqmodel.pyomo_export import choices, plan, solution
from eqmodel.pyomo_export.builder import build
from eqmodel.pyomo_export.time_axis import TimeAxis, switching_order, with_edges_at

_Kind = Literal["steady", "periodic", "dynamic"]
# The fewest elements of a run, and of a horizon over which controls may change at any time.
_ELEMENTS, _ELEMENTS_WITH_CONTROLS = 8, 24
_MAX_INTERVALS = 5000


def to_pyomo(plant: Plant, horizon: _Kind, **arguments: Any) -> Any:
    """See `Plant.to_pyomo`."""
    with collecting() as notes:
        model = _exported(plant, horizon, **arguments)
    model.warnings = [note for note in dict.fromkeys(notes) if note.severity == "warning"]
    return model


@checked
def _exported(
    plant: Plant,
    horizon: _Kind,
    *,
    settings: Settings | None = None,
    vary: Ranges = (),
    days: float | str | None = None,
    start: Start = None,
    influent: Any = None,
    read: Sequence[str] | Mapping[str, Any] = (),
    controls: Ranges = (),
    interval: float | str | None = None,
    discretize: bool = True,
    tolerance: float | None = None,
) -> Any:
    varied, controlled = read_ranges(vary, "vary"), read_ranges(controls, "controls")
    if horizon != "dynamic":
        _refuse("only a 'dynamic' model takes it", days=days, start=start, influent=influent, read=read or None)
    if horizon == "steady":
        given = {"controls": controlled or None, "interval": interval, "discretize": None if discretize else False}
        _refuse("a 'steady' model has no time", **given, tolerance=tolerance)
    if interval is not None and not controlled:
        raise InputError("interval: it is the time for which controls are held, so name some controls")
    varied = {**_added_to_pyomo(plant), **varied}
    if clashing := sorted(varied.keys() & controlled.keys()):
        raise InputError(f"'{clashing[0]}' cannot be both varied and a control")
    own, ruled = choices.with_rules_opened(plant, settings, [*varied, *controlled])
    variables = [variable_for(own, name, *bounds) for name, bounds in varied.items()]
    own = own.at({variable.name: variable.guess for variable in variables})
    free = {variable.name: (variable.low, variable.high) for variable in variables}
    check_defined(own.timeline())
    if horizon == "steady":
        check_settings(timeline := own.timeline())
        solved = solution.at_rest(timeline)
        chosen = choices.choices_for(own, free, ruled, {}, set())
        values = plan.Start.of(solved, None)
        return build(plan.Plan(own.equations, _numbers(timeline), chosen, values, solved.smoothing), False)
    if not own.model.state_count:
        raise InputError(f"{plant.name} is a steady-state model with no dynamics; use 'steady'")
    tolerance = checked_tolerance(None if tolerance is None else to_number(tolerance, "-", "tolerance")) or TOLERANCE
    setup, length = (own, None) if horizon == "periodic" else _driven(own, days, influent, read, start)
    if replaced := sorted(free.keys() - set(setup.model.setting_names)):
        raise InputError(f"vary: '{replaced[0]}' follows the influent table")
    ranges = choices.control_ranges(setup, controlled)
    if following := sorted(name for name in ruled if _rule_sources(setup, name) & ranges.keys()):
        raise InputError(f"controls: '{following[0]}' follows a control by its rule; give it a value in settings")
    mesh, shaping = _first_mesh(setup, length, set(free))
    samples = _samples(interval, float(mesh.edges[-1]))
    if length or controlled:
        mesh = _divided(mesh, _ELEMENTS_WITH_CONTROLS if controlled and not samples else _ELEMENTS, samples)
    closure: Horizon = PERIODIC
    if length is None:
        y = periodic_state(setup.timeline(), Probes.of(setup.model, reported=False), tolerance=tolerance)[0].start
    else:
        y = starting_state(own, setup, start, routes.DEFAULT, clock_of(start))[0]
        y = solve_algebraic(setup.model, y, mesh.timeline.values(np.zeros(1))[0], mesh.timeline.p)
        closure = Finite(0.0, length, y)
    solved = solution.over_time(mesh, y, closure, tolerance)
    mesh = solved.case.mesh
    axis = TimeAxis.of(mesh, length or 1.0)
    edges = axis.edges
    made = plan.Plan(
        setup.equations,
        _numbers(mesh.timeline),
        choices.choices_for(setup, free, ruled, ranges, shaping),
        plan.Start.of(solved, axis),
        solved.smoothing,
        axis,
        is_periodic=length is None,
        order=switching_order(mesh, length is None),
        samples=sorted({edges[int(np.abs(mesh.edges - day).argmin())] for day in samples}),
    )
    return build(made, discretize)


def _refuse(reason: str, **arguments: Any) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise InputError(f"{given[0]}: {reason}")


def _added_to_pyomo(plant: Plant) -> dict[str, tuple[float | None, float | None]]:
    """The settings that were unfixed in `plant.pyomo`. Nothing else that was added there is carried over."""
    added = Setup.of(plant).additions
    if others := [*(limit.text for limit in added.limits), *(added.objective or ())[:1]]:
        raise InputError(
            f"to_pyomo does not copy '{others[0]}' from plant.pyomo. Export a plant that lacks it, such as "
            "plant.with_settings({}), and add it to the new model"
        )
    return added.freed


def _rule_sources(setup: Setup, name: str) -> set[str]:
    return setup.equations.sources(getattr(setup.equations.quantities[name], "rule", 0))


def _numbers(timeline: Timeline) -> dict[str, float]:
    return {name: float(value) for name, value in timeline.settings.items()}


def _driven(setup: Setup, days: float | str | None, influent: Any, read: Any, start: Any) -> tuple[Setup, float]:
    """The plant under its influent tables and on the run's clock, and the length of the run."""
    length = None if days is None else to_number(days, "d", "days")
    beginning = Beginning.read(setup, TableArguments(influent, read=read), start)
    if beginning.tables:
        length = beginning.days if length is None else length
        report(beginning.notes)
        if not beginning.covers(length):
            raise InputError(f"days: the influent covers {beginning.days:.6g} d, less than {length:g}")
    elif read:
        raise InputError("read: there is no influent table to read")
    if length is None:
        raise InputError("days: give the length of the run, or an influent table")
    if not 1 / 1440 <= length <= MAX_DAYS:
        raise InputError(f"days: a dynamic model covers from a minute to {MAX_DAYS:,} days, not {length:g} days")
    return beginning.setup, length


def _first_mesh(setup: Setup, days: float | None, free: set[str]) -> tuple[Mesh, set[str]]:
    """Over so many days or over the period, with switches that move, and the settings that it cannot follow."""
    check_settings(timeline := setup.timeline(), days)
    solution.check_size(setup.equations, len(timeline.knots(0.0, days or timeline.period)[0]))
    make: Callable[[Timeline], Mesh] = Mesh.over_period if days is None else lambda line: Mesh.over(line, 0.0, days)
    moving = choices.timing_names(setup.timeline(free)) | free
    held = choices.opening_gaps(make(setup.timeline(moving))) - free
    mesh = make(setup.timeline(moving - held))
    # A constant signal that shares a moving setting has joined the mesh, with its other times as numbers.
    held |= choices.timing_names(mesh.timeline) - mesh.timeline.free
    return mesh, (held | choices.waking(mesh.timeline, with_sines=days is None)) - free


def _samples(interval: float | str | None, days: float) -> list[float]:
    """The days on which controls may change, and the end."""
    if interval is None:
        return []
    length = to_number(interval, "d", "interval")
    if not days / _MAX_INTERVALS <= length <= days * (1 + 1e-6):
        raise InputError(f"interval: {length:g} d must fit into the {days:.6g} d from 1 to {_MAX_INTERVALS:,} times")
    return [*(length * np.arange(math.ceil(days / length - 1e-6))).tolist(), days]


def _divided(mesh: Mesh, elements: int, samples: list[float]) -> Mesh:
    """A short element follows each sample, for the fast response to a step that the starting solution lacks."""
    days = np.array(samples)
    even = replace(mesh, segments=tuple(replace(segment, cuts=(0.0, 1.0)) for segment in mesh.segments))
    even = even.divided(min(np.ptp(mesh.edges) / elements, np.diff(mesh.edges).max()))
    return with_edges_at(even, np.sort(np.r_[days, days[:-1] + np.diff(days) / 5]).tolist())
