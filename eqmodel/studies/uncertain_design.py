"""An optimisation whose limits are on probabilities."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eqmodel.arguments.expressions import is_chance
from eqmodel.arguments.free_settings import with_free
from eqmodel.arguments.multistart import read_multistart
from eqmodel.arguments.ranges import as_list, read_ranges
from eqmodel.arguments.request import Request, checked_count
from eqmodel.errors import InputError
from eqmodel.notes import as_note
from eqmodel.optimization.goal import Goal, Optimum
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import Plant, Setup
from eqmodel.results.result import Result
from eqmodel.studies.chance import ChanceSearch, read_chance
from eqmodel.studies.sweep.estimates import Fitted, fitted, read_estimates
from eqmodel.studies.sweep.sampling import cut_off, draw, read_uncertain

_SAMPLES, _MOST_SAMPLES = 1024, 1_000_000


def under_uncertainty(
    plant: Plant,
    asked: Mapping[str, Any],
    goal_of: Callable[[Request], Goal],
    result_of: Callable[[Request, Goal, Optimum], Result],
) -> Result:
    """`asked` holds the arguments of `optimize`."""
    settings, texts = flattened(asked["settings"] or {}), as_list(asked["limits"], "limits")
    setup, varied = Setup.of(plant, settings), read_ranges(asked["vary"], "vary")
    declared = plant._blueprint.equations(setup.values)
    distributions, fit = read_uncertain(asked["uncertain"], declared, setup), Fitted()
    if estimates := asked["calibration"] and read_estimates(asked["calibration"]):
        fit = fitted(estimates, None, declared, {*distributions, *settings, *varied})
    distributions = fit.distributions | distributions
    if not distributions or not any(map(is_chance, texts)):
        raise InputError(
            'give both what is uncertain, as in --uncertain "mu_A=normal(10%)", and a limit such as '
            '"probability(effluent.NH4 <= 2) >= 0.95"'
        )
    if both := sorted(distributions.keys() & varied.keys()):
        raise InputError(f"'{both[0]}' cannot be both varied and uncertain")
    count = checked_count(_SAMPLES if asked["samples"] is None else asked["samples"], "samples", 20, _MOST_SAMPLES)
    nominal = with_free(plant, settings | fit.values, distributions, "uncertain").values
    ordinary = [text for text in texts if not is_chance(text)]
    request = Request.read(plant, nominal, varied, ordinary, asked["schedule"]).aiming(
        asked["maximize"], asked["minimize"]
    )
    request.check_freedom()
    chances = [read_chance(text, request, count) for text in dict.fromkeys(filter(is_chance, texts))]
    valid = np.array([each.valid for each in distributions.values()])
    search = ChanceSearch(goal_of(request), chances, list(distributions), valid)
    multistart = read_multistart(asked["multistart"], asked["seed"])
    rows, fresh = (draw(list(distributions.values()), fit.correlation, count, asked["seed"] + n) for n in (0, 1))
    goal, found, excesses = search.best(rows, multistart)
    result = result_of(request, goal, replace(found, runs=found.runs[:1]))
    search.describe(result, found, excesses, search.excesses(found.point, fresh, found.runs[0].y[0]))
    result.add_notes([*fit.warnings, *(as_note(text, "warning") for text in cut_off(distributions))])
    result.solver |= {"multistart": multistart.report(), "samples": count}
    result.inputs |= {"calibration": estimates.model_dump()} if estimates else {}
    return result
