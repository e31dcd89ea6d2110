"""Proves with SCIP that no point of a design model is better than a given one, or that none meets the limits.

SCIP gets one bounded variable for each nonlinear operation, and a binary one for each min or max that can switch.
Asking it only for a point that beats the optimum by the gap lets it tighten all bounds on that condition.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.expressions import Call, Expr, Number, Power, Product, Sum, Symbol, is_divisor, momentary, power
from eqmodel.equations.system import Definition, Unknown
from eqmodel.errors import InputError
from eqmodel.optimization.goal import Goal, Within

# Bounds beyond this count as none, and a corner between branches that can be this far apart gets no binary.
_HUGE, _WIDE = 1e15, 1e6


@dataclass(frozen=True)
class Verdict:
    """Either there is no such point, or a `point` is one, or the time ran out. No point lies below the `bound`."""

    is_proved: bool
    bound: float
    point: dict[str, float] | None = None


@dataclass(eq=False)
class _Term:
    """A linear expression of SCIP's variables or a number, with an interval that holds it."""

    expr: Any
    low: float
    high: float
    as_variable: Any = None

    @property
    def is_number(self) -> bool:
        return isinstance(self.expr, float)


def _number(value: float) -> _Term:
    return _Term(float(value), value, value)


def _products(first: Sequence[float], second: Sequence[float]) -> tuple[float, float]:
    corners = [0.0 if a == 0 or b == 0 else a * b for a in first for b in second]
    return min(corners), max(corners)


def scip() -> Any:
    try:
        import pyscipopt
    except ImportError:
        raise InputError(
            "prove: this needs SCIP, which the extra 'prove' installs, as does pip install pyscipopt"
        ) from None
    return pyscipopt


def search_below(goal: Goal, cutoff: float, seconds: float) -> Verdict:
    """For a point that meets the limits with an objective of at most `cutoff`, which may be infinite."""
    program = _Program(goal)
    model, objective = program.model, program.term(goal.objective)
    level = program.lifted(objective.expr, objective.low, min(objective.high, cutoff))
    if objective.low > cutoff or not program.constrain():
        return Verdict(True, cutoff)
    model.setObjective(level.expr, "minimize")
    model.setHeuristics(scip().SCIP_PARAMSETTING.OFF)
    model.setParams({"limits/time": max(seconds, 0.0), "limits/solutions": 1, "propagating/obbt/freq": 1})
    # SCIP's own for all other programs. Below it, its LP solver writes complaints to the error stream.
    model.setParam("propagating/obbt/dualfeastol", 1e-7)
    try:
        model.optimize()
    except Exception:  # SCIP reports numerical trouble as a plain Exception
        return Verdict(False, objective.low)
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    if model.getStatus() == "infeasible":
        return Verdict(True, cutoff)
    bound = min(max(model.getDualbound(), objective.low), cutoff)
    bound = -math.inf if bound < -_HUGE else bound
    if not model.getNSols():
        return Verdict(False, bound)
    return Verdict(False, bound, {name: model.getVal(term.expr) for name, term in program.variables.items()})


