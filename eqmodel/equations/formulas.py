"""Users' formulas, with their units checked and converted. Every expression about a plant comes here."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from eqmodel.equations.dimensions import Analysis, Term, changed, constant, converts_by_hand, has_quantities
from eqmodel.equations.expressions import OVER_TIME, AnyExpr, Expr, Statistic, Window
from eqmodel.equations.limit import Limit
from eqmodel.equations.measure import PLAIN, Measure, conversion, family_of
from eqmodel.equations.parser import Writer
from eqmodel.equations.seasons import in_season, split_season
from eqmodel.equations.syntax import UNIT, Comparison, Formula, Node, read_comparisons, read_formula
from eqmodel.equations.system import Quantity, Setting
from eqmodel.equations.units import GROUPED_DIGITS, declared, is_unit, split_quantity, to_number
from eqmodel.errors import InputError, unknown_name
from eqmodel.notes import Note, remark

# In base units a kilowatt is 6e20. No bare number in a formula was meant to make up for a factor beyond this.
_ABSURD = 1e9
# The benchmark's factors for the BOD5 of raw and of treated water.
_RAW_OVER_TREATED = 0.65 / 0.25


@dataclass(frozen=True)
class Reading:
    """A formula's expression, its unit if that is sure, and what there is to say about it."""

    expr: AnyExpr
    measure: Measure | None = None
    notes: tuple[Note, ...] = ()
    species: Collection[str] = ()

    @property
    def unit(self) -> str:
        """As text that can be read again, or "-"."""
        if self.measure is None or not (self.measure.text or math.isclose(self.measure.scale, 1)):
            return "-"
        if self.measure.zero is None and self.measure.base_text == "K":
            return "delta_C" if self.measure.scale == 1 else "delta_F"
        text = self.measure.text or self.measure.base_text
        return text if text and is_unit(text) else "-"


def is_number(value: float | str) -> bool:
    """Whether a field holds a number, with or without a unit, and not a formula."""
    if not isinstance(value, str):
        return True
    if (parts := split_quantity(value)) is None:
        return bool(GROUPED_DIGITS.fullmatch(value))
    # "2 1/h" has a unit, but "2 / h" and "21/h" divide by a name, and "2 h * n" goes on after its unit.
    first = UNIT.match(f" {parts[1]}")
    goes_on = first is not None and f" {parts[1]}"[first.end() :].lstrip().startswith(("+", "-", "*", "/"))
    return not parts[1].startswith("/") and (not goes_on or is_unit(parts[1]))


