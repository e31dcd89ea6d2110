"""Seeded draws of optimisations, fronts, comparisons and calibrations, and how good an answer to each is."""

import time
from dataclasses import dataclass, field

import numpy as np
from drawn_plants import draw_optimisation

import eqmodel as eq


@dataclass(frozen=True)
class Study:
    """Answers whose scores differ by less than the share `tolerance` are equally good."""

    function: str
    plant: eq.Plant
    arguments: dict
    tolerance: float = 1e-4


@dataclass
class Answer:
    """`scores` are to be minimised, and infinite where nothing was found. A front has a pair for each point."""

    status: str
    scores: list = field(default_factory=list)
    seconds: float = 0.0
    strategies: list[str] = field(default_factory=list)


def _kinetic(random: np.random.Generator, periodic: bool = False) -> tuple[eq.Plant, dict]:
    draw, task = draw_optimisation(random, periodic)
    return draw.plant.with_settings(draw.settings), task


def steady(random: np.random.Generator) -> Study:
    return Study("optimize", *_kinetic(random))


def periodic(random: np.random.Generator) -> Study:
    return Study("optimize", *_kinetic(random, periodic=True), tolerance=2e-3)


def tight(random: np.random.Generator) -> Study:
    """With two limits, which often cannot both be met."""
    plant, task = _kinetic(random)
    own = eq.steady(plant)
    limits = [f"{name} <= {own[name] * random.uniform(0.6, 1.3):.4g}" for name in ("effluent.NH4", "effluent.TN")]
    return Study("optimize", plant, task | {"limits": limits})


def schedule(random: np.random.Generator) -> Study:
    if random.random() < 0.5:
        plant = eq.load("mle").with_settings({"load_swing": random.uniform(0.2, 0.5), "T": random.uniform(16, 24)})
        task = {"minimize": "aeration_energy", "schedule": f"DO,steps={random.integers(3, 11)}"}
    else:
        plant = eq.load("alternating").with_settings(
            {"T": random.uniform(16, 24), "load_swing": random.uniform(0, 0.5)}
        )
        task = {"minimize": "effluent.TN", "vary": {"air_off_duration": (0.5, 10), "air_off_start": (0, 14)}}
    peak = eq.periodic(plant).ranges["effluent.NH4"][1] * random.uniform(1, 2)
    return Study("optimize", plant, task | {"limits": f"peak(effluent.NH4) <= {peak:.4g}"}, 2e-3)


def draw_wastewater(random: np.random.Generator) -> tuple[dict[str, float], list[str]]:
    ranges = {"T": (12, 25), "Nti": (35, 65), "VFA": (10, 50), "fermentable": (60, 200), "Pti": (5, 12)}
    ranges |= {"slowly_biodegradable": (150, 450), "s": (0.6, 1.5), "mu20": (0.4, 0.7)}
    limits = [f"effluent.TN <= {random.uniform(7, 18):.3g}", f"effluent.TP <= {random.uniform(0.5, 3):.2g}"]
    return {name: random.uniform(*ends) for name, ends in ranges.items()}, limits


def design(random: np.random.Generator) -> Study:
    layout, (settings, limits) = str(random.choice(["mle", "uct", "jhb"])), draw_wastewater(random)
    vary = ["Rs", "fx"] if layout == "mle" else ["Rs", "fx", "fxa"]
    limits = [*(limits[:1] if layout == "mle" else limits), "fxt <= fxm"]
    tasks = [
        {"minimize": "volume", "vary": vary, "limits": limits},
        {"minimize": "volume", "vary": [*vary, "a"], "limits": limits},
        {"minimize": "effluent.TN", "vary": vary, "limits": limits[1:]},
    ]
    return Study("optimize", eq.load(f"{layout}-design").with_settings(settings), tasks[random.integers(len(tasks))])


def comparison(random: np.random.Generator) -> Study:
    settings, limits = draw_wastewater(random)
    return Study("compare", eq.load("mle-design"), {"settings": settings, "limits": limits[: random.integers(1, 3)]})


