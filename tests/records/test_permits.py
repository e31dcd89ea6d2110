"""Permit averages beside pandas' own, on the run's series."""

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import eqmodel as eq

DAYS = np.arange(76)
TABLE = pd.DataFrame(
    {
        "Date": pd.date_range("2024-01-20", periods=76),
        "Q (m3/d)": 24_000 + 6000 * np.sin(DAYS / 2),
        "T (C)": 13 + DAYS / 15,
    }
)


@pytest.fixture(scope="module")
def series():
    found = eq.simulate("mle", influent=TABLE, step="15 min")
    columns = {"Q": found.series["effluent.Q"], "NH4": found.series["effluent.NH4"]}
    frame = pd.DataFrame(columns | {"load": columns["Q"] * columns["NH4"]}, index=found.times)
    frame = frame[~frame.index.duplicated()].rolling(2).mean().dropna()
    return frame.set_index(pd.Timestamp("2024-01-20") + pd.to_timedelta(frame.index - 1 / 192, "D"))


def means(series, rule):
    sums = series.resample(rule).sum()
    return sums.load / sums.Q


EXPECTED = {
    "peak(daily(effluent.NH4))": lambda s: means(s, "D").max(),
    "lowest(daily(effluent.NH4))": lambda s: means(s, "D").min(),
    "weekly(effluent.NH4)": lambda s: means(s, "W-SUN").max(),
    "weekly(effluent.NH4, 7)": lambda s: means(s, "W-SAT").max(),
    "monthly(effluent.NH4)": lambda s: means(s, "MS").max(),
    "yearly(effluent.NH4)": lambda s: s.load.sum() / s.Q.sum(),
    "rolling(effluent.NH4, 7)": lambda s: (s.load.rolling(672).sum() / s.Q.rolling(672).sum()).max(),
    "percentile(effluent.NH4, 95)": lambda s: s.NH4.quantile(0.95),
    "at(effluent.NH4, 10.5)": lambda s: s.NH4.iloc[1007:1009].mean(),
    "monthly(effluent.NH4 * effluent.Q)": lambda s: s.load.resample("MS").mean().max(),
}


def test_each_average_agrees_with_pandas(series):
    limits = [f"{text} {'>= 0' if 'lowest' in text else '<= 1e9'}" for text in EXPECTED]
    found = eq.simulate("mle", influent=TABLE, limits=limits)
    assert [limit.value for limit in found.limits] == pytest.approx([f(series) for f in EXPECTED.values()], rel=2e-3)


def test_a_season_counts_alone(series):
    found = eq.simulate("mle", influent=TABLE, limits="daily(effluent.NH4) <= 9 during 10 Mar to 31 Dec")
    assert found.limits[0].value == pytest.approx(means(series["2024-03-10":], "D").max(), rel=2e-3)


def test_a_broken_limit_keeps_the_run_and_says_when(series, tmp_path):
    monthly = means(series, "MS")
    bound = round(monthly.iloc[1:3].mean(), 3)
    with pytest.raises(eq.SolveError) as raised:
        eq.simulate("mle", influent=TABLE, limits=f"monthly(effluent.NH4) <= {bound}", units="us")
    found = raised.value.result
    assert found.status == "infeasible"
    assert found.tables["exceedances"]["from"] == ["2024-01-20", "2024-02-01"]
    assert found.tables["exceedances"]["excess"] == pytest.approx(list(monthly.iloc[:2] - bound), abs=3e-3)
    found.save(tmp_path)
    values = pd.read_csv(tmp_path / "values.csv", index_col="name")
    assert (values.loc["influent.Q", "unit"], values.loc["influent.Q", "value"]) == (
        "MGD",
        pytest.approx(found["influent.Q"] / 3785.411784),
    )
    assert eq.load_result(tmp_path)["influent.Q"] == found["influent.Q"]
    assert "2024-02" in (tmp_path / "report.html").read_text("utf-8")


def test_an_optimum_meets_its_worst_month():
    asked = {"influent": TABLE[:30], "start": eq.steady("mle")}
    best = eq.optimize("mle", minimize="aeration_energy", vary="DO", limits="monthly(effluent.NH4) <= 1.5", **asked)
    again = eq.simulate("mle", settings={"DO": best["DO"]}, limits="monthly(effluent.NH4) <= 9", **asked)
    assert again.limits[0].value == pytest.approx(1.5, rel=2e-3)


def test_a_sweep_judges_each_point_as_a_run_does():
    limit, run = "monthly(effluent.NH4) <= 1.8", {"influent": TABLE[:30]}
    points = eq.sweep("mle", grid={"DO": [0.7, 1]}, limits=limit, outputs="peak(monthly(effluent.NH4))", **run)
    alone = eq.simulate("mle", settings={"DO": 1}, limits=limit, **run).limits[0].value
    assert points.tables["points"][limit] == [False, True]
    assert points.tables["points"]["peak(monthly(effluent.NH4))"][1] == pytest.approx(alone, rel=1e-3)


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("monthly(effluent.NH4) <= 2 during Smarch", "write the season"),
        ("percentile(effluent.NH4, 120) <= 2", "100"),
        ("rolling(effluent.NH4, 400) <= 2", "rolling"),
        ("at(effluent.NH4, 400) <= 2", "400"),
    ],
)
def test_a_limit_without_meaning_is_refused(limit, cause):
    with pytest.raises(eq.InputError, match=cause):
        eq.simulate("mle", influent=TABLE[:5], limits=limit)


def test_plants_side_by_side(tmp_path):
    small = eq.Plant(base="mle", name="small", costs={"energy": 0.1})
    large = eq.Plant(base=small, name="=large", set={"V": 12_000})
    found = eq.compare([small, large], limits="MLSS <= 4500")
    table = pd.DataFrame(found.tables["alternatives"]).set_index("name")
    alone = [eq.steady(plant)["running_cost"] for plant in (small, large)]
    assert list(table.loc["running_cost"].iloc[2:]) == pytest.approx([*alone, alone[1] - alone[0]])
    assert "Every limit is met by =large." in found.remarks
    found.save(tmp_path)
    cells = [cell for sheet in load_workbook(tmp_path / "tables.xlsx") for row in sheet.rows for cell in row]
    assert {cell.data_type for cell in cells if str(cell.value).startswith("=")} == {"s"}
    assert eq.run(tmp_path / "repeat.toml")["small.running_cost"] == pytest.approx(alone[0])
