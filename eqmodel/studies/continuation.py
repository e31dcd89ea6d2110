"""The steady states of a plant along one setting, stable or not."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from eqmodel.arguments.free_settings import with_free
from eqmodel.arguments.outputs import label, read_outputs, usual_outputs
from eqmodel.arguments.ranges import Ranges, Texts, as_list, read_ranges, variable_for
from eqmodel.arguments.start import Start, settled_from
from eqmodel.equations.expressions import Expr
from eqmodel.errors import InputError, SolveError
from eqmodel.notes import Note, remark
from eqmodel.numerics.bifurcation.arclength import Point
from eqmodel.numerics.bifurcation.diagram import Diagram
from eqmodel.numerics.bifurcation.tracing import Event
from eqmodel.numerics.diagnostics import check_settings, held_at_means
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.plants.plant import PlantLike, Settings
from eqmodel.record import Chart, Curve, UnitSystem
from eqmodel.report.wording import with_unit
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study
from eqmodel.studies.margins import described


@study
def continuation(
    plant: PlantLike,
    *,
    vary: Ranges,
    outputs: Texts = (),
    settings: Settings | None = None,
    start: Start = None,
    time_limit: float | None = None,
    units: UnitSystem | None = None,
) -> Result:
    """Trace the steady states along one setting, through folds and washouts, with the unstable ones between.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file. Signals are held at their means.
    vary
        The setting, with its range if that is not its own bounds, as in ``"Rs=2:20"``.
    outputs
        What to list and draw; by default the effluent's nitrogen, and a digester's pH.
    settings
        Values that differ from the plant's own.
    start
        A result, or states with values. The branch that the plant settles to from there is traced too.
    time_limit
        In seconds.
    units
        ``"us"`` or ``"metric"``, for the summary, the CSV files and the report.

    Returns
    -------
    Result
        ``tables["events"]`` has the `kind` (fold, washout or hopf) and the `value` of each place where a stable state
        ends. ``tables["branches"]`` lists the points, and whether each is stable.

    Raises
    ------
    SolveError
        If there is no steady state in the range.

    Examples
    --------
    >>> events = eq.continuation("mle", vary="Rs=3:20").tables["events"]
    >>> events["kind"], round(events["value"][0], 3)
    (['washout'], 4.526)
    """
    if len(ranges := read_ranges(vary, "vary")) != 1:
        raise InputError(f"vary: give one setting to follow, as in Rs=2:20, not {len(ranges)}")
    ((name, bounds),) = ranges.items()
    setup = with_free(plant, settings, [name], "vary")
    if not setup.model.state_count:
        raise InputError(f"{setup.plant.name} is a design model, which has one state for each value; use 'sweep'")
    variable = variable_for(setup, name, *bounds)
    timeline_at = lru_cache(16)(lambda value: setup.at({name: value}).timeline())
    check_settings(timeline_at(variable.guess))
    digesters = [f"{unit.name}.pH" for unit in setup.equations.topology.with_role("digester")]
    usual = [*usual_outputs(setup), *(each for each in digesters if each in setup.equations.quantities)]
    exprs = read_outputs(as_list(outputs, "outputs") or usual, setup)
    diagram, own = Diagram(timeline_at, (variable.low, variable.high)), setup.at({name: variable.guess})
    diagram.explore([] if start is None else [(variable.guess, settled_from(own, start).y[0])])
    if not diagram.paths:
        causes = "".join(f": {cause}" for cause in list(diagram.impossible.values())[:1])
        raise SolveError(f"no valid steady state was found with {name} in this range{causes}", code="no-steady-state")
    result = Result("continuation", setup.plant.name, {}, {})
    label(result, setup, exprs, [name])
    events = sorted((event for event in diagram.events if event.kind != "kink"), key=lambda event: event.point.value)
    result.tables["events"] = {
        "kind": [event.kind for event in events],
        "value": [event.point.value for event in events],
        "unit": [result.units[name].strip("-")] * len(events),
        "what happens": [_described(diagram, event) for event in events],
    }
    # This tells apart the same event on two branches.
    if any(absent := [", ".join(sorted(event.point.branch.absent - {event.organism})) for event in events]):
        result.tables["events"]["without"] = absent
    lines = list(_lines(diagram, exprs))
    result.tables["branches"] = _listed(lines, name, exprs)
    result.charts = [_chart(result, lines, events, name, text, expr) for text, expr in exprs.items()]
    result.add_notes([*_notes(diagram, name, result.units[name]), *held_at_means(own.timeline())])
    return result


def _described(diagram: Diagram, event: Event) -> str:
    if event.kind == "washout" and not diagram.is_gradual(event):
        return f"{event.organism} can invade"
    return described(event)


_Line = tuple[int, bool, list[float], dict[str, list[float]]]


def _values(point: Point, exprs: Sequence[Expr]) -> list[float]:
    timeline = point.branch.timeline_at(point.value)
    return list(Trajectory.steady(timeline.model, timeline.p, point.y, timeline.means).values(exprs).tolist())


def _lines(diagram: Diagram, exprs: Mapping[str, Expr]) -> Iterator[_Line]:
    """Each stretch of one stability: the number of its branch, whether it is stable, the setting and the outputs."""
    numbers: dict[frozenset[str], int] = {}
    for path in diagram.paths:
        for is_stable, steps in groupby(range(len(path.stable)), path.stable.__getitem__):
            places = list(steps)
            points = path.points[places[0] : places[-1] + 2]
            columns = zip(*(_values(point, list(exprs.values())) for point in points), strict=True)
            number = numbers.setdefault(points[0].branch.absent, len(numbers) + 1)
            yield (
                number,
                is_stable,
                [point.value for point in points],
                dict(zip(exprs, map(list, columns), strict=True)),
            )


def _listed(lines: Sequence[_Line], name: str, exprs: Mapping[str, Expr]) -> dict[str, list[Any]]:
    table: dict[str, list[Any]] = {key: [] for key in ("branch", name, "stable", *exprs)}
    for number, is_stable, values, columns in sorted(lines, key=lambda line: line[0]):
        rows: dict[str, list[Any]] = {
            **columns,
            "branch": [number] * len(values),
            name: values,
            "stable": [is_stable] * len(values),
        }
        for key, cells in rows.items():
            table[key] += cells
    return table


def _chart(result: Result, lines: Sequence[_Line], events: Sequence[Event], name: str, text: str, expr: Expr) -> Chart:
    curves = [
        Curve("stable" if is_stable else "unstable", values, columns[text], "line" if is_stable else "dashes")
        for _, is_stable, values, columns in sorted(lines, key=lambda line: not line[1])
    ]
    curves += [Curve(event.kind, [event.point.value], _values(event.point, [expr]), "points") for event in events]
    return Chart(text, with_unit(name, result.units[name]), result.units[text].strip("-"), curves)


def _notes(diagram: Diagram, name: str, unit: str) -> Iterator[Note]:
    def at(value: float) -> str:
        return f"{value:.5g} {unit.strip('-')}".strip()

    # Branches that meet at a washout overlap by a trace.
    if (shared := diagram.with_several_states()) and np.ptp(shared) > 1e-3 * np.ptp(diagram.whole.span):
        span = f"{at(min(shared))} and {at(max(shared))}"
        yield Note("several-states", f"with {name} between {span} there are places with several stable states")
    if not any(event.kind != "kink" for event in diagram.events):
        yield remark("no-event", "No fold, washout or Hopf point was found in this range.")
    for event in (event for event in diagram.events if event.kind == "kink"):
        text = f"The stability changes at {name} = {at(event.point.value)}, on a kink of the equations."
        yield remark("stability-at-kink", text)
    ends = {
        at(path.points[-1].value): path.ending for path in diagram.paths if path.ending and path.stable[-1:] != [False]
    }
    for place, cause in ends.items():
        yield Note("branch-ends", f"a stable branch ends near {name} = {place}: {cause}")
    if diagram.impossible and not ends:
        value, cause = next(iter(diagram.impossible.items()))
        yield Note("branch-ends", f"a cold start with {name} = {at(value)} reaches no valid state: {cause}")
