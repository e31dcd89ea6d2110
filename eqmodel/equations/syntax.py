"""Reads the text of an expression into a tree. Nothing in the text is ever executed."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from eqmodel.deadline import checkpoint
from eqmodel.equations.units import BASIS
from eqmodel.errors import InputError, unknown_name

MAX_LENGTH = 4000
MAX_DEPTH = 40
FUNCTIONS = (
    *("exp", "log", "log10", "sqrt", "tanh", "sin", "cos", "abs", "min", "max", "clip", "step"),
    *("monod", "inhibition", "mean", "peak", "lowest", "end"),
    *("daily", "weekly", "monthly", "yearly", "rolling", "percentile", "at"),
)

NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*(?:\.[A-Za-z0-9_]+)*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"\s*({_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=]=|\S)")
_RELATIONS = {"<=": "<=", "<": "<=", "≤": "<=", ">=": ">=", ">": ">=", "≥": ">=", "==": "==", "=": "=="}
# The unit of a number: in square brackets, or words and slashes with no space around a slash.
_WORD = rf"(?:[^\W\d]|[%°$€£¥])+(?:\^?-?[1-4](?!\d))?(?:(?: as | |-)?{BASIS}\b|(?<=sq|cu) \w+)?"
UNIT = re.compile(
    rf"\s*\[(?P<bracketed>[^\[\]]+)\]|(?:\s+|(?=[%°]))(?P<bare>(?:1(?=/)|{_WORD})(?:/(?:{_WORD}|\([^()]+\)))*)"
)


@dataclass(frozen=True)
class Node:
    """`kind` is "number", "name", "call", "sum", "product", "power" or "negative".

    `text` is a name, a function or a number's unit. `signs` holds 1 or -1 for each part of a sum or a product: -1
    subtracts or divides. `column` is where the part ends in the text.
    """

    kind: str
    parts: tuple["Node", ...] = ()
    signs: tuple[int, ...] = ()
    text: str = ""
    value: float = 0.0
    column: int = 0

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def names(self) -> list[str]:
        return list(dict.fromkeys(node.text for node in self.walk() if node.kind == "name"))


@dataclass(frozen=True)
class Formula:
    """A tree with the text that it was read from, and the place of that text."""

    tree: Node
    text: str
    place: str

    @property
    def shown(self) -> str:
        text = " ".join(self.text.split())
        return text if len(text) <= 80 else text[:77] + "..."

    def error(self, cause: str, column: int) -> InputError:
        return InputError(f"{self.place}: {cause} (character {column + 1} of '{self.shown}')")


@dataclass(frozen=True)
class Comparison:
    text: str
    left: Formula
    relation: str
    right: Formula


def read_formula(text: str, place: str) -> Formula:
    reader = _Reader(text, place)
    tree = reader.sum()
    reader.expect("")
    return Formula(tree, text, place)


def read_comparisons(text: str, place: str) -> list[Comparison]:
    """A chain such as "1 <= x <= 2" gives two."""
    reader = _Reader(text, place)
    left, start, found = Formula(reader.sum(), text, place), 0, []
    while reader.token in _RELATIONS:
        relation = _RELATIONS[reader.take()]
        middle = reader.column
        right = Formula(reader.sum(), text, place)
        found.append(Comparison(text[start : reader.column].strip(), left, relation, right))
        left, start = right, middle
    reader.expect("")
    if not found:
        raise reader.error("a limit needs <=, >= or ==")
    return found


class _Reader:
    """Recursive descent over the tokens of one expression."""

    def __init__(self, text: str, place: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"{place}: expected an expression as text, not {type(text).__name__}")
        if len(text) > MAX_LENGTH:
            raise InputError(f"{place}: the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
        checkpoint()
        self.text, self.place = text, place
        self.token, self.column, self.end, self.depth = "", 0, 0, 0
        self.take()

    def take(self) -> str:
        taken, match = self.token, _TOKEN.match(self.text, self.end)
        self.token = match[1] if match else ""
        self.column, self.end = match.span(1) if match else (len(self.text), len(self.text))
        return taken

    def error(self, cause: str) -> InputError:
        return Formula(Node("number"), self.text, self.place).error(cause, self.column)

    def unexpected(self) -> InputError:
        return self.error(f"unexpected '{self.token}'" if self.token else "the expression ends too early")

    def expect(self, token: str) -> None:
        if self.token != token:
            raise self.unexpected()
        self.take()

    def sum(self) -> Node:
        return self._chain("sum", "+", "-", self._product)

    def _product(self) -> Node:
        return self._chain("product", "*", "/", self._signed)

    def _chain(self, kind: str, operator: str, inverse: str, operand: Callable[[], Node]) -> Node:
        parts, signs = [operand()], [1]
        while self.token in (operator, inverse):
            signs.append(1 if self.take() == operator else -1)
            parts.append(operand())
        return parts[0] if len(parts) == 1 else Node(kind, tuple(parts), tuple(signs), column=self.column)

    def _signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"the expression is nested more than {MAX_DEPTH} deep")
        if self.token in ("+", "-"):
            sign, node = self.take(), self._signed()
            if sign == "-" and node.kind == "number":  # -4 F is not minus what 4 F is in Celsius
                node = Node("number", text=node.text, value=-node.value, column=node.column)
            elif sign == "-":
                node = Node("negative", (node,), column=self.column)
        else:
            node = self._atom()
            if self.token in ("**", "^"):
                self.take()
                node = Node("power", (node, self._signed()), column=self.column)
        self.depth -= 1
        return node

    def _atom(self) -> Node:
        if self.token == "(":
            self.take()
            node = self.sum()
            self.expect(")")
            return node
        if _NUMBER.fullmatch(self.token):
            return self._number()
        if not NAME.fullmatch(self.token):
            raise self.unexpected()
        name = self.take()
        if self.token != "(":
            return Node("name", text=name, column=self.column)
        if name not in FUNCTIONS:
            raise unknown_name("function", name, FUNCTIONS, self.place)
        self.take()
        arguments = [self.sum()]
        while self.token == "," and len(arguments) < MAX_DEPTH:
            self.take()
            arguments.append(self.sum())
        self.expect(")")
        return Node("call", tuple(arguments), text=name, column=self.column)

    def _number(self) -> Node:
        column, unit = self.end, UNIT.match(self.text, self.end)
        if unit:
            self.end = unit.end()
        text = (unit["bracketed"] or unit["bare"]).strip() if unit else ""
        return Node("number", text=text, value=float(self.take()), column=column)
