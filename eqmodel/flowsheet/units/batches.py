"""Tanks that work in batches: sequencing batch reactors, and a laboratory's batch test."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Literal

import sympy as sp
from pydantic import Field, model_validator

from eqmodel.equations.functions import Expr, as_expr, maximum, symbol
from eqmodel.equations.signals import Piecewise, Signal
from eqmodel.equations.system import TRICKLE, Check, Input
from eqmodel.errors import unknown_name
from eqmodel.files.schema import Strict
from eqmodel.flowsheet.aeration import Aeration
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.streams import Stream
from eqmodel.flowsheet.units.tanks import FedReactor, Reactor

_MAX_BASINS, _MAX_PHASES = 12, 50
# The volume to decant is followed with a lag of this share of the time to settle, so that it is exact by then.
_LAG = 1 / 12
_ANY_VOLUME = symbol("volume of a basin")


class Phase(Strict):
    """One step of a cycle. A fill may be `aerated`, and take a `share` of the cycle's water."""

    kind: Literal["fill", "mix", "aerate", "waste", "settle", "decant", "idle"]
    time: Value
    aerated: bool = False
    share: Value | None = None

    @model_validator(mode="after")
    def _fitting(self) -> "Phase":
        if self.share is not None and self.kind != "fill":
            raise ValueError("only a fill has a share")
        if self.aerated and self.kind not in ("fill", "waste", "idle"):
            raise ValueError("only a fill, waste or idle phase can be aerated as well")
        return self


