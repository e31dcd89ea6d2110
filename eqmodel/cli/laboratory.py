"""Commands for hand methods on laboratory data."""

import json
from pathlib import Path
from typing import Annotated

import eqmodel
from eqmodel.cli.common import Json, Out, PlantName, Read, Set, Units, Verbose, assignments, handled, present
from eqmodel.cli.signatures import Argument, Commands, Option
from eqmodel.cli.studies import run_study

commands = Commands()
_Data = Annotated[list[Path] | None, Option("--data", metavar="FILE", help="A table of measurements.")]


@commands.command()
def estimate(
    plant: PlantName,
    data: _Data = None,
    given: Annotated[
        list[str] | None, Option("--given", metavar="NAME=VALUE", help="Replace a line of the working.")
    ] = None,
    settings: Set = None,
    read: Read = None,
    verbose: Verbose = False,
    units: Units = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Estimate mu20, fca, Kmp20, eta and K2 directly from nitrate and OUR profiles."""
    with handled(as_json):
        lines = assignments(given, "--given") or None
    run_study("direct_estimates", plant, settings, as_json, out, data=data, given=lines, read=read)


@commands.command()
def balance(
    data: _Data = None,
    settings: Set = None,
    read: Read = None,
    verbose: Verbose = False,
    units: Units = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Check that a plant's measurements account for its nitrogen and COD."""
    present(lambda: eqmodel.check_balances(data, settings=assignments(settings), read=read or ()), as_json, out)


@commands.command()
def our(
    observed: Annotated[list[str], Argument(metavar="OUR...", help="Readings, in mg O2/(L h).")],
    oxygen: Annotated[str, Option("--do", metavar="MG/L", help="The mean DO during a reading.")],
    inflow: Annotated[str, Option(metavar="M3/D", help='All that flows in, as in "60 L/d".')] = "0",
    volume: Annotated[str | None, Option(metavar="M3", help='The reactor\'s volume, as in "15 L".')] = None,
    oxygen_in: Annotated[str, Option("--do-in", metavar="MG/L", help="The DO of the inflow.")] = "0",
    reaeration: Annotated[str | None, Option(metavar="RATE", help="Through the surface, in mg/(L h).")] = None,
    surface_kla: Annotated[str | None, Option(metavar="1/D", help="In place of --reaeration.")] = None,
    saturation: Annotated[
        str | None, Option("--do-saturation", metavar="MG/L", help="Goes with --surface-kla.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Correct oxygen uptake rates for inflow and surface reaeration."""
    with handled(as_json):
        from eqmodel.laboratory.respirometry import OUR_UNIT, true_our

        surface = {"reaeration": reaeration, "surface_KLa": surface_kla, "DO_saturation": saturation}
        rates = true_our(observed, DO=oxygen, inflow=inflow, volume=volume, DO_in=oxygen_in, **surface).tolist()
        if as_json:
            print(json.dumps({"status": "solved", "OUR": rates, "unit": OUR_UNIT}))
        else:
            print("\n".join(f"{rate:.4g} {OUR_UNIT}" for rate in rates))
