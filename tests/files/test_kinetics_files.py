"""Users' own kinetic models in TOML and tables, and models printed as text."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import Inhibition, Maximum, Minimum, Monod
from eqmodel.equations.printer import to_text
from eqmodel.equations.sympy_parser import parse
from eqmodel.errors import InputError
from eqmodel.files.kinetics_file import kinetics_from_dict, kinetics_to_dict, load_kinetics
from eqmodel.kinetics import catalogue
from eqmodel.report.matrix import to_latex, to_markdown

TABLE = Path(__file__).parents[1] / "data" / "kinetics_nitrification.csv"
ASM3 = Path(catalogue.__file__).with_name("library") / "asm3.toml"
x, y = sp.symbols("x tank.y")


def numbers(model):
    """Every expression of a model at one point."""
    names = sorted(entry.name for entry in (*model.components, *model.composites, *model.analysis, *model.fluxes))
    values = {**{name: 0.1 + index / 100 for index, name in enumerate(names)}, **model.defaults}
    found = {("parameter", p.name): values[p.name] * (p.theta or 1) for p in model.parameters}
    found |= {("composite", c.name): c.expr for c in model.composites}
    found |= {("raw", c.name): c.raw for c in model.composites if c.raw is not None}
    found |= {("validity", v.name, v.low, v.high, v.description): v.expr for v in model.validity}
    found |= {("analysis", entry.name): entry.value for entry in model.analysis}
    found |= {("laboratory", name): expr for name, expr in model.laboratory.items()}
    found |= {(c.name, c.phase, c.unit, c.seed, q): c.content(q) for c in model.components for q in model.quantities}
    found |= {(flux.name, flux.substance, key): x for flux in model.fluxes for key, x in flux.constants.items()}
    for process in model.processes:
        found[process.name, "film"] = float(process.film)
        found |= {(process.name, key): expr for key, expr in {**process.stoichiometry, "rate": process.rate}.items()}
    return {key: evaluate(expr, values) for key, expr in found.items()}


def edited(source, old, new, folder):
    text = source.read_text()
    assert old in text
    (folder / source.name).write_text(text.replace(old, new, 1), encoding="utf-8")
    return load_kinetics(source.name, folder)


def _branches(parts):
    pairs = st.tuples(parts, parts)
    joins = [sp.Add, sp.Mul, Monod, Inhibition, Minimum, Maximum, lambda a, b: a - b, lambda a, b: a / (1 + b**2)]
    singles = [sp.tanh, sp.cos, lambda a: -(a**2), lambda a: sp.sqrt(1 + a**2), lambda a: 1.5 ** sp.sin(a)]
    return st.builds(lambda f, ab: f(*ab), st.sampled_from(joins), pairs) | st.builds(
        lambda f, a: f(a), st.sampled_from(singles), parts
    )


LEAVES = st.sampled_from([x, y, x**-2, sp.exp(-y), abs(x), sp.E * x, -x / 7, sp.Float(1 / 3) * y, 2.5e-7 * x])


@given(st.recursive(LEAVES, _branches, max_leaves=6))
def test_printed_expressions_parse_to_the_same_value(expr):
    point = {"x": 0.7, "tank.y": 1.9}
    assert evaluate(parse(to_text(expr), point, "test"), point) == pytest.approx(evaluate(expr, point), rel=1e-12)


@pytest.mark.parametrize("expr", [sp.gamma(x), sp.Piecewise((x, x > 0), (0, True)), sp.Symbol("a b"), sp.oo])
def test_what_the_parser_cannot_read_is_not_printed(expr):
    with pytest.raises(InputError, match="cannot be written"):
        to_text(expr)


@pytest.mark.parametrize("name", catalogue.names())
def test_every_bundled_model_survives_a_file(name, tmp_path):
    model = load_kinetics(name)
    model.save(tmp_path / "copy.toml")
    copy = load_kinetics("copy.toml", tmp_path)
    assert numbers(copy) == pytest.approx(numbers(model), rel=1e-12)
    embedded = kinetics_from_dict(json.loads(json.dumps(kinetics_to_dict(model))), "plant")
    assert numbers(embedded) == pytest.approx(numbers(model), rel=1e-12)
    assert model.notes == copy.notes == ()
    settings = ("name", "oxygen", "alkalinity", "time_unit", "reference_temperature", "conserves")
    assert [getattr(copy, key) for key in settings] == [getattr(model, key) for key in settings]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("theta = 1.04", "thetta = 1.04", r"parameters\.k_H: unknown key 'thetta'. Did you mean 'theta'"),
        ("[composites]", "[composits]", "Did you mean 'composites'"),
        ('"k_H * monod', '"k_HH * monod', r"processes\.hydrolysis \(rate\): unknown name 'k_HH'. Did you mean 'k_H'"),
        ("X_STO = -1,", "X_ST = -1,", "respiration of X_STO: unknown component 'X_ST'. Did you mean 'X_STO'"),
        ('X_STO = -1, S_O2 = "?"', "X_STO = -1, S_O2 = -0.9", "does not conserve COD: it creates -0.1"),
        ('S_NH4 = "i_NSS"', 'S_NH4 = "?"', "does not determine .* 'anoxic storage' .* give 1 of them"),
        ("value = 0.24", "value = 0", "no finite coefficient for S_NOX"),
        ('"k_H * monod', "\"__import__('os') * monod", "unknown function"),
        ('"k_H * monod', '"9**9**9 * monod', "exponent"),
        ('"TKN + NOx"', '"TN + NOx"', "composite 'TN': unknown name 'TN'"),
        ('phase = "particulate", ', "", r"components\.X_I: the key 'phase' is missing"),
        ("value = 0.24", "value = true", r"parameters\.Y_A: expected a number"),
        ("f_SI = {", '"f SI" = {', "a name is up to 60 letters"),
        ("f_SI = {", "T = 3\nf_SI = {", "kept for the temperature"),
        ("version = 1", "version = 2", "newer"),
    ],
)
def test_a_faulty_toml_file_is_refused_with_its_place(old, new, message, tmp_path):
    with pytest.raises(InputError, match=rf"asm3\.toml.*{message}"):
        edited(ASM3, old, new, tmp_path)


@pytest.mark.parametrize(
    ("name", "message"), [("asm2", "Did you mean 'asm2d'"), ("no.toml", "no such file"), ("m.py", "ends in .toml")]
)
def test_an_unknown_model_is_refused(name, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_kinetics(name, tmp_path)


def test_a_model_without_contents_must_say_that_it_conserves_nothing():
    data = {
        "components": {"NH4": {"unit": "mg/L", "phase": "soluble"}},
        "parameters": {"k": 2},
        "processes": {"loss": {"rate": "k * NH4", "stoichiometry": {"NH4": -1}}},
        "composites": {"NOx": 0, "TN": "NH4"},
    }
    with pytest.raises(InputError, match="conservation cannot be checked"):
        kinetics_from_dict(data, "plant")
    assert kinetics_from_dict({**data, "conserves": []}, "plant").defaults["k"] == 2


def test_a_tables_unknowns_are_the_textbook_coefficients():
    found = numbers(load_kinetics(str(TABLE)))
    assert found["growth", "S_O"] == pytest.approx(-(4.57 - 0.24) / 0.24)
    assert found["growth", "S_NH"] == pytest.approx(-0.08 - 1 / 0.24)
    assert found["decay", "S_NH"] == pytest.approx(0.02)
    assert found["parameter", "mu"] == pytest.approx(0.8 * 1.103)


@pytest.mark.parametrize("form", ["european.csv", "utf16.tsv", "sheets.xlsx"])
def test_a_table_reads_the_same_however_it_was_saved(form, tmp_path):
    rows, path = list(csv.reader(TABLE.read_text().splitlines())), tmp_path / form
    if form == "sheets.xlsx":
        import openpyxl

        book = openpyxl.Workbook()
        sheet = book.active
        for row in [["My model"], *rows]:
            sheet = sheet if row else book.create_sheet()
            sheet.append([None, *(float(cell) if re.fullmatch(r"-?[\d.]+", cell) else cell for cell in row)])
        book.save(path)
    else:
        delimiter, encoding = (";", "utf-8-sig") if form == "european.csv" else ("\t", "utf-16")
        rows = [[re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]
        rows[0][0], rows[0][-1], rows[2][4] = " Process ", "RATE", "\N{MINUS SIGN}1"
        if form == "utf16.tsv":
            rows = [row[::-1] for row in rows]
        with path.open("w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows([["My model"], *rows])
    assert numbers(load_kinetics(str(path))) == numbers(load_kinetics(str(TABLE)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("b * X_A", "b * X_B", r"line 3, processes\.decay \(rate\): unknown name 'X_B'"),
        ("b * X_A", "", "line 3: .*'decay'.* needs a rate"),
        ("b * X_A", "monod(X_A, b)", "line 3: .*put quotes round"),
        ("phase,", "phse,", "line 7: .*Did you mean 'phase'"),
        ("unit,theta", "unit,teta", "line 10: unknown column 'teta'. Did you mean 'theta'"),
        ("parameter,", "paramter,", "line 10: unknown block 'paramter'. Did you mean 'parameter'"),
        ("process,", "proces,", "line 1: unknown block 'proces'"),
        ("K_NH,1,", "mu,1,", "line 13: 'mu' is already given on line 11"),
        (",100,", ',"1,000",', "line 8: .*thousands or decimals"),
        ("X_I,rate", "X_A,rate", "'X_A' appears twice"),
        ("-1,1,b", "-1,0.9,b", "'decay' does not conserve COD"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        edited(TABLE, old, new, tmp_path)


def test_markdown_and_latex_show_the_matrix_and_the_rates():
    model = load_kinetics(str(TABLE))
    assert "| growth | `1 - 4.57/Y` | `-i_N - 1/Y` | `1/Y` | `1` |  |" in to_markdown(model)
    assert r"\frac{\mathit{S}_{\mathrm{O}}}{\mathit{S}_{\mathrm{O}} + 0.4}" in to_latex(model)
    assert "| nitrifier decay | -1.54 | -0.1 | 0 |" in to_markdown(load_kinetics("uct-thesis"))


def test_a_users_text_stays_text_when_printed():
    model = replace(load_kinetics(str(TABLE)), description="<b>a|b</b> [x](y) 5% \\input{z}\n# _c_")
    assert r"\<b\>a\|b\</b\> \[x\](y) 5% \\input{z} \# \_c\_" in to_markdown(model)
    assert r"5\% \textbackslash{}input\{z\} \# \_c\_" in to_latex(model)
