"""Numbers and phrases as the summary, the report and the plots all print them."""

import math
from numbers import Integral, Real
from typing import Any

from eqmodel.dates import after, read_date, stamp
from eqmodel.optimization.limits import is_met
from eqmodel.record import LimitOutcome, Record
from eqmodel.text import one_line

_TITLES = {
    "steady": "steady state",
    "periodic": "periodic state",
    "simulate": "simulation",
    "optimize": "optimisation",
    "optimize_scenarios": "optimisation over scenarios",
    "control": "predictive control",
    "calibrate": "calibration",
    "pareto": "Pareto front",
    "direct_estimates": "direct estimates",
    "check_balances": "balance check",
    "compare": "comparison",
}
# The usual terms for what the descriptions define.
_SHORTER = {
    "fall of total nitrogen from influent to effluent": "nitrogen removal",
    "activated sludge in the tanks over what leaves its loop": "sludge age",
    "suspended solids of the mixed liquor, over all its tanks": "mixed liquor suspended solids",
    "the higher of the clarification and thickening loads": "share of capacity in use",
    "air needed, of the capacity": "share of capacity in use",
    "cost of energy, chemicals and sludge": "running cost",
}


def text(value: Any) -> str:
    """A cell on one line. A user's text cannot steer the terminal, and a number has four significant digits."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        number = float(value) + 0.0
        if math.isnan(number):
            return ""
        return f"{number:.0f}" if 1000 <= abs(number) < 1e9 else f"{number:.4g}"
    return one_line(str(value))


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def unit_of(result: Record, name: str) -> str:
    return shown_unit(result.units.get(name, ""))


def limit_unit(result: Record, limit: LimitOutcome) -> str:
    return limit.unit or unit_of(result, limit.subject)


def plain_label(result: Record, name: str) -> str:
    """A quantity in words, such as "Ammonium in the effluent". One without a description keeps its name."""
    about, place = result.descriptions.get(name, ""), name.partition(".")[0] if "." in name else ""
    if not about:
        return name
    about = _SHORTER.get(about, about)
    about = about if about[1:2].isupper() else capitalised(about)
    if place in ("influent", "effluent"):
        return f"{about} {'of' if about == 'Flow' else 'in'} the {place}"
    return f"{about} ({place})" if place else about


def shown_unit(unit: str) -> str:
    return "" if unit == "-" else unit


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit not in ("", "-") else label


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def sentence(words: str) -> str:
    words = text(words).rstrip()
    return words if words.endswith((".", "?", "!")) else f"{words}."


def aim(result: Record) -> str:
    """The word before an objective. What a controller reaches is no optimum."""
    if result.study == "control":
        return "Under control,"
    return "Highest" if result.objective and result.objective.sense == "maximize" else "Lowest"


def title(result: Record) -> str:
    return text(f"{result.plant}: {_TITLES.get(result.study, result.study)}")


def averaging(result: Record) -> str:
    """What the values of a run over time are."""
    if not result.averaged_over:
        return ""
    start, end = result.averaged_over
    if (date := read_date(result.date, "date")) and result.times is not None:
        first, last = (stamp(after(date, day - result.times[0])) for day in (start, end))
        return f"means from {first} to {last}, flow-weighted for streams"
    if result.study == "simulate" or start or result.final_time is not None:
        return f"means from day {text(start)} to {text(end)}, flow-weighted for streams"
    length = f"{text(end * 24)} h" if end < 2 else f"{text(end)} d"
    return f"means over the cycle of {length}, flow-weighted for streams"


def status(result: Record) -> str:
    return "limit broken" if result.status == "infeasible" else text(result.status)


def standing(limit: LimitOutcome) -> str:
    """Whether a limit is met, and whether it holds the optimum back."""
    if limit.active:
        return "met" if limit.relation == "==" else "binding"
    return "met" if is_met(limit.relation, limit.value, limit.bound) else "broken"
