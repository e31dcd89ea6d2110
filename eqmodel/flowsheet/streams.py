"""Water on its way from one unit to another."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from eqmodel.equations.functions import Expr, as_expr
from eqmodel.errors import unknown_name
from eqmodel.flowsheet.chemistry import Chemistry
from eqmodel.kinetics.model import Component


@dataclass(frozen=True)
class Stream:
    """A stream as a unit sees it while it writes its equations. Its values are sympy expressions.

    A unit gets its streams from `Builder.mixed`, and makes others from them with `changed`.

    Attributes
    ----------
    flow
        In m3/d.
    concentrations
        By component, in each component's own unit.
    temperature
        In degrees Celsius.

    Examples
    --------
    >>> class Evaporator(eq.Unit):
    ...     inlets: list[str]
    ...
    ...     def build(self, name, plant):
    ...         feed = plant.mixed(self.inlets, name)
    ...         left = feed.flow / 2
    ...         thicker = {key: feed.load(key) / left for key in feed.concentrations}
    ...         plant.emit(name, feed.changed(flow=left, concentrations=thicker))
    ...         plant.exchange(name, "vapour", water=-left)
    ...         plant.define(f"{name}.solids", feed.flow * feed.composite("TSS"), "g/d")
    >>> units = {"pan": Evaporator(inlets=["settler.overflow"]), "effluent": {"inlets": ["pan"]}}
    >>> result = eq.steady(eq.Plant(base="mle", units=units))
    >>> round(result["effluent.Q"] / result["settler.overflow.Q"], 3)
    0.5
    """

    flow: Expr
    concentrations: Mapping[str, Expr]
    temperature: Expr
    _chemistry: Chemistry = field(repr=False)

    @property
    def components(self) -> tuple[Component, ...]:
        """What the stream carries, each with its `name`, `unit` and `phase`."""
        return self._chemistry.model.tracked

    def load(self, component: str) -> Expr:
        """The flow times a concentration, in g/d.

        Parameters
        ----------
        component
            The component's name.
        """
        return self.flow * self.concentrations[component]

    def composite(self, name: str) -> Expr:
        """A composite of the kinetic model, for this stream.

        Parameters
        ----------
        name
            Its name, such as ``"TSS"``.
        """
        return self._chemistry.composite(name, self.concentrations)

    def changed(
        self,
        *,
        flow: Expr | None = None,
        concentrations: Mapping[str, Expr] | None = None,
        temperature: Expr | None = None,
    ) -> "Stream":
        """A copy of the stream, in which some values differ.

        Parameters
        ----------
        flow
            Another flow, in m3/d.
        concentrations
            Other concentrations of some components.
        temperature
            Another temperature, in degrees Celsius.

        Raises
        ------
        InputError
            If the stream does not carry one of the components.
        """
        given = {name: as_expr(value) for name, value in (concentrations or {}).items()}
        if unknown := sorted(given.keys() - self.concentrations.keys()):
            raise unknown_name("component", unknown[0], self.concentrations, self._chemistry.table.plant)
        return replace(
            self,
            flow=self.flow if flow is None else as_expr(flow),
            concentrations={**self.concentrations, **given},
            temperature=self.temperature if temperature is None else as_expr(temperature),
        )
