"""What the units contribute to a plant's totals and balances. Masses are in grams, by component."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from eqmodel.equations.functions import Expr
from eqmodel.flowsheet.aeration import Aerator
from eqmodel.flowsheet.chemistry import Chemistry


@dataclass(frozen=True)
class Holdup:
    """A well-mixed volume. `chemistry` types its contents, and `reacts` says whether anything happens in it."""

    unit: str
    volume: Expr
    contents: Mapping[str, Expr]
    chemistry: Chemistry
    reacts: bool = False
    # A headspace or a film holds masses, and adds no water.
    is_water: bool = True


@dataclass(frozen=True)
class Exchange:
    """Gains other than by a stream or a reaction, in g/d, and of water in m3/d. The balances list them by `label`."""

    label: str
    gains: Mapping[str, Expr]
    chemistry: Chemistry
    water: Expr = 0
    # Solids that a settler keeps for a while are still the plant's.
    is_stored: bool = False
    # The quantities that it must not change. Leaving it out of their balances lets them show if it does.
    conserves: Collection[str] = ()


@dataclass
class Ledger:
    holdups: list[Holdup] = field(default_factory=list)
    exchanges: list[Exchange] = field(default_factory=list)
    # For each model and process, its rate times the volume in each place where it runs.
    turnover: dict[tuple[Chemistry, int], list[Expr]] = field(default_factory=lambda: defaultdict(list))
    aeration_capacity: list[Expr] = field(default_factory=list)
    aerators: list[Aerator] = field(default_factory=list)
    # In kW.
    aeration_power: list[Expr] = field(default_factory=list)
    unaerated: list[Expr] = field(default_factory=list)
    set_flows: list[str] = field(default_factory=list)
    # What each dose costs a day, if it has a price.
    chemicals: dict[str, Expr | None] = field(default_factory=dict)
    # In kg/d.
    methane: list[Expr] = field(default_factory=list)
    # For each gas, the g/d that each compartment gives off.
    stripped: dict[str, list[Expr]] = field(default_factory=lambda: defaultdict(list))
    # The sludge age that each of some units holds.
    sludge_ages: dict[str, Expr] = field(default_factory=dict)

    @property
    def reactors(self) -> list[Holdup]:
        return [holdup for holdup in self.holdups if holdup.reacts]
