"""Records QSDsan's ASM1 and ASM2d rates and matrices, and one ASM2d plant's steady state, for the tests.

Run it with an interpreter that has qsdsan 1.4.3. It rewrites tests/data/qsdsan_*.json.
"""

import json
from pathlib import Path

import numpy as np
import qsdsan as qs
from qsdsan import processes, sanunits
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

DATA = Path(__file__).parents[2] / "tests" / "data"
PEER = f"QSDsan {qs.__version__}"
CARBON = 12  # QSDsan counts alkalinity in g C/m3, and its half saturations as 12 times those in mol/m3.
RENAMED = {"S_N2": "N2"}

PLANT = {
    "layout": "influent + return -> anaerobic -> anoxic -> aerobic -> settler; internal recycle aerobic -> anoxic; "
    "waste from the aerobic tank. The settler has no volume and returns all particulates. The aerobic tank is held "
    "at its DO, which the recycles carry; the other tanks get no air.",
    "kinetics": "asm2d with its default parameters at 20 C",
    "volumes_m3": {"anaerobic": 2000, "anoxic": 4000, "aerobic": 7000},
    "flows_m3_d": {"influent": 20000, "internal_recycle": 60000, "return": 15000, "waste": 900},
    "aerobic_DO": 2.0,
    "influent": {"S_F": 100, "S_A": 40, "S_I": 30, "S_NH4": 30, "S_PO4": 9, "S_ALK": 7, "X_I": 40, "X_S": 220},
}


def scale(name):
    return CARBON if name == "S_ALK" else 1


def in_peer_units(concentrations):
    return {name: value * scale(name) for name, value in concentrations.items()}


def in_our_units(names, values):
    return {RENAMED.get(n, n): float(v) / scale(n) for n, v in zip(names, values, strict=False) if n != "H2O"}


def kinetics(components, model):
    draws, samples = np.random.default_rng(1), []
    for _ in range(6):
        state = {
            n: float(f"{10 ** draws.uniform(*((1, 3) if n[0] == 'X' else (-1.5, 1.5))):.3g}") for n in components.IDs
        }
        if "X_PP" in state:
            state["X_PP"] = round(state["X_PAO"] * draws.uniform(0.01, 0.33), 3)
        vector = np.array([*in_peer_units(state).values(), 0.0])
        rates = np.array(model.rate_function(vector), dtype=float)
        samples.append({"state": in_our_units(components.IDs, vector), "rates": rates.tolist()})
    rows = [in_our_units(components.IDs, row) for row in model.stoichiometry.to_numpy(dtype=float)]
    matrix = [{name: value for name, value in row.items() if value} for row in rows]
    charges = {c.ID: float(c.i_charge) * scale(c.ID) for c in components if c.i_charge}
    return {"peer": PEER, "charges": charges, "matrix": matrix, "samples": samples}


def steady_state(components, model):
    flows, volumes = PLANT["flows_m3_d"], PLANT["volumes_m3"]
    influent, recycle, returned = qs.WasteStream("influent"), qs.WasteStream("recycle"), qs.WasteStream("returned")
    influent.set_flow_by_concentration(flows["influent"], in_peer_units(PLANT["influent"]), units=("m3/d", "mg/L"))
    leaving = np.array(
        [flows["influent"] + flows["return"] - flows["waste"], flows["internal_recycle"], flows["waste"]]
    )

    def tank(name, inlets, aeration=None, **more):
        unit = sanunits.CSTR(name, inlets, V_max=volumes[name], aeration=aeration, suspended_growth_model=model, **more)
        start = {"X_I": 1000, "X_S": 50, "X_H": 1500, "X_PAO": 600, "X_PP": 120, "X_PHA": 30, "X_AUT": 100}
        unit.set_init_conc(**start, S_O2=aeration or 0.01, S_F=1, S_A=1, S_NH4=5, S_NO3=1, S_PO4=5, S_ALK=60)
        return unit

    anaerobic = tank("anaerobic", [influent, returned])
    anoxic = tank("anoxic", [anaerobic - 0, recycle])
    outlets = ["settler_feed", recycle, "waste"]
    aerobic = tank("aerobic", [anoxic - 0], PLANT["aerobic_DO"], outs=outlets, split=leaving / leaving.sum())
    settler = sanunits.IdealClarifier(
        "settler", aerobic - 0, ["effluent", returned], sludge_flow_rate=flows["return"], solids_removal_efficiency=1
    )
    tanks = (anaerobic, anoxic, aerobic)
    system = qs.System("plant", path=(*tanks, settler), recycle=(recycle, returned))
    system.set_tolerance(rmol=1e-12, mol=1e-9, maxiter=2000)
    system.simulate(t_span=(0, 0.001), method="RK23", state_reset_hook="reset_cache")
    state, names = system.scope.sol.y[:, -1].copy(), [*components.IDs, "Q"] * len(tanks)
    free = np.array([name not in ("H2O", "Q", "X_MeOH", "X_MeP") for name in names])
    free[len(names) - 1 - names[::-1].index("S_O2")] = False

    def slopes(concentrations):
        state[free] = np.maximum(concentrations, 1e-15)
        # The settler is updated after the tanks, so only a second call sees its present underflow.
        return [system.DAE(0, state.copy()).copy() for _ in range(2)][1][free]

    # That lag stalls QSDsan's own integration at tight tolerances, so scipy is driven directly on its equations.
    settled = solve_ivp(lambda _, x: slopes(x), (0, 600), state[free], "LSODA", rtol=1e-7, atol=1e-9).y[:, -1]
    drift = np.abs(slopes(fsolve(slopes, settled, xtol=1e-13))).max()
    print("Largest change per day:", drift, "Flows:", [unit.outs[0].state[-1] for unit in (*tanks, settler)])
    if drift > 1e-7:
        raise SystemExit("The plant did not reach a steady state.")
    return {
        "peer": PEER,
        "method": "600 days of LSODA, then scipy's fsolve on the same equations",
        "largest_change_per_day": float(drift),
        **PLANT,
        "tanks": {unit.ID: in_our_units(components.IDs, unit.outs[0].state) for unit in tanks},
        "effluent": in_our_units(components.IDs, settler.outs[0].state),
    }


def record(name, content):
    (DATA / f"qsdsan_{name}.json").write_text(json.dumps(content, indent=1) + "\n")


if __name__ == "__main__":
    record("asm1", kinetics(processes.create_asm1_cmps(), processes.ASM1()))
    asm2d = processes.create_asm2d_cmps(), processes.ASM2d()
    record("asm2d", kinetics(*asm2d))
    record("asm2d_plant", steady_state(*asm2d))
