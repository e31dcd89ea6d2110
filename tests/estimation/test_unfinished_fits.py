"""A fit that is stopped gives its best point so far, and never as solved."""

import json
import signal

import first_order as exact
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import eqmodel as eq
from eqmodel import deadline
from eqmodel.cli import app
from eqmodel.estimation.trial import Trial

TIMES = np.linspace(0, 1, 12)
DATA = pd.DataFrame({"time (d)": TIMES, "tank.N": exact.relaxing(TIMES, 0, k=9.0)})
START = {"tank.N": 0, "tank.P": 0}


@pytest.fixture(params=["time limit", "interrupted"])
def stop(request, monkeypatch):
    """The third prediction of a fit meets the time limit or Ctrl-C. Returns the status and the values tried."""
    predict, tried = Trial.predict, []

    def stopping(trial, values):
        if len(tried) == 2 and request.param == "interrupted":
            signal.raise_signal(signal.SIGINT)
        if len(tried) == 2:
            monkeypatch.setattr(deadline, "seconds_left", lambda: -1.0 if deadline._deadline.get() < np.inf else 1.0)
            deadline.checkpoint()
        tried.append(values[0])
        return predict(trial, values)

    monkeypatch.setattr(Trial, "predict", stopping)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield request.param, tried
    signal.signal(signal.SIGINT, earlier)


def test_the_error_carries_the_best_point(stop, tmp_path):
    with pytest.raises((eq.SolveError, KeyboardInterrupt)) as raised:
        eq.calibrate(exact.STEADY, data=DATA, fit="k", start=START, time_limit=1000)
    result = raised.value.result
    assert getattr(raised.value, "status", "interrupted") == stop[0]
    assert (result.status, [note.code for note in result.warnings]) == ("unfinished", ["unfinished-fit"])
    assert 2 < result["k"] == stop[1][1] < 9
    assert result.tables["residuals"]["model"] == pytest.approx(exact.relaxing(TIMES, 0, k=result["k"]), rel=1e-5)
    assert result.fitted_plant().settings["k"] == result["k"]
    result.save(tmp_path / "fit")
    assert eq.load_result(tmp_path / "fit").status == "unfinished"
    with pytest.raises(eq.InputError, match="this fit is unfinished"):
        eq.sweep(exact.STEADY, calibration=tmp_path / "fit", samples=4, outputs="tank.N")


@pytest.mark.parametrize("as_json", [False, True])
def test_the_command_writes_it_and_still_fails(stop, as_json, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exact.STEADY.save("tank.toml")
    DATA.to_csv("data.csv", index=False)
    command = (
        "calibrate tank.toml --data data.csv --fit k --start tank.N=0 --start tank.P=0 --time-limit 1000 --out fit"
    )
    done = CliRunner().invoke(app, command + (" --json" if as_json else ""))
    assert done.exit_code == {"time limit": 1, "interrupted": 130}[stop[0]]
    assert eq.load_result("fit")["k"] == stop[1][1]
    if as_json:
        printed = json.loads(done.stdout)
        assert (printed["status"], printed["unfinished"], printed["values"]["k"]) == (stop[0], True, stop[1][1])
    else:
        assert "unfinished" in done.stdout.splitlines()[0]


def test_a_fit_that_solved_no_point_has_no_result():
    with pytest.raises(eq.SolveError) as raised:
        eq.calibrate(exact.STEADY, data=DATA, fit="k", start=START, time_limit=1e-9)
    assert raised.value.result is None
