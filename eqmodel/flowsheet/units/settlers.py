"""Secondary settlers. Each has the outlets `overflow` and `underflow`."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

import sympy as sp
from pydantic import model_validator

from eqmodel.equations.functions import Eased, Expr, clip, maximum, minimum, step, symbol
from eqmodel.equations.system import TRICKLE, State
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.ledger import Exchange, Holdup
from eqmodel.flowsheet.streams import Stream
from eqmodel.flowsheet.unit import FedUnit
from eqmodel.flowsheet.units.state_point import add_state_point
from eqmodel.topology import Role

MAX_LAYERS = 100
# Takács's threshold is a jump, on which an overloaded settler would chatter. It is spread over this many g/m3.
_THRESHOLD_WIDTH = 1.0


class Separator(FedUnit):
    """A unit that divides a stream into a thinner and a thicker one."""

    role: ClassVar[Role] = "settler"

    def streams(self, name: str) -> list[str]:
        return [f"{name}.overflow", f"{name}.underflow"]

    def side_streams(self, name: str) -> list[str]:
        return [f"{name}.overflow"]


class _Settler(Separator):
    underflow: Value
    SVI: Value | None = None
    peaking: Value | None = None

    @model_validator(mode="after")
    def _rated(self) -> "_Settler":
        if self.peaking is not None and self.SVI is None:
            raise ValueError("peaking is for the state point, so it needs the SVI")
        return self

    def _rate(self, name: str, plant: Assembly, feed: Stream, underflow: Expr, area: Expr) -> None:
        if self.SVI is not None:
            index = plant.setting(f"{name}.SVI", self.SVI, "mL/g", "sludge volume index", "positive")
            peaking = plant.setting(
                f"{name}.peaking", self.peaking or 1.0, "-", "peak flow over the present", "positive"
            )
            add_state_point(name, plant, feed, underflow, area, index, peaking)


class IdealSettler(_Settler):
    """A settler without volume. The streams that leave are `NAME.overflow` and `NAME.underflow`.

    Parameters
    ----------
    inlets
        The streams that enter.
    underflow
        In m3/d.
    capture
        The share by which the solids' concentration in the overflow is below that of the feed.
    area, SVI
        In m2 and mL/g. With both, the settler is rated by its state point: ``NAME.load`` is 100 % at its capacity.
    peaking
        A factor on the overflow in that rating, for a peak that the run does not have.

    Examples
    --------
    >>> primary = eq.IdealSettler(inlets="influent", underflow="0.005 * Q", capture="55 %")
    """

    type: Literal["ideal-settler"] = "ideal-settler"
    capture: Value = 1.0
    area: Value | None = None

    @model_validator(mode="after")
    def _rated_in_full(self) -> "IdealSettler":
        if (self.area is None) != (self.SVI is None):
            raise ValueError("the state point needs both the area and the SVI")
        return self

    def build(self, name: str, plant: Assembly) -> None:
        feed = plant.mixed(self.inlets, name)
        solids = [c.name for c in plant.kinetics.tracked if c.phase == "particulate"]
        down = plant.set_flow(
            f"{name}.underflow.flow", self.underflow, "set flow", "positive" if solids else "nonnegative"
        )
        if self.area is not None:
            self._rate(
                name, plant, feed, down, plant.setting(f"{name}.area", self.area, "m2", "surface area", "positive")
            )
        up = feed.flow - down
        clear, thick = dict(feed.concentrations), dict(feed.concentrations)
        if solids:
            passing = 1 - plant.setting(
                f"{name}.capture", self.capture, "-", "share of the solids held back", "fraction"
            )
            thickening = plant.helper(f"{name}.thickening", (feed.flow - passing * up) / down)
            clear |= {c: passing * feed.concentrations[c] for c in solids}
            thick |= {c: thickening * feed.concentrations[c] for c in solids}
        plant.emit(f"{name}.overflow", feed.changed(flow=up, concentrations=clear))
        plant.emit(f"{name}.underflow", feed.changed(flow=down, concentrations=thick))


class TakacsSettler(_Settler):
    """The layered settler of Takács et al. (1991), without reactions. The default constants are those of BSM1.

    The streams that leave are ``NAME.overflow`` and ``NAME.underflow``.

    Parameters
    ----------
    inlets
        The streams that enter.
    underflow
        In m3/d.
    area
        In m2.
    depth
        In m.
    layers
        Their number. ``NAME.layer1`` is the top.
    feed_layer
        The layer that the feed enters, counted from the top.
    v0_max
        The highest settling velocity, in m/d.
    v0
        Vesilind's settling velocity, in m/d.
    r_h
        The constant of hindered settling, in m3/g.
    r_p
        The constant of settling at low concentrations, in m3/g.
    f_ns
        The share of the feed's solids that does not settle.
    X_t
        The concentration, in g/m3, from which a layer above the feed hinders the one over it.
    SVI, peaking
        As for an `IdealSettler`. They rate the settler, and do not change how its layers settle.

    Examples
    --------
    >>> settler = eq.TakacsSettler(inlets="aerobic", underflow="Q", area="16000 sq ft", depth="13 ft")
    """

    type: Literal["takacs-settler"] = "takacs-settler"
    area: Value
    depth: Value
    layers: Value = 10
    feed_layer: Value = 5
    v0_max: Value = 250.0
    v0: Value = 474.0
    r_h: Value = 0.000576
    r_p: Value = 0.00286
    f_ns: Value = 0.00228
    X_t: Value = 3000.0

    def compartments(self, name: str, plant: Assembly) -> int:
        return plant.count(self.layers, f"{name}.layers", 3, MAX_LAYERS)

    def build(self, name: str, plant: Assembly) -> None:
        count = self.compartments(name, plant)
        inlet = plant.count(self.feed_layer, f"{name}.feed_layer", 2, count - 1) - 1
        area = plant.setting(f"{name}.area", self.area, "m2", "surface area", "positive")
        height = plant.setting(f"{name}.depth", self.depth, "m", "depth", "positive") / count
        down = plant.set_flow(f"{name}.underflow.flow", self.underflow, "set flow", "positive")
        feed = plant.mixed(self.inlets, name)
        self._rate(name, plant, feed, down, area)
        volume = plant.helper(f"{name}.layer_volume", area * height)
        plant.constant[volume] = f"the size of the settler '{name}'"
        rising = plant.helper(f"{name}.rising", (feed.flow - down) / volume)
        sinking = plant.helper(f"{name}.sinking", down / volume)

        def layers(component: str) -> list[Expr]:
            return [symbol(f"{name}.layer{number}.{component}") for number in range(1, count + 1)]

        def carried(values: Sequence[Expr], fed: Expr, layer: int) -> Expr:
            if layer == inlet:
                return (rising + sinking) * (fed - values[layer])
            return (
                rising * (values[layer + 1] - values[layer])
                if layer < inlet
                else sinking * (values[layer - 1] - values[layer])
            )

        start = plant.starting_concentrations()
        solubles = {c: layers(c.name) for c in plant.kinetics.tracked if c.phase == "soluble"}
        for c, values in solubles.items():
            for layer, value in enumerate(values):
                change = carried(values, feed.concentrations[c.name], layer)
                plant.add(
                    State(
                        name=value.name,
                        unit=c.unit,
                        description=c.description,
                        residual=change,
                        guess=start[c.name],
                        typical=c.typical,
                        shown=False,
                    )
                )
        warmth = layers("T") if plant.carries_temperature else [feed.temperature] * count
        for layer, value in enumerate(warmth if plant.carries_temperature else ()):
            change = carried(warmth, feed.temperature, layer)
            plant.state(value.name, change, plant.temperature, "C", "temperature", nonnegative=False, shown=False)
        for layer in range(count):
            contents = {c.name: values[layer] for c, values in solubles.items()}
            plant.ledger.holdups.append(Holdup(name, volume, contents, plant.chemistry))
            plant.parts[name]["layers"] += (f"{name}.layer{layer + 1}",)

        fed = plant.helper(f"{name}.feed_solids", feed.composite("TSS") + TRICKLE)
        solids = layers("TSS")
        gravity = [0, *self._gravity_fluxes(name, plant, solids, fed, inlet), 0]
        for layer, value in enumerate(solids):
            change = carried(solids, fed, layer) + (gravity[layer] - gravity[layer + 1]) / height
            guess = plant.chemistry.composite("TSS", start) * (
                0.01 if layer < inlet else 0.1 if layer < count - 1 else 1.5
            )
            about = "suspended solids"
            plant.add(
                State(name=value.name, unit="mg/L", description=about, residual=change, guess=guess, ripples=True)
            )
        message = f"the settler '{name}' is overloaded: its sludge blanket has risen above the feed"
        plant.warn_unless(fed - solids[inlet - 1], message, "settler-overloaded")

        def drawn(layer: int) -> Mapping[str, Expr]:
            """Every particulate leaves in the proportions of the feed."""
            share = plant.helper(f"{name}.layer{layer + 1}.share", solids[layer] / fed)
            return {c: share * value for c, value in feed.concentrations.items()} | {
                c.name: values[layer] for c, values in solubles.items()
            }

        top = plant.emit(
            f"{name}.overflow", feed.changed(flow=feed.flow - down, concentrations=drawn(0), temperature=warmth[0])
        )
        bottom = plant.emit(
            f"{name}.underflow", feed.changed(flow=down, concentrations=drawn(count - 1), temperature=warmth[-1])
        )
        particulates = (c.name for c in plant.kinetics.tracked if c.phase == "particulate")
        gains = {c: top.load(c) + bottom.load(c) - feed.load(c) for c in particulates}
        plant.ledger.exchanges.append(Exchange("solids kept in the settler", gains, plant.chemistry, is_stored=True))

    def _gravity_fluxes(self, name: str, plant: Assembly, solids: Sequence[Expr], fed: Expr, inlet: int) -> list[Expr]:
        """From each layer into the one below, in g/(m2 d)."""
        v0_max = plant.setting(f"{name}.v0_max", self.v0_max, "m/d", "highest practical settling velocity")
        v0 = plant.setting(f"{name}.v0", self.v0, "m/d", "highest theoretical settling velocity")
        r_h = plant.setting(f"{name}.r_h", self.r_h, "m3/g", "hindered settling constant", "positive")
        r_p = plant.setting(f"{name}.r_p", self.r_p, "m3/g", "flocculent settling constant")
        f_ns = plant.setting(f"{name}.f_ns", self.f_ns, "-", "share of the solids that cannot settle", "fraction")
        X_t = plant.setting(f"{name}.X_t", self.X_t, "g/m3", "solids above which a layer hinders the one above")

        def settling(value: Expr) -> Expr:
            settleable = value - f_ns * fed
            return value * clip(v0 * (sp.exp(-r_h * settleable) - sp.exp(-r_p * settleable)), 0, v0_max)

        free = [plant.helper(f"{name}.layer{n}.free_flux", settling(value)) for n, value in enumerate(solids, start=1)]
        fluxes = []
        for layer in range(len(solids) - 1):
            flux = minimum(free[layer], free[layer + 1])
            if layer < inlet:
                hindering = step(solids[layer + 1] - X_t, _THRESHOLD_WIDTH)
                flux = free[layer] + hindering * (flux - free[layer])
            else:
                # Takács lets a thin layer hold back a thicker one, which makes the layers ripple as the load rises.
                # Godunov's flux does not, and is the same wherever the solids increase with depth.
                flux = Eased(flux, minimum(free[layer], settling(maximum(solids[layer + 1], 1 / r_h))))
            fluxes.append(plant.helper(f"{name}.layer{layer + 1}.flux", flux))
        return fluxes
