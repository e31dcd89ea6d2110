"""The equations that users get are plain sympy, and are those that the studies solve."""

import first_order as exact
import pytest
import sympy as sp

import eqmodel as eq


def test_sympy_solves_them():
    equations = exact.STEADY.with_settings({"k": 5}).equations
    (level,) = sp.solve(equations.expanded("tank.N"), sp.Symbol("tank.N"))
    assert float(level.subs({sp.Symbol(name): value for name, value in equations.settings.items()})) == pytest.approx(5)
    assert isinstance(equations["tank.N"].lhs, sp.Derivative)


def test_they_give_a_results_values_with_no_function_of_ours():
    plant = eq.load("mle").with_settings({"Rs": 9})
    equations, result = plant.equations, eq.steady(plant)
    values = {
        sp.Symbol(name): sp.Float(v) for name, v in (equations.settings | result.final_state | {"load": 1}).items()
    }
    for name in ("aerobic.OUR", "effluent.TN"):
        assert float(equations.expanded(name).xreplace(values)) == pytest.approx(result[name])
    for expr in (equations.expanded("anoxic.S_NO"), equations.expanded("wastage.flow")):
        assert float(expr.xreplace(values)) == pytest.approx(0, abs=1e-6)
    assert equations.signals == ["load"]
    assert list(equations.derivatives) == list(result.final_state)
    assert not any(expr.has(eq.Monod, eq.Inhibition) for expr in equations.definitions.values())


def test_a_loop_gives_algebraic_equations():
    plant = exact.tank(loop=True)
    equations, state = plant.equations, eq.steady(plant).final_state
    values = {sp.Symbol(name): value for name, value in (equations.settings | state).items()}
    assert equations.residuals
    assert [*equations.derivatives, *equations.residuals] == list(state)
    for name in equations.residuals:
        assert float(equations.expanded(name).subs(values)) == pytest.approx(0, abs=1e-8)


def test_they_print_as_latex():
    equations = exact.STEADY.equations
    text = equations.latex("tank")
    assert r"\frac{d}{dt}\,\mathrm{tank.}\mathit{N} &= " in text
    assert r"\mathrm{tank.rate.oxidation} &= \mathit{k}\,\mathrm{tank.}\mathit{N}" in text
    assert "effluent" not in text
    for whole in (equations.latex(), sp.latex(equations)):
        assert (whole.count("&="), whole.count("{")) == (len(equations), whole.count("}"))


@pytest.mark.parametrize(("name", "message"), [("k", "'k' is a setting"), ("tank.M", "Did you mean")])
def test_a_name_without_an_equation_is_refused(name, message):
    with pytest.raises(eq.InputError, match=message):
        exact.STEADY.equations.latex(name)
