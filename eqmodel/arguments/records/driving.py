"""Drives a plant with its records."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from eqmodel.arguments.records.influent import with_fitting_contents, with_influent
from eqmodel.arguments.records.low_flow import TRICKLE_SHARE, low_flow, with_slowing_pumps
from eqmodel.arguments.records.records import Records
from eqmodel.arguments.records.samples import Course, Courses
from eqmodel.arguments.records.vocabularies import driven_influent
from eqmodel.dates import told
from eqmodel.equations.signals import Piecewise
from eqmodel.errors import InputError
from eqmodel.notes import Note, remark
from eqmodel.plants.plant import Setup

# In days. About two sludge ages.
_USUAL_WARM_UP = 30.0


@dataclass(frozen=True, eq=False)
class Driven:
    """The quantities in `influent` and `operation` follow the tables. The run starts from the state of `settled`, if
    that is not the undriven plant's.
    """

    setup: Setup
    influent: tuple[str, ...] = ()
    operation: tuple[str, ...] = ()
    settled: Setup | None = None
    notes: tuple[Note, ...] = ()


def driven(own: Setup, records: Records, free: Collection[str] = ()) -> Driven:
    """The settings in `free` are fitted, varied or controlled, so no table may set them."""
    notes: list[Note] = []
    setup, influent, logged = own, Courses(), records.operation
    if records.influent:
        setup, influent = with_influent(own, records.influent, records.unmeasured, {*free, *logged}, notes)
    for name in (*influent, *logged):
        if name in free:
            raise InputError(
                f"'{name}' cannot be free, because the {'log' if name in logged else 'influent table'} sets it"
            )
        if name in influent and name in logged:
            raise InputError(f"both the influent table and the log set {name}; leave one out with --read columns.NAME=")
    if not (courses := influent | logged):
        return Driven(own)
    if overruled := [name for name in logged if own.values.get(name) != own.plant._values.get(name)]:
        text = f"the log sets {', '.join(overruled)}, so the value that was given holds only before the run"
        notes.append(Note("setting-overruled", text))
    # A logged setting must not follow its rule anywhere.
    if any(getattr(own.plant._blueprint.default.quantities.get(name), "rule_is_copied", False) for name in logged):
        setup = replace(setup, model=setup.plant._blueprint.model(setup.values, {*free, *logged}))
    blank, setup = setup, setup.fed({name: _signal(course, records) for name, course in courses.items()})
    _refuse_idle(setup, logged)
    times = np.unique(np.concatenate([course.times for course in courses.values()]).clip(0, records.days))
    if influent:
        setup = with_fitting_contents(setup, times, {*free, *own.values}, notes)
    inflow = f"{driven_influent(own)[0]}.Q" if own.equations.topology.with_role("influent") else ""
    has_new_states = len(setup.model.unknown_names) > len(own.model.unknown_names)
    settled = None
    if days := min(records.warm_up or _USUAL_WARM_UP * has_new_states, records.days):
        settled = blank.at(setup.values).fed(_means(courses, influent, inflow, days))
        reason = "" if records.warm_up else ", since they bring inorganic solids that the plant's own influent lacks"
        text = f"The run starts from the state under the means of the tables' first {days:.4g} days{reason}."
        notes.append(remark("warm-up", text))
    if inflow in influent and (limit := low_flow(setup, inflow, times)):
        flow = influent[inflow]
        trickling = replace(flow, values=np.maximum(flow.values, TRICKLE_SHARE * limit))
        setup = replace(setup, model=setup.model.fed({inflow: _signal(trickling, records)}))
        setup, first = with_slowing_pumps(setup, inflow, limit), flow.times[(flow.values < limit).argmax()]
        text = f"the influent falls below {limit:.4g} m3/d, first at {told(first, records.date)}; the plant's "
        notes.append(Note("low-flow", f"{text}recycles and wastage then slow with it, so that the tanks stay full"))
    return Driven(setup, tuple(influent), tuple(logged), settled, tuple(notes))


def _signal(course: Course, records: Records) -> Piecewise:
    return replace(Piecewise.series(course.times, course.values, not course.is_held), date=records.date)


def _means(courses: Courses, influent: Collection[str], inflow: str, days: float) -> dict[str, Piecewise]:
    found = {}
    for name, course in courses.items():
        is_carried = name in influent and name not in (inflow, "T")
        level = course.means(np.array([0, days]), courses.get(inflow) if is_carried else None)
        found[name] = Piecewise.series([0], level)
    return found


def _refuse_idle(setup: Setup, logged: Collection[str]) -> None:
    """A table may have replaced all that a logged setting acts on."""
    equations = setup.equations
    used = setup.model.cached("used", lambda: equations.sources(*equations.expressions()))
    if idle := [name for name in logged if name not in used]:
        raise InputError(f"operation: nothing in this run depends on {idle[0]}; leave it out with --read columns.NAME=")
