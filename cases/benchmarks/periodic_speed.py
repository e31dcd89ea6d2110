"""Solving for the periodic state directly, against stepping periods until they are as accurate.

Stepping gets every advantage: it starts from the steady state under the mean inputs, it is told in hindsight how many
periods it needs, and it runs at the loosest integration tolerance that reaches the accuracy. Both ways use the public
interface on a plant that is already compiled. The times are the least CPU times of a few runs.
"""

import time

import numpy as np

import eqmodel

SQUARE_FEED = {"T": 14, "feed_duration": 12, "air_off_start": 10, "air_off_duration": 2, "Sti": 507, "Nti": 49}
SQUARE_FEED |= {"Alk": 412, "fus": 0.12, "fna": 0.64, "mu20": 0.48, "Kmp20": 2.3}
CASES = {
    "alternating, constant feed": ("alternating", {}),
    "alternating, square-wave feed": ("alternating", SQUARE_FEED),
    "predenit": ("predenit", {}),
}
MAX_DAYS = 400


def timed(solve):
    seconds = []
    for _ in range(4):
        began = time.process_time()
        result = solve()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def errors(result, exact):
    """For each midnight of a run, the largest relative distance of a state from the periodic one."""
    rows = np.searchsorted(result.times, np.arange(round(result.times[-1]) + 1) - 1e-6)
    moving = [name for name in exact if name in result.series]
    return np.max([np.abs(result.series[name][rows] - exact[name]) / (abs(exact[name]) + 1) for name in moving], axis=0)


def compare(label, plant):
    # The reference is itself stepped, for so long that it cannot favour the direct solution.
    exact = eqmodel.simulate(plant, days=MAX_DAYS, step=1, start=eqmodel.steady(plant), tolerance=1e-8).final_state
    direct_seconds, direct = timed(lambda: eqmodel.periodic(plant))
    accuracy = max(abs(value - exact[name]) / (abs(exact[name]) + 1) for name, value in direct.final_state.items())

    def stepped(days, tolerance):
        return eqmodel.simulate(plant, days=days, step=1, start=eqmodel.steady(plant), tolerance=tolerance)

    print(f"{label}: direct {direct_seconds:.3f} s, within {accuracy:.1e}")
    for target in (accuracy, 1e-3):
        for tolerance in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
            beyond = np.flatnonzero(errors(stepped(MAX_DAYS, tolerance), exact) > target)
            if (days := int(beyond[-1]) + 1) < MAX_DAYS:
                seconds = timed(lambda days=days, tolerance=tolerance: stepped(days, tolerance))[0]
                ratio = seconds / direct_seconds
                print(f"  stepping to {target:.1e}: {days} days at {tolerance:g}, {seconds:.3f} s, ratio {ratio:.1f}")
                break
        else:
            print(f"  stepping does not reach {target:.1e} in {MAX_DAYS} days")


if __name__ == "__main__":
    for label, (name, settings) in CASES.items():
        compare(label, eqmodel.load(name).with_settings(settings))
