"""Reads the outputs that a study reports for each of many runs."""

from collections.abc import Iterable, Mapping, Sequence

from eqmodel.arguments.expressions import quantity_of, read_expression
from eqmodel.equations.expressions import Expr, names_in, symbol
from eqmodel.errors import InputError
from eqmodel.plants.plant import Setup
from eqmodel.results.result import Result

MAX_OUTPUTS = 200
_USUAL = ("effluent.NH4", "effluent.NOx", "effluent.TN")


def usual_outputs(setup: Setup) -> list[str]:
    return [name for name in _USUAL if name in setup.equations.quantities]


def read_outputs(texts: Sequence[str], setup: Setup, over_a_run: bool = False) -> dict[str, Expr]:
    if len(texts) > MAX_OUTPUTS:
        raise InputError(f"outputs: give at most {MAX_OUTPUTS}, not {len(texts)}")
    exprs = {text.strip(): read_expression(text, setup, "outputs", over_a_run) for text in texts}
    if constant := [text for text, expr in exprs.items() if not names_in(expr)]:
        raise InputError(f"outputs: '{constant[0]}' does not use any name")
    return exprs


def label(result: Result, setup: Setup, outputs: Mapping[str, Expr], settings: Iterable[str] = ()) -> None:
    """Give the result the units of the columns that these will head."""
    for text, expr in {**outputs, **{name: symbol(name) for name in settings}}.items():
        result.units[text] = quantity_of(text, setup, expr).unit
        if text in setup.equations.quantities:
            result.descriptions[text] = setup.equations.quantities[text].description
