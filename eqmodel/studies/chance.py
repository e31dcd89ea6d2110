"""Limits on the probability of meeting a condition, when some settings are uncertain.

Each round ranks a fixed set of samples by how far they miss the condition. Those at the wanted percentile give a design
point: one set of uncertain values that misses it just as far. The optimisation then meets the condition at that point.
This is the sequential method of Du and Chen (2004), with samples in place of a linearisation.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eqmodel.arguments.expressions import read_limits
from eqmodel.arguments.request import Request
from eqmodel.deadline import TimeLimitError, checkpoint
from eqmodel.equations.expressions import Number
from eqmodel.equations.limit import Limit
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, SolveError
from eqmodel.notes import Note, remark
from eqmodel.numerics.attempts import unlisted
from eqmodel.numerics.diagnostics import check_settings, review
from eqmodel.numerics.equilibrium.periodic import periodic_state
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.horizon import PERIODIC
from eqmodel.numerics.trajectory import Probes
from eqmodel.optimization.goal import Goal, Optimum, limit_within
from eqmodel.optimization.limits import relative_excess
from eqmodel.optimization.multistart import Multistart
from eqmodel.optimization.search import optimum
from eqmodel.record import LimitOutcome
from eqmodel.results.limits import names_as_written
from eqmodel.results.result import Result

_CHANCE = re.compile(r"\s*probability\s*\((.*)\)\s*(>=|<=)\s*([^()]+?)\s*", re.DOTALL)
_ROUNDS = 12
# The design point keeps this share of a bound in hand, and the rounds end once the percentile is within twice that.
_MARGIN = 5e-4
# The share of the samples, on either side of the percentile, whose mean gives the design point its direction.
_BAND = 0.02


@dataclass(frozen=True)
class Chance:
    """`condition` must hold with the `probability`. The user may have limited that of its opposite."""

    text: str
    condition: Limit
    probability: float
    is_opposite: bool = False


def read_chance(text: str, request: Request, count: int) -> Chance:
    if not (found := _CHANCE.fullmatch(text)):
        raise InputError(f"limit '{text[:80]}': write it as probability(effluent.NH4 <= 2) >= 0.95")
    conditions, share = read_limits(found[1], request.setup), to_number(found[3], "-", f"limit '{text[:80]}'")
    if len(conditions) != 1 or conditions[0].relation == "==":
        raise InputError(f"limit '{text[:80]}': the probability must be that of one condition with <= or >=")
    condition, is_opposite = conditions[0], found[2] == "<="
    if is_opposite:
        condition, share = replace(condition, relation="<=" if condition.relation == ">=" else ">="), 1 - share
    if not 0 < share < 1:
        raise InputError(f"limit '{text[:80]}': the probability must lie between 0 and 1")
    if (needed := math.ceil(5 / min(share, 1 - share))) > count:
        raise InputError(f"limit '{text[:80]}': this probability needs at least {needed:,} samples, not {count:,}")
    return Chance(text, condition, share, is_opposite)


class ChanceSearch:
    """`goal` has the plant at its own values, for the objective and the other limits."""

    def __init__(self, goal: Goal, chances: Sequence[Chance], names: Sequence[str], valid: np.ndarray) -> None:
        self.goal, self.chances, self.names, self.valid = goal, chances, names, valid
        (self.nominal,) = goal.scenarios
        self.sides = [side for chance in chances for side in (chance.condition.left, chance.condition.right)]
        self.design_points: list[np.ndarray] = []
        self.failures = 0

    def excesses(self, point: Mapping[str, float], rows: np.ndarray, near: np.ndarray | None) -> np.ndarray:
        """For each row of uncertain values and each condition. Where the plant has no valid state it misses all."""
        found = np.full((len(rows), len(self.chances)), np.inf)
        for place, row in enumerate(rows):
            checkpoint("solving the samples", place / len(rows))
            timeline = self._scenario(row).timeline(point)
            try:
                with unlisted():
                    check_settings(timeline)
                    if self.nominal.horizon == PERIODIC:
                        run = periodic_state(timeline, Probes.of(timeline.model, self.sides))[0].trajectory
                    else:
                        run = steady_state(timeline, near=near, is_hint=True)[0]
                    review(run)
            except TimeLimitError:
                raise
            except (InputError, SolveError):
                continue
            pairs = zip(self.chances, run.values(self.sides).reshape(-1, 2).tolist(), strict=True)
            found[place] = [relative_excess(chance.condition.relation, *pair) for chance, pair in pairs]
        return np.nan_to_num(found, nan=np.inf, posinf=np.inf)

    def _scenario(self, row: np.ndarray, name: str = "") -> Any:
        values = {**self.nominal.values, **dict(zip(self.names, row.tolist(), strict=True))}
        return replace(self.nominal, values=values, name=name)

    def best(self, rows: np.ndarray, multistart: Multistart) -> tuple[Goal, Optimum, np.ndarray]:
        """The optimum with its goal, and the excesses of the samples there."""
        centre = np.median(rows, axis=0)
        self.design_points, before = [centre] * len(self.chances), None
        for _ in range(_ROUNDS):
            goal = self._goal(before)
            # Its samples belong to these design points.
            search = Multistart(multistart.options)
            found = optimum(goal, search)
            multistart.searches += search.searches
            multistart.other_samples += search.sampler.used
            near = found.runs[0].y[0]
            excesses = self.excesses(found.point, rows, near)
            ranked = np.argsort(excesses, axis=0, kind="stable")
            ranks = [math.ceil(chance.probability * len(rows)) - 1 for chance in self.chances]
            levels = [excesses[ranked[rank, index], index] for index, rank in enumerate(ranks)]
            binding = [outcome.active for outcome in found.limits[len(self.goal.limits) : len(goal.limits)]]
            is_tight = all(level > -4 * _MARGIN for level, binds in zip(levels, binding, strict=True) if binds)
            if before is not None and max(levels) <= 0 and is_tight:
                return goal, found, excesses
            band = max(round(_BAND * len(rows)), 2)
            for index, (rank, level) in enumerate(zip(ranks, levels, strict=True)):
                way = rows[ranked[max(rank - band, 0) : rank + band + 1, index]].mean(axis=0) - centre
                self.design_points[index] = self._as_far(found.point, centre, way, index, level, near)
            before = found.point
        raise SolveError(f"the probabilities did not settle in {_ROUNDS} rounds", code="chance-unsettled")

    def _goal(self, start: Mapping[str, float] | None) -> Goal:
        scenarios, limits = [self.nominal], list(self.goal.limits)
        for chance, row in zip(self.chances, self.design_points, strict=True):
            condition = chance.condition
            spare = _MARGIN * abs(float(condition.right)) if isinstance(condition.right, Number) else 0.0
            right = condition.right + (-spare if condition.relation == "<=" else spare)
            limits.append(
                limit_within(replace(condition, text=chance.text, right=right), len(scenarios), self.nominal.links)
            )
            scenarios.append(self._scenario(row, "design point"))
        goal = replace(self.goal, scenarios=scenarios, limits=limits)
        return goal.starting_at(start) if start else goal

    def _as_far(
        self,
        point: Mapping[str, float],
        centre: np.ndarray,
        way: np.ndarray,
        index: int,
        level: float,
        near: np.ndarray,
    ) -> np.ndarray:
        """The values on a ray from the centre at which a condition's excess has just reached a level."""

        def at(length: float) -> np.ndarray:
            return np.asarray(np.clip(centre + length * way, *self.valid.T))

        def is_beyond(length: float) -> bool:
            return bool(self.excesses(point, at(length)[None], near)[0, index] >= level)

        low, high = 0.25, 4.0
        if not math.isfinite(level) or is_beyond(low) or not is_beyond(high):
            return at(1.0)
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (low, middle) if is_beyond(middle) else (middle, high)
        return at(high)

    def describe(self, result: Result, found: Optimum, excesses: np.ndarray, fresh: np.ndarray) -> None:
        """`fresh` holds the excesses of samples that played no part in the search."""
        table: dict[str, list[Any]] = {key: [] for key in ("limit", "in the search", "fresh samples", "standard error")}
        places = {limit.text: place for place, limit in enumerate(result.limits)}
        for index, chance in enumerate(self.chances):
            shares = [float((each[:, index] <= 0).mean()) for each in (excesses, fresh)]
            error = math.sqrt(chance.probability * (1 - chance.probability) / len(fresh))
            own, checked, bound = (
                1 - share if chance.is_opposite else share for share in (*shares, chance.probability)
            )
            for column, cell in zip(table.values(), (chance.text, own, checked, error), strict=True):
                column.append(cell)
            names = names_as_written(chance.text, chance.condition.left, chance.condition.right)
            is_active = result.limits[places[chance.text]].active
            outcome = LimitOutcome(chance.text, "<=" if chance.is_opposite else ">=", own, bound, is_active, 0.0, names)
            result.limits[places[chance.text]] = outcome
            if shares[1] < chance.probability - 3 * error:
                text = f"fresh samples meet '{chance.text}' with only {shares[1]:.3f}; draw more samples"
                result.add_notes([Note("probability-not-confirmed", text)])
        points = {chance.text: row.tolist() for chance, row in zip(self.chances, self.design_points, strict=True)}
        units = [result.units[name].strip("-") for name in self.names]
        result.tables |= {"probabilities": table, "design points": {"name": list(self.names), **points, "unit": units}}
        if failed := int(np.isinf(excesses).all(axis=1).sum()):
            text = f"{failed} of {len(excesses)} samples have no valid state, and count as missing every condition"
            result.add_notes([Note("samples-failed", text)])
        text = f"The probabilities are shares of {len(excesses):,} samples. All else is at the plant's own values."
        result.add_notes([remark("nominal-values", text)])