def front(random: np.random.Generator) -> Study:
    if random.random() < 0.3:
        study = design(random)
        task = {"vary": study.arguments["vary"], "limits": "fxt <= fxm", "minimize": ["volume", "effluent.TN"]}
        return Study("pareto", study.plant, task | {"points": 7}, 1e-2)
    plant, task = _kinetic(random)
    other = "effluent.NH4" if task["minimize"] == "effluent.TN" else task["minimize"]
    return Study("pareto", plant, task | {"minimize": [other, "effluent.TN"], "points": 7}, 1e-2)


def calibration(random: np.random.Generator) -> Study:
    """Noisy steady states at three sludge ages. The first guess may be so low that the nitrifiers wash out."""
    plant = eq.load("bsm1")
    ranges = {"mu_A": (0.1, 1.2), "K_NH": (0.2, 4), "b_H": (0.1, 0.6), "K_OH": (0.05, 0.8)}
    names = ["mu_A", *random.choice(list(ranges)[1:], random.integers(0, 3), replace=False).tolist()]
    truth = {name: plant.settings[name] * random.uniform(0.9, 1.4) for name in names}
    experiments = []
    for wastage in (250, 320, 385):
        state = eq.steady(plant, settings=truth | {"Qw": wastage})
        outputs = ("effluent.NH4", "effluent.NOx", "tank2.S_NO")
        measured = {name: np.round(state[name] * random.lognormal(0, 0.1, 2), 4).tolist() for name in outputs}
        experiments.append(eq.Experiment(settings={"Qw": wastage}, measured=measured))
    guess = {name: random.uniform(*ranges[name]) for name in names}
    task = {
        "experiments": experiments,
        "fit": {name: ranges[name] for name in names},
        "sigma": dict.fromkeys(outputs, "10%"),
    }
    return Study("calibrate", plant.with_settings(guess), task, 1e-2)


KINDS = {kind.__name__: kind for kind in (steady, tight, periodic, schedule, design, comparison, front, calibration)}


def drawn(kind: str, seed: int, number: int) -> Study:
    random = np.random.default_rng((seed, list(KINDS).index(kind), number))
    while True:
        try:
            return KINDS[kind](random)
        except (eq.SolveError, eq.InputError):  # the drawn plant has no valid state
            continue


def answer(study: Study, time_limit: float) -> Answer:
    began = time.process_time()
    try:
        result = getattr(eq, study.function)(study.plant, **study.arguments, time_limit=time_limit)
    except eq.SolveError as error:
        return Answer(str(error.status), [], time.process_time() - began)
    if study.function == "compare":
        scores = [result.values.get(f"{layout}.volume", np.inf) for layout in ("mle", "uct", "jhb")]
    elif study.function == "pareto":
        scores = np.transpose([result.tables["front"][name] for name in study.arguments["minimize"]]).tolist()
    else:
        scores = [result.objective.value]
    return Answer("solved", scores, time.process_time() - began)


def is_worse(study: Study, one: Answer, other: Answer) -> bool:
    """A solution is better than a reason why there is none, and that is better than a failure."""
    ranks = [{"solved": 0, "infeasible": 1}.get(each.status, 2) for each in (one, other)]
    if ranks != [0, 0]:
        return ranks[0] > ranks[1]
    if study.function == "pareto":
        both = np.array([*one.scores, *other.scores])
        extent = np.maximum(np.ptp(both, axis=0), 1e-2 * np.abs(both).max(axis=0) + 1e-9)
        areas = [_dominated_area((np.array(each.scores) - both.min(axis=0)) / extent) for each in (one, other)]
        return areas[0] < areas[1] - study.tolerance
    pairs = zip(one.scores, other.scores, strict=True)
    return any(score > rival + study.tolerance * max(abs(rival), 1) for score, rival in pairs)


def _dominated_area(points: np.ndarray) -> float:
    """The hypervolume indicator of a front in the unit square."""
    first, second = points[np.argsort(points[:, 0])].T
    return float(np.diff([*first, 1.1]) @ (1.1 - second))
