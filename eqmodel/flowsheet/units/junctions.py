"""Units that join and divide streams."""

from collections.abc import Mapping
from typing import Literal

import sympy as sp
from pydantic import Field, model_validator

from eqmodel.equations.functions import Expr, maximum, symbol
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import MAX_ENTRIES, Name, Value
from eqmodel.flowsheet.streams import Stream
from eqmodel.flowsheet.unit import FedUnit


def _divide(name: str, plant: Assembly, feed: Stream, flows: Mapping[str, Expr], rest: str) -> None:
    taken = [plant.emit(f"{name}.{port}", feed.changed(flow=flow)).flow for port, flow in flows.items()]
    plant.emit(f"{name}.{rest}", feed.changed(flow=feed.flow - sp.Add(*taken)))


class Mixer(FedUnit):
    """Joins streams without volume, and reports their concentrations.

    Parameters
    ----------
    inlets
        The streams that enter.

    Examples
    --------
    >>> both_trains = eq.Mixer(inlets=["east", "west"])
    """

    type: Literal["mixer"] = "mixer"

    def build(self, name: str, plant: Assembly) -> None:
        plant.emit(name, plant.mixed(self.inlets, name), shown=True)


class Splitter(FedUnit):
    """Divides a stream among outlets that you name. Each leaves as `NAME.OUTLET`.

    Parameters
    ----------
    inlets
        The streams that enter.
    flows
        The outlets that take a set flow, in m3/d.
    fractions
        The outlets that take a share of the inflow.
    rest
        The name of the outlet that takes what remains.

    Examples
    --------
    >>> eq.Splitter(inlets="aerobic", flows={"back": "3 * Q"}).streams("recycle")
    ['recycle.back', 'recycle.rest']
    """

    type: Literal["splitter"] = "splitter"
    flows: dict[Name, Value] = {}
    fractions: dict[Name, Value] = {}
    rest: Name = "rest"

    @model_validator(mode="after")
    def _each_outlet_once(self) -> "Splitter":
        ports = [*self.flows, *self.fractions, self.rest]
        if repeated := [port for port in ports if ports.count(port) > 1]:
            raise ValueError(f"one degree of freedom too few: the outlet '{repeated[0]}' is specified twice")
        if len(ports) == 1:
            raise ValueError("one degree of freedom too many: give the flow or the fraction of at least one outlet")
        return self

    def streams(self, name: str) -> list[str]:
        return [f"{name}.{port}" for port in (*self.flows, *self.fractions, self.rest)]

    def build(self, name: str, plant: Assembly) -> None:
        feed = plant.mixed(self.inlets, name)
        flows = {port: plant.set_flow(f"{name}.{port}.flow", v, "set flow") for port, v in self.flows.items()}
        for port, value in self.fractions.items():
            flows[port] = feed.flow * plant.setting(
                f"{name}.{port}.fraction", value, "-", "share of the flow", "fraction"
            )
        _divide(name, plant, feed, flows, self.rest)


class Bypass(FedUnit):
    """A weir. It passes up to its `capacity` on as ``NAME.rest``, and spills the excess as ``NAME.excess``.

    Parameters
    ----------
    inlets
        The streams that enter.
    capacity
        In m3/d.

    Examples
    --------
    >>> eq.Bypass(inlets="influent", capacity="16 MGD").streams("weir")
    ['weir.excess', 'weir.rest']
    """

    type: Literal["bypass"] = "bypass"
    capacity: Value

    def streams(self, name: str) -> list[str]:
        return [f"{name}.excess", f"{name}.rest"]

    def build(self, name: str, plant: Assembly) -> None:
        feed = plant.mixed(self.inlets, name)
        capacity = plant.setting(f"{name}.capacity", self.capacity, "m3/d", "most that is passed on", "positive")
        _divide(name, plant, feed, {"excess": capacity * maximum(feed.flow / capacity - 1, 0)}, "rest")


class StepFeed(FedUnit):
    """Divides a feed among the streams `NAME.step1`, `NAME.step2` and so on.

    Parameters
    ----------
    inlets
        The streams that enter.
    shares
        The shares of step 2 onwards. Step 1 gets the rest.

    Examples
    --------
    >>> eq.StepFeed(inlets="influent", shares=[0.3, 0.2]).streams("feed")
    ['feed.step2', 'feed.step3', 'feed.step1']
    """

    type: Literal["step-feed"] = "step-feed"
    shares: list[Value] = Field(min_length=1, max_length=MAX_ENTRIES)

    def _splitter(self) -> Splitter:
        fractions = {f"step{number}": share for number, share in enumerate(self.shares, start=2)}
        return Splitter(inlets=self.inlets, fractions=fractions, rest="step1")

    def streams(self, name: str) -> list[str]:
        return self._splitter().streams(name)

    def build(self, name: str, plant: Assembly) -> None:
        self._splitter().build(name, plant)


class Wastage(FedUnit):
    """Draws waste sludge from a stream as `NAME.waste`, and passes on `NAME.rest`.

    Parameters
    ----------
    inlets
        The streams that enter.
    flow
        The waste flow, in m3/d.
    sludge_age
        In place of `flow`: the sludge age to hold in its loop, in days.

    Examples
    --------
    >>> wastage = eq.Wastage(inlets="aerobic", sludge_age="14 d")
    """

    type: Literal["wastage"] = "wastage"
    flow: Value | None = None
    sludge_age: Value | None = None

    @model_validator(mode="after")
    def _one_specification(self) -> "Wastage":
        if (self.flow is None) == (self.sludge_age is None):
            count = "many" if self.flow is None else "few"
            raise ValueError(f"one degree of freedom too {count}: give either flow or sludge_age")
        return self

    def streams(self, name: str) -> list[str]:
        return [f"{name}.waste", f"{name}.rest"]

    def side_streams(self, name: str) -> list[str]:
        return [f"{name}.waste"]

    def build(self, name: str, plant: Assembly) -> None:
        if self.sludge_age is None:
            plant.set_flow(f"{name}.flow", self.flow or 0.0, "waste flow")
        else:
            # The flow depends on the whole loop, so it is defined once all units are built.
            age = plant.setting(f"{name}.sludge_age", self.sludge_age, "d", "sludge age to hold", "positive")
            plant.ledger.sludge_ages[name] = age
            plant.ledger.set_flows.append(f"{name}.flow")
        feed, flow = plant.mixed(self.inlets, name), symbol(f"{name}.flow")
        message = f"the wastage of '{name}' exceeds the flow that reaches it, by {{short:.6g}} m3/d"
        plant.require(feed.flow - flow, message, "wastage-exceeds-flow")
        _divide(name, plant, feed, {"waste": flow}, "rest")
