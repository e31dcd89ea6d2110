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
    A basin that loses water to the air, and has a slow ammonium probe:

    >>> class Basin(eq.Unit):
    ...     inlets: list[str]
    ...     volume: eq.Value
    ...     evaporation: eq.Value = 0
    ...
    ...     def build(self, name: str, plant: eq.Builder) -> None:
    ...         volume = plant.setting(f"{name}.volume", self.volume, "m3", "volume", "positive")
    ...         loss = plant.setting(f"{name}.evaporation", self.evaporation, "m3/d", "water lost to the air")
    ...         feed = plant.mixed(self.inlets, name)
    ...         water = plant.compartment(f"{name}.pool", [feed], volume=volume)
    ...         left = water.flow - loss
    ...         plant.require(left, f"'{name}' runs dry")
    ...         plant.warn_unless(0.1 * feed.flow - loss, f"'{name}' loses over a tenth of its water")
    ...         thicker = {key: water.load(key) / left for key in water.concentrations}
    ...         plant.emit(name, water.changed(flow=left, concentrations=thicker))
    ...         plant.exchange(name, "vapour", water=-loss)
    ...         plant.define(f"{name}.retention", volume / feed.flow, "d", "hydraulic retention time")
    ...         lag = water.concentrations["S_NH"] - plant.value(f"{name}.probe")
    ...         plant.state(f"{name}.probe", lag / 0.01, 0, "mg N/L", "what the probe shows")
    >>> basin = Basin(inlets=["settler.overflow"], volume="1 MG", evaporation=50)
    >>> plant = eq.Plant(base="mle", units={"basin": basin, "effluent": {"inlets": ["basin"]}})
    >>> round(eq.steady(plant).balances["water"].terms["vapour"])
    -50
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
        """Report an expression as an output, and return its symbol.

        Parameters
        ----------
        name
            The output's name.
        expr
            Its value, in `unit`.
        unit, description
            For reports.
        """

    def value(self, name: str) -> Expr:
        """The symbol of a quantity, in that quantity's own unit.

        Parameters
        ----------
        name
            Any name of the plant. It may be defined later.
        """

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
        """Refuse any result in which an expression is negative.

        Parameters
        ----------
        expr
            What must not be negative.
        message, code
            Those of the error.
        """

    def warn_unless(self, expr: Expr, message: str, code: str = "out-of-range") -> None:
        """Warn of any result in which an expression is negative.

        Parameters
        ----------
        expr
            What should not be negative.
        message, code
            Those of the `Note`.
        """

    def mixed(self, inlets: Iterable[str], name: str) -> Stream:
        """Mix streams as they enter a unit, and return the mixture.

        Parameters
        ----------
        inlets
            The names of the streams.
        name
            The unit that they enter.
        """

    def emit(self, name: str, stream: Stream, shown: bool = False) -> Stream:
        """Send a stream out of a unit, and return it under its new name.

        Parameters
        ----------
        name
            One of the names that the unit's `streams` gives.
        stream
            The water that leaves.
        shown
            Results hold its concentrations too, and not only its flow.
        """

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
        """Enter in the balances what a unit gains outside its streams and compartments. Losses are negative.

        Parameters
        ----------
        name
            The unit.
        label
            The name of the term in the balances.
        gains
            In g/d, by component.
        water
            In m3/d.
        """
