"""An optimisation in which some settings take only whole values. Each combination of them is a study of its own."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, product
from typing import Any

from eqmodel.arguments.multistart import read_multistart
from eqmodel.arguments.ranges import Bound, as_list, bounds_for, read_ranges
from eqmodel.arguments.request import Request
from eqmodel.deadline import TimeLimitError, checkpoint
from eqmodel.equations.system import Setting
from eqmodel.errors import InputError, SolveError
from eqmodel.notes import Note, remark
from eqmodel.optimization.goal import Goal
from eqmodel.optimization.mixed_integer import whole_point
from eqmodel.optimization.search import optimum
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import Plant, Setup
from eqmodel.record import Objective
from eqmodel.results.limits import broken_limits
from eqmodel.results.result import Result
from eqmodel.studies.as_it_is import solved_as_it_is

Choice = tuple[int, ...]
# Up to so many combinations are all tried. Beyond, Bonmin picks one, and its neighbours are tried until none is better.
_ALL_UP_TO, _MOST_VALUES = 64, 10_000
_OF_A_RUN = ("days", "influent", "operation", "read", "date", "warm_up", "start", "signal_time")
_NO_BOUND = 1e30


def whole_ranges(plant: Plant, vary: Any) -> dict[str, range]:
    found, quantities = {}, plant._blueprint.default.quantities
    for name, given in read_ranges(vary, "vary").items():
        if isinstance(setting := quantities.get(name), Setting) and setting.integer:
            low, high = bounds_for(setting, given, setting.bounds or setting.valid, f"vary, {name}")
            if not high - low < _MOST_VALUES or math.ceil(low) > high:
                raise InputError(f"vary, {name}: give bounds that hold from 1 to {_MOST_VALUES:,} whole numbers")
            if low < setting.valid[0] or high > setting.valid[1]:
                raise InputError(
                    f"vary, {name}: the bounds must lie within {setting.valid[0]:g} to {setting.valid[1]:g}"
                )
            found[name] = range(math.ceil(low), math.floor(high) + 1)
    return found


class Enumeration:
    """`asked` holds the arguments of `optimize`, which is called with the other settings free."""

    def __init__(self, plant: Plant, asked: Mapping[str, Any], whole: Mapping[str, range], optimize: Callable) -> None:
        self.plant, self.asked, self.whole, self.optimize = plant, asked, whole, optimize
        self.settings, self.ranges = flattened(asked["settings"] or {}), read_ranges(asked["vary"], "vary")
        if (asked["minimize"] is None) == (asked["maximize"] is None):
            raise InputError("give exactly one objective, to maximize or to minimize")
        self.sense = "maximize" if asked["minimize"] is None else "minimize"
        self.tried: dict[Choice, Result | SolveError] = {}

    def best(self, goal_of: Callable[[Request], Goal]) -> Result:
        count = math.prod(map(len, self.whole.values()))
        if count <= _ALL_UP_TO:
            self._try(product(*self.whole.values()), count)
        else:
            self._try([self._present(), *self._by_bonmin(goal_of)])
            centres: list[Choice] = []
            while (centre := min(self.tried, key=self._rank)) not in centres:
                centres.append(centre)
                self._try(self._neighbours(centre))
        choice = min(self.tried, key=self._rank)
        if not isinstance(result := self.tried[choice], Result) or broken_limits(result):
            which = "the" if len(self.tried) == count else f"{len(self.tried)} of the"
            nearest = result if isinstance(result, SolveError) else f"'{broken_limits(result)[0].text}' is broken"
            text = f"none of {which} {count} combinations meets the limits; with {self._named(choice)}, {nearest}"
            raise SolveError(text, "infeasible", "no-combination")
        return self._completed(result, count)

    def _named(self, choice: Choice) -> str:
        return ", ".join(f"{name} = {value}" for name, value in zip(self.whole, choice, strict=True))

    def _present(self) -> Choice:
        setup = Setup.of(self.plant, self.settings).timeline().settings
        return tuple(min(max(int(setup[name]), values[0]), values[-1]) for name, values in self.whole.items())

    def _neighbours(self, centre: Choice) -> Iterator[Choice]:
        """One setting a step up or down, and one up while another goes down."""
        places = range(len(centre))
        moves = [{place: step} for place in places for step in (-1, 1)]
        moves += [{up: step, down: -step} for up, down in combinations(places, 2) for step in (-1, 1)]
        for move in moves:
            choice = tuple(value + move.get(place, 0) for place, value in enumerate(centre))
            if all(value in values for value, values in zip(choice, self.whole.values(), strict=True)):
                yield choice

    def _by_bonmin(self, goal_of: Callable[[Request], Goal]) -> Iterator[Choice]:
        """It needs one steady model in which the settings can take the values between."""
        asked, quantities = self.asked, self.plant._blueprint.default.quantities
        is_structural = any(getattr(quantities[name], "structural", False) for name in self.whole)
        if self._is_a_run or asked["schedule"] or self._is_uncertain or is_structural:
            return
        ranges = self.ranges | {name: (values[0], values[-1]) for name, values in self.whole.items() if len(values) > 1}
        request = Request.read(self.plant, self.settings, ranges, asked["limits"], relaxed=True)
        goal = goal_of(request.aiming(asked["maximize"], asked["minimize"]))
        with suppress(SolveError):
            relaxed = None if goal.is_periodic else optimum(goal, read_multistart(asked["multistart"], asked["seed"]))
            for point in (relaxed.point, whole_point(goal, relaxed, list(self.whole))) if relaxed else ():
                if point:
                    yield tuple(round(point[name]) for name in self.whole)
        checkpoint()

    @property
    def _is_a_run(self) -> bool:
        return any(self.asked[key] is not None for key in _OF_A_RUN[:3])

    @property
    def _is_uncertain(self) -> bool:
        return bool(self.asked["uncertain"] or self.asked["calibration"])

    def _try(self, choices: Iterable[Choice], count: int = 0) -> None:
        for choice in (choice for choice in choices if choice not in self.tried):
            checkpoint(f"trying {self._named(choice)}", len(self.tried) / count if count else None)
            try:
                self.tried[choice] = self._solved(self.settings | dict(zip(self.whole, choice, strict=True)))
            except TimeLimitError:
                raise
            except SolveError as error:
                self.tried[choice] = error

    def _solved(self, settings: Mapping[str, Any]) -> Result:
        """A unit that is not built has no settings to vary."""
        own, usual = Setup.of(self.plant, settings).equations.quantities, self.plant._blueprint.default.quantities
        free: dict[str, tuple[Bound, Bound]] = {
            name: bounds
            for name, bounds in self.ranges.items()
            if name not in self.whole
            and (isinstance(own.get(name), Setting) or not isinstance(usual.get(name), Setting))
        }
        if free or self.asked["schedule"]:
            return self.optimize(self.plant, **{**self.asked, "settings": settings, "vary": free})
        if self._is_uncertain:
            raise InputError("uncertain: vary at least one setting that is not a whole number, or use 'sweep'")
        return self._evaluated(settings)

    def _evaluated(self, settings: Mapping[str, Any]) -> Result:
        """The objective is measured as one more limit, which every kind of study can do."""
        asked, text = self.asked, self.asked[self.sense]
        limits = [*as_list(asked["limits"], "limits"), f"({text}) + 0 <= {_NO_BOUND}"]
        run = {key: asked[key] for key in _OF_A_RUN if asked[key] is not None and (key != "read" or asked[key])}
        common = {"settings": settings, "limits": limits} | {key: asked[key] for key in ("solver", "solver_options")}
        if asked["tolerance"] and (self._is_a_run or Setup.of(self.plant, settings).timeline().varying):
            common["tolerance"] = asked["tolerance"]
        result = solved_as_it_is(self.plant, common | run, self._is_a_run)
        measured = result.limits.pop()
        result.objective = Objective(text, self.sense, measured.value, measured.names, measured.unit or "-")
        return result

    def _rank(self, choice: Choice) -> tuple[float, float]:
        """By how far the limits are missed, and then by the objective."""
        if not isinstance(result := self.tried[choice], Result) or not result.objective:
            return math.inf, math.inf
        missed = sum(abs(each.value - each.bound) / max(abs(each.bound), 1e-9) for each in broken_limits(result))
        return missed, result.objective.value * (1 if self.sense == "minimize" else -1)

    def _completed(self, best: Result, count: int) -> Result:
        order, text = sorted(self.tried, key=self._rank), self.asked[self.sense]
        outcomes = [self.tried[choice] for choice in order]
        table: dict[str, list[Any]] = {name: [choice[i] for choice in order] for i, name in enumerate(self.whole)}
        table[text] = [
            each.objective.value if isinstance(each, Result) and each.objective else None for each in outcomes
        ]
        table["status"] = [str(each.status) for each in outcomes]
        result = replace(best, study="optimize", varied=[*self.whole, *best.varied], inputs={})
        result.tables = {"combinations": table, **best.tables}
        result.units.setdefault(text, best.objective.unit if best.objective else "-")
        is_whole = len(self.tried) == count
        searched = "All" if is_whole else f"{len(self.tried)} of the"
        result.remarks = [note for note in best.remarks if getattr(note, "code", "") not in ("proved", "not-proved")]
        result.add_notes([remark("combinations", f"{searched} {count} combinations of whole numbers were tried.")])
        if unsolved := sum(isinstance(each, SolveError) and each.status != "infeasible" for each in outcomes):
            result.add_notes(
                [Note("combinations-unsolved", f"{unsolved} combination(s) had no answer, and may be better")]
            )
        result.solver = {key: value for key, value in best.solver.items() if key not in ("seconds", "attempts")}
        result.solver |= {"combinations": len(self.tried), "proved": False, "bound": None, "gap": None}
        if self.asked["prove"] and is_whole and all(map(_is_settled, outcomes)):
            bound = best.solver.get("bound", table[text][0])
            result.solver |= {"proved": True, "bound": bound, "gap": best.solver.get("gap", 0.0)}
            result.add_notes([remark("proved", "Each combination's optimum is proved, and so this one is global.")])
        elif self.asked["prove"] and best.solver.get("proved", True):
            result.add_notes([Note("not-proved", "not every combination of whole numbers is ruled out by a proof")])
        return result


def _is_settled(outcome: Result | SolveError) -> bool:
    """A combination that leaves nothing to vary needs no proof."""
    if isinstance(outcome, SolveError):
        return outcome.code == "proved-infeasible"
    return bool(outcome.solver.get("proved", True))
