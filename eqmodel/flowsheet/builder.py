"""What a unit may use to write its equations."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, Protocol

from eqmodel.equations.functions import Expr
from eqmodel.flowsheet.streams import Stream


class Builder(Protocol):
    """The plant as the `build` method of a `Unit` gets it.

    Expressions are sympy expressions, in grams, metres and days. Give each thing that a unit adds a name that begins
    with the unit's own, as in ``f"{name}.volume"``.

    Examples
    --------
    >>> class Basin(eq.Unit):
    ...     inlets: list[str]
    ...     volume: eq.Value
    ...
    ...     def build(self, name: str, plant: eq.Builder) -> None:
    ...         volume = plant.setting(f"{name}.volume", self.volume, "m3", "volume", "positive")
    ...         plant.compartment(name, [plant.mixed(self.inlets, name)], volume=volume)
    """

    def setting(
        self,
        name: str,
        value: float | str,
        unit: str = "-",
        description: str = "",
        sign: Literal["positive", "nonnegative", "fraction", "any"] = "nonnegative",
    ) -> Expr:
        """Make a field of the unit a setting of the plant, and return its symbol.

        Parameters
        ----------
        name
            The setting's name.
        value
            The field: a number, a number with a unit, or a formula, which it then follows.
        unit
            The unit that the symbol's value is in.
        description
            A few words for reports.
        sign
            What the value must be. Any other is refused.
        """

    def define(self, name: str, expr: Expr, unit: str = "-", description: str = "") -> Expr:
        """Report `expr` as the output `name`, with its `unit` and `description`, and return its symbol."""

    def value(self, name: str) -> Expr:
        """The symbol of the quantity `name`, in that quantity's own unit. It may be defined later."""

    def state(
        self,
        name: str,
        change: Expr,
        start: Expr,
        unit: str = "-",
        description: str = "",
        *,
        typical: float = 1.0,
        nonnegative: bool = True,
    ) -> Expr:
        """Add a differential equation, and return the symbol of its state.

        Parameters
        ----------
        name
            The state's name. `value` gives its symbol for use in `change`.
        change
            Its derivative, per day.
        start
            Its value in a cold start.
        unit, description
            For reports.
        typical
            The size below which its value hardly matters.
        nonnegative
            Whether a result in which it is negative is refused.
        """

    def require(self, expr: Expr, message: str, code: str = "out-of-range") -> None:
        """Refuse, with `message` and `code`, any result in which `expr` is negative."""

    def warn_unless(self, expr: Expr, message: str, code: str = "out-of-range") -> None:
        """Warn, with `message` and `code`, of any result in which `expr` is negative."""

    def mixed(self, inlets: Iterable[str], name: str) -> Stream:
        """The streams named in `inlets`, mixed as they enter the unit `name`."""

    def emit(self, name: str, stream: Stream, shown: bool = False) -> Stream:
        """Send `stream` out as `name`. Results hold its flow, and also its concentrations if it is `shown`."""

    def compartment(
        self,
        name: str,
        inflows: Sequence[Stream],
        *,
        volume: Expr,
        outflow: Expr | None = None,
        reacts: bool = True,
        attached: Collection[str] = (),
        transfers: Mapping[str, Mapping[str, Expr]] | None = None,
    ) -> Stream:
        """Add a well-mixed volume with its balances, and return the stream that leaves it.

        Its contents are named ``f"{name}.{component}"``. If `name` is one of the unit's streams, that stream is
        thereby defined; otherwise pass what is returned to `emit`, or to another compartment.

        Parameters
        ----------
        name
            The compartment's name.
        inflows
            The streams that enter.
        volume
            In m3. If it follows signals, the outflow makes up the difference.
        outflow
            In m3/d. With it the volume is the state ``f"{name}.volume"``, which starts at `volume`.
        reacts
            Whether the kinetic model's processes run in it.
        attached
            Components that stay when the water leaves.
        transfers
            Gains from a gas or from another compartment, in g/d by component, each under a label for the balances.
        """

    def exchange(self, name: str, label: str, gains: Mapping[str, Expr] | None = None, water: Expr = 0) -> None:
        """Enter in the balances what the unit `name` gains outside its streams and compartments.

        `gains` are in g/d by component and `water` in m3/d; losses are negative. The balances list them as `label`.
        """
