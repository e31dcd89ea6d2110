"""Sequencing batch reactors against an independent calculation, and batch tests against closed forms."""

import math

import pytest

import eqmodel as eq

CYCLE = [("fill", "2 h"), ("aerate", "2 h"), ("waste", "10 min"), ("settle", "50 min"), ("decant", "1 h")]


def in_turn(basins, flow, cycle=CYCLE, **fields):
    phases = [phase if isinstance(phase, dict) else {"kind": phase[0], "time": phase[1]} for phase in cycle]
    sbr = eq.SBR(inlets="influent", volume=3000, phases=phases, basins=basins, **{"waste": 60, "DO": 2} | fields)
    return eq.Plant(base="sbr", units={"influent": {"flow": flow}, "sbr": sbr})


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, [0.19659, 10.3803, 11.0358, 2002.2]), ({"t_mix": 1.25, "t_aerate": 2}, [0.883, 8.132, 9.5557, 2005.9])],
)
def test_the_bundled_cycle(settings, expected):
    found = eq.periodic("sbr", settings=settings, limits="at(sbr.TSS, 4.5 h) >= 0")
    values = [*(found[f"effluent.{name}"] for name in ("NH4", "NOx", "TN")), found.limits[0].value]
    assert values == pytest.approx(expected, rel=1e-3)
    assert found.ranges["sbr.volume"] == pytest.approx((3000, 4000), rel=1e-5)
    assert found.ranges["effluent.NH4"][1] < 2 * expected[0] + 0.2


def test_three_basins_on_a_steady_influent_equal_one_on_a_paced_one():
    three, one = eq.periodic(in_turn(3, 12_000)), eq.periodic(in_turn(1, "4000 * sbr.intake"))
    assert three["effluent.Q"] == pytest.approx(3 * (4000 - 4 * 60))
    assert three["effluent.TN"] == pytest.approx(one["effluent.TN"], rel=1e-3)
    assert three.warnings == []


def test_step_fill_takes_its_shares():
    fills = [{"kind": "fill", "time": "30 min", "share": share} for share in (0.7, 0.3)]
    cycle = [fills[0], ("aerate", "1.5 h"), fills[1], ("aerate", "1.5 h"), *CYCLE[2:]]
    found = eq.periodic(in_turn(1, "4000 * sbr.intake", cycle), limits="at(sbr.volume, 1 h) >= 0")
    assert found.limits[0].value == pytest.approx(3700, rel=1e-4)


def test_water_that_comes_between_the_fills_is_kept_and_told():
    found = eq.periodic(in_turn(1, 4000))
    assert found["effluent.Q"] == pytest.approx(4000 - 4 * 60, rel=1e-4)
    assert "no-basin-filling" in [note.code for note in found.notes]


@pytest.mark.slow
def test_the_best_cycle_beats_a_scan():
    best = eq.optimize("sbr", maximize="TN_removal", vary=["t_mix", "t_aerate"], limits="t_mix + t_aerate == 3.25")
    scan = [eq.periodic("sbr", settings={"t_mix": t, "t_aerate": 3.25 - t})["TN_removal"] for t in (1.1, 1.2, 1.3, 1.4)]
    assert max(scan) <= best["TN_removal"] < max(scan) + 0.1


@pytest.mark.parametrize(
    ("cycle", "cause"),
    [
        (CYCLE[1:], "needs a fill"),
        ([*CYCLE[:3], CYCLE[4]], "must follow a settle"),
        ([*CYCLE[:2], *CYCLE[3:]], "waste phase"),
        ([CYCLE[0], *CYCLE[2:]], "phase with air"),
        ([*CYCLE, {"kind": "mix", "time": 1, "share": 1}], "only a fill"),
        ([("fill", "sbr.NH4 * 1 h * 1 L/mg"), *CYCLE[1:]], "can only use settings"),
    ],
)
def test_a_cycle_that_cannot_be(cycle, cause):
    with pytest.raises(eq.InputError, match=cause):
        in_turn(1, 4000, cycle)


def test_a_batch_test_needs_no_influent(tmp_path):
    """Nitrifiers without ammonium only decay."""
    plant = eq.Plant(kinetics="asm1", units={"jar": eq.Batch(volume="2 L", DO=6, contents={"X_BA": 120, "S_ALK": 7})})
    run = eq.simulate(plant, days=10, tolerance=1e-7)
    assert run.series["jar.X_BA"][-1] == pytest.approx(120 * math.exp(-0.05 * 10), rel=1e-5)
    (tmp_path / "data.csv").write_text(
        "time (d),jar.X_BA\n" + "".join(f"{t},{90 * math.exp(-0.1 * t)}\n" for t in range(6))
    )
    fit = eq.calibrate(plant, data=tmp_path / "data.csv", fit=["b_A", "jar.contents.X_BA"])
    assert (fit["b_A"], fit["jar.contents.X_BA"]) == pytest.approx((0.1, 90), rel=1e-3)
    run.save(tmp_path)
    assert eq.run(tmp_path / "repeat.toml")["jar.X_BA"] == pytest.approx(run["jar.X_BA"])


JAR = eq.Plant(kinetics="asm1", units={"jar": eq.Batch(volume=1, DO=6, contents={"X_BA": 120, "S_ALK": 7})})


@pytest.mark.parametrize(
    ("study", "arguments"),
    [
        (eq.steady, {}),
        (eq.periodic, {}),
        (eq.optimize, {"minimize": "jar.NH4", "vary": "jar.DO_setpoint=1:6"}),
        (eq.continuation, {"vary": "jar.DO_setpoint=1:6"}),
    ],
)
def test_a_batch_has_no_state_to_settle_in(study, arguments):
    with pytest.raises(eq.InputError, match="nothing flows into a batch"):
        study(JAR, **arguments)


def test_the_beginning_of_a_name_suggests_the_whole():
    with pytest.raises(eq.InputError, match=r"Did you mean 'jar\.DO_setpoint'"):
        eq.simulate(JAR, days=1, settings={"jar.DO": 2})


def test_ranges_are_those_of_the_times_with_a_decant():
    found = eq.periodic("sbr")
    series = found.table("series")
    decanting = series[series["effluent.Q"] > 0]
    assert found.ranges["effluent.NH4"] == pytest.approx(tuple(decanting["sbr.NH4"].agg(["min", "max"])), rel=1e-3)
    assert found.ranges["TN_removal"][1] < 85 and "e+" not in str(found)
