"""The solvers' own expressions, against sympy."""

import math
import operator
import pickle

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from eqmodel import InputError
from eqmodel.equations import sympy_parser
from eqmodel.equations.algebra import evaluate, gradient
from eqmodel.equations.expressions import Call, Mean, Peak, as_expr, expanded, names_in, substituted, symbol
from eqmodel.equations.parser import parse

VALUES = {"x": 1.5, "y": -0.75, "z": 4.0}
x, y, z = map(symbol, VALUES)
OPERATIONS = [
    *(operator.add, operator.sub, operator.mul),
    lambda a, b: a / (1 + b**2),
    lambda a, b: (2 + a * a) ** 0.5 * b,
    lambda a, b: (3 * a - b) / 7 - a,
]


def joined(operation, left, right):
    return operation(left[0], right[0]), operation(left[1], right[1])


# The same arithmetic on our expressions and on sympy's.
leaves = st.sampled_from([*((symbol(n), sp.Symbol(n)) for n in VALUES), (as_expr(2), sp.S(2)), (as_expr(0), sp.S(0))])
pairs = st.recursive(leaves, lambda t: st.builds(joined, st.sampled_from(OPERATIONS), t, t), max_leaves=6)


@given(pairs)
def test_values_and_derivatives_are_sympys(pair):
    ours, theirs = pair
    expected = pytest.approx(float(theirs.subs(VALUES)), abs=1e-12)
    for form in (ours, as_expr(theirs), expanded(ours), substituted(ours, {"x": 1.5}), parse(repr(ours), None, "")):
        assert evaluate(form, VALUES) == expected
    slopes = [float(theirs.diff(sp.Symbol(name)).subs(VALUES)) for name in VALUES]
    assert gradient(ours, VALUES, list(VALUES)) == pytest.approx(slopes, abs=1e-12)
    assert pickle.loads(pickle.dumps(ours)) == ours


def test_what_should_cancel_leaves_no_rounding():
    period = (x + y) / 1440
    assert expanded(3 * period - (period + 2 * period)) == 0
    assert expanded((x + 1) * (y + z) / z - x * y / z - y / z - x) == 1
    assert -(-x) == x and x + y == y + x and names_in(x * y / x) == {"y"}  # noqa: B002


def test_different_expressions_are_told_apart():
    exprs = [x, y, Mean(x), Peak(x), Call("exp", x), Call("log", x), x + y, x * y, x**y, y**x, x / 3, x * (1 / 3)]
    assert len(set(exprs)) == len(exprs)


def test_a_kink_has_the_slope_of_its_branch_and_no_value_has_no_slope():
    assert gradient(parse("max(x, y) + 3 * abs(y) + min(x, z)", None, ""), VALUES, ["x", "y", "z"]).tolist() == [
        2,
        -3,
        0,
    ]
    assert math.isnan(gradient(y**0.5, VALUES, ["y"])[0])


@given(
    st.lists(
        st.sampled_from(
            [
                "x",
                "y",
                "0",
                "2",
                "1e308",
                "+",
                "-",
                "*",
                "/",
                "**",
                "(",
                ")",
                ",",
                "sqrt(",
                "log(",
                "min(",
                "step(",
                "monod(",
                "exp(",
            ]
        ),
        max_size=7,
    )
)
def test_both_writers_read_a_formula_alike(words):
    outcomes = []
    for read in (parse, sympy_parser.parse):
        try:
            outcomes.append(evaluate(read(" ".join(words), VALUES, "here"), VALUES))
        except InputError as error:
            outcomes.append(str(error))
    assert outcomes[0] == pytest.approx(outcomes[1], nan_ok=True)


@pytest.mark.parametrize("text", ["x / (y - y)", "1e200 * x * 1e200", "x * sqrt(-1)", "x**(100 + 1)", "step(x, 0)"])
def test_a_formula_without_a_value_is_refused(text):
    with pytest.raises(InputError, match="here"):
        parse(text, VALUES, "here")
