"""A kinetic model as Markdown or LaTeX: components, parameters, matrix, rates and balances."""

import re
from typing import Any, NamedTuple

from eqmodel.equations import latex
from eqmodel.equations.functions import Expr, as_expr, symbol
from eqmodel.equations.printer import to_text
from eqmodel.kinetics.model import KineticModel, Parameter
from eqmodel.text import visible

_DIGITS = 6
_LATEX_COLUMNS = 4


class _Table(NamedTuple):
    """Its cells are text or expressions."""

    title: str
    header: list[Any]
    rows: list[list[Any]]


def to_markdown(model: KineticModel) -> str:
    """Tables whose formulas are in the syntax of a kinetics file."""
    blocks = [f"# {_markdown(model.name)}", *map(_markdown, _introduction(model))]
    for title, header, rows in _tables(model, len(model.components)):
        lines = [list(map(_markdown, header)), ["---"] * len(header), *(list(map(_markdown, row)) for row in rows)]
        blocks += [f"## {title}", "\n".join(f"| {' | '.join(cells)} |" for cells in lines)]
    return "\n\n".join(blocks) + "\n"


def to_latex(model: KineticModel) -> str:
    """A whole document. The matrix is cut into tables that fit a page."""
    lines = [
        "% Compile twice, so that the tables' columns line up with their headings.",
        r"\documentclass{article}",
        r"\usepackage[a4paper,landscape,margin=15mm]{geometry}",
        r"\usepackage{amsmath,longtable}",
        r"\renewcommand{\arraystretch}{1.6}",
        r"\setlength{\parindent}{0pt}",
        r"\begin{document}",
        rf"\section*{{{_latex(model.name)}}}",
        *(_latex(sentence) + "\n" for sentence in _introduction(model)),
        r"\small",
    ]
    for title, header, rows in _tables(model, _LATEX_COLUMNS):
        lines += [rf"\subsection*{{{title}}}", rf"\begin{{longtable}}[l]{{{'l' * len(header)}}}"]
        lines.append(" & ".join(map(_latex, header)) + r" \\ \hline \endhead")
        lines += [" & ".join(map(_latex, row)) + r" \\" for row in rows]
        lines.append(r"\end{longtable}")
    return "\n".join([*lines, r"\end{document}", ""])


def _introduction(model: KineticModel) -> list[str]:
    rates = f"Rates are per {model.time_unit}."
    if any(parameter.theta is not None for parameter in model.parameters):
        rates += f" A value with a theta is for {model.reference_temperature:g} C; each degree multiplies it by theta."
    return [text for text in (model.description, model.source and f"Source: {model.source}", rates) if text]


def _tables(model: KineticModel, columns: int) -> list[_Table]:
    def blank_if_zero(value: Expr) -> Any:
        return "" if as_expr(value).is_zero else as_expr(value)

    def constant(entry: Parameter) -> list[Any]:
        return [symbol(entry.name), as_expr(entry.value), entry.unit, entry.description]

    names, quantities = [component.name for component in model.components], model.quantities
    matrix = []
    for start in range(0, len(names), columns):
        part = names[start : start + columns]
        rows = [[p.name, *(blank_if_zero(p.stoichiometry.get(name, 0)) for name in part)] for p in model.processes]
        title = "Petersen matrix, continued" if start else "Petersen matrix"
        matrix.append(_Table(title, ["Process", *map(symbol, part)], [r for r in rows if any(x != "" for x in r[1:])]))
    tables = [
        _Table(
            "Components",
            ["Name", "Unit", "Phase", *quantities, "Description"],
            [
                [symbol(c.name), c.unit, c.phase, *(blank_if_zero(c.content(q)) for q in quantities), c.description]
                for c in model.components
            ],
        ),
        _Table(
            "Parameters",
            ["Name", "Value", "Unit", "Description", "Theta"],
            [[*constant(p), blank_if_zero(p.theta or 0)] for p in model.parameters],
        ),
        *matrix,
        _Table(
            "Rates",
            ["Process", "Rate"],
            [[f"{p.name} (per m2 of film)" if p.film else p.name, p.rate] for p in model.processes],
        ),
        _Table(
            "Fluxes into a steady film",
            ["Name", "Substance", *(key.replace("_", " ") for flux in model.fluxes[:1] for key in flux.constants)],
            [[symbol(flux.name), symbol(flux.substance), *flux.constants.values()] for flux in model.fluxes],
        ),
        _Table(
            "Conservation: amount created per unit of rate",
            ["Process", *quantities],
            [[name, *(f"{x:.4g}" for x in made.values())] for name, made in model.conservation().items() if made],
        ),
        _Table(
            "Composites",
            ["Name", "Value", "Unit", "Description"],
            [[c.name, as_expr(c.expr), c.unit, c.description] for c in model.composites],
        ),
        _Table(
            "Composites of water before biological treatment",
            ["Name", "Value"],
            [[c.name, as_expr(c.raw)] for c in model.composites if c.raw is not None],
        ),
        _Table(
            "Ranges of validity",
            ["Name", "Value", "From", "To", "Description"],
            [[v.name, as_expr(v.expr), f"{v.low:g}", f"{v.high:g}", v.description] for v in model.validity],
        ),
        _Table("Warnings", ["Code", "Text"], [[note.code, note.text] for note in model.notes]),
        _Table("Laboratory analysis", ["Name", "Default", "Unit", "Description"], list(map(constant, model.analysis))),
        _Table(
            "Components from an analysis",
            ["Name", "Value"],
            [[symbol(name), as_expr(expr)] for name, expr in model.laboratory.items()],
        ),
    ]
    return [table for table in tables if table.rows]


def _markdown(cell: Any) -> str:
    if not isinstance(cell, str):
        return f"`{to_text(cell, _DIGITS)}`"
    # An underscore inside a word is not markup.
    return re.sub(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", visible(" ".join(cell.split())))


def _latex(cell: Any) -> str:
    if isinstance(cell, str):
        return latex.escaped(cell)
    first, *rest = latex.lines_of(cell)
    if not rest:
        return f"${first}$"
    return r"$\begin{aligned}[t] &" + r" \\ &".join([first, *rest]) + r" \end{aligned}$"