class SBR(FedReactor):
    """A sequencing batch reactor. The streams that leave are ``NAME.decant`` and ``NAME.waste``.

    What enters goes to the basins that are filling. If those leave gaps, give the influent or an equalisation tank the
    flow ``"Q * NAME.intake"``: that signal is zero in the gaps, and 1 on average. The contents react in every phase.

    Parameters
    ----------
    inlets
        The streams that enter.
    volume
        That of one basin after decanting, in m3. Its setting is ``NAME.low_volume``.
    phases
        In order, each with a ``kind`` (fill, mix, aerate, waste, settle, decant or idle) and a ``time``. A fill, waste
        or idle phase may be ``aerated``. Several fills may each have a ``share`` of the water, which shapes the intake.
    waste
        The mixed liquor that a basin wastes in each cycle, in m3.
    basins
        Their number. They start at equal intervals, and several are named ``NAME1``, ``NAME2`` and so on.
    capture
        The share by which the solids' concentration in the decant is below that in the basin.
    KLa, DO, KLa_max, air, DO_saturation, surface_KLa, parameters, kinetics, temperature
        As for a `Tank`. The air is on only in the phases that aerate.
    diffuser_depth, air_flow, air_flow_max, SOTE, fouling, power, power_max, SAE, alpha, alpha_decline, beta
        As for a `Tank`. Air and power are those of one basin.

    Examples
    --------
    >>> cycle = [("fill", "2 h"), ("aerate", "2 h"), ("waste", "10 min"), ("settle", "50 min"), ("decant", "1 h")]
    >>> phases = [{"kind": kind, "time": time} for kind, time in cycle]
    >>> sbr = eq.SBR(inlets="influent", volume=3000, phases=phases, waste=60, basins=3, DO=2)
    """

    type: Literal["sbr"] = "sbr"
    volume: Value
    phases: list[Phase] = Field(min_length=1, max_length=_MAX_PHASES)
    waste: Value | None = None
    basins: Value = 1
    capture: Value = 1.0

    @model_validator(mode="after")
    def _a_whole_cycle(self) -> "SBR":
        kinds = [phase.kind for phase in self.phases]
        if missing := [kind for kind in ("fill", "decant") if kind not in kinds]:
            raise ValueError(f"the cycle needs a {missing[0]} phase")
        if any(kind == "decant" and kinds[place - 1] != "settle" for place, kind in enumerate(kinds)):
            raise ValueError("each decant must follow a settle phase")
        if ("waste" in kinds) != (self.waste is not None):
            raise ValueError("give both a waste phase and the volume to waste, or neither")
        if self._has_air != any(phase.kind == "aerate" or phase.aerated for phase in self.phases):
            raise ValueError("give both a phase with air and KLa, DO, air_flow or power, or neither")
        if len({phase.share is None for phase in self.phases if phase.kind == "fill"}) > 1:
            raise ValueError("give every fill a share, or none")
        return self

    def streams(self, name: str) -> list[str]:
        return [f"{name}.decant", f"{name}.waste"]

    def side_streams(self, name: str) -> list[str]:
        return [f"{name}.waste"]

    def compartments(self, name: str, plant: Assembly) -> int:
        return plant.count(self.basins, f"{name}.basins", 1, _MAX_BASINS)

    def build(self, name: str, plant: Assembly) -> None:
        count, feed = self.compartments(name, plant), plant.mixed(self.inlets, name)
        basins = [name] if count == 1 else [f"{name}{number}" for number in range(1, count + 1)]
        times = [self._time(f"{name}.phase{n}.time", plant, phase) for n, phase in enumerate(self.phases, 1)]
        levels = self._levels(name, plant, times)
        cycle = sp.Add(*times)
        plant.define(f"{name}.cycle", 24 * cycle, "h", "length of the cycle")
        for place, basin in enumerate(basins):
            starts = list(accumulate(times[:-1], initial=cycle * sp.Rational(place, count)))
            for key, steps in levels.items():
                plant.add(Input(name=f"{basin}.{key}", signal=_signal(plant, starts, steps, cycle), shown=False))
        filling = plant.helper(f"{name}.all_filling", sp.Add(*(symbol(f"{basin}.filling") for basin in basins)))
        mean = count * sp.Add(*map(sp.Mul, levels["filling"], times)) / cycle
        plant.define(f"{name}.intake", filling / mean, "-", "rate of filling over its mean")
        open_share = plant.helper(f"{name}.open", filling / (filling + TRICKLE))
        message = (
            f"water enters '{name}' while no basin fills, and is shared among all of them. Let the fills cover the "
            f'cycle, or give the influent or an equalisation tank the flow "Q * {name}.intake"'
        )
        plant.warn_unless(1e-6 - (1 - open_share) * feed.flow, message, "no-basin-filling")
        low = plant.setting(f"{name}.low_volume", self.volume, "m3", "volume of a basin after decanting", "positive")
        capture = plant.setting(f"{name}.capture", self.capture, "-", "share of the solids held back", "fraction")
        settling = sp.Add(*(time for time, phase in zip(times, self.phases, strict=True) if phase.kind == "settle"))
        lag = _LAG * settling / sum(phase.kind == "settle" for phase in self.phases)
        aeration, compartment = self._aeration(name, plant, _ANY_VOLUME), self._compartment(name, plant)
        decants, wastes = [], []
        for basin in basins:
            share = symbol(f"{basin}.filling") / (filling + TRICKLE) + (1 - open_share) / count
            inflow = feed.changed(flow=plant.helper(f"{basin}.inflow", share * feed.flow))
            volume, wasted = symbol(f"{basin}.volume"), symbol(f"{basin}.wasting")
            decanted = self._decanted(basin, plant, inflow.flow, low, lag)
            growth = plant.helper(f"{basin}.growth", inflow.flow - decanted - wasted)
            plant.state(volume.name, growth, 1.2 * low, "m3", "volume of water", typical=1e-3)
            solids = [c.name for c in plant.kinetics.tracked if c.phase == "particulate"]
            air, kept = aeration and _in_basin(aeration, basin), dict.fromkeys(solids, capture * decanted)
            own = compartment(basin, [inflow], volume, growth, aeration=air, retained=kept).build(plant)
            clear = {key: (1 - capture) * own.concentrations[key] for key in solids}
            decants.append(own.changed(flow=decanted, concentrations=clear))
            wastes.append(own.changed(flow=wasted))
        if count > 1:
            self._as_one(name, plant, basins)
        for port, streams in (("decant", decants), ("waste", wastes)):
            plant.emit(f"{name}.{port}", _joined(streams, plant.temperature))

    @staticmethod
    def _as_one(name: str, plant: Assembly, basins: Sequence[str]) -> None:
        """The basins' mean contents, which their common aerator's efficiency follows."""
        for key in (*plant.stream(name).concentrations, *["T"] * plant.carries_temperature):
            plant.define(f"{name}.{key}", sp.Add(*(symbol(f"{b}.{key}") for b in basins)) / len(basins), shown=False)

    @staticmethod
    def _time(name: str, plant: Assembly, phase: Phase) -> Expr:
        """A phase that moves a set volume cannot take no time."""
        is_needed = phase.kind in ("waste", "settle", "decant") or phase.share is not None
        return plant.setting(name, phase.time, "d", f"time to {phase.kind}", "positive" if is_needed else "nonnegative")

    def _levels(self, name: str, plant: Assembly, times: Sequence[Expr]) -> dict[str, list[Expr]]:
        """Each signal of a basin in each phase. `wasting` is a flow, and `decanting` one over the time for it."""
        pairs = list(zip(self.phases, times, strict=True))
        filling = [as_expr(int(phase.kind == "fill")) for phase in self.phases]
        for place, (phase, time) in enumerate(pairs):
            if phase.share is not None:
                key = f"{name}.phase{place + 1}.share"
                filling[place] = plant.setting(key, phase.share, "-", "share of the water", "nonnegative") / time / 24
        plant.checks.append(Check(sp.Add(*map(sp.Mul, filling, times)), f"'{name}' needs time to fill", "positive"))
        wasting = as_expr(0)
        if self.waste is not None:
            wasting = plant.setting(f"{name}.waste_volume", self.waste, "m3", "wasted in a cycle", "nonnegative")
            wasting /= sp.Add(*(time for phase, time in pairs if phase.kind == "waste"))
        return {
            "filling": filling,
            "aerating": [as_expr(int(phase.kind == "aerate" or phase.aerated)) for phase in self.phases],
            "wasting": [wasting * int(phase.kind == "waste") for phase in self.phases],
            "decanting": [1 / time if phase.kind == "decant" else 0 for phase, time in pairs],
            "drawing": [as_expr(int(phase.kind == "decant")) for phase in self.phases],
        }

    @staticmethod
    def _decanted(basin: str, plant: Assembly, inflow: Expr, low: Expr, lag: Expr) -> Expr:
        """A constant flow that ends at the low level. For that the excess is remembered from before the decant."""
        excess, drawing = symbol(f"{basin}.excess"), symbol(f"{basin}.drawing")
        change = (1 - drawing) * (symbol(f"{basin}.volume") / low - 1 - excess) / lag
        plant.state(excess.name, change, 0.2, "-", "volume to decant, over the low one", nonnegative=False, shown=False)
        flow = symbol(f"{basin}.decanting") * low * maximum(100 * excess, 0) / 100 + drawing * inflow
        return plant.helper(f"{basin}.decanted", flow)


