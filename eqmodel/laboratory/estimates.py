"""The UCT thesis's direct estimates of kinetic constants, from the nitrate and OUR profiles of one tank."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from eqmodel.equations.functions import symbol
from eqmodel.equations.printer import to_text
from eqmodel.equations.system import Setting
from eqmodel.errors import InputError
from eqmodel.files.tables import Table
from eqmodel.kinetics.library import uct
from eqmodel.laboratory.profiles import AMPLE_AMMONIA, NEAR_STOP, Intervals, Schedule, readings_beside
from eqmodel.laboratory.respirometry import OUR_UNIT, true_our
from eqmodel.laboratory.worksheet import Line, completed, read_data, read_given
from eqmodel.notes import Note, remark
from eqmodel.numerics.diagnostics import check_settings
from eqmodel.plants.plant import PlantLike, Settings, Setup
from eqmodel.record import Chart, Curve
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study

_RATE = "mg N/(L h)"
_LONGEST_DAYS = 60
_LINES = (
    Line("COD", "mg COD/L", "influent COD on the day of the test", "Sti"),
    Line("TKN_eff", "mg N/L", "effluent TKN"),
    Line("Rh", "h", "retention time, daily mean"),
    Line("Ra", "h", "retention time before the feed stops"),
    Line("b", "1/d", "net decay of heterotrophs", "0.24 * 1.029**(T - 20)"),
    Line("e", "-", "share of the COD used that is oxidised", to_text(uct.oxidised)),
    Line("Sbi", "mg COD/L", "biodegradable COD, long-term mean", f"Sti * ({to_text(uct.biodegradable)})"),
    Line("Sbi_test", "mg COD/L", "biodegradable COD on the day of the test", f"COD * ({to_text(uct.biodegradable)})"),
    Line("Xa", "mg VSS/L", "heterotrophs", "Yh*Sbi*Rs / ((1 + b*Rs) * Rh/24)"),
    Line("Ns", "mg N/L", "nitrogen bound in sludge, per feed", "fn * ((1 + 0.2*b*Rs) * Xa * Rh/24 / Rs + fup*Sti)"),
    Line("Xn", "mg VSS/L", "nitrifiers", "Yn*Rs * (Nti - TKN_eff - Ns) / ((1 + bn*Rs) * Rh/24)"),
    Line("t_nitrifying", "h", "time with ample ammonia after the air returns"),
    Line("r", _RATE, "nitrification after the air returns"),
    Line("mu", "1/d", "maximum nitrifier growth rate in the test", "24*Yn*r / Xn"),
    Line("mu20", "1/d", "maximum nitrifier growth rate at 20 C", "mu / mu_factor"),
    Line("DO", "mg O2/L", "DO during the OUR readings"),
    Line("DO_in", "mg O2/L", "DO of the feed"),
    Line("reaeration", OUR_UNIT, "oxygen through the surface during the readings"),
    Line("OUR_before", OUR_UNIT, "OUR before the feed stops"),
    Line("OUR_after", OUR_UNIT, "OUR after the feed stops"),
    Line("r_before", _RATE, "nitrification before the feed stops", signed=True),
    Line("r_after", _RATE, "nitrification after the feed stops", signed=True),
    Line("fca_per_OUR", "-", "change of fca for 1 mg/(L h) of OUR", "Ra / (e*Sbi_test)"),
    Line(
        "fca",
        "-",
        "readily biodegradable share of the COD",
        f"(OUR_before - OUR_after - {uct.OXYGEN_PER_NITRATE}*(r_before - r_after)) * fca_per_OUR",
    ),
    Line("Xs", "mg VSS/L", "stored substrate"),
    Line("Lv", "-", "saturation of the store", to_text(uct.store_saturation)),
    Line("Kmp", "mg COD/(mg VSS d)", "maximum use of stored substrate in the test", "24*OUR_after / (e*Xa*Lv)"),
    Line("Kmp20", "mg COD/(mg VSS d)", "maximum use of stored substrate at 20 C", "Kmp / Kmp_factor"),
    Line("t_anox", "h", "time without air that the samples cover"),
    Line("fed", "L", "feed in that time"),
    Line("dN", "mg N", "nitrate removed in that time"),
    Line("dNs", "mg N", "of that, by readily biodegradable COD", f"fed*plant_fca*Sbi_test*e / {uct.COD_PER_NITRATE}"),
    Line("rp", _RATE, "denitrification on stored substrate", "(dN - dNs) / (V*t_anox)"),
    Line("K2", "mg N/(mg VSS d)", "denitrification rate in the test", "24*rp / Xa"),
    Line("eta", "-", "anoxic factor", f"{uct.COD_PER_NITRATE}*K2 / (e*Kmp*Lv)"),
)
_USUAL_SATURATION = 0.84
# The share of the OUR after the feed stops from which nitrification is worth a warning.
_NITRIFYING = 0.15
_STOP = f"OUR readings in the {NEAR_STOP:g} h before and after a stop of the feed, with the air on"
_ANOXIC = "two nitrate samples within an unaerated period, before nitrate runs out"
# Each estimate, its highest possible value, and what it needs.
_ESTIMATES = {
    "mu20": (
        np.inf,
        f"the effluent's TKN, and two nitrate samples after the air returns while ammonia is above {AMPLE_AMMONIA:g} "
        "mg N/L; without ammonia samples, give t_nitrifying",
    ),
    "fca": (1.0, f"nitrate samples and {_STOP}"),
    "Kmp20": (np.inf, _STOP),
    "eta": (1.0, _ANOXIC),
    "K2": (np.inf, _ANOXIC),
}
_CONSTANTS = ("T", "Yh", "P", "fn", "Yn", "Rs", "Sti", "Nti", "fus", "fup")


@study
def direct_estimates(
    plant: PlantLike,
    *,
    data: Any = None,
    given: Settings | None = None,
    settings: Settings | None = None,
    read: Sequence[str] | Mapping[str, Any] = (),
) -> Result:
    """Estimate mu20, fca, Kmp20, eta and K2 by hand methods, from the nitrate and OUR profiles of one tank.

    Parameters
    ----------
    plant
        A one-tank plant with the UCT model, such as "alternating". It gives the schedule of feed and air, the
        sludge age and the mean influent.
    data
        A file or DataFrame with the profiles, or a list of them.
    given
        Values that replace any line of the working, such as ``TKN_eff`` or a smoothed ``OUR_after``.
    settings
        Values for the plant's settings.
    read
        Options that settle what is ambiguous in a table, as ``"key=value"`` texts or a dictionary.

    Returns
    -------
    Result
        The estimates that the data allow. The table "working" shows each line with its formula.

    Raises
    ------
    InputError
        If the plant is of another kind, or the data give no constant.

    Examples
    --------
    >>> round(eq.direct_estimates("alternating", given={"r": 5, "Xn": 40})["mu"], 2)
    0.3
    """
    setup, own = Setup.of(plant, settings), read_given(given, _LINES, "given")
    tank, quantities = _only_tank(setup), setup.equations.quantities
    check_settings(setup.timeline())
    wanted = {name: q.unit for name, q in quantities.items() if q.shown and not isinstance(q, Setting)}
    table = read_data(data, wanted, read, tank)
    hours = 24 * np.concatenate([series.times for series in table.series.values()] or [np.array([0.0, 1.0])])
    if np.ptp(hours) > 24 * _LONGEST_DAYS:
        raise InputError(f"data: the samples span more than {_LONGEST_DAYS} days; give the profiles of one test")
    schedule = Schedule.of(setup, tank, hours.min(), hours.max())
    constants = _constants(setup)
    intervals = Intervals(table.series[f"{tank}.NOx"], schedule) if f"{tank}.NOx" in table.series else None
    uses = _uses(intervals, table, tank, own.get("t_nitrifying")) if intervals else {}
    measured = {**dict(_levels(table, tank)), **dict(_uptake(table, tank, schedule, own))}
    measured |= _rates(intervals, uses, constants["V"]) if intervals else {}
    assumed = {} if own.keys() & {"Xs", "Lv"} else {"Lv": _USUAL_SATURATION}
    values = completed(_LINES, constants | measured | assumed | own)
    notes = list(table.notes)
    if "Kmp" not in values and "K2" in values:
        held = own.get("Kmp20", constants["plant_Kmp20"])
        borrowed = completed(_LINES, values | {"Kmp": held * constants["Kmp_factor"]})
        values |= {"eta": borrowed["eta"]} if "eta" in borrowed else {}
        notes.append(remark("constant-borrowed", f"eta rests on a Kmp20 of {held:g}, which these data do not give"))
    sources = dict.fromkeys(constants, "plant") | dict.fromkeys(measured, "data") | {"Ra": "plant"}
    sources |= dict.fromkeys(assumed, "assumed")
    result = _summary(setup.plant.name, values, sources | dict.fromkeys(own, "given"))
    result.add_notes([*notes, *_findings(values)])
    if intervals:
        _add_intervals(result, intervals, uses)
    result.charts += _profiles(table, tank)
    return result


def _only_tank(setup: Setup) -> str:
    quantities = setup.equations.quantities
    tanks = [name.removesuffix(".OUR") for name in quantities if name.endswith(".OUR")]
    needed = {*_CONSTANTS, "air", "pH", "fca", "influent.Q", *(f"{x}.at_T" for x in ("mu20", "Kmp20", "Ksp", "bn"))}
    if len(tanks) != 1 or not needed <= quantities.keys():
        raise InputError(
            f"{setup.plant.name}: the direct estimates need one tank with the UCT model and a feed named 'influent', "
            "as in the plant 'alternating'"
        )
    return tanks[0]


def _constants(setup: Setup) -> dict[str, float]:
    exprs = {name: symbol(name) for name in _CONSTANTS} | {name: symbol(f"{name}.at_T") for name in ("bn", "Ksp")}
    exprs |= {f"plant_{name}": symbol(name) for name in _ESTIMATES if name != "K2"}
    exprs |= {
        "V": 1000 * symbol("volume"),
        "Rh": 24 * symbol("volume") / symbol("influent.Q"),
        "mu_factor": uct.acidity * symbol("mu20.at_T") / symbol("mu20"),
        "Kmp_factor": symbol("Kmp20.at_T") / symbol("Kmp20"),
    }
    model, timeline = setup.model, setup.timeline()
    numbers = model.evaluator(list(exprs.values()))(model.typical, timeline.means, timeline.p)
    if not np.isfinite(numbers).all():
        raise InputError(f"{setup.plant.name}: the direct estimates need a feed, and mu20 and Kmp20 above zero")
    return dict(zip(exprs, numbers.tolist(), strict=True))


def _levels(table: Table, tank: str) -> Iterator[tuple[str, float]]:
    """The daily means. Failing the effluent's TKN, that of the tank's filtered samples serves."""
    samples = {name: series.values for name, series in table.series.items()} | table.untimed
    places = ("effluent.TKN", "effluent.TKN_filtered", f"{tank}.TKN_filtered", f"{tank}.TKN")
    for line, names in (("COD", ("influent.COD",)), ("TKN_eff", places)):
        if present := [name for name in names if name in samples]:
            yield line, float(samples[present[0]].mean())


def _uses(intervals: Intervals, table: Table, tank: str, hours: float | None) -> dict[str, np.ndarray]:
    """The intervals that each line is taken from."""
    uses = {"r": intervals.nitrifying(table.series.get(f"{tank}.NH4"), hours), "dN": intervals.anoxic}
    readings = 24 * uptake.times if (uptake := table.series.get(f"{tank}.OUR")) else np.empty(0)
    if sides := [intervals.beside(stop, readings) for stop in intervals.schedule.feed_stops]:
        uses["r_before"], uses["r_after"] = np.any(sides, axis=0)
    return {name: chosen for name, chosen in uses.items() if chosen.any()}


def _rates(intervals: Intervals, uses: Mapping[str, np.ndarray], litres: float) -> dict[str, float]:
    found = {name: intervals.rate[chosen].mean() for name, chosen in uses.items()}
    if (anoxic := uses.get("dN")) is not None:
        lengths = intervals.length[anoxic]
        found["dN"] = -litres * intervals.rate[anoxic] @ lengths
        found |= {"t_anox": lengths.sum(), "fed": litres * intervals.fed[anoxic].sum()}
    return {name: float(value) for name, value in found.items()}


def _uptake(table: Table, tank: str, schedule: Schedule, own: Mapping[str, float]) -> Iterator[tuple[str, float]]:
    if "DO" not in own and own.keys() & {"DO_in", "reaeration"}:
        raise InputError("given: to correct the OUR readings, give the DO during them as well")
    if not len(stops := schedule.feed_stops):
        return
    yield "Ra", float(1 / schedule.dilution_at(stops - 1e-6).mean())
    if series := table.series.get(f"{tank}.OUR"):
        hours, rates = 24 * series.times, series.values
        if "DO" in own:
            oxygen = {key: own[key] for key in ("DO", "DO_in", "reaeration") if key in own}
            rates = true_our(rates, inflow=24 * schedule.dilution_at(hours), volume=1, **oxygen)
        sides = np.any([readings_beside(hours, stop) for stop in stops], axis=0)
        for name, chosen in zip(("OUR_before", "OUR_after"), sides, strict=True):
            if chosen.any():
                yield name, float(rates[chosen].mean())


def _findings(values: Mapping[str, float]) -> Iterator[Note]:
    for name, (highest, needs) in _ESTIMATES.items():
        if name not in values:
            yield remark("estimate-missing", f"There is no estimate of {name}: it needs {needs}")
        elif not 0 < values[name] <= highest or (name == "mu20" and values.get("Xn", 1) <= 0):
            advice = "check the samples, and the plant's schedule"
            yield Note("estimate-impossible", f"{name} = {values[name]:.3g} is not possible; {advice}")
    if "fca" in values and "fca_per_OUR" in values:
        shift = values["fca_per_OUR"]
        yield remark("fca-sensitivity", f"An error of 1 mg/(L h) in the fall of OUR moves fca by {shift:.2g}")
    nitrifying = uct.OXYGEN_PER_NITRATE * values.get("r_after", 0)
    if "Kmp20" in values and nitrifying > _NITRIFYING * values.get("OUR_after", np.inf):
        yield Note(
            "still-nitrifying",
            f"nitrification still takes {nitrifying:.2g} {OUR_UNIT} after the feed stops, which makes Kmp20 too high "
            "and eta too low",
        )


def _summary(plant: str, values: Mapping[str, float], sources: Mapping[str, str]) -> Result:
    if not values.keys() & _ESTIMATES.keys():
        raise InputError(f"data: no constant can be estimated. mu20 needs {_ESTIMATES['mu20'][1]}. K2 needs {_ANOXIC}")
    lines = {line.name: line for line in _LINES if line.name in values}
    found = [name for name in _ESTIMATES if name in values]
    working = [line for name, line in lines.items() if name not in (*found, "fca_per_OUR")]
    return Result(
        study="direct_estimates",
        plant=plant,
        values={name: values[name] for name in lines},
        units={name: line.unit for name, line in lines.items()},
        descriptions={name: line.description for name, line in lines.items()},
        tables={
            "estimates": {
                "name": list(found),
                "estimate": [values[name] for name in found],
                "unit": [lines[name].unit for name in found],
                "in the plant": [values.get(f"plant_{name}") for name in found],
                "description": [lines[name].description for name in found],
            },
            "working": {
                "name": [line.name for line in working],
                "value": [values[line.name] for line in working],
                "unit": [line.unit for line in working],
                "from": [sources.get(line.name, "formula") for line in working],
                "description": [line.description for line in working],
                "formula": ["" if line.name in sources else line.formula for line in working],
            },
        },
    )


def _add_intervals(result: Result, intervals: Intervals, uses: Mapping[str, np.ndarray]) -> None:
    result.tables["intervals"] = {
        "from (h)": intervals.start.tolist(),
        "to (h)": intervals.end.tolist(),
        f"nitrate formed ({_RATE})": intervals.rate.tolist(),
        "used for": [", ".join(name for name in uses if uses[name][i]) for i in range(len(intervals.rate))],
    }
    if len(rates := intervals.rate):
        middles = (intervals.start + intervals.end) / 2
        curves = [Curve("all", [*intervals.start.tolist(), intervals.end[-1]], [*rates.tolist(), rates[-1]], "steps")]
        curves += [Curve(name, middles[on].tolist(), rates[on].tolist(), "points") for name, on in uses.items()]
        result.charts.append(
            Chart("Nitrate formed between samples, and what each is used for", "time (h)", _RATE, curves)
        )


def _profiles(table: Table, tank: str) -> Iterator[Chart]:
    for title, unit, names in (("Nitrogen", "mg N/L", ("NOx", "NH4")), ("Oxygen uptake rate", OUR_UNIT, ("OUR",))):
        found = {name: series for name in names if (series := table.series.get(f"{tank}.{name}"))}
        if curves := [Curve(name, (24 * s.times).tolist(), s.values.tolist(), "points") for name, s in found.items()]:
            yield Chart(f"{title}, as measured", "time (h)", unit, curves)
