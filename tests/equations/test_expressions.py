"""The restricted parser, units, and the smooth forms of corners."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eqmodel import InputError
from eqmodel.equations.algebra import Algebra, evaluate
from eqmodel.equations.formulas import Vocabulary
from eqmodel.equations.parser import parse
from eqmodel.equations.system import Quantity
from eqmodel.equations.units import convert, to_number

VALUES = {"x": 1.5, "tank.y": -0.75}
# Each tree is its text and its value, worked out here without the parser.
leaves = st.sampled_from([*VALUES.items(), ("2", 2.0), ("0.25", 0.25), ("1e-1", 0.1)])
OPERATIONS = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "({} * -{})": lambda a, b: a * -b,
    "({} / (1 + abs({})))": lambda a, b: a / (1 + abs(b)),
    "min({}, {})": min,
    "max({}, {})": max,
    "(tanh({}) + cos({})**2)": lambda a, b: math.tanh(a) + math.cos(b) ** 2,
}


def joined(form, left, right):
    return form.format(left[0], right[0]), OPERATIONS[form](left[1], right[1])


trees = st.recursive(leaves, lambda t: st.builds(joined, st.sampled_from(list(OPERATIONS)), t, t), max_leaves=10)


@given(trees)
def test_an_expression_has_the_value_that_python_gives_it(tree):
    assert evaluate(parse(tree[0], VALUES, "test"), VALUES) == pytest.approx(tree[1], abs=1e-9)


@pytest.mark.parametrize(
    ("text", "value"), [("-x**2", -2.25), ("2^3^2", 512), ("1 - 2 - 3", -4), ("12 / 2 / 3", 2), ("2 * x**-1", 4 / 3)]
)
def test_precedence(text, value):
    assert evaluate(parse(text, VALUES, "test"), VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "__import__('os')",
        "x.__class__",
        "lambda: 1",
        "[x]",
        "x if x else 1",
        "x; x",
        "9**9**9",
        "",
    ],
)
def test_anything_but_arithmetic_is_refused(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="objective"):
        parse(text, VALUES, "objective")
    assert not list(tmp_path.iterdir())


@given(st.text("x+-*/^()., 019eminax<=", max_size=14))
def test_any_text_is_read_or_refused_cleanly(text):
    try:
        limits, _ = Vocabulary({name: Quantity(name=name) for name in VALUES}).limits(text + " <= 1", "limit")
    except InputError as error:
        assert str(error).startswith("limit")
    else:
        assert limits[-1].right == 1


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(InputError, match=r"tank\.y"):
        parse("2 * tanc.y", VALUES, "test")


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [("36 min", "h", 0.6), ("24.875 ML/d", "m3/d", 24875), ("4.5 MGD", "m3/d", 17034.353), ("68 F", "C", 20)],
)
def test_units_convert(text, unit, value):
    assert to_number(text, unit, "test") == pytest.approx(value)


@pytest.mark.parametrize("text", ["3 kg", "3 mg P/L", "nan", "inf", "three"])
def test_a_value_of_the_wrong_kind_is_refused(text):
    with pytest.raises(InputError, match="here"):
        to_number(text, "mg N/L", "here")


@given(st.floats(1e-6, 1e6), st.permutations(["m3/d", "L/s", "MGD", "ML/d", "m3/h"]))
def test_converting_in_a_circle_changes_nothing(value, units):
    there = convert(convert(value, units[0], units[1]), units[1], units[2])
    assert convert(there, units[2], units[0]) == pytest.approx(value, rel=1e-12)


@given(st.floats(0, 1e4), st.floats(1e-2, 1e4), st.sampled_from([1e-3, 1e-5]))
def test_smooth_forms_stay_within_their_smoothing(a, b, smoothing):
    smooth = Algebra({"a": a, "b": b}.__getitem__, smoothing=smoothing)
    assert smooth(parse("min(a, b)", None, "test")) == pytest.approx(min(a, b), abs=smoothing * (a + b + 1))
    assert smooth(parse("monod(a, b)", None, "test")) == pytest.approx(a / (a + b), abs=smoothing)
