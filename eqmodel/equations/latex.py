"""Text and sympy expressions as LaTeX."""

import sympy as sp
from sympy.printing.latex import LatexPrinter

from eqmodel.equations.functions import Expr
from eqmodel.text import visible

_DIGITS = 6
_TERMS_A_LINE = 3
# After a dot, a longer stem is a word, as in tank.rate.nitrifier_growth, and what follows it is no subscript.
_LONGEST_STEM = 3
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_GREEK = ("alpha", "beta", "gamma", "delta", "eta", "theta", "lambda", "mu", "nu", "rho", "tau", "phi")


def escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in visible(" ".join(text.split())))


def lines_of(expr: Expr) -> list[str]:
    """A long sum is broken between its terms, and each further line begins with its sign."""
    typeset = _Typesetter({"mul_symbol": r"\,"}).doprint
    terms = expr.as_ordered_terms() if expr.is_Add else [expr]
    first, *rest = (typeset(sp.Add(*terms[i : i + _TERMS_A_LINE])) for i in range(0, len(terms), _TERMS_A_LINE))
    return [first, *(line if line.startswith("-") else f"+ {line}" for line in rest)]


class _Typesetter(LatexPrinter):
    def _print_Symbol(self, expr: Expr, style: str = "plain") -> str:
        place, dot, own = expr.name.rpartition(".")
        if dot and len(own.partition("_")[0]) > _LONGEST_STEM:
            return rf"\mathrm{{{escaped(expr.name)}}}"
        return (rf"\mathrm{{{escaped(place)}.}}" if dot else "") + self._name(own)

    def _name(self, name: str) -> str:
        stem, _, index = name.partition("_")
        head = "\\" + stem if stem in _GREEK else rf"\mathit{{{escaped(stem)}}}"
        return rf"{head}_{{\mathrm{{{escaped(index.replace('_', ','))}}}}}" if index else head

    def _print_Float(self, expr: Expr) -> str:
        digits, _, exponent = f"{float(expr):.{_DIGITS}g}".partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    def _print_Monod(self, expr: Expr, exp: str | None = None) -> str:
        return self._share(expr.args[0], expr, exp)

    def _print_Inhibition(self, expr: Expr, exp: str | None = None) -> str:
        return self._share(expr.args[1], expr, exp)

    def _share(self, part: Expr, expr: Expr, exponent: str | None) -> str:
        text = rf"\frac{{{self._print(part)}}}{{{self._print(sp.Add(*expr.args))}}}"
        return text if exponent is None else rf"\left({text}\right)^{{{exponent}}}"
