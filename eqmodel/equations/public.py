"""A plant's equations as users get them: in plain sympy, and as LaTeX."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import sympy as sp

from eqmodel.equations import latex
from eqmodel.equations.functions import OPAQUE, Eased, Expr, Inhibition, Maximum, Minimum, Monod, Trace, as_expr
from eqmodel.equations.ordering import evaluation_order
from eqmodel.equations.system import EquationSet
from eqmodel.errors import InputError, unknown_name

_PLAIN: dict[Any, Any] = {
    **{opaque: function for function, opaque in OPAQUE.items()},
    Monod: lambda amount, half: amount / (half + amount),
    Inhibition: lambda amount, half: half / (half + amount),
    Minimum: lambda *terms: sp.Min(*terms, evaluate=False),
    Maximum: lambda *terms: sp.Max(*terms, evaluate=False),
    Eased: lambda exact, _: exact,
    Trace: lambda _: sp.S.Zero,
}
# A notebook would take minutes to typeset a whole plant.
_SHOWN_IN_A_NOTEBOOK = 30


class Equations:
    """The exact equations of a plant in sympy, as ``plant.equations`` gives them. Time is in days.

    Each name is a plain ``sympy.Symbol(name)``. ``equations[name]`` gives the equation that determines it.

    Parameters
    ----------
    equations, values
        The equation set and the settings, which the plant passes.

    Attributes
    ----------
    derivatives
        For each state, its change per day.
    residuals
        For each algebraic unknown, an expression that is zero.
    definitions
        The formula of every other computed name, after those that it uses. ``Mean`` and ``Peak`` are over a run.
    settings
        The value of each setting.
    signals
        The names of the inputs that are given as functions of time.
    units
        The unit of each name.

    Examples
    --------
    >>> equations = eq.load("mle").equations
    >>> equations["influent.Q"]
    Eq(influent.Q, Q*load)
    >>> print(equations.latex("influent.Q"))
    \\begin{align*}
    \\mathrm{influent.}\\mathit{Q} &= \\mathit{Q}\\,\\mathit{load}
    \\end{align*}
    """

    def __init__(self, equations: EquationSet, values: Mapping[str, float]) -> None:
        self._set = equations
        self.settings = {setting.name: values.get(setting.name, setting.value) for setting in equations.settings}
        self.signals = [quantity.name for quantity in equations.inputs]
        self.units = {name: quantity.unit for name, quantity in equations.quantities.items()}
        formulas = {definition.name: as_expr(definition.expr) for definition in equations.definitions}
        self._formulas = {name: formulas[name] for name in evaluation_order(equations)}
        self._sides = {unknown.name: as_expr(unknown.residual) for unknown in equations.unknowns} | self._formulas
        self._states = {state.name for state in equations.states}

    @cached_property
    def derivatives(self) -> dict[str, Expr]:
        return {state.name: _plain(self._sides[state.name], {}, {}) for state in self._set.states}

    @cached_property
    def residuals(self) -> dict[str, Expr]:
        names = (unknown.name for unknown in self._set.unknowns if unknown.name not in self._states)
        return {name: _plain(self._sides[name], {}, {}) for name in names}

    @cached_property
    def definitions(self) -> dict[str, Expr]:
        return {name: _plain(expr, {}, {}) for name, expr in self._formulas.items()}

    def __getitem__(self, name: str) -> Any:
        self._check(name)
        left = sp.Symbol(name) if name in self._formulas else sp.S.Zero
        if name in self._states:
            # A plant may have a setting named t.
            left = sp.Derivative(sp.Symbol(name), sp.Dummy("t"), evaluate=False)
        return sp.Eq(left, _plain(self._sides[name], {}, {}), evaluate=False)

    def __contains__(self, name: str) -> bool:
        return name in self._sides

    def __iter__(self) -> Any:
        return iter(self._sides)

    def __len__(self) -> int:
        return len(self._sides)

    def expanded(self, name: str) -> Expr:
        """The right side of a name's equation in terms of states, algebraic unknowns, signals and settings alone.

        Parameters
        ----------
        name
            A state, an algebraic unknown or a definition.

        Returns
        -------
        sympy.Expr
            With every definition replaced by its formula.

        Examples
        --------
        >>> eq.load("mle").equations.expanded("a_recycle.back.Q")
        Q*a
        """
        self._check(name)
        return _plain(self._sides[name], self._formulas, {})

    def latex(self, *names: str) -> str:
        """The equations as an ``align*`` environment of amsmath: the states', the unknowns', then the definitions.

        Parameters
        ----------
        *names
            Names, or units whose equations are wanted. By default all.

        Returns
        -------
        str
            LaTeX, with long sums broken into lines.

        Examples
        --------
        >>> eq.load("mle").equations.latex("anoxic").count("frac{d}{dt}")
        13
        """
        chosen = [] if names else list(self._sides)
        for name in names:
            layout = next((unit for unit in self._set.topology.units if unit.name == name), None)
            prefixes = tuple(f"{part}." for part in (name, *(layout.compartments if layout else ())))
            found = [other for other in self._sides if other == name or other.startswith(prefixes)]
            if not found:
                self._check(name)
            chosen += found
        return "\\begin{align*}\n" + self._rows(list(dict.fromkeys(chosen))) + "\n\\end{align*}"

    def _rows(self, names: list[str]) -> str:
        rows = []
        for name in names:
            left = latex.lines_of(sp.Symbol(name))[0] if name in self._formulas or name in self._states else "0"
            side = self._sides[name].replace(Eased, _PLAIN[Eased]).replace(Trace, _PLAIN[Trace])
            right = " \\\\\n&\\quad ".join(latex.lines_of(side))
            rows.append((r"\frac{d}{dt}\," if name in self._states else "") + f"{left} &= {right}")
        return " \\\\\n".join(rows)

    def _check(self, name: str) -> None:
        if name in self.settings or name in self.signals:
            raise InputError(f"'{name}' is a {'setting' if name in self.settings else 'signal'}, so it has no equation")
        if name not in self._sides:
            raise unknown_name("name", name, self._sides, self._set.name)

    def _latex(self, printer: Any) -> str:
        return "\\begin{aligned}\n" + self._rows(list(self._sides)) + "\n\\end{aligned}"

    def _repr_latex_(self) -> str:
        names, more = list(self._sides)[:_SHOWN_IN_A_NOTEBOOK], len(self) - _SHOWN_IN_A_NOTEBOOK
        note = rf" \\ &\text{{and {more} more}}" if more > 0 else ""
        return rf"$$\begin{{aligned}}{self._rows(names)}{note}\end{{aligned}}$$"

    def __repr__(self) -> str:
        algebraic = len(self._set.unknowns) - len(self._states)
        counts = f"{len(self._states)} derivatives, {algebraic} residuals, {len(self._formulas)} definitions"
        return f"<Equations of '{self._set.name}': {counts}>"


def _plain(expr: Expr, formulas: Mapping[str, Expr], done: dict[Expr, Expr]) -> Expr:
    """In sympy's own functions, and with the `formulas` in place of their names. Each shared part is visited once."""
    if expr not in done:
        if expr.is_Symbol and expr.name in formulas:
            done[expr] = _plain(formulas[expr.name], formulas, done)
        elif expr.args:
            done[expr] = _PLAIN.get(expr.func, expr.func)(*(_plain(part, formulas, done) for part in expr.args))
        else:
            return expr
    return done[expr]
