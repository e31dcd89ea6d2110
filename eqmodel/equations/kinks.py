"""Rewrites each min, max and abs as a choice between its two branches, which leaves the equations smooth."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from eqmodel.equations.expressions import Call, Expr, as_expr, maximum, momentary, names_in, symbol
from eqmodel.equations.system import Definition, EquationSet, Quantity, Setting, Unknown


@dataclass(frozen=True)
class Kink:
    """`choice` is 0 for the first branch, which holds while `gap` is positive, and 1 for the second.

    `branches` are in the exact equations, and ordered so that the gap is the first less the second.
    """

    choice: str
    gap: Expr
    branches: tuple[Expr, ...]


class Kinks:
    """Collects the kinks of the expressions that it opens."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.found: list[Kink] = []
        self._opened: dict[Expr, Expr] = {}

    def opened(self, expr: Expr) -> Expr:
        if not expr.args:
            return expr
        if expr not in self._opened:
            self._opened[expr] = self._open(expr)
        return self._opened[expr]

    def _open(self, expr: Expr) -> Expr:
        function = expr.function if isinstance(expr, Call) else None
        if function == "Abs":
            return self.opened(maximum(expr.args[0], -expr.args[0]))
        parts = tuple(self.opened(part) for part in expr.args)
        if function not in ("Minimum", "Maximum"):
            return expr if parts == expr.args else expr.rebuilt(parts)
        (first, second), name = parts, f"{self.prefix}:{len(self.found)}"
        if function == "Maximum":
            self.found.append(Kink(name, first - second, expr.args))
        else:
            self.found.append(Kink(name, second - first, expr.args[::-1]))
        return (1 - symbol(name)) * first + symbol(name) * second


def with_open_kinks(equations: EquationSet, needed: Iterable[Expr]) -> tuple[EquationSet, list[Kink]]:
    """As much of the equations as gives the unknowns and what is `needed`, with a setting for each choice."""
    pending = [name for expr in (*needed, *(u.residual for u in equations.unknowns)) for name in names_in(expr)]
    used: set[str] = set()
    while pending:
        if (name := pending.pop()) not in used and isinstance(quantity := equations.quantities[name], Definition):
            pending += names_in(quantity.expr)
        used.add(name)
    kinks = Kinks("branch")
    kept: list[Quantity] = []
    for quantity in equations.quantities.values():
        if isinstance(quantity, Unknown):
            kept.append(replace(quantity, residual=kinks.opened(quantity.residual), guess=as_expr(0)))
        elif not isinstance(quantity, Definition):
            kept.append(quantity)
        elif quantity.name in used:
            kept.append(replace(quantity, expr=kinks.opened(momentary(quantity.expr))))
    choices = [Setting(name=kink.choice, value=0) for kink in kinks.found]
    return EquationSet.of(equations.name, [*kept, *choices]), kinks.found
