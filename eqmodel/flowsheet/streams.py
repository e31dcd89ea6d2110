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
    ...         thicker = {key: 2 * value for key, value in feed.concentrations.items()}
    ...         plant.emit(name, feed.changed(flow=feed.flow / 2, concentrations=thicker))
    ...         plant.exchange(name, "vapour", water=-feed.flow / 2)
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
        """The flow times the concentration of `component`, in g/d."""
        return self.flow * self.concentrations[component]

    def composite(self, name: str) -> Expr:
        """The composite `name` of the kinetic model, such as "TSS"."""
        return self._chemistry.composite(name, self.concentrations)

    def changed(
        self,
        *,
        flow: Expr | None = None,
        concentrations: Mapping[str, Expr] | None = None,
        temperature: Expr | None = None,
    ) -> "Stream":
        """The same water at another `flow` or `temperature`, or with other `concentrations` of some components."""
        given = {name: as_expr(value) for name, value in (concentrations or {}).items()}
        if unknown := sorted(given.keys() - self.concentrations.keys()):
            raise unknown_name("component", unknown[0], self.concentrations, self._chemistry.table.plant)
        return replace(
            self,
            flow=self.flow if flow is None else as_expr(flow),
            concentrations={**self.concentrations, **given},
            temperature=self.temperature if temperature is None else as_expr(temperature),
        )
