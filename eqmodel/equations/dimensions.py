"""Dimensional analysis: gives each part of a formula its unit, and puts in the conversions.

A bare number is the hard part. In "Q * TN / 1000" it converts to kg/d by hand, in "0.004 * Q" it is a price with a
unit of its own, and in "0.9 * Q" it is a plain factor. So each part remembers its bare numbers, and a conversion is
left out where they already make it. Where that cannot be told, a note says what was assumed.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from eqmodel.equations.measure import PLAIN, Conversion, Measure, conversion
from eqmodel.equations.syntax import Formula, Node
from eqmodel.equations.units import applied, as_reported, measure_of
from eqmodel.errors import InputError
from eqmodel.notes import Note, remark

# Hand conversions are rounded: 8.34, 2.2 and 50 are all within this of the exact factor.
_ROUNDED = 0.01
_MOST_NUMBERS = 8
_SAME_UNIT = ("min", "max", "clip", "abs", "mean", "peak", "lowest", "end")
# Their first argument gives the unit. Each has that of its second beside it.
_OF_PERMITS = dict.fromkeys(("daily", "weekly", "monthly", "yearly"), "") | {
    "rolling": "d",
    "at": "d",
    "percentile": "%",
}
_COMPARING = ("monod", "inhibition", "step")
_HOW = 'give the numbers their units, as in "1.8 kg/kWh" or "90 %"'


@dataclass(frozen=True)
class Term:
    """A part of a formula, whose value is in `measure`.

    `numbers` are its bare factors, from the text or from settings that have no unit, and `has_bare_name` says whether
    such a name is among them. A term that is nothing else is `is_bare`, and takes the unit of what it meets.
    `written` is the unit that it would have if no name had been converted.
    """

    node: Node
    measure: Measure = PLAIN
    numbers: tuple[float, ...] = ()
    is_bare: bool = False
    has_bare_name: bool = False
    species: Collection[str] = ()
    written: Measure = PLAIN

    @property
    def may_hide_a_unit(self) -> bool:
        return bool(self.numbers) or self.has_bare_name

    @property
    def is_quantity(self) -> bool:
        """Whether it is one number with a unit."""
        return self.node.kind == "number" and not self.is_bare


class Analysis:
    """Of one formula. `lookup` gives the term of a name, and with `in_base` every name is converted to base units."""

    def __init__(self, formula: Formula, lookup: Callable[[Node], Term], in_base: bool = False) -> None:
        self.formula, self.lookup, self.in_base = formula, lookup, in_base
        self.notes: list[Note] = []
        # No released file has a number with a unit inside a formula, so such a formula can be held to the rules.
        self.is_strict = self.has_quantities = has_quantities(formula)

    def warn(self, code: str, cause: str) -> None:
        self.notes.append(Note(code, f"{self.formula.place}: in '{self.formula.shown}', {cause}"))

    def warn_of_double_conversion(self, term: Term, target: Measure) -> None:
        cause = f"the numbers seem to convert {term.written} to {target}, which is done already; if so, drop them"
        self.warn("unit-converted-twice", cause)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.formula.place}: in '{self.formula.shown}', {cause}")

    def mismatch(self, cause: str) -> None:
        if self.is_strict:
            raise self.error(f"{cause}; {_HOW}")
        self.warn("unit-mismatch", f"{cause}. It is taken as it stands; to have it checked, {_HOW}")

    def term(self, node: Node) -> Term:
        if node.kind == "number":
            return self._number(node)
        if node.kind == "name":
            return self._leaf(self.lookup(node))
        parts = [self.term(part) for part in node.parts]
        if node.kind == "negative":
            return replace(parts[0], node=replace(node, parts=(parts[0].node,)))
        if node.kind == "product":
            return self._product(node, parts)
        if node.kind == "power":
            return self._power(node, *parts)
        if node.kind == "sum" or node.text in _SAME_UNIT:
            return self._joined(node, parts)
        if node.text in _OF_PERMITS:
            return self._of_a_permit(node, *parts)
        if node.text == "sqrt" and len(parts) == 1:
            inner = self._factor(parts[0])
            return replace(_raised(inner, 0.5), node=replace(node, parts=(inner.node,)))
        if node.text in _COMPARING:
            return Term(self._joined(node, parts).node, is_bare=True)
        return Term(replace(node, parts=tuple(self.pure(self._factor(part)).node for part in parts)), is_bare=True)

    def pure(self, term: Term) -> Term:
        """A ratio of two flows, say, as a plain number. A percentage stays one."""
        if term.measure.powers or term.measure.is_percentage or term.measure.scale == 1:
            return term
        return self.converted(term, PLAIN)

    def converted(
        self, term: Term, target: Measure, species: Collection[str] = (), beside: Sequence[float] = ()
    ) -> Term:
        """The term in `target`, or InputError. `beside` are the bare numbers of a term that it is compared with."""
        if term.is_quantity and (not beside or term.measure.zero is not None):
            value = applied(term.node.value, as_reported(term.measure, target, species))
            return replace(term, node=replace(term.node, value=value), measure=target)
        change, numbers = conversion(term.measure, target, species), _over(term.numbers, beside)
        if target.is_percentage and 100 in numbers:
            change, numbers = Conversion(change.factor / 100), _over(numbers, [100])
        done = replace(term, measure=target, numbers=numbers)
        if math.isclose(change.factor, 1) and not change.offset:
            return done
        # A field converts its names itself. Between moles and masses the first release did not, so users did.
        is_up_to_the_user = term.measure.is_molar != target.is_molar and "eq" not in term.written.text
        if self.in_base and not is_up_to_the_user:
            if converts_by_hand(numbers, change.factor) and not term.has_bare_name:
                self.warn_of_double_conversion(term, target)
            return replace(done, node=changed(term.node, change))
        if (left := _without(numbers, change.factor)) is not None or _adds_by_hand(term.node, change):
            return replace(done, numbers=left or ())
        size = math.prod(numbers)
        if _is_a_prefix(size, change.factor):
            return replace(done, node=changed(term.node, Conversion(change.factor / size)), numbers=())
        if not math.isclose(size, 1) and not change.offset:
            if _could_hold(size, change.factor):
                cause = f"the bare numbers may or may not convert {term.measure} to {target}"
                if self.has_quantities:
                    raise self.error(f"{cause}; {_HOW}")
                self.warn("unit-unclear", f"{cause}. They are taken to do so; otherwise {_HOW}")
                return done
            words = f"{term.measure} is converted to {target}, since the bare numbers do not seem to do that"
            self.notes.append(remark("unit-converted", f"{self.formula.place}: in '{self.formula.shown}', {words}"))
        return replace(done, node=changed(term.node, change))

    def _of_a_permit(self, node: Node, value: Term, *others: Term) -> Term:
        try:
            unit = measure_of(_OF_PERMITS[node.text])
            nodes = [
                term.node if term.is_bare else changed(term.node, conversion(term.measure, unit)) for term in others
            ]
        except InputError as error:
            raise self.error(f"the second argument of {node.text}() does not fit: {error}") from None
        return replace(value, node=replace(node, parts=(value.node, *nodes)))

    def _number(self, node: Node) -> Term:
        if not node.text:
            return Term(node, numbers=(abs(node.value),) if abs(node.value) not in (0, 1) else (), is_bare=True)
        try:
            measure = measure_of(node.text)
        except InputError as error:
            raise self.formula.error(str(error), node.column) from None
        return self._leaf(Term(replace(node, text=""), measure))

    def _leaf(self, term: Term) -> Term:
        term = replace(term, written=term.measure)
        # Whether a temperature is a difference only shows in what it is added to.
        return self._in_base(term) if self.in_base and term.measure.zero is None else term

    def _factor(self, term: Term) -> Term:
        if term.is_quantity and term.measure.is_percentage:
            return self._in_base(term)
        return self._in_base(term) if self.in_base else term

    @staticmethod
    def _in_base(term: Term) -> Term:
        base = term.measure.base
        return replace(term, node=changed(term.node, conversion(term.measure, base)), measure=base)

    def _product(self, node: Node, parts: Sequence[Term]) -> Term:
        # Half the sum of two temperatures is one, and half a swing is a difference: only its use can tell.
        if sum(bool(part.measure.powers) for part in parts) > 1 or all(part.measure.zero is None for part in parts):
            parts = [self._factor(part) for part in parts]
        measure, written = PLAIN, PLAIN
        numbers: tuple[float, ...] = ()
        for part, sign in zip(parts, node.signs, strict=True):
            raised = _raised(part, sign)
            measure, written = measure * raised.measure, written * raised.written
            numbers += raised.numbers
        node = replace(node, parts=tuple(part.node for part in parts))
        is_bare = all(part.is_bare for part in parts)
        return Term(node, measure, numbers, is_bare, any(part.has_bare_name for part in parts), written=written)

    def _power(self, node: Node, base: Term, exponent: Term) -> Term:
        base, exponent = self._factor(base), self.pure(self._factor(exponent))
        if (value := constant(exponent.node)) is not None and abs(value) <= 10:
            return replace(_raised(base, value), node=replace(node, parts=(base.node, exponent.node)))
        return Term(replace(node, parts=(self.pure(base).node, exponent.node)), is_bare=True, has_bare_name=True)

    def _joined(self, node: Node, parts: Sequence[Term]) -> Term:
        """A sum, or a function whose arguments have one unit."""
        parts = self.alike(self._temperatures(node, parts))
        lead = _leading(parts)
        joined = replace(
            lead,
            node=replace(node, parts=tuple(part.node for part in parts)),
            has_bare_name=any(part.has_bare_name for part in parts),
        )
        if lead.is_bare and len(parts) > 1:
            return replace(joined, numbers=_size_of_sum(node, parts))
        if any(not part.is_bare and part.measure.powers != lead.measure.powers for part in parts):
            # A weighted sum of unlike things, such as a cost index, has whatever unit it is given.
            return Term(joined.node, is_bare=True, has_bare_name=True)
        if len({part.measure.counts for part in parts if part.measure.counts}) > 1:
            joined = replace(joined, measure=replace(lead.measure, counts=(), ion="", text=""), species=())
        points = [sign for sign, part in zip(node.signs, parts, strict=False) if part.measure.zero is not None]
        return replace(joined, measure=joined.measure.difference) if points and sum(points) == 0 else joined

    def _temperatures(self, node: Node, parts: Sequence[Term]) -> list[Term]:
        """What is added to a temperature is a difference. What is taken from one may be either."""
        first = next((part.measure for part in parts if part.measure.zero is not None), None)
        found = []
        for part, sign in zip(parts, node.signs or [0] * len(parts), strict=True):
            if first is not None and sign and part.measure.zero is not None and part.measure != first:
                if sign < 0:
                    raise self.error(
                        f"the value in {part.measure} may be a temperature or a difference; give both in {first}, "
                        "or write a difference as delta_C or delta_F"
                    )
                part = replace(part, measure=part.measure.difference)
            found.append(part)
        has_bare = any(part.is_bare for part in parts)
        return [self._in_base(part) for part in found] if self.in_base and has_bare else found

    def alike(self, parts: Sequence[Term], lead: Term | None = None) -> list[Term]:
        """The terms in the unit of the leading one, as far as that can be done."""
        if any(part.is_bare for part in parts):
            parts, lead = [self.pure(part) for part in parts], None
        lead = lead or _leading(parts)
        return [part if part is lead else self._like(part, lead) for part in parts]

    def _like(self, term: Term, lead: Term) -> Term:
        if term.is_bare:
            is_converted = lead.written.powers and lead.written != lead.written.base
            if self.in_base and is_converted and constant(term.node) != 0:
                cause = f"a value without a unit counts as {lead.written.base}, beside one in {lead.written}"
                self.warn("unit-unclear", f"{cause}; give it its unit")
            return term
        species = lead.species if term.is_quantity else ()
        try:
            (as_reported if term.is_quantity else conversion)(term.measure, lead.measure, species)
        except InputError as error:
            if term.is_quantity and not lead.may_hide_a_unit:
                raise self.error(str(error)) from None
        else:
            return self.converted(term, lead.measure, species, lead.numbers)
        if term.measure.powers == lead.measure.powers:
            # Masses of different substances add up as masses, as in an index of pollution.
            plain = self.converted(term, replace(lead.measure, counts=()), beside=lead.numbers)
            return replace(plain, measure=replace(plain.measure, counts=term.measure.counts))
        if term.is_quantity:
            raise self.error(f"{term.written} cannot be checked against a term in {lead.written}; {_HOW}")
        if not (term.may_hide_a_unit or lead.may_hide_a_unit):
            self.mismatch(f"{lead.measure.kind} ({lead.written}) meets {term.measure.kind} ({term.written})")
        return term


def changed(node: Node, change: Conversion) -> Node:
    """The tree of a value after a conversion."""
    if node.kind == "number":
        return replace(node, value=applied(node.value, change))
    if not math.isclose(change.factor, 1, rel_tol=1e-14):
        node = Node("product", (node, Node("number", value=applied(1.0, Conversion(change.factor)))), (1, 1))
    return Node("sum", (node, Node("number", value=change.offset)), (1, 1)) if change.offset else node


def has_quantities(formula: Formula) -> bool:
    return any(node.kind == "number" and node.text for node in formula.tree.walk())


def converts_by_hand(numbers: Sequence[float], factor: float) -> bool:
    return _without(numbers, factor) is not None


def _leading(parts: Sequence[Term]) -> Term:
    """The term whose unit is surest, and of those the first that is not a difference of temperatures."""
    return min(parts, key=lambda p: (p.is_bare, p.is_quantity, bool(p.numbers), p.measure.zero is None))


def _raised(term: Term, exponent: float) -> Term:
    try:
        numbers = tuple(number**exponent for number in term.numbers)
        return replace(
            term, measure=term.measure**exponent, written=term.written**exponent, numbers=numbers, species=()
        )
    except ArithmeticError:
        return Term(term.node, is_bare=True, has_bare_name=True)


def constant(node: Node) -> float | None:
    """The value of a number or of a fraction such as 2/3."""
    if node.kind == "number":
        return node.value
    if node.kind == "product" and all(part.kind == "number" and part.value for part in node.parts):
        return math.prod(part.value**sign for part, sign in zip(node.parts, node.signs, strict=True))
    return None


def _size_of_sum(node: Node, parts: Sequence[Term]) -> tuple[float, ...]:
    sizes = [math.prod(part.numbers) for part in parts]
    size = abs(sum(sign * each for sign, each in zip(node.signs, sizes, strict=True))) if node.signs else sizes[0]
    return (size,) if size not in (0, 1) else ()


def _over(numbers: Sequence[float], others: Sequence[float]) -> tuple[float, ...]:
    """The factors of a quotient, without those that cancel, and without any too extreme to reckon with."""
    left = list(numbers)
    for other in others:
        if other in left:
            left.remove(other)
        elif other:
            left.append(1 / other)
    return tuple(number for number in left if 1e-20 < number < 1e20)[:_MOST_NUMBERS]


def _without(numbers: Sequence[float], factor: float) -> tuple[float, ...] | None:
    """The numbers that remain when some of them multiply to `factor`, or None if none do."""
    numbers = numbers[:_MOST_NUMBERS]
    for count in range(1, len(numbers) + 1):
        for chosen in combinations(range(len(numbers)), count):
            if math.isclose(math.prod(numbers[index] for index in chosen), factor, rel_tol=_ROUNDED):
                return tuple(number for index, number in enumerate(numbers) if index not in chosen)
    return None


def _is_a_prefix(size: float, factor: float) -> bool:
    """Whether bare numbers only turn grams into kilograms, say, on the way to a unit such as pounds."""
    is_metric = math.isclose(math.log10(factor), round(math.log10(factor)), abs_tol=0.01)
    is_thousands = any(math.isclose(size, 10.0**power) for power in (-6, -3, 3, 6))
    return is_thousands and not is_metric and abs(math.log10(size / factor)) < 1


def _could_hold(size: float, factor: float) -> bool:
    """Whether bare numbers that multiply to `size` may hide a conversion: they are not clearly nearer 1 than to it."""
    return abs(math.log(size / factor)) < 2 * abs(math.log(size)) and (size > 1) == (factor > 1)


def _adds_by_hand(node: Node, change: Conversion) -> bool:
    """Whether a formula holds the offset between two scales of temperature, as in T + 273.15."""
    offsets = (abs(change.offset), abs(change.offset / change.factor)) if change.offset else ()
    values = [abs(part.value) for part in node.walk() if part.kind == "number"]
    return any(math.isclose(value, offset, rel_tol=_ROUNDED) for value in values for offset in offsets)
