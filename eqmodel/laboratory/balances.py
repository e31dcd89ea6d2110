"""Whether the measurements of a pre-denitrifying plant account for the nitrogen and the COD that enter it."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from eqmodel.errors import InputError
from eqmodel.files.tables import Table
from eqmodel.kinetics.library.uct import COD_PER_NITRATE, MODEL, OXYGEN_PER_NITRATE
from eqmodel.laboratory.profiles import AMPLE_NITRATE
from eqmodel.laboratory.respirometry import OUR_UNIT
from eqmodel.laboratory.worksheet import Line, completed, read_data, read_given
from eqmodel.notes import Note, remark
from eqmodel.plants.plant import Settings
from eqmodel.record import Chart, Curve
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study

_INPUTS = (
    Line("influent.COD", "mg COD/L", "COD of the feed"),
    Line("influent.TKN", "mg N/L", "TKN of the feed"),
    Line("influent.NO3", "mg N/L", "nitrate in the feed"),
    Line("influent.DO", "mg O2/L", "DO of the feed"),
    Line("effluent.COD", "mg COD/L", "COD of the effluent"),
    Line("effluent.TKN", "mg N/L", "TKN of the effluent"),
    Line("effluent.NO3", "mg N/L", "nitrate in the effluent"),
    Line("AN.NO3", "mg N/L", "nitrate in the anoxic tank"),
    Line("A2.NO3", "mg N/L", "nitrate in the last aerobic tank"),
    Line("A1.OUR", OUR_UNIT, "oxygen uptake in the first aerobic tank"),
    Line("A2.OUR", OUR_UNIT, "oxygen uptake in the last aerobic tank"),
    Line("A1.volume", "m3", "volume of the first aerobic tank"),
    Line("A2.volume", "m3", "volume of the last aerobic tank"),
    Line("Q", "m3/d", "feed flow"),
    Line("Qw", "m3/d", "flow of wasted mixed liquor"),
    Line("VSS", "mg/L", "volatile solids in the wasted liquor"),
    Line("a", "-", "recycle from the last aerobic tank over the feed"),
    Line("s", "-", "return sludge over the feed"),
    Line("DO_recycles", "mg O2/L", "DO of both recycles"),
    Line("fn", "-", "nitrogen in volatile solids"),
    Line("P", "-", "COD of volatile solids"),
)
_DEFAULTS = {
    "influent.NO3": 0.0,
    "influent.DO": 0.0,
    "DO_recycles": 1.5,
    "fn": MODEL.defaults["fn"],
    "P": MODEL.defaults["P"],
}
# All amounts are per litre of feed.
_TERMS = (
    Line(
        "denitrified",
        "mg N/L",
        "nitrate removed in the anoxic tank",
        "influent.NO3 + a*A2.NO3 + s*(effluent.NO3 + A2.NO3)/2 - (a + s + 1)*AN.NO3",
    ),
    Line("N_wasted", "mg N/L", "nitrogen in the wasted sludge", "fn*VSS*Qw/Q"),
    Line("nitrified", "mg N/L", "nitrate formed", "influent.TKN - effluent.TKN - N_wasted"),
    Line(
        "O_carbon",
        "mg O2/L",
        "oxygen taken up for COD",
        f"24*(A1.OUR*A1.volume + A2.OUR*A2.volume)/Q - {OXYGEN_PER_NITRATE}*nitrified"
        " + DO_recycles*(a + s) + influent.DO",
    ),
    Line(
        "O_nitrate",
        "mg O2/L",
        "COD oxidised by nitrate",
        f"{COD_PER_NITRATE}*(nitrified + influent.NO3 - effluent.NO3)",
    ),
    Line("COD_wasted", "mg COD/L", "COD in the wasted sludge", "P*VSS*Qw/Q"),
    Line(
        "N_recovery",
        "%",
        "share of the nitrogen that is accounted for",
        "100*(effluent.TKN + effluent.NO3 + denitrified + N_wasted) / (influent.TKN + influent.NO3)",
    ),
    Line(
        "COD_recovery",
        "%",
        "share of the COD that is accounted for",
        "100*(effluent.COD + O_carbon + O_nitrate + COD_wasted) / influent.COD",
    ),
)
# Percentage points by which a recovery may miss 100. The thesis sets the lower limits, and the upper ones mirror them.
_ACCEPTED = {"N_recovery": 5.0, "COD_recovery": 10.0}
_FOR_COD_ONLY = ("COD", "OUR", "volume")


@study
def check_balances(
    data: Any = None, *, settings: Settings | None = None, read: Sequence[str] | Mapping[str, Any] = ()
) -> Result:
    """The N and COD recovery of a plant with an anoxic tank AN, and aerobic tanks A1 (optional) and A2.

    Parameters
    ----------
    data
        A file or DataFrame of measurements, or a list of them. A table with times gives a balance for each time.
    settings
        Inputs that the table lacks, or that replace its own. The error for a missing input names all that are needed.
    read
        Options that settle what is ambiguous in a table, as ``"key=value"`` texts or a dictionary.

    Returns
    -------
    Result
        ``N_recovery`` and ``COD_recovery`` in percent, with their terms, as means over the samples. The table
        "recoveries" has a row for each sample.

    Raises
    ------
    InputError
        If an input of the nitrogen balance is missing.

    Examples
    --------
    >>> plant = {"Q": 100, "Qw": 5, "VSS": 2000, "a": 4, "s": 1, "influent.TKN": 50, "effluent.TKN": 3}
    >>> nitrate = {"effluent.NO3": 7, "A2.NO3": 7, "AN.NO3": 1}
    >>> round(eq.check_balances(settings=plant | nitrate)["N_recovery"], 1)
    98.0
    """
    own = read_given(settings, _INPUTS, "settings")
    table = read_data(data, {line.name: line.unit for line in _INPUTS}, read)
    present = {*own, *table.series, *table.untimed}
    defaults = _DEFAULTS | ({} if present & {"A1.OUR", "A1.volume"} else {"A1.OUR": 0.0, "A1.volume": 0.0})
    missing = [line for line in _INPUTS if line.name not in present and line.name not in defaults]
    lacking = ", ".join(f"{line.name} ({line.description})" for line in missing)
    if any(not line.name.endswith(_FOR_COD_ONLY) for line in missing):
        raise InputError(f"the balances need {lacking}; give each in the table or as a setting")
    constant = defaults | {name: float(values.mean()) for name, values in table.untimed.items()}
    rows = {label: completed(_TERMS, constant | found | own) for label, found in _samples(table)}
    terms = [line for line in _TERMS if any(line.name in row for row in rows.values())]
    if not (recoveries := [line.name for line in terms if line.name in _ACCEPTED]):
        raise InputError("no balance can be made: no time has all measurements, or the feed or its load is zero")
    lines = {line.name: line for line in (*terms[::-1], *_INPUTS) if any(line.name in row for row in rows.values())}
    columns: dict[str, list[Any]] = {"sample": list(rows)}
    columns |= {name: [row.get(name) for row in rows.values()] for name in recoveries}
    columns["accepted"] = [_verdict(row, recoveries) for row in rows.values()]
    columns |= {line.name: [row.get(line.name) for row in rows.values()] for line in terms}
    curves = [
        Curve(name, list(rows), [row.get(name, np.nan) for row in rows.values()], "points") for name in recoveries
    ]
    ends = [columns["sample"][0], columns["sample"][-1]]
    curves += [Curve(f"least {name}", ends, [100 - _ACCEPTED[name]] * 2, "limit") for name in recoveries]
    result = Result(
        study="check_balances",
        plant="measurements",
        values={name: float(np.mean([row[name] for row in rows.values() if name in row])) for name in lines},
        units={name: line.unit for name, line in lines.items()},
        descriptions={name: line.description for name, line in lines.items()},
        kinds={line.name: "setting" for line in _INPUTS if line.name in lines},
        tables={"recoveries": columns},
        charts=[Chart("Recovery", "sample", "%", curves)],
    )
    result.add_notes([*_doubts(rows, recoveries), *table.notes])
    if missing:
        result.add_notes([remark("cod-balance-incomplete", f"The COD balance also needs {lacking}")])
    return result


def _samples(table: Table) -> Iterator[tuple[str, dict[str, float]]]:
    if not table.series:
        yield "all", {}
    found: dict[float, dict[str, list[float]]] = {}
    for name, series in table.series.items():
        for time, value in zip(series.times.tolist(), series.values.tolist(), strict=True):
            found.setdefault(round(time, 8), {}).setdefault(name, []).append(value)
    for time, samples in sorted(found.items()):
        date = table.start and table.start + timedelta(seconds=round(86400 * time))
        label = str(date).removesuffix(" 00:00:00") if date else f"{time:.10g}"
        yield label, {name: float(np.mean(values)) for name, values in samples.items()}


def _is_off(row: Mapping[str, float], name: str) -> bool:
    return abs(row.get(name, 100) - 100) > _ACCEPTED[name]


def _verdict(row: Mapping[str, float], recoveries: Sequence[str]) -> bool | None:
    if any(_is_off(row, name) for name in recoveries):
        return False
    return True if all(name in row for name in recoveries) else None


def _doubts(rows: Mapping[str, Mapping[str, float]], recoveries: Sequence[str]) -> Iterator[Note]:
    def where(labels: list[str]) -> str:
        more = f" and {len(labels) - 8} more" if len(labels) > 8 else ""
        return f" (sample {', '.join(labels[:8])}{more})" if len(rows) > 1 else ""

    for name in recoveries:
        if off := [label for label, row in rows.items() if _is_off(row, name)]:
            accepted = f"{100 - _ACCEPTED[name]:g} to {100 + _ACCEPTED[name]:g} %"
            yield Note("recovery-out-of-range", f"{name} is outside {accepted}{where(off)}")
        if gaps := [label for label, row in rows.items() if name not in row]:
            yield Note("measurement-missing", f"a measurement for {name} is missing{where(gaps)}")
    if low := [label for label, row in rows.items() if row.get("AN.NO3", np.inf) < AMPLE_NITRATE]:
        need = "the method needs nitrate to remain in the anoxic tank"
        yield Note("anoxic-nitrate-low", f"{need}; it is under {AMPLE_NITRATE:g} mg N/L{where(low)}")
