"""A comparison of two expressions, which a study must meet or check."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from eqmodel.equations.expressions import Expr


@dataclass(frozen=True)
class Limit:
    """`left relation right`, where the relation is "<=", ">=" or "=="."""

    text: str
    left: Expr
    relation: str
    right: Expr
    # That of both sides, if it is sure.
    unit: str = field(default="-", compare=False)


def sides_of(limits: Iterable[Limit]) -> list[Expr]:
    return [side for limit in limits for side in (limit.left, limit.right)]
