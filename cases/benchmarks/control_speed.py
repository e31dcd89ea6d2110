"""The cost of a step of BSM1 beside its share of one long run, and of a predictive move beside do-mpc's.

    python cases/benchmarks/control_speed.py bsm1_influent_dry.csv

Both controllers get the same equations, influent and start, and plan four controls for each 15 minutes of six
hours. The moves of each are then made on the exact plant, to see what they cost.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import casadi as ca
import numpy as np
from peers.environments import python_for

import eqmodel as eq
from eqmodel.predictive.model import ControlModel

COST = "mean(AE + PE + 200 * tank5.S_NH)"
CONTROLS = ["KLa3", "KLa4", "KLa5", "Qa"]
INTERVAL, COUNT, MOVES = 1 / 96, 24, 24
# The kinks of the settler are rounded more for do-mpc than in our predictions, which helps IPOPT.
ROUNDING = 0.1


def steps(influent):
    plant, runs = eq.load("bsm1"), []
    start = eq.simulate(plant, influent=influent)
    for _ in range(3):
        began = time.perf_counter()
        eq.simulate(plant, influent=influent, start=start)
        runs.append([time.perf_counter() - began])
        for swing in (0, 20):
            sim, began = eq.Simulator(plant, influent=influent, start=start), time.perf_counter()
            for step in range(1344):
                sim.step("15 min", {"KLa5": 84 + swing * np.sin(step)} if swing else None)
            runs[-1].append(time.perf_counter() - began)
    whole, *stepped = np.min(runs, axis=0) / 1.344
    print(f"15 minutes cost {whole:.3f} ms in one run of 14 days")
    for label, each in zip(("a step", "a step with a new KLa5"), stepped, strict=True):
        print(f"  {label}: {each:.3f} ms, {each / whole:.1f} times as much")


def for_do_mpc(influent):
    run = {"influent": influent, "read": (), "start": None, "signal_time": None}
    known = ControlModel.read("bsm1", {}, run, CONTROLS, (), None, COST)
    timeline, model = known.request.setup.timeline(), known.request.setup.model
    moved = [[each.name for each in timeline.inputs].index(name) for name in CONTROLS]
    others = np.delete(np.arange(len(timeline.inputs)), moved).tolist()
    columns = ca.vertcat(model.residual, model.symbolic([known.request.objective.args[0]]))
    columns = ca.substitute(columns, ca.vertcat(model.p, model.smoothing), ca.SX(np.r_[timeline.p, ROUNDING]))
    function = ca.Function("plant", [model.y, model.u[moved], model.u[others]], [columns[:-1], columns[-1]])
    return {
        "function": function.serialize(),
        "start": known.beginning.first_state(timeline, "casadi")[0].tolist(),
        "influent": timeline.values(INTERVAL * (np.arange(COUNT + MOVES + 1) + 0.5))[:, others].tolist(),
        "levels": [each.guess for each in known.controls],
        **{side: [getattr(each, side) for each in known.controls] for side in ("low", "high")},
        "interval": INTERVAL,
        "count": COUNT,
        "moves": MOVES,
    }


def cost_of(moves, influent):
    sim = eq.Simulator("bsm1", influent=influent)
    for levels in moves:
        sim.step(INTERVAL, dict(zip(CONTROLS, levels, strict=True)))
    return sim.result(limits=f"{COST} >= 0").limits[0].value


def moves(influent):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "problem.json")).write_text(json.dumps(for_do_mpc(influent)))
        script = Path(__file__).parent / "peers" / "run_do_mpc.py"
        theirs = json.loads(subprocess.check_output([python_for("do_mpc"), script, path]).splitlines()[-1])
    # The first move of each is cold. Ours counts, and theirs does not.
    seconds, cost = np.mean(theirs["seconds"][1:]), cost_of(theirs["moves"], influent)
    print(f"do-mpc: {seconds:.2f} s a move, {theirs['solved']} of {MOVES} solved, cost {cost:.1f}")
    asked = {"minimize": COST, "controls": CONTROLS, "influent": influent, "forecast": "perfect", "steps": COUNT}
    for iterations in (2, 50):
        run = eq.control("bsm1", **asked, horizon=COUNT * INTERVAL, days=MOVES * INTERVAL, iterations=iterations)
        ours = run.solver["seconds a move"]["mean"]
        cost = cost_of(zip(*(run.tables["moves"][name] for name in CONTROLS), strict=True), influent)
        print(f"eqmodel, {iterations} iterations: {ours:.3f} s, {seconds / ours:.0f} times faster, cost {cost:.1f}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    steps(sys.argv[1])
    moves(sys.argv[1])