def _signal(plant: Assembly, starts: Sequence[Expr], levels: Sequence[Expr], cycle: Expr) -> Signal:
    """A signal needs its expressions in settings, and not in the names of fields that are formulas."""

    def in_settings(expr: Expr) -> Expr:
        fields = {each: getattr(plant.quantities[each.name], "expr", each) for each in as_expr(expr).free_symbols}
        return as_expr(as_expr(expr).xreplace(fields))

    changes = [place for place, level in enumerate(levels) if level != levels[place - 1]] or [0]
    return Piecewise([starts[i] for i in changes], [levels[i] for i in changes], period=cycle).mapped(in_settings)


def _in_basin(aeration: Aeration, basin: str) -> Aeration:
    own = {_ANY_VOLUME: symbol(f"{basin}.volume")}
    KLa, highest = (None if x is None else as_expr(x).xreplace(own) for x in (aeration.KLa, aeration.KLa_max))
    return replace(aeration, air=aeration.air * symbol(f"{basin}.aerating"), KLa=KLa, KLa_max=highest)


def _joined(streams: Sequence[Stream], temperature: Expr) -> Stream:
    """While nothing flows its concentrations are zero, so that no peak counts water that stays in a basin."""
    flow = sp.Add(*(stream.flow for stream in streams))
    levels = {key: sp.Add(*(s.load(key) for s in streams)) / (flow + TRICKLE) for key in streams[0].concentrations}
    warmth = sp.Add(*(stream.flow * (stream.temperature - temperature) for stream in streams)) / (flow + TRICKLE)
    return streams[0].changed(flow=flow, concentrations=levels, temperature=temperature + warmth)


class Batch(Reactor):
    """A stirred vessel that nothing enters or leaves, as in a laboratory's batch test. It needs no other unit.

    Parameters
    ----------
    volume
        In m3.
    contents
        Its concentrations at the start, by component. The others are 0, and the oxygen is at its set-point. Each is a
        setting such as ``NAME.contents.S_NH``.
    KLa, DO, KLa_max, air, DO_saturation, surface_KLa, parameters, kinetics, temperature
        As for a `Tank`.
    diffuser_depth, air_flow, air_flow_max, SOTE, fouling, power, power_max, SAE, alpha, alpha_decline, beta
        As for a `Tank`.

    Examples
    --------
    >>> jar = eq.Batch(volume="2 L", DO=6, contents={"X_BH": 2000, "X_BA": 120, "S_NH": 25, "S_ALK": 7})
    >>> round(eq.simulate(eq.Plant(kinetics="asm1", units={"jar": jar}), days="1 h").series["jar.NOx"][-1])
    9
    """

    type: Literal["batch"] = "batch"
    volume: Value
    contents: dict[str, Value]

    def streams(self, name: str) -> list[str]:
        return []

    def compartments(self, name: str, plant: Assembly) -> int:
        return 1

    def build(self, name: str, plant: Assembly) -> None:
        volume = plant.setting(f"{name}.volume", self.volume, "m3", "volume", "positive")
        plant.constant[volume] = f"the volume of '{name}'"
        tracked = {component.name: component for component in plant.kinetics.tracked}
        if unknown := sorted(self.contents.keys() - tracked.keys()):
            raise unknown_name("component", unknown[0], tracked, f"{plant.plant}, {name}.contents")
        aeration, start = self._aeration(name, plant, volume), dict.fromkeys(tracked, as_expr(0))
        if aeration and aeration.DO is not None:
            start[str(plant.kinetics.oxygen)] = aeration.DO
        for key, value in self.contents.items():
            c, species = tracked[key], plant.chemistry.species(key)
            about = f"{c.description or key} at the start"
            start[key] = plant.setting(f"{name}.contents.{key}", value, c.unit, about, species=species)
        self._compartment(name, plant)(name, [], volume, 0, aeration=aeration, start=start).build(plant)
