"""What every unit of a flowsheet provides."""

import re
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from eqmodel.files.schema import Strict
from eqmodel.flowsheet import registry
from eqmodel.topology import Role

Inlets = Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), Field(min_length=1)]


class Unit(Strict):
    """The base class of every process unit. Subclass it, or a bundled unit, to write one of your own.

    Annotated attributes are the unit's keys, as in a pydantic model; `inlets` lists the streams that enter. `build`
    writes the equations. A plant file names the class by its `type`, which is by default the class's name in the form
    "grit-trap". The file holds no code: it loads where the class has been defined, or where an installed package
    offers it under the entry point group ``eqmodel.units``.

    Attributes
    ----------
    role
        How reports draw it. The sludge loop needs to know a ``"settler"``.

    Examples
    --------
    >>> class GritTrap(eq.Unit):
    ...     inlets: list[str]
    ...     capture: eq.Value = 0.2
    ...
    ...     def build(self, name: str, plant: eq.Builder) -> None:
    ...         feed = plant.mixed(self.inlets, name)
    ...         capture = plant.setting(f"{name}.capture", self.capture, sign="fraction")
    ...         plant.emit(name, feed.changed(concentrations={"X_I": (1 - capture) * feed.concentrations["X_I"]}))
    ...         plant.exchange(name, "grit", {"X_I": -capture * feed.load("X_I")})
    >>> plant = eq.Plant(
    ...     base="mle",
    ...     units={
    ...         "trap": GritTrap(inlets=["influent"]),
    ...         "anoxic": {"inlets": ["trap", "a_recycle.back", "settler.underflow"]},
    ...     },
    ... )
    >>> round(eq.steady(plant).balances["COD"].terms["grit"], 1)
    -49.8
    """

    role: ClassVar[Role] = "junction"

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        declares_type = "type" in vars(cls).get("__annotations__", {})
        if declares_type:
            registry.register(str(cls.model_fields["type"].default), cls)
        elif not registry.is_bundled(cls):
            registry.register(re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower(), cls, is_derived=True)

    def sources(self) -> list[str]:
        """The names of the streams that enter: by default those in `inlets`.

        Examples
        --------
        >>> eq.Mixer(inlets=["influent", "carbon"]).sources()
        ['influent', 'carbon']
        """
        inlets = getattr(self, "inlets", [])
        return [inlets] if isinstance(inlets, str) else list(inlets)

    def streams(self, name: str) -> list[str]:
        """The names of the streams that leave: by default one, named as the unit. Each enters one other unit.

        Parameters
        ----------
        name
            The unit's name in its plant.

        Examples
        --------
        >>> eq.Wastage(inlets="tank", flow=100).streams("pump")
        ['pump.waste', 'pump.rest']
        """
        return [name]

    def side_streams(self, name: str) -> list[str]:
        """Those of its streams that no sludge loop runs through, such as clarified water or waste.

        Parameters
        ----------
        name
            The unit's name in its plant.

        Examples
        --------
        >>> eq.IdealSettler(inlets="tank", underflow=100).side_streams("settler")
        ['settler.overflow']
        """
        return []

    def compartments(self, name: str, plant: Any) -> int:
        """How many well-mixed volumes the unit has, so that a plant that is too large is refused at once.

        Parameters
        ----------
        name
            The unit's name in its plant.
        plant
            The plant that is being built.

        Examples
        --------
        >>> eq.Tank(inlets="influent", volume=1000).compartments("tank", None)
        1
        """
        return 0

    def build(self, name: str, plant: Any) -> None:
        """Add the unit's equations to a plant, and define the streams that leave it.

        Parameters
        ----------
        name
            The unit's name in its plant.
        plant
            The `Builder` to write with.
        """
        raise NotImplementedError


class FedUnit(Unit):
    """A unit whose `inlets` are mixed as they enter."""

    inlets: Inlets
