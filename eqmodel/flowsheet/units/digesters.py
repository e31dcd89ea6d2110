"""Anaerobic digesters. Sludge enters and leaves in the components of the plant's own kinetic model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Literal

import sympy as sp

from eqmodel.equations.functions import Expr, Trace, as_expr, maximum, minimum, symbol
from eqmodel.equations.system import TRICKLE
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.chemistry import Chemistry
from eqmodel.flowsheet.compartment import TRACE_INFLOW
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.ledger import Exchange, Holdup
from eqmodel.flowsheet.liquor import ATMOSPHERE, GAS_CONSTANT, Liquor
from eqmodel.flowsheet.sludge import Sludge, Water
from eqmodel.flowsheet.streams import Stream
from eqmodel.flowsheet.unit import FedUnit
from eqmodel.topology import Role

# In kWh/(m3 K), and the grams of COD in a kg of methane.
_HEAT_CAPACITY, _METHANE = 4186 / 3600, 4000
# Each gas with its dissolved component, its mass in a kmol, and its level in the headspace at a cold start.
_GASES = {"h2": ("S_h2", 16, 1e-5), "ch4": ("S_ch4", 64, 1.65), "co2": ("S_IC", 1, 0.0135)}
# BSM2's headspace, and its gas flow in m3/d for a bar over the atmosphere, for each m3 of liquid.
_HEADSPACE, _OUTLET = 300 / 3400, 50_000 / 3400
_FIRST_PH, _SOUR = 7.2, 6.5
# In pH units a day for each kmol/m3 of excess charge, so that the liquor is neutral within a second or so. An
# algebraic pH would give the same steady state, but would need a consistent start at every jump.
_NEUTRALISING = 1e6


class _Digester(FedUnit):
    role: ClassVar[Role] = "digester"
    volume: Value
    temperature: Value = 35.0

    def compartments(self, name: str, plant: Assembly) -> int:
        return 1

    def _fed(self, name: str, plant: Assembly) -> tuple[Stream, Sludge, Expr]:
        """The feed, its make-up, and the volume."""
        volume = plant.setting(f"{name}.volume", self.volume, "m3", "volume of liquid", "positive")
        plant.constant[volume] = f"the volume of '{name}'"
        feed = plant.mixed(self.inlets, name)
        held = plant.setting(f"{name}.temperature", self.temperature, "C", "temperature that is held", "positive")
        heat = _HEAT_CAPACITY * feed.flow * (held - feed.temperature)
        plant.define(f"{name}.heating", heat, "kWh/d", "heat that warms the feed")
        plant.ledger.unaerated.append(volume)
        return feed, Sludge(plant.chemistry, f"{plant.plant}, {name}"), volume

    @staticmethod
    def _account(name: str, plant: Assembly, sludge: Sludge, feed: Stream, digested: Water, methane: Expr) -> None:
        """`methane` is in grams of COD a day."""
        plant.ledger.methane.append(
            plant.define(f"{name}.methane", methane / _METHANE, "kg/d", "methane in the biogas")
        )
        changes = {key: feed.flow * (level - feed.concentrations[key]) for key, level in digested.items()}
        plant.ledger.exchanges.append(Exchange(name, changes, plant.chemistry, conserves=("COD", "N", "P")))
        for key, level in sludge.nitrogen_gas(feed.concentrations).items():
            plant.ledger.exchanges.append(Exchange("nitrogen gas", {key: -feed.flow * level}, plant.chemistry))


class SimpleDigester(_Digester):
    """An anaerobic digester that destroys a given share of the volatile solids. It needs no data for ADM1.

    What it destroys leaves as methane, and its nitrogen and phosphorus dissolve. No organism survives.

    Parameters
    ----------
    inlets
        The streams that enter.
    volume
        In m3. It only evens out the flow's strength.
    destruction
        The share of the volatile solids that is destroyed. Inert solids are not.
    temperature
        In degrees Celsius, for the heat that it needs.

    Examples
    --------
    >>> digester = eq.SimpleDigester(inlets="thickener.underflow", volume="1 MG", destruction="48 %")
    """

    type: Literal["simple-digester"] = "simple-digester"
    destruction: Value = 0.45

    def build(self, name: str, plant: Assembly) -> None:
        feed, sludge, volume = self._fed(name, plant)
        water, held = feed.concentrations, sludge.held
        share = plant.setting(f"{name}.destruction", self.destruction, "-", "volatile solids destroyed", "fraction")
        degradable = held("COD", water, sludge.food["particulate"], sludge.organisms)
        inert = [key for names in sludge.inert.values() for key in names]
        solids = "VSS" if plant.chemistry.has_composite("VSS") else "TSS"

        def volatile(amounts: Mapping[str, Expr]) -> Expr:
            return plant.chemistry.composite(solids, dict.fromkeys(water, 0) | dict(amounts))

        organic = {key: level for key, level in water.items() if key not in sludge.kept}
        allowed = (1 - share) * volatile(organic) - volatile({key: water[key] for key in inert})
        allowed = plant.helper(f"{name}.allowed", allowed / volatile({sludge.slow: 1}))
        message = f"'{name}' cannot destroy that share of the volatile solids, since the rest of them are inert"
        plant.warn_unless(allowed, message, "destruction-too-high")
        left = plant.helper(f"{name}.left", minimum(maximum(allowed, 0), degradable))
        parts = [(key, water[key]) for key in (*inert, *sludge.kept)] + [(sludge.slow, left)]
        if names := sludge.nitrogen["particulate"]:
            content = held("N", water, names, sludge.organisms) / (degradable + TRICKLE)
            parts.append((names[0], content * left))
        gas = sludge.nitrogen_gas(water)
        nitrogen = held("N", water, water) - held("N", gas, gas)
        digested = sludge.completed(parts, nitrogen, sludge.phosphorus(water), sludge.charge(water))
        methane = feed.flow * (held("COD", water, water) - held("COD", gas, gas) - held("COD", digested, digested))
        self._account(name, plant, sludge, feed, digested, methane)
        plant.ledger.exchanges.append(
            Exchange("biogas", {sludge.soluble_inert: -methane}, plant.chemistry, conserves=("N", "P"))
        )
        plant.compartment(name, [feed.changed(concentrations=digested)], volume=volume, reacts=False)


class Digester(_Digester):
    """An anaerobic digester by ADM1, with its pH and its gas. It works with ASM1, ASM2d, ASM3 and their extensions.

    ADM1's components and constants are named after it, as in ``NAME.S_ac`` and ``NAME.k_m_ac``. The digested sludge
    leaves as ``NAME.sludge``, at the temperature at which it came.

    Parameters
    ----------
    inlets
        The streams that enter.
    volume
        Of the liquid, in m3.
    headspace
        In m3. By default it is 9 % of the volume.
    temperature
        In degrees Celsius. It acts on the pH and the gases. The rates are those for 35 C.
    feed_ions
        ``"neutral"`` gives the feed the inert ions that make it neutral. ``"bsm2"`` gives them the opposite sign,
        on which the benchmark's results rest.

    Examples
    --------
    >>> eq.Digester(inlets=["primary.underflow", "thickener.underflow"], volume=3400).streams("digester")
    ['digester.sludge']
    """

    type: Literal["digester"] = "digester"
    headspace: Value | None = None
    feed_ions: Literal["neutral", "bsm2"] = "neutral"

    def streams(self, name: str) -> list[str]:
        return [f"{name}.sludge"]

    def build(self, name: str, plant: Assembly) -> None:
        # ADM1 takes a while to import, and most plants do without it.
        from eqmodel.flowsheet.adm_interface import from_adm
        from eqmodel.kinetics.library import adm1

        def named(key: str, expr: Expr) -> Expr:
            return plant.helper(f"{name}.liquor.{key}", expr)

        feed, sludge, volume = self._fed(name, plant)
        contents = {component.name: symbol(f"{name}.{component.name}") for component in adm1.MODEL.tracked}
        kelvin, pH = symbol(f"{name}.temperature") + 273.15, symbol(f"{name}.pH")
        liquor = Liquor.at(kelvin, pH, named)
        inert_N = plant.chemistry.held("N", {sludge.particulate_inert: sp.S.One})
        composite_N = as_expr(next(p for p in adm1.PARAMETERS if p.name == "N_xc").value).xreplace({adm1.N_XI: inert_N})
        ammonia = named("ammonia", contents["S_IN"] * liquor.as_base("ammonium"))
        adm = Chemistry(plant, adm1.MODEL, name)
        adm.add_parameters({}, dict(zip(adm1.LOCAL, (inert_N, composite_N, pH, ammonia), strict=True)))
        entering = self._entering(name, plant, sludge, feed, liquor, inert_N)
        dilution = named("dilution", feed.flow / volume)
        changes = {key: dilution * (entering.get(key, 0) - level) for key, level in contents.items()}
        for index, process in enumerate(adm.model.processes):
            rate = named(f"rate{index + 1}", adm.localised(process.rate, contents))
            for key in process.stoichiometry:
                changes[key] += adm.coefficient(index, key) * rate
        vented = self._headspace(name, plant, adm, liquor, contents, changes)
        self._add_states(name, plant, adm, changes, liquor, adm1.START)
        charge = named("weak_charge", liquor.weak_charge(contents))
        plant.state(pH.name, _NEUTRALISING * (contents["S_Z"] + charge + liquor.water_charge), _FIRST_PH, "-", "pH")
        plant.define(f"{name}.VFA", 1000 * liquor.volatile_acids(contents), "mg COD/L", "volatile fatty acids")
        plant.warn_unless(pH - _SOUR, f"the digester '{name}' is sour: its pH is below {_SOUR}", "digester-sour")
        carried = self._carried(name, plant, sludge, feed, volume)
        parts = [*from_adm(sludge, contents, composite_N), *((key, carried[key]) for key in sludge.kept)]
        phosphorus = carried.get(sludge.phosphate or "", 0)
        digested = sludge.completed(parts, adm.held("N", contents), phosphorus, 1000 * charge)
        left = plant.emit(f"{name}.sludge", feed.changed(concentrations=digested), shown=True)
        self._account(name, plant, sludge, feed, left.concentrations, 1000 * vented["S_ch4"])
        escaped = {key: -feed.flow * contents[key] for key in vented}
        plant.ledger.exchanges.append(Exchange("biogas", {key: -flow for key, flow in vented.items()}, adm))
        plant.ledger.exchanges.append(Exchange("gas dissolved in digested sludge", escaped, adm))
        plant.ledger.holdups.append(Holdup(name, volume, contents, adm))

    def _entering(
        self, name: str, plant: Assembly, sludge: Sludge, feed: Stream, liquor: Liquor, inert_N: Expr
    ) -> dict[str, Expr]:
        from eqmodel.flowsheet.adm_interface import to_adm

        def named(key: str, expr: Expr) -> Expr:
            return plant.helper(f"{name}.feed.{key}", expr)

        found = {key: named(key, x) for key, x in to_adm(sludge, feed.concentrations, inert_N, named).items()}
        charge = named("charge", sludge.charge(feed.concentrations) / 1000)
        bicarbonate = found["S_IN"] * (1 - liquor.as_base("ammonium")) - charge
        found["S_IC"] = named("S_IC", bicarbonate / liquor.as_base("carbonic"))
        found["S_Z"] = named("S_Z", (charge if self.feed_ions == "bsm2" else -charge) - liquor.water_charge)
        return found

    def _headspace(
        self, name: str, plant: Assembly, adm: Chemistry, liquor: Liquor, contents: Water, changes: dict[str, Expr]
    ) -> dict[str, Expr]:
        """Takes the gases out of the `changes`, and returns the kg COD/d that leave as methane and hydrogen."""
        volume, kelvin = symbol(f"{name}.volume"), symbol(f"{name}.temperature") + 273.15
        given = _HEADSPACE * volume if self.headspace is None else None
        space = given or plant.setting(f"{name}.headspace", self.headspace or 0, "m3", "volume of gas", "positive")
        plant.constant[space] = f"the headspace of '{name}'"
        transfer = plant.setting(f"{name}.gas_KLa", 200.0, "1/d", "transfer coefficient of the gases", "positive")
        gases = {gas: symbol(f"{name}.G_{gas}") for gas in _GASES}
        partial = {gas: level * GAS_CONSTANT * kelvin / _GASES[gas][1] for gas, level in gases.items()}
        pressure = plant.define(f"{name}.pressure", sp.Add(*partial.values(), liquor.vapour), "bar", "gas pressure")
        # In millibar, so that a solver's rounding of the corner is small beside the usual excess.
        flow = plant.helper(f"{name}.gas_flow", _OUTLET * volume * maximum(1000 * (pressure - ATMOSPHERE), 0) / 1000)
        plant.define(f"{name}.biogas", flow * pressure / ATMOSPHERE, "m3/d", "biogas, at one atmosphere")
        plant.define(f"{name}.methane_share", 100 * partial["ch4"] / pressure, "%", "methane in the biogas, by volume")
        for gas, (key, weight, start) in _GASES.items():
            dissolved = contents[key] * (1 - liquor.as_base("carbonic") if gas == "co2" else 1)
            rate = transfer * (dissolved - weight * liquor.constants[gas] * partial[gas])
            rate = plant.helper(f"{name}.transfer.{gas}", rate)
            changes[key] -= rate
            change, unit = (volume * rate - flow * gases[gas]) / space, "kmol/m3" if gas == "co2" else "kg COD/m3"
            plant.state(gases[gas].name, change, start, unit, f"{gas.upper()} in the headspace", typical=start / 20)
        fuels = {_GASES[gas][0]: gases[gas] for gas in ("h2", "ch4")}
        plant.ledger.holdups.append(Holdup(name, space, fuels, adm, is_water=False))
        return {key: flow * level for key, level in fuels.items()}

    @staticmethod
    def _add_states(
        name: str, plant: Assembly, adm: Chemistry, changes: Water, liquor: Liquor, organics: Mapping[str, float]
    ) -> None:
        """A cold start is a working digester, whose inert ions give it a usual pH."""
        start: dict[str, Expr] = {**organics, "S_IC": 0.09, "S_IN": 0.08}
        usual = replace(liquor, protons=10**-_FIRST_PH)
        start["S_Z"] = -usual.weak_charge(start) - usual.water_charge
        for c in adm.model.tracked:
            change = changes[c.name] + (Trace(TRACE_INFLOW * c.typical) if c.seed else 0)
            labels = {"typical": c.typical, "nonnegative": c.name != "S_Z"}
            organism = f"{c.description} of '{name}'" if c.seed else None
            plant.state(f"{name}.{c.name}", change, start[c.name], c.unit, c.description, organism=organism, **labels)

    @staticmethod
    def _carried(name: str, plant: Assembly, sludge: Sludge, feed: Stream, volume: Expr) -> dict[str, Expr]:
        """What ADM1 lacks only mixes: the inorganic components, and as phosphate all other phosphorus."""
        entering = {key: feed.concentrations[key] for key in sludge.kept}
        if sludge.phosphate:
            entering[sludge.phosphate] = sludge.phosphorus(feed.concentrations)
        levels = {key: symbol(f"{name}.carried.{key}") for key in entering}
        for key, level in levels.items():
            plant.state(level.name, feed.flow * (entering[key] - level) / volume, 100, "g/m3", shown=False)
        plant.ledger.holdups.append(Holdup(name, volume, levels, plant.chemistry, is_water=False))
        return levels