class Vocabulary:
    """The names that formulas may use. `settle` is told of each before its unit is read."""

    def __init__(
        self,
        quantities: Mapping[str, Quantity],
        settle: Callable[[str], None] = lambda _: None,
        writer: type[Writer] = Writer,
    ) -> None:
        self.quantities, self.settle, self.writer = quantities, settle, writer

    def field(self, formula: Formula, target: Measure | None, species: Collection[str] = ()) -> Reading:
        """The field of a unit or a signal. Names and bare numbers count in grams, metres and days."""
        analysis = Analysis(formula, self._lookup(formula), in_base=True)
        term = analysis.term(self._corrected_once(formula.tree))
        if term.measure.base_text == "K" and target is not None and target.base_text == "K":
            # Only the field knows whether it holds a temperature or a difference.
            measure = replace(term.measure, zero=term.written.zero if term.measure.zero is None else term.measure.zero)
            source = measure if term.measure.scale == term.written.scale else term.measure
            node = changed(term.node, conversion(source, target))
        else:
            term = replace(term, node=changed(term.node, conversion(term.measure, term.measure.base)))
            node = term.node if target is None else _fitted(analysis, term, target, species)
        return Reading(self._written(formula, node), target, tuple(analysis.notes))

    def output(
        self, formula: Formula, target: Measure | None = None, species: Collection[str] = (), over_time: bool = True
    ) -> Reading:
        """An output or an objective. Names count in their own units, and the value is converted to `target`."""
        analysis = Analysis(formula, self._lookup(formula))
        term = analysis.term(self._corrected_once(formula.tree))
        if target is None:
            term = analysis.pure(term)
            target = None if term.is_bare or term.may_hide_a_unit else term.measure
        elif not term.is_bare:
            term = _reported(analysis, term, target, species)
        expr = self._written(formula, term.node, over_time)
        return Reading(expr, target, tuple(analysis.notes), term.species)

    def expression(self, text: str, place: str) -> Reading:
        formula, season = split_season(text, place)
        reading = self.output(read_formula(formula, place))
        if _has_bare_window(reading.expr):
            raise InputError(f"{place}: '{text[:80]}' has a value for each period; take its peak(), lowest() or mean()")
        return replace(reading, expr=in_season(reading.expr, season, self._varies))

    def limits(self, text: str, place: str) -> tuple[list[Limit], list[Note]]:
        """A comparison, with both sides in the unit of the first that has a name."""
        limits, notes = [], []
        formula, season = split_season(text, place)
        for comparison in self._comparisons(formula, place):
            sides = (comparison.left, comparison.right)
            analysis = Analysis(comparison.left, self._lookup(comparison.left))
            left, right = (analysis.term(self._corrected_once(side.tree)) for side in sides)
            # There is no sense in comparing a flow with a concentration, so this is never let pass.
            analysis.is_strict = True
            analysis.has_quantities |= has_quantities(comparison.right)
            # A load has no unit of its own, so it takes that of its bound.
            is_load = len(comparison.left.tree.names()) > 1 and not left.measure.text and not left.may_hide_a_unit
            lead = left if comparison.left.tree.names() and not (is_load and right.is_quantity) else right
            terms = analysis.alike([left, right], lead)
            exprs = [self._written(comparison.left, term.node, over_time=True) for term in terms]
            first, second = (in_season(each, season, self._varies) for each in _in_every_period(exprs, comparison))
            unit = Reading(first, None if lead.is_bare or lead.may_hide_a_unit else lead.measure).unit
            limits.append(
                Limit(comparison.text + text[len(formula) :].rstrip(), first, comparison.relation, second, unit)
            )
            notes += analysis.notes
        return limits, notes

    def _varies(self, name: str) -> bool:
        return not isinstance(self.quantities[name], Setting)

    def _written(self, formula: Formula, tree: Node, over_time: bool = False) -> AnyExpr:
        return self.writer(replace(formula, tree=tree), self.quantities, over_time).written()

    def _comparisons(self, text: str, place: str) -> list[Comparison]:
        """The whole bound on one name may have any unit that a value may, such as "3 L / s" or a label."""
        cut = max(text.rfind(sign) for sign in "<>=≤≥") + 1 if isinstance(text, str) else 0
        if not (cut and is_number(text[cut:]) and (bound := split_quantity(text[cut:])) and bound[1]):
            return read_comparisons(text, place)
        *earlier, last = read_comparisons(f"{text[:cut]} 0", place)
        names, number = last.left.tree.names(), Node("number", text=bound[1], value=bound[0], column=cut)
        if len(names) == 1 and names[0] in self.quantities and not is_unit(bound[1]):
            value = to_number(text[cut:], self.quantities[names[0]].unit, f"{place} '{text}'")
            number = Node("number", value=value)
        written = f"{last.text.removesuffix(' 0')}{text[cut:]}".strip()
        return [
            *earlier,
            Comparison(written, replace(last.left, text=text), last.relation, Formula(number, text, place)),
        ]

    def _corrected_once(self, node: Node) -> Node:
        """The first release gave raw BOD5 as for treated water. A formula that makes up for that keeps its meaning."""
        parts = [self._corrected_once(part) for part in node.parts]
        if node.kind == "product":
            pairs = zip(parts, node.signs, strict=True)
            numbers = [abs(size) ** sign for part, sign in pairs if (size := constant(part))]
            for index, part in enumerate(parts):
                treated = getattr(self.quantities.get(part.text), "as_treated", None) if part.kind == "name" else None
                if treated and converts_by_hand(numbers, _RAW_OVER_TREATED):
                    parts[index] = replace(part, text=treated)
        return replace(node, parts=tuple(parts))

    def _lookup(self, formula: Formula) -> Callable[[Node], Term]:
        def term(node: Node) -> Term:
            if node.text == "pi" and node.text not in self.quantities:
                return Term(node, is_bare=True)
            if node.text not in self.quantities:
                raise unknown_name("name", node.text, self.quantities, formula.place)
            self.settle(node.text)
            quantity = self.quantities[node.text]
            if (measure := declared(quantity.unit)) is not None:
                return Term(node, measure.difference if quantity.difference else measure, species=quantity.species)
            size = abs(quantity.value) if isinstance(quantity, Setting) else 1
            return Term(node, numbers=() if size in (0, 1) else (size,), is_bare=True, has_bare_name=True)

        return term