class _Program:
    def __init__(self, goal: Goal) -> None:
        self.goal, self.model, (self.scenario,) = goal, scip().Model(), goal.scenarios
        self.model.hideOutput()
        self.settings = self.scenario.timeline(goal.start).settings
        self.variables = {v.name: self.variable(v.low, v.high) for v in goal.variables}
        self._known: dict[Expr, _Term] = {}
        self._open: list[Unknown] = []

    def constrain(self) -> bool:
        """False if the intervals alone show that a condition cannot hold."""
        gaps = [(limit.left - limit.right, limit.relation) for limit in self.goal.limits]
        gaps += [(check.expr, ">=") for check in self.scenario.model.required]
        for expr, relation in gaps:
            gap = self.term(expr)
            if (relation != ">=" and gap.low > 1e-9) or (relation != "<=" and gap.high < -1e-9):
                return False
            if relation != ">=" and gap.high > 0 and not gap.is_number:
                self.model.addCons(gap.expr <= 0)
            if relation != "<=" and gap.low < 0 and not gap.is_number:
                self.model.addCons(gap.expr >= 0)
        for unknown in self._open:
            self.model.addCons(self.term(unknown.residual).expr / max(unknown.typical, 1) == 0)
        return True

    def variable(self, low: float, high: float) -> _Term:
        low, high = -math.inf if not low > -_HUGE else low, math.inf if not high < _HUGE else high
        own = self.model.addVar(lb=None if math.isinf(low) else low, ub=None if math.isinf(high) else max(high, low))
        return _Term(own, low, high, own)

    def lifted(self, expr: Any, low: float, high: float) -> _Term:
        term = self.variable(low, high)
        self.model.addCons(term.expr == expr)
        return term

    def _single(self, term: _Term) -> Any:
        if term.as_variable is None:
            is_single = term.is_number or len(term.expr.terms) <= 1
            term.as_variable = term.expr if is_single else self.lifted(term.expr, term.low, term.high).expr
        return term.as_variable

    def term(self, expr: Expr) -> _Term:
        if expr not in self._known:
            self._known[expr] = self._written(expr)
        return self._known[expr]

    def _written(self, expr: Expr) -> _Term:
        if isinstance(expr, Number):
            return _number(float(expr))
        if isinstance(expr, Within):
            return self.term(momentary(expr.args[0]))
        if isinstance(expr, Symbol):
            return self._named(expr.name)
        if isinstance(expr, Sum):
            return self._sum([self.term(part) for part in expr.args])
        if isinstance(expr, Product) or is_divisor(expr):
            return self._ratio(expr.args if isinstance(expr, Product) else [expr])
        parts = [self.term(part) for part in expr.args]
        if all(part.is_number for part in parts):
            return _number(evaluate(expr.rebuilt(Number(part.expr) for part in parts), {}))
        if isinstance(expr, Power):
            return self._power(*parts)
        assert isinstance(expr, Call)
        return self._call(expr.function, parts)

    def _named(self, name: str) -> _Term:
        if (link := self.scenario.links.get(name, name)) in self.variables:
            return self.variables[link]
        if name in self.settings:
            return _number(self.settings[name])
        quantity = self.scenario.model.equations.quantities[name]
        if isinstance(quantity, Definition):
            return self.term(momentary(quantity.expr))
        assert isinstance(quantity, Unknown)
        self._open.append(quantity)
        high = math.inf if quantity.ceiling is None else self.term(quantity.ceiling).high
        return self.variable(0 if quantity.nonnegative else -math.inf, high)

    @staticmethod
    def _sum(terms: Sequence[_Term]) -> _Term:
        return _Term(sum((t.expr for t in terms), 0.0), sum(t.low for t in terms), sum(t.high for t in terms))

    def _times(self, first: _Term, second: _Term) -> _Term:
        if any(term.is_number and term.expr == 0 for term in (first, second)):
            return _number(0)
        span = _products((first.low, first.high), (second.low, second.high))
        if first.is_number or second.is_number:
            return _Term(first.expr * second.expr, *span)
        return self.lifted(self._single(first) * self._single(second), *span)

    def _ratio(self, factors: Sequence[Expr]) -> _Term:
        """Numbers are kept out of the products, so that equal products are one variable."""
        above = [self.term(factor) for factor in factors if not is_divisor(factor)]
        below = [self.term(power(factor, -1)) for factor in factors if is_divisor(factor)]
        number = math.prod(t.expr for t in above if t.is_number) / math.prod(t.expr for t in below if t.is_number)
        top, bottom = (
            reduce(self._times, moving) if (moving := [t for t in terms if not t.is_number]) else _number(1)
            for terms in (above, below)
        )
        return self._times(_number(number), top if bottom.is_number or not number else self._over(top, bottom))

    def _over(self, top: _Term, bottom: _Term) -> _Term:
        span = (-math.inf, math.inf)
        if bottom.low >= 0:
            span = _products((top.low, top.high), (1 / bottom.high, 1 / bottom.low if bottom.low else math.inf))
        if top.is_number and bottom.low > 0:
            return self.lifted(top.expr * self._single(bottom) ** -1, *span)
        ratio = self.variable(*span)
        self.model.addCons(ratio.expr * self._single(bottom) == top.expr)
        return ratio

    def _power(self, base: _Term, exponent: _Term) -> _Term:
        if not exponent.is_number:
            logarithm = _number(math.log(base.expr)) if base.is_number else self._call("log", [base])
            return self._call("exp", [self._times(exponent, logarithm)])
        ends = [base.low, base.high, *([0.0] if base.low < 0 < base.high else [])]
        ends = [(max(end, 0.0) if exponent.expr % 1 else end) ** exponent.expr for end in ends]
        return self.lifted(self._single(base) ** exponent.expr, min(ends), max(ends))

    def _call(self, function: str, parts: Sequence[_Term]) -> _Term:
        first, minus = parts[0], _number(-1)
        if function in ("Maximum", "Abs"):
            return self._larger(first, parts[1] if function == "Maximum" else self._times(minus, first))
        if function == "Minimum":
            return self._times(minus, self._larger(*(self._times(minus, part) for part in parts)))
        if function == "exp":
            return self.lifted(scip().exp(first.expr), *(math.exp(min(end, 700)) for end in (first.low, first.high)))
        if function == "log":
            ends = (math.log(end) if end > 0 else -math.inf for end in (first.low, first.high))
            return self.lifted(scip().log(first.expr), *ends)
        if function in ("Monod", "Inhibition"):
            share = self._over(first, self._sum([parts[1], self._call("Abs", [first])]))
            return share if function == "Monod" else self._sum([_number(1), self._times(minus, share)])
        raise InputError(f"prove: SCIP is given no form of the function {function}")

    def _larger(self, first: _Term, second: _Term) -> _Term:
        if first.low >= second.high or second.low >= first.high:
            return first if first.low >= second.high else second
        larger = self.variable(max(first.low, second.low), max(first.high, second.high))
        rises = second.high - first.low, first.high - second.low
        rows = [larger.expr >= first.expr, larger.expr >= second.expr]
        if max(rises) > _WIDE:
            rows.append(2 * larger.expr == first.expr + second.expr + abs(first.expr - second.expr))
        else:
            is_second = self.model.addVar(vtype="B")
            rows.append(larger.expr <= first.expr + rises[0] * is_second)
            rows.append(larger.expr <= second.expr + rises[1] * (1 - is_second))
        for row in rows:
            self.model.addCons(row)
        return larger
