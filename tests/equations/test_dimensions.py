"""Units in formulas, values and ranges. Expected values come from the definitions of the units."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import eqmodel as eq
from eqmodel.equations.algebra import evaluate
from eqmodel.equations.expressions import momentary
from eqmodel.equations.formulas import Vocabulary, is_number
from eqmodel.equations.measure import REDUCED_NITROGEN
from eqmodel.equations.syntax import read_formula
from eqmodel.equations.system import Setting
from eqmodel.equations.units import measure_of, to_number
from eqmodel.equations.value_lists import to_numbers

MGD, POUND = 3785.411784, 0.45359237
NAMES = {
    "Q": (20_000, "m3/d"),
    "permit": (9, "MGD"),
    "TN": (12, "mg N/L"),
    "COD": (50, "mg COD/L"),
    "V": (5, "ML"),
    "sludge": (4000, "kg/d"),
    "alk": (350, "mg CaCO3/L"),
    "nitrate": (62.004, "mg NO3/L"),
    "T": (15, "C"),
    "warm": (68, "F"),
    "cold": (50, "F"),
    "removal": (80, "%"),
    "power": (100, "kW"),
    "price": (120, "EUR/MWh"),
    "energy": (2000, "kWh/d"),
    "on": (36, "min"),
    "thousand": (1000, "-"),
    "age": (10, "-"),
}
QUANTITIES = {name: Setting(name=name, value=value, unit=unit) for name, (value, unit) in NAMES.items()}
QUANTITIES["NH4"] = Setting(name="NH4", value=2, unit="mg N/L", species=REDUCED_NITROGEN)
VOCABULARY = Vocabulary(QUANTITIES)


def value_of(expr):
    return evaluate(momentary(expr), {name: quantity.value for name, quantity in QUANTITIES.items()})


def warned(notes):
    return [note.code for note in notes if note.severity == "warning"]


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("Q", "MGD", 20_000 / MGD),
        ("sludge", "lb/d", 4000 / POUND),
        ("0.9 * sludge", "lb/d", 3600 / POUND),
        ("Q * TN", "kg/d", 240),
        ("Q * TN / 1000", "lb/d", 240 / POUND),
        ("Q * TN", "t/yr", 240 * 0.36525),
        ("permit - Q", "m3/d", 9 * MGD - 20_000),
        ("max(Q, permit)", "L/s", 9 * MGD / 86.4),
        ("V / Q", "h", 6),
        ("Q / permit", "%", 100 * 20_000 / 9 / MGD),
        ("100 * (1 - Q / permit)", "%", 100 * (1 - 20_000 / 9 / MGD)),
        ("price * energy", "EUR/d", 240),
        ("TN + nitrate", "mg N/L", 26.007),
        ("alk", "meq/L", 350 / 50.043),
        ("T", "F", 59),
        ("warm - cold", "C", 10),
        ("T + 9 F", "C", 20),
        ("Q * COD / sludge", "kg COD/kg TSS", 0.25),
        ("removal * sludge", "kg/d", 3200),
        ("power * 1.8 kg/kWh", "kg/d", 4320),
        ("Q * TN * 0.002 [-]", "kg/d", 0.48),
        # Conversions by hand keep their meaning.
        ("Q * TN / 1000", "kg/d", 240),
        ("2 * Q * TN / 1000 + sludge", "kg/d", 4480),
        ("Q * TN / thousand", "kg/d", 240),
        ("permit * TN * 8.34", "lb/d", 9 * 12 * 8.34),
        ("Q - permit * 3785.41", "m3/d", 20_000 - 9 * 3785.41),
        ("T * 1.8 + 32", "F", 59),
        ("T + 273.15", "K", 288.15),
        ("TN * removal / 100", "mg N/L", 9.6),
        ("alk / 50", "mol/m3", 7),
        # So do prices and weights that have no unit of their own.
        ("0.004 * Q", "kWh/d", 80),
        ("(COD + 30 * TN) * Q / 1000", "kg/d", 8200),
    ],
)
def test_an_output_is_converted_once(text, unit, value):
    reading = VOCABULARY.output(read_formula(text, "here"), measure_of(unit))
    assert (value_of(reading.expr), warned(reading.notes)) == (pytest.approx(value), [])


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("V / on", "m3/d", 200_000),
        ("1 h - on", "d", 24 / 1440),
        ("0.9 * alk", "mol/m3", 0.9 * 350 / 50.043),
        ("alk / 50", "mol/m3", 7),
        ("0.5 * nitrate", "g N/m3", 7.0035),
        ("0.1 * COD", "g N/m3", 5),
        ("warm", "C", 20),
        ("(warm + cold) / 2", "C", 15),
        ("(warm - cold) / 2", "delta_C", 5),
        ("cold / 10", "delta_C", 5 / 1.8),
        ("T + 9 F", "F", 68),
        ("V / age", "m3/d", 500),
        ("power * 1.8 kg/kWh / (8 mg/L * V)", "1/h", 4.5),
    ],
)
def test_a_field_is_converted_once(text, unit, value):
    reading = VOCABULARY.field(read_formula(text, "here"), measure_of(unit))
    assert (value_of(reading.expr), warned(reading.notes)) == (pytest.approx(value), [])


@pytest.mark.parametrize(
    ("kind", "text", "unit", "value", "code"),
    [
        ("output", "Q + V", "m3/d", 20_005, "unit-mismatch"),
        ("output", "Q", "kg/d", 20_000, "unit-mismatch"),
        ("output", "Q * TN / 1000", "mg/L", 240, "unit-mismatch"),
        ("output", "NH4", "mg NO3/L", 2, "unit-mismatch"),
        ("output", "TN", "mg P/L", 12, "unit-mismatch"),
        ("output", "0.002 * Q * TN", "kg/d", 480, "unit-unclear"),
        ("field", "0.5 * Q", "m3", 10_000, "unit-mismatch"),
        ("field", "60 - on", "d", 59.975, "unit-unclear"),
        ("field", "age", "1/h", 10 / 24, "unit-unclear"),
        ("field", "1000 * V", "m3", 5e6, "unit-converted-twice"),
    ],
)
def test_what_cannot_be_reconciled_keeps_its_first_meaning_with_a_warning(kind, text, unit, value, code):
    reading = getattr(VOCABULARY, kind)(read_formula(text, "here"), measure_of(unit))
    assert (value_of(reading.expr), warned(reading.notes)) == (pytest.approx(value), [code])


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("power * 24 * 1.8 / 8", "1/d", "a power, which is not a rate"),
        ("V", "m3/d", "does not convert"),
        ("Q * 2 h", "m3/d", "a volume, which is not a flow"),
        ("Q + 2 h", "m3/d", "cannot convert"),
        ("T - 9 F", "C", "a temperature or a difference"),
        ("Q * 2 hr2d", "m3", "unexpected|not a known unit"),
    ],
)
def test_a_field_that_can_have_no_meaning_is_refused(text, unit, cause):
    with pytest.raises(eq.InputError, match=f"here.*({cause})"):
        VOCABULARY.field(read_formula(text, "here"), measure_of(unit))


@pytest.mark.parametrize(
    ("text", "sides"),
    [
        ("Q >= permit", [20_000, 9 * MGD]),
        ("peak(Q) <= 0.9 * permit", [20_000, 8.1 * MGD]),
        ("Q / permit <= 1", [20_000 / 9 / MGD, 1]),
        ("Q * TN <= 300 kg/d", [240, 300]),
        ("Q * TN / 1000 <= 300 kg/d", [240, 300]),
        ("Q * TN / 1000 <= 600 lb/d", [240, 600 * POUND]),
        ("1 MGD <= Q <= 200 L / s", [MGD, 20_000, 20_000, 17_280]),
        ("T >= -4 F", [15, -20]),
        ("T <= warm", [15, 20]),
        ("peak(T) - lowest(T) <= 9 F", [0, 5]),
        ("NH4 <= 1.8039 mg/L as NH4", [2, 1.4007]),
        ("removal >= 75", [80, 75]),
    ],
)
def test_a_limit_compares_like_with_like(text, sides):
    limits, notes = VOCABULARY.limits(text, "limit")
    assert [value_of(side) for limit in limits for side in (limit.left, limit.right)] == pytest.approx(sides)
    assert warned(notes) == []


@pytest.mark.parametrize("text", ["Q <= TN", "Q <= 3 kg", "NH4 <= 2 mg/L as NO3", "NH4 <= 2 mg NO3-N/L", "Q <= 1 dB2"])
def test_a_limit_between_unlike_things_is_refused(text):
    with pytest.raises(eq.InputError, match="limit"):
        VOCABULARY.limits(text, "limit")


FLOWS = {"m3/d": 1, "MGD": MGD, "L/s": 86.4, "m3/h": 24, "ML/d": 1000, "gpm": MGD * 1440e-6, "mgal/d": MGD}


@given(st.permutations(list(FLOWS)), st.floats(1, 1e4), st.floats(1, 1e4), st.sampled_from(["+", "-", "max", "min"]))
def test_a_formula_means_the_same_in_any_units(units, first, second, operation):
    settings = {n: Setting(name=n, value=1, unit=unit) for n, unit in zip("xy", units, strict=False)}
    values = {"x": first / FLOWS[units[0]], "y": second / FLOWS[units[1]]}
    formula = read_formula(f"x {operation} y" if len(operation) == 1 else f"{operation}(x, y)", "here")
    expected = {"+": first + second, "-": first - second, "max": max(first, second), "min": min(first, second)}
    for read in (Vocabulary(settings).output, Vocabulary(settings).field):
        found = evaluate(read(formula, measure_of(units[2])).expr, values) * FLOWS[units[2]]
        assert found == pytest.approx(expected[operation], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("14 mgal/d", "m3/d", 14 * MGD),
        ("6 meq/L", "mg CaCO3/L", 300.258),
        ("16000 sq ft", "m2", 16_000 * 0.3048**2),
        ("3 g/m2 d", "g/(m2 h)", 0.125),
        ("500 ml", "L", 0.5),
        ("288.15 K", "C", 15),
        ("20 mg/l as n", "g N/m3", 20),
    ],
)
def test_values(text, unit, value):
    assert is_number(text)
    assert to_number(text, unit, "here") == pytest.approx(value)


@pytest.mark.parametrize("text", ["18 ml/d", "18 ml/day", "1 dB2", "1 dB", "1 m3/", "1 (m3/d", "5 m3/d/x9"])
def test_a_flow_in_an_unclear_unit_is_refused(text):
    with pytest.raises(eq.InputError, match="here"):
        to_number(text, "m3/d", "here")


@pytest.mark.parametrize(
    ("values", "unit", "rising", "numbers"),
    [
        (["5000", "9 ML"], "m3", True, [5000, 9000]),
        (["0", "9 ML"], "m3", True, [0, 9000]),
        (["5 ML", "9"], "m3", True, [5000, 9000]),
        (["30", "90 min"], "h", True, [0.5, 1.5]),
        (["20000", "6 MGD"], "m3/d", False, [20_000, 6 * MGD]),
        (["5", "9 ML"], "m3", True, None),
        (["10", "77 F"], "C", True, None),
        (["6", "5", "4 MGD"], "m3/d", False, None),
        (["6 MGD", "0.5"], "m3/d", False, None),
    ],
)
def test_a_bare_number_beside_one_with_a_unit(values, unit, rising, numbers):
    if numbers is None:
        with pytest.raises(eq.InputError, match="give each number its unit"):
            to_numbers(values, unit, "here", rising=rising)
    else:
        assert to_numbers(values, unit, "here", rising=rising) == pytest.approx(numbers)