def _has_bare_window(expr: Expr) -> bool:
    return isinstance(expr, Window) or (not isinstance(expr, Statistic) and any(map(_has_bare_window, expr.args)))


def _in_every_period(sides: list[Expr], comparison: Comparison) -> list[Expr]:
    """A limit on an average, such as a monthly one, binds that of the worst period."""
    are_bare = list(map(_has_bare_window, sides))
    if not any(are_bare):
        return sides
    if all(are_bare) or comparison.relation == "==" or any(side.has(*OVER_TIME) for side in sides):
        raise InputError(
            f"{comparison.left.place}: in '{comparison.text[:80]}', take the peak() or lowest() of the averages"
        )
    signs = (1, -1) if comparison.relation == "<=" else (-1, 1)
    pairs = zip(sides, signs, are_bare, strict=True)
    return [sign * Statistic("peak", sign * side, 0) if is_bare else side for side, sign, is_bare in pairs]


def label_notes(unit: str, place: str) -> list[Note]:
    if is_unit(unit):
        return []
    return [
        remark("unit-unknown", f"{place}: '{unit[:40]}' is not a known unit, so it is neither checked nor converted")
    ]


def _reported(analysis: Analysis, term: Term, target: Measure, species: Collection[str]) -> Term:
    try:
        conversion(term.measure, target, species)
        conversion(target, target, term.species)
    except InputError as error:
        if term.measure.powers == target.powers and term.may_hide_a_unit:
            return analysis.converted(term, replace(target, counts=()))
        # Dividing by a thousand changes no dimension, where any other number may be a price or a yield.
        only_scaled = all(math.isclose(number, 1e-3) or math.isclose(number, 1e-6) for number in term.numbers)
        if only_scaled and not term.has_bare_name:
            is_counted = term.measure.powers == target.powers
            analysis.mismatch(str(error) if is_counted else _not_a(term, target))
        return term
    return analysis.converted(term, target, species)


def _fitted(analysis: Analysis, term: Term, target: Measure, species: Collection[str]) -> Node:
    """The tree of a field's value in `target`, from a term in base units."""
    term = replace(term, measure=term.measure.base)
    if term.is_bare:
        if target != target.base and not target.is_percentage:
            cause = f"values without a unit count as {target.base}, and not as {target}; give them their units"
            analysis.warn("unit-unclear", cause)
    else:
        try:
            conversion(term.measure, target.base, species)
        except InputError as error:
            _judge_misfit(analysis, term, target, error)
        else:
            term = analysis.converted(term, target.base, species)
            factor = term.written.scale / target.scale
            if abs(math.log(factor)) > 1 and not term.has_bare_name and converts_by_hand(term.numbers, factor):
                analysis.warn_of_double_conversion(term, target)
    return changed(term.node, conversion(target.base, target))


def _judge_misfit(analysis: Analysis, term: Term, target: Measure, error: InputError) -> None:
    """Refuse a field of the wrong kind, unless bare numbers in base units may make up the difference."""
    missing = (target / term.measure).powers
    if term.node.kind == "number" or (analysis.formula.tree.kind == "name" and target != PLAIN):
        if analysis.formula.tree.kind == "number" or not missing:
            raise analysis.error(str(error))
        name = analysis.formula.tree.text
        raise InputError(f"{analysis.formula.place}: '{name}' is in {term.written}, which does not convert to {target}")
    if not missing:
        # A factor may turn COD into nitrogen, but none is meant to turn nitrate into ammonium.
        if not term.may_hide_a_unit or term.measure.basis in family_of(target.basis):
            analysis.mismatch(str(error))
        return
    if not 1 / _ABSURD < term.written.scale < _ABSURD:
        analysis.is_strict = True
    # A setting or a signal without a unit stands for a number in base units, such as a time in days.
    in_days = [name for name, _ in missing] == ["d"]
    if not (term.has_bare_name and (in_days or math.isclose(term.written.scale, 1))):
        analysis.mismatch(_not_a(term, target))


def _not_a(term: Term, target: Measure) -> str:
    return f"the formula gives {term.measure.kind}, which is not {target.kind} ({target})"
