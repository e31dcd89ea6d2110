"""Which of a plant's settings become variables of the exported model, and with what bounds."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from eqmodel.arguments.ranges import Bound, bounds_for, variable_for
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import names_in, symbol
from eqmodel.equations.signals import Piecewise, Wave, numeric
from eqmodel.equations.system import Definition, EquationSet, Input, Setting
from eqmodel.errors import InputError
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.timeline import SAME_STAMP, Timeline
from eqmodel.plants.plant import Plant, Settings, Setup
from eqmodel.pyomo_export.plan import Choices, Range

Given = Mapping[str, tuple[Bound, Bound]]
_ASK = "Name it in to_pyomo(vary=...) to make it a variable, or give it a value in to_pyomo(settings=...)"


def with_rules_opened(plant: Plant, settings: Settings | None, asked: Collection[str]) -> tuple[Setup, frozenset[str]]:
    """The plant with settings in place of rules, at the values that the rules give, and those of them not `asked` for.

    A rule stays a formula where it varies with time, or where the equations are others once its setting is given.
    """
    setup = Setup.of(plant, settings)
    base, timeline = plant._blueprint.equations(setup.values), setup.timeline()
    opened = []
    for setting in base.settings:
        if setting.rule is None or setting.name in setup.values:
            continue
        is_constant = not setup.model.state_count or base.sources(setting.rule) <= set(timeline.settings)
        if setting.name in asked or (is_constant and _is_same(base, plant, {**setup.values, setting.name: 1.0})):
            opened.append(setting.name)
    if not opened:
        return setup, frozenset()
    exprs = [symbol(name) for name in opened]
    needs_state = setup.equations.sources(*exprs) & set(setup.model.unknown_names)
    y = steady_state(timeline)[0].y[0] if needs_state else setup.model.typical
    values = dict(zip(opened, setup.model.evaluator(exprs)(y, timeline.means, timeline.p).tolist(), strict=True))
    return Setup.of(plant, settings, opened).at(values), frozenset(opened) - set(asked)


def _is_same(equations: EquationSet, plant: Plant, values: Mapping[str, float]) -> bool:
    other = plant._blueprint.equations(values)
    return other is equations or list(other.expressions()) == list(equations.expressions())


def timing_names(timeline: Timeline) -> set[str]:
    """The settings that move the switches or the period of a signal that varies."""
    signals = [timeline.inputs[index].signal for index in timeline.varying]
    return set().union(*(names_in(s.period) if isinstance(s, Wave) else s.timing_names() for s in signals))


def opening_gaps(mesh: Mesh) -> set[str]:
    """The settings that would each open a phase that has no length now, such as the start of a timer."""
    gaps = [gap for gap in mesh.gaps() if abs(mesh.timeline.value_of(gap)) <= SAME_STAMP]
    return {name for gap in gaps if len(names_in(gap)) == 1 for name in names_in(gap)}


def waking(timeline: Timeline, with_sines: bool) -> set[str]:
    """The settings that would make a signal vary that is constant now, and so has no part in the mesh."""
    found = set()
    for index, quantity in enumerate(timeline.inputs):
        if index in timeline.varying or not (with_sines or isinstance(quantity.signal, Piecewise)):
            continue
        names = quantity.signal.names()
        if isinstance(quantity.signal, Wave):
            names = set(names_in(quantity.signal.amplitude))
        for name in names:
            moved = timeline.settings | {name: 1.01 * timeline.settings[name] + 1e-3}
            with np.errstate(all="ignore"):
                if timeline.settings[name] == 0 or numeric(quantity.signal, Algebra(moved.__getitem__)).varies():
                    found.add(name)
    return found


def control_ranges(setup: Setup, controls: Given) -> dict[str, Range]:
    """A setting has its own bounds by default, and a signal the range that it covers now."""
    setup.equations.driven_by(
        {name: Piecewise.series([0], [0]) for name in controls if name in setup.equations.quantities}
    )
    ranges, timeline = {}, setup.timeline()
    for name, given in controls.items():
        quantity = setup.equations.quantities.get(name)
        if isinstance(quantity, Input):
            signal = timeline.signals[timeline.inputs.index(quantity)]
            if isinstance(signal, Wave):
                levels = np.array([signal.level - signal.amplitude, signal.level + signal.amplitude])
            else:
                levels = signal.levels
            least, most = float(levels.min()), float(levels.max())
            ranges[name] = bounds_for(quantity, given, (least, most), f"controls, {name}")
            if not ranges[name][0] < ranges[name][1]:
                raise InputError(f"controls: give the range of '{name}', as in {name}=LOW:HIGH")
        else:
            variable = variable_for(setup, name, *given, place="controls")
            least = most = float(timeline.settings[name])
            ranges[name] = (variable.low, variable.high)
        low, high = ranges[name]
        if least < low or most > high:
            outside = least if least < low else most
            raise InputError(f"controls: '{name}' starts at {outside:g}, outside its range of {low:g} to {high:g}")
    return ranges


def choices_for(
    setup: Setup, free: Mapping[str, Range], ruled: frozenset[str], controls: Mapping[str, Range], shaping: set[str]
) -> Choices:
    """The settings in `shaping` have shaped the mesh, so they are constants."""
    ranges, absent = {}, {}
    for setting in setup.equations.settings:
        if setting.name in controls:
            absent[setting.name] = f"is a control: use control['{setting.name}', t]"
        elif setting.structural:
            absent[setting.name] = "sets the number of equations. Give it a value in to_pyomo(settings=...)"
        elif setting.name in shaping:
            absent[setting.name] = f"would change which signals vary, or in what order they switch. {_ASK}"
        else:
            ranges[setting.name] = free.get(setting.name) or _range(setup, setting)
    for setting in setup.plant._blueprint.default.settings:
        if isinstance(setup.equations.quantities.get(setting.name), Definition):
            absent[setting.name] = f"follows a rule. {_ASK}"
    return Choices(ranges, absent, frozenset(free), ruled & ranges.keys(), controls)


def _range(setup: Setup, setting: Setting) -> Range:
    """That which an optimisation searches, if the setting has one, widened to hold its value."""
    low, high = setting.bounds or setting.valid
    value = setup.values.get(setting.name, setting.value)
    given = setup.additions.bounds.get(setting.name, (None, None))
    low, high = (usual if end is None else end for usual, end in zip((low, high), given, strict=True))
    return (min(low, value), max(high, value)) if math.isfinite(value) else (low, high)
