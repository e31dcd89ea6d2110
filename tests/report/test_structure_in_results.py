"""Reports read what a result says of its limits, its objective and its layouts, and not their wording."""

import pytest

import eqmodel as eq
from eqmodel.report import charts, diagram, outline


def limit_lines(result, name):
    (chart,) = charts.named(result, [name])
    return {curve.label: curve.y[0] for curve in chart.curves if curve.style == "limit"}


def test_a_limit_is_drawn_on_its_quantity_in_whatever_unit_it_was_written(tmp_path):
    limits = ["peak(effluent.NH4) <= 0.05 g/L", "effluent.NH4 <= 40", "effluent.NH4 + effluent.NOx <= 90"]
    result = eq.periodic("mle", settings={"load_swing": 0.2}, limits=limits)
    expected = {limits[0]: pytest.approx(50), "effluent.NH4 <= 40, on average": 40}
    assert limit_lines(result, "effluent.NH4") == expected
    assert outline.asked_about(result) == ["effluent.NH4", "effluent.NOx"]
    result.save(tmp_path / "stored.json")
    assert limit_lines(eq.load_result(tmp_path / "stored.json"), "effluent.NH4") == expected


def test_a_compound_objective_has_its_unit():
    result = eq.optimize("mle-design", minimize="effluent.NH4 + effluent.NOx", vary="a", multistart=0)
    assert result.objective.unit == result.units["effluent.NH4"]
    assert f"{result.objective.unit}\n" in str(result).split("Lowest")[1].split("Settings")[0]


def test_a_comparison_draws_each_layout_that_has_a_design():
    result = eq.compare(layouts=["mle", "uct"], limits="effluent.TN <= 12", multistart=0)
    assert list(result.topology.alternatives) == ["mle", "uct"]
    assert len(list(diagram.diagrams(result))) == 2
