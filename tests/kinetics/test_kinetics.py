"""The bundled kinetic models against conservation laws, two peers and published figures."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from eqmodel.equations.algebra import Algebra, evaluate
from eqmodel.equations.functions import written_out
from eqmodel.errors import InputError
from eqmodel.files.kinetics_file import load_kinetics
from eqmodel.kinetics import catalogue
from eqmodel.kinetics.model import Process

DATA = Path(__file__).parents[1] / "data"
ANALYSED = ["asm1", "asm1-t", "asm2d", "asm3", "uct", "uct-thesis"]


def constants(model, T=None, **changes):
    T = model.reference_temperature if T is None else T
    values = {"T": T}
    for p in model.parameters:
        value = changes.get(p.name, evaluate(p.value, values))
        values[p.name] = value * (p.theta or 1) ** (T - model.reference_temperature)
    return values


def rates(model, state):
    values = {**constants(model, state.get("T")), **state}
    return np.array([evaluate(process.rate, values) for process in model.processes])


def matrix(model, rows=None):
    rows = rows or [process.stoichiometry for process in model.processes]
    return np.array([[evaluate(row.get(c.name, 0), model.defaults) for c in model.components] for row in rows])


def composites(model, state):
    values = {**constants(model), **{c.name: 0 for c in model.tracked}, **state}
    for composite in model.composites:
        values[composite.name] = evaluate(composite.expr, values)
    return values


def recorded(name):
    return json.loads((DATA / f"{name}.json").read_text())


def test_the_catalogue_describes_every_model_without_importing_sympy():
    assert {name: load_kinetics(name).description for name in catalogue.names()} == catalogue.names()
    assert all(load_kinetics(name).name == name for name in catalogue.names())
    code = "import sys, eqmodel.kinetics.catalogue as c; c.names(); sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("name", ["asm1", "asm2d", "asm3", "uct"])
def test_conservation_holds_symbolically(name):
    model = load_kinetics(name)
    assert {"COD", "N", "charge"} <= set(model.conserves) == set(model.quantities)
    for process in model.processes:
        for quantity in model.conserves:
            made = sp.expand(sum(process.stoichiometry.get(c.name, 0) * c.content(quantity) for c in model.components))
            # ASM2d has exact fractions. The others have floats, which leave rounding in each term's factor.
            assert made == 0 if name == "asm2d" else all(abs(x) < 1e-14 for x in made.as_coefficients_dict().values())


def test_a_row_that_balances_only_because_a_parameter_is_zero_is_refused():
    model = load_kinetics("asm2d")
    row = {**model.processes[0].stoichiometry, "S_I": 0}
    with pytest.raises(InputError, match="does not conserve COD: it balances only at the default"):
        replace(model, processes=[Process("hydrolysis", 1, row)])


@pytest.mark.parametrize(
    ("name", "peer", "tolerance"),
    # Divisors are guarded by 1e-7 g/m3 in WaterTAP's ASM1, and by 1e-6 in our ASM2d and ASM3.
    [("asm1", "watertap", 1e-8), ("asm2d", "qsdsan", 1e-5), ("asm3", "watertap", 1e-6)],
)
def test_rates_match_a_peer(name, peer, tolerance):
    for sample in recorded(f"{peer}_{name}")["samples"]:
        assert rates(load_kinetics(name), sample["state"]) == pytest.approx(sample["rates"], rel=tolerance)


def test_asm1_rates_match_qsdsan_but_for_its_ammonium_switch_on_heterotrophs():
    for sample in recorded("qsdsan_asm1")["samples"]:
        ours = rates(load_kinetics("asm1"), sample["state"])
        ours[:2] *= sample["state"]["S_NH"] / (1 + sample["state"]["S_NH"])
        assert ours == pytest.approx(sample["rates"], rel=1e-9)


@pytest.mark.parametrize("name", ["asm1", "asm3"])
def test_the_matrix_matches_watertap(name):
    model, rows = load_kinetics(name), recorded(f"watertap_{name}")["matrix"]
    if name == "asm1":  # There WaterTAP has no nitrogen gas, and counts alkalinity in grams of carbon.
        rows = [{**row, "S_ALK": row.get("S_ALK", 0) / 12} for row in rows]
        rows[1]["N2"] = -rows[1]["S_NO"]
    assert matrix(model) == pytest.approx(matrix(model, rows), rel=1e-12)


@pytest.mark.parametrize("name", ["asm1", "asm2d"])
def test_the_matrix_matches_qsdsan_but_for_its_molar_masses(name):
    model, peer = load_kinetics(name), recorded(f"qsdsan_{name}")
    ours, theirs = matrix(model), matrix(model, peer["matrix"])
    alkalinity = [c.name for c in model.components].index("S_ALK")
    charges = np.array([peer["charges"].get(c.name, 0) for c in model.components])
    assert charges == pytest.approx([float(c.charge) for c in model.components], rel=1e-3)
    # With the peer's charges in place of 1/14, 1/31 and 1/64, our rows give its alkalinity.
    ours[:, alkalinity] -= ours @ charges / charges[alkalinity]
    assert ours == pytest.approx(theirs, rel=2e-3, abs=1e-12)


def test_an_asm2d_plant_has_qsdsans_steady_state():
    from scipy.optimize import fsolve

    model, plant = load_kinetics("asm2d"), recorded("qsdsan_asm2d_plant")
    Q, a, s, w = (plant["flows_m3_d"][name] for name in ("influent", "internal_recycle", "return", "waste"))
    names = [c.name for c in model.tracked]
    feed = np.array([plant["influent"].get(name, 0) for name in names])
    returned = np.array([Q + s - w if c.phase == "particulate" else s for c in model.tracked])
    volumes, stoichiometry = np.array([[volume] for volume in plant["volumes_m3"].values()]), matrix(model)[:, :-1]
    fixed = {sp.Symbol(name): value for name, value in model.defaults.items()}
    speeds = sp.lambdify([sp.symbols(names)], [written_out(p.rate.xreplace(fixed)) for p in model.processes])

    def balances(flat):
        first, second, third = tanks = flat.reshape(3, -1)
        carried = [
            Q * feed + returned * third - (Q + s) * first,
            (Q + s) * first + a * third - (Q + s + a) * second,
            (Q + s + a) * (second - third),
        ]
        change = carried / volumes + np.array([speeds(tank) for tank in tanks]) @ stoichiometry
        change[2, 0] = third[0] - plant["aerobic_DO"]
        return change.ravel()

    theirs = np.array([tank[name] for tank in plant["tanks"].values() for name in names])
    ours = fsolve(balances, theirs, xtol=1e-12)
    assert abs(balances(ours)).max() < 1e-7
    # The peer's matrix differs by up to 0.35 %, through its molar masses.
    assert ours == pytest.approx(theirs, rel=3.5e-3, abs=1e-6)


def test_asm3_solids_change_as_the_peers_solids_state_does():
    model = load_kinetics("asm3")
    for process, row in zip(model.processes, recorded("watertap_asm3")["matrix"], strict=True):
        change = {name: evaluate(x, model.defaults) for name, x in process.stoichiometry.items()}
        assert composites(model, change)["TSS"] == pytest.approx(row["X_TSS"])


def test_asm1_t_passes_through_the_benchmarks_values_at_10_and_15_C():
    model = load_kinetics("asm1-t")
    assert constants(model, 15) == pytest.approx(load_kinetics("asm1").defaults)
    assert [constants(model, 10)[name] for name in ("mu_H", "mu_A", "b_A")] == pytest.approx([3, 0.3, 0.03])


@pytest.mark.parametrize("name", ANALYSED)
@given(data=st.data())
def test_no_process_uses_up_what_is_absent_and_slopes_stay_finite(name, data):
    import casadi

    model = load_kinetics(name)
    state = {c.name: data.draw(st.sampled_from([0.0, 0.0, 1e-9, 2.0, 300.0]), label=c.name) for c in model.tracked}
    # Storage cannot exceed the capacity of the organisms.
    for store, organism, share in (("X_PP", "X_PAO", 0.34), ("Xs", "Xa", 1)):
        if store in state:
            state[store] = min(state[store], share * state[organism])
    change = dict(zip((c.name for c in model.components), rates(model, state) @ matrix(model), strict=True))
    assert np.isfinite(list(change.values())).all()
    # As published, these have no switch on some rows that consume them.
    unswitched = {"S_ALK", "Alk", "S_NH", "No", "Na"}
    assert all(change[c] >= 0 for c, value in state.items() if value == 0 and c not in unswitched)
    if data.draw(st.integers(0, 4)) == 0:
        symbols = {c: casadi.SX.sym(c) for c in state}
        algebra = Algebra({**constants(model), **symbols}.__getitem__, casadi, 1e-6)
        x, y = casadi.vertcat(*symbols.values()), casadi.vertcat(*(algebra(p.rate) for p in model.processes))
        assert np.isfinite(casadi.Function("J", [x], [casadi.jacobian(y, x)])(list(state.values())).full()).all()


@pytest.mark.parametrize("name", ANALYSED)
def test_composites_agree_with_the_contents(name):
    model = load_kinetics(name)
    state = {c.name: 1.0 + index for index, c in enumerate(model.tracked)}
    found = composites(model, state)
    for composite, quantity in (("TN", "N"), ("TP", "P"), ("COD", "COD")):
        contents = {c.name: evaluate(c.content(quantity), model.defaults) for c in model.tracked}
        assert found.get(composite, 0) == pytest.approx(sum(max(x, 0) * state[c] for c, x in contents.items()))


def influent(model, **analysis):
    values = constants(model)
    for entry in model.analysis:
        values[entry.name] = analysis.get(entry.name, evaluate(entry.value, values))
    return {name: evaluate(expr, values) for name, expr in model.laboratory.items()}


@pytest.mark.parametrize("name", ANALYSED)
@given(
    COD=st.floats(50, 2000),
    ratios=st.tuples(st.floats(0.05, 0.2), st.floats(0, 1), st.floats(0, 0.02), st.floats(0.011, 0.04)),
    fractions=st.tuples(*[st.floats(0, 0.24)] * 4),
)
def test_an_analysis_keeps_its_COD_nitrogen_and_phosphorus(name, COD, ratios, fractions):
    model, (TKN, NOx, TP) = load_kinetics(name), (COD * ratios[index] for index in (0, 2, 3))
    shares = dict(zip(("f_vfa", "f_fermentable", "f_inert_soluble", "f_inert_particulate"), fractions, strict=True))
    state = influent(model, COD=COD, TKN=TKN, NH4=ratios[1] * TKN, NOx=NOx, TP=TP, alkalinity=2000, **shares)
    found = composites(model, state)
    # A maximum is computed through a square, which underflows for fractions as small as 1e-160.
    assert min(state.values()) >= -1e-150
    assert [found[key] for key in ("COD", "TKN", "NOx")] == pytest.approx([COD, TKN, NOx], rel=1e-12)
    assert found.get("TP", TP) == pytest.approx(TP, rel=1e-12)
    # The alkalinity left once all nitrogen is ammonium does not depend on the model.
    alkalinity = state[model.alkalinity] / (50 if name.startswith("uct") else 1)
    assert alkalinity - found["NH4"] / 14 == pytest.approx(2000 / 50 - ratios[1] * TKN / 14)


@pytest.mark.parametrize("name", ANALYSED)
def test_the_default_analysis_is_a_valid_wastewater(name):
    assert min(influent(load_kinetics(name)).values()) >= 0


def test_measured_ammonia_is_kept_where_organic_nitrogen_is_a_state():
    state = influent(load_kinetics("asm1"), COD=400, TKN=40, NH4=28, f_inert_particulate=0.15, f_fermentable=0.16)
    assert [state[name] for name in ("S_NH", "S_ND", "X_ND")] == pytest.approx([28, 2.1, 6.3])
    assert influent(load_kinetics("asm1"), TKN=40, NH4=41)["S_ND"] < 0


def test_the_thesis_form_is_open_only_in_its_last_three_rows():
    made = [[row[key] for key in ("COD", "N")] for row in load_kinetics("uct-thesis").conservation().values()]
    assert np.array(made) == pytest.approx(np.array([[0, 0]] * 7 + [[0.154, 0.01], [-1.54, -0.1], [4.57, 0]]))


def test_uct_nitrification_slows_below_pH_7_2():
    model = load_kinetics("uct")
    state = {**{c.name: 1.0 for c in model.tracked}, "Na": 2.35}
    assert rates(model, {**state, "pH": 6.2})[7] == pytest.approx(0.33 / 2.35 / 0.1 / 2)
    assert rates(model, {**state, "pH": 7.8})[7] == pytest.approx(0.33 / 0.1 * 2.35 / 3.35)


def test_the_thesis_form_reproduces_the_daily_cycle_of_experiment_21():
    from scipy.integrate import odeint

    model = load_kinetics("uct-thesis")
    values, names = constants(model, 14.7, Kmp20=3.0), [c.name for c in model.tracked]
    assert values["fns"] == pytest.approx(0.0549, abs=5e-5)
    feed = influent(model)
    fixed = {sp.Symbol(name): value for name, value in values.items() if name != "air"}
    balances = [
        2 * feed.get(c.name, 0)
        - sp.Symbol(c.name) * (2 if c.phase == "soluble" else 1 / 15)
        + sum(p.rate * p.stoichiometry.get(c.name, 0) for p in model.processes)
        for c in model.tracked
    ]
    slope = sp.lambdify(
        [sp.symbols(names), sp.Dummy(), sp.Symbol("air")], [written_out(b.xreplace(fixed)) for b in balances]
    )
    published = {"Sbp": 6.264, "Xs": 73.34, "Xa": 1221.0, "Xe": 776.25, "Xi": 1348.9}
    state = [{**published, "Xn": 63.08}.get(name, 1.0) for name in names]
    for _ in range(75):  # From 14 h: air for two hours, none for four, air for eighteen.
        for hours, air in ((2, 1), (4, 0), (18, 1)):
            state = odeint(slope, state, [0, hours / 24], (air,), rtol=1e-6, atol=1e-7, mxstep=5000)[-1]
    found = dict(zip(names, state, strict=True))
    assert {name: found[name] for name in published} == pytest.approx(published, rel=0.03)
    independent = {"Sbp": 6.312, "Xs": 72.54, "Xa": 1204.6, "Xe": 758.8, "Xi": 1320.3, "Xn": 57.11}
    assert {name: found[name] for name in independent} == pytest.approx(independent, rel=0.005)
