"""A plant at given settings, by the study that suits it."""

from collections.abc import Mapping
from typing import Any

from eqmodel.errors import SolveError
from eqmodel.plants.plant import Plant, Setup
from eqmodel.results.result import Result
from eqmodel.studies.periodic import periodic
from eqmodel.studies.simulate import simulate
from eqmodel.studies.steady import steady


def solved_as_it_is(plant: Plant, arguments: Mapping[str, Any], is_a_run: bool) -> Result:
    """Over a run, or else at its steady or periodic state. It may break its limits."""
    try:
        if is_a_run:
            return simulate(plant, **arguments)
        return (periodic if Setup.of(plant, arguments["settings"]).timeline().varying else steady)(plant, **arguments)
    except SolveError as error:
        if error.code != "limit-broken":
            raise
        assert isinstance(error.result, Result)
        return error.result
