"""From the samples of a table to courses without gaps."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from eqmodel.errors import InputError
from eqmodel.files.tables import Table
from eqmodel.files.tables.gathering import listed
from eqmodel.files.tables.options import option
from eqmodel.kinetics.analytes import CARBONACEOUS_SHARE, PARTS
from eqmodel.notes import Note

# More odd samples than this share of a column point to a wrong header or unit.
_FEW = 0.05
# Below this share of its mean, a flow says nothing of how strong the water is.
_LEAST_FLOW = 0.05
# A gap is long if it is this many times the usual interval, and a storm is this many times the flow of the samples.
_LONG_GAP, _STORM = 10, 1.5


@dataclass(frozen=True, eq=False)
class Course:
    """Values that are joined by straight lines, or each held until the next."""

    times: np.ndarray
    values: np.ndarray
    is_held: bool = False

    def at(self, times: np.ndarray) -> np.ndarray:
        if self.is_held:
            return self.values[(np.searchsorted(self.times, times, side="right") - 1).clip(0)]
        return np.interp(times, self.times, self.values)

    def means(self, edges: np.ndarray, weight: "Course | None" = None) -> np.ndarray:
        """Between each edge and the next. Gauss's two points are exact for a product of straight lines."""
        cuts = np.unique(np.r_[edges, self.times, weight.times if weight else []].clip(edges[0], edges[-1]))
        points = cuts[:-1, None] + np.diff(cuts)[:, None] * (0.5 + np.array([-1, 1]) / 12**0.5)
        weights = np.diff(cuts)[:, None] * (weight.at(points) + 1e-30 if weight else np.ones(2))
        firsts = np.searchsorted(cuts, edges[:-1])
        return np.add.reduceat((weights * self.at(points)).sum(axis=1), firsts) / np.add.reduceat(
            weights.sum(axis=1), firsts
        )


Courses = dict[str, Course]


def courses_of(
    table: Table, ranges: Mapping[str, tuple[float, float]], choice: str | None, notes: list[Note]
) -> Courses:
    """With the samples settled that lie outside their `ranges`, or above the whole that they are part of."""
    found = {name: Course(series.times, series.values) for name, series in table.series.items()}
    for name in sorted(found, key=lambda name: list(PARTS).index(name) if name in PARTS else -1):
        for nearest, cause in _bounds(name, found, ranges.get(name, (0.0, np.inf))):
            course = found[name]
            if (odd := (possible := nearest(course)) != course.values).any():
                first = int(odd.argmax())
                told = f"{table.place_of(course.times[first])}: {name} is {cause}, at {course.values[first]:g}"
                told += f" against {possible[first]:g}" + (
                    f", and so in {odd.sum() - 1} more row(s)" * bool(odd.sum() > 1)
                )
                if (choice is None and odd.mean() > _FEW) or (choice == "drop" and odd.all()):
                    raise InputError(f"{told}. Correct it, or give {option('odd_samples')}.")
                done = "Dropped" if choice == "drop" else "Capped"
                other = "" if choice else f"; {option('odd_samples', 'drop')} would drop it"
                notes.append(Note("odd-samples", f"{told}. {done} it{other}."))
                kept = ~odd if choice == "drop" else slice(None)
                found[name] = Course(course.times[kept], possible[kept])
    return found


def _bounds(name: str, courses: Courses, span: tuple[float, float]) -> Iterator[tuple]:
    """For each bound, what gives the nearest values within it, and the words for being beyond it."""
    yield (lambda course: course.values.clip(span[0])), "negative" if span[0] == 0 else "below its range"
    yield (lambda course: course.values.clip(None, span[1])), "above its range"
    for whole in (whole for whole in PARTS.get(name, ()) if whole in courses):

        def capped(course: Course, whole: Course = courses[whole]) -> np.ndarray:
            is_paired = np.isin(course.times, whole.times) & _are_distinct(course.times)
            return np.where(is_paired, np.minimum(course.values, whole.at(course.times)), course.values)

        yield capped, f"above {whole}"


def _are_distinct(times: np.ndarray) -> np.ndarray:
    """A time stands twice where one table follows another."""
    return (np.diff(times, prepend=-np.inf) > 0) & (np.diff(times, append=np.inf) > 0)


def by_ratio(courses: Courses, notes: list[Note]) -> Courses:
    """Where only a part or only its whole was sampled, the other follows at the ratio of the nearest samples."""
    found = dict(courses)
    pairs = [
        ("cBOD5", "BOD5"),
        *((part, next((w for w in wholes if w in found), "")) for part, wholes in PARTS.items()),
    ]
    for pair in (pair for pair in pairs if set(pair) <= found.keys()):
        sparse, dense = sorted(pair, key=lambda name: len(found[name].times))
        few, many = found[sparse], found[dense]
        if np.array_equal(few.times, many.times) or not _are_distinct(many.times).all():
            continue
        is_usable = (beside := many.at(few.times)) > 0
        if pair[0] == "cBOD5" and not np.isin(few.times, many.times).any():
            ratios = Course(few.times[:1], np.array([CARBONACEOUS_SHARE ** (1 if sparse == "cBOD5" else -1)]))
        elif is_usable.any():
            ratios = Course(few.times[is_usable], few.values[is_usable] / beside[is_usable])
        else:
            continue
        times = np.union1d(few.times, many.times)
        values = np.where(np.isin(times, few.times), few.at(times), many.at(times) * ratios.at(times))
        found[sparse] = Course(times, values)
        frame = "Filled the gaps of {} at the ratio of the nearest samples."
        notes.append(listed("gaps-filled", frame, f"{sparse} from {dense}"))
    if {"BOD5", "cBOD5"} <= found.keys():
        del found["cBOD5"]
    return found


def filled(courses: Courses, choice: str | None, notes: list[Note]) -> Courses:
    """With the choice "loads" a concentration falls between its samples as the flow rises."""
    found, flow = dict(courses), courses.get("Q")
    if choice == "loads" and flow is None:
        raise InputError(f"{option('gaps', 'loads')} needs the flow in the influent tables")
    for name, course in courses.items():
        if flow is None or name in ("Q", "T") or np.array_equal(course.times, flow.times):
            continue
        carrier = _carrier(flow, course)
        times = np.union1d(course.times, carrier.times)
        dilution = carrier.at(times) / Course(course.times, carrier.at(course.times)).at(times)
        if choice == "loads":
            loads = Course(course.times, course.values * carrier.at(course.times))
            found[name] = Course(times, loads.at(times) / carrier.at(times))
            notes.append(listed("gaps-filled", "Filled the gaps of {} as loads.", name))
        elif choice is None and dilution.max() > _STORM:
            frame = (
                "The flow peaks between the samples of {}, which are joined as concentrations. That invents load in a "
                f"storm; {option('gaps', 'loads')} does not."
            )
            notes.append(listed("gaps-as-concentrations", frame, name, True))
    return found


def _carrier(flow: Course, sampled: Course) -> Course:
    """The flow that a sample stands for: that of its whole day, if it has only a date."""
    if np.median(np.diff(flow.times)) < 0.9 and np.ptp((sampled.times - sampled.times[0] + 0.5) % 1) < 1e-6:
        first = sampled.times[0] - np.ceil(sampled.times[0] - flow.times[0] - 1e-6)
        days = np.arange(first, max(flow.times[-1], first + 1) + 1 - 1e-6)
        flow = Course(days[:-1], flow.means(days))
    return Course(flow.times, np.maximum(flow.values, _LEAST_FLOW * flow.values.mean() + 1e-30))


def averaged(courses: Courses, days: float, interval: float, weighted: bool) -> Courses:
    """Each course by its means over the interval. `weighted` concentrations keep their loads."""
    edges = np.linspace(0, days, max(round(days / interval), 1) + 1)
    found = {}
    for name, course in courses.items():
        is_finer = len(course.times) > len(edges)
        means = course.means(edges, courses.get("Q") if weighted and name not in ("Q", "T") else None)
        found[name] = Course((edges[:-1] + edges[1:]) / 2, means) if is_finer else course
    return found


def long_gaps(courses: Courses, days: float, told: Callable[[float], str]) -> Iterator[Note]:
    """The longest gap of each course in the run, if it is far longer than the usual interval."""
    for name, course in courses.items():
        usual = np.median(np.diff(course.times)) if len(course.times) > 1 else 0.0
        times = np.r_[0, course.times.clip(0, days), days]
        longest = int(np.diff(times).argmax())
        first, last = times[longest : longest + 2]
        if last - first > max(1.0, _LONG_GAP * usual):
            how = "a straight line joins" if 0 < longest < len(course.times) else "the nearest value holds over"
            frame = (
                f"There is no value of {{}} from {told(first)} to {told(last)}; {how} these {last - first:.3g} days."
            )
            yield listed("long-gap", frame, name, True)
