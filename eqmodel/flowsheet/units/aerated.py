"""The fields with which a unit is aerated: a transfer coefficient, diffusers or surface aerators."""

from typing import Any

import sympy as sp
from pydantic import model_validator

from eqmodel.equations.functions import Expr, minimum
from eqmodel.equations.system import Check
from eqmodel.equations.units import is_per
from eqmodel.errors import InputError
from eqmodel.flowsheet.aeration import Aeration, Aerator, pressure_ratio, saturation_at
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.symbols import Sign
from eqmodel.flowsheet.unit import Unit

_BY_TEMPERATURE, _SATURATION = "by temperature", 8.0
_DIFFUSERS, _SURFACE = ("air_flow", "air_flow_max", "diffuser_depth", "SOTE", "fouling"), ("power", "power_max", "SAE")
# In kg for each m3 of air at 20 C and one atmosphere.
_OXYGEN_IN_AIR = 0.279
# Bubbles saturate water as if all were at this share of the diffusers' depth. An atmosphere is so many metres of water.
_EFFECTIVE_DEPTH, _ATMOSPHERE = 0.4, 10.33


class Aerated(Unit):
    KLa: Value | None = None
    DO: Value | None = None
    KLa_max: Value | None = None
    air: Value | None = None
    DO_saturation: Value = _SATURATION
    surface_KLa: Value | None = None
    air_flow: Value | None = None
    air_flow_max: Value | None = None
    diffuser_depth: Value | None = None
    SOTE: Value | None = None
    fouling: Value | None = None
    power: Value | None = None
    power_max: Value | None = None
    SAE: Value | None = None
    alpha: Value | None = None
    alpha_decline: Value | None = None
    beta: Value | None = None

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    @model_validator(mode="before")
    @classmethod
    def _saturation_kept(cls, fields: Any) -> Any:
        """With an aerator the default means "by temperature", so the same number from a user must differ from it."""
        if (
            isinstance(fields, dict)
            and fields.get("DO_saturation") == _SATURATION
            and fields.keys() & {*_DIFFUSERS, *_SURFACE}
        ):
            return {**fields, "DO_saturation": f"{_SATURATION:g} mg/L"}
        return fields

    @model_validator(mode="after")
    def _one_way_to_aerate(self) -> "Aerated":
        ways = self._given("KLa", "DO", "air_flow", "power")
        diffusers, surface = self._given(*_DIFFUSERS), self._given(*_SURFACE)
        if len(ways) > 1:
            raise ValueError(f"one degree of freedom too few: give {ways[0]} or {ways[1]}, not both")
        if diffusers and surface:
            raise ValueError(f"{diffusers[0]} is for diffusers and {surface[0]} for surface aerators; keep one kind")
        if (limits := self._given("KLa_max", "air_flow_max", "power_max")) and self.DO is None:
            raise ValueError(f"{limits[0]} limits the control of DO, so it needs DO")
        if self.air is not None and not ways:
            raise ValueError("air switches the aeration on and off, so it needs KLa or DO, or else air_flow or power")
        if (described := diffusers + surface) and ways in ([], ["KLa"]):
            raise ValueError(f"{described[0]} describes an aerator, which needs DO, air_flow or power, and no KLa")
        if diffusers and self.diffuser_depth is None:
            raise ValueError(f"{diffusers[0]} needs the diffuser_depth")
        if (factors := self._given("alpha", "alpha_decline")) and not described:
            raise ValueError(f"{factors[0]} describes an aerator; give its diffuser_depth or its SAE too")
        if self.beta is not None and not self._has_computed_saturation:
            raise ValueError(
                f'beta lowers the saturation that is computed, so it needs DO_saturation = "{_BY_TEMPERATURE}"'
            )
        return self

    @property
    def _has_computed_saturation(self) -> bool:
        is_described = bool(self._given(*_DIFFUSERS, *_SURFACE))
        return self.DO_saturation == _BY_TEMPERATURE or (is_described and self.DO_saturation == _SATURATION)

    @property
    def _has_air(self) -> bool:
        return bool(self._given("KLa", "DO", "air_flow", "power"))

    def _aeration(self, name: str, plant: Assembly, volume: Expr) -> Aeration | None:
        """`volume` is that of all the aerated compartments."""
        if not self._has_air and self.surface_KLa is None:
            return None
        if plant.kinetics.oxygen not in plant.stream(name).concentrations:
            raise InputError(f"{plant.plant}, {name}: {plant.kinetics.name} has no dissolved oxygen to aerate")
        return self._aeration_fields(name, plant, volume)

    def _field(
        self,
        name: str,
        plant: Assembly,
        key: str,
        unit: str,
        about: str,
        sign: Sign = "nonnegative",
        default: Value | None = None,
    ) -> Expr:
        """None for one that is not given and has no default."""
        value = default if getattr(self, key) is None else getattr(self, key)
        label = "DO_setpoint" if key == "DO" else key
        return None if value is None else plant.setting(f"{name}.{label}", value, unit, about, sign)

    def _aeration_fields(self, name: str, plant: Assembly, volume: Expr) -> Aeration:
        aerator, at_20 = self._aerator(name, plant)
        saturation = self._saturation(name, plant, at_20)
        surface = self._field(name, plant, "surface_KLa", "1/d", "oxygen transfer through the surface") or 0
        air = self._field(name, plant, "air", "-", "1 while the air is on", "fraction") or 1
        KLa = self._field(name, plant, "KLa", "1/d", "oxygen transfer coefficient with the air on")
        DO = self._field(name, plant, "DO", "mg/L", "DO set-point")
        highest = self._field(name, plant, "KLa_max", "1/d", "highest oxygen transfer coefficient")
        if aerator:
            unit, about = ("kW", "aerator power") if aerator.supply == "power" else ("Sm3/h", "air flow")
            if (supply := self._field(name, plant, aerator.supply, unit, about)) is not None:
                KLa = aerator.effect * supply / volume
            if (most := self._field(name, plant, f"{aerator.supply}_max", unit, f"highest {about}")) is not None:
                highest = minimum(*([] if highest is None else [highest]), aerator.effect * most / volume)
            plant.ledger.aerators.append(aerator)
        if DO is not None:
            message = f"the DO set-point of '{name}' must be below saturation"
            plant.checks.append(Check(saturation - DO, message, "positive"))
        return Aeration(saturation, surface, air, KLa, DO, highest, aerator)

    def _aerator(self, name: str, plant: Assembly) -> tuple[Aerator | None, Expr]:
        """And the saturation that it reaches in clean water at 20 C and sea level."""
        at_20, depth, about = saturation_at(20), 0, "transfer in mixed liquor over that in clean water"
        if has_diffusers := self.diffuser_depth is not None:
            depth = self._field(name, plant, "diffuser_depth", "m", "depth of the diffusers", "positive")
            at_20 *= 1 + _EFFECTIVE_DEPTH * depth / _ATMOSPHERE
            rate = 24 * _OXYGEN_IN_AIR * self._efficiency(name, plant, depth) / 100
            factor = self._field(name, plant, "alpha", "-", about, "positive", 0.6)
            factor *= self._field(
                name, plant, "fouling", "-", "transfer of the diffusers over that of new ones", "positive", 0.9
            )
        elif self._given(*_SURFACE):
            rate = 24 * self._field(name, plant, "SAE", "kg/kWh", "standard aeration efficiency", "positive", 1.8)
            factor = self._field(name, plant, "alpha", "-", about, "positive", 0.85)
        else:
            return None, at_20
        if self.alpha_decline is not None:
            decline = self._field(name, plant, "alpha_decline", "L/g", "fall of ln alpha with the solids")
            factor *= sp.exp(-decline * plant.stream(name).composite("TSS") / 1000)
        warmth = 1.024 ** (plant.stream(name).temperature - 20)
        effect = plant.helper(f"{name}.aerator_effect", factor * warmth * 1000 * rate / at_20)
        return Aerator(name, "air_flow" if has_diffusers else "power", effect, rate, depth), at_20

    def _efficiency(self, name: str, plant: Assembly, depth: Expr) -> Expr:
        """In percent. Makers state it for a depth, or for each metre."""
        about = "standard oxygen transfer efficiency"
        if self.SOTE is None or is_per(self.SOTE, "%/m"):
            whole = self._field(name, plant, "SOTE", "%/m", f"{about} for each metre", "positive", 6.0) * depth
        else:
            whole = self._field(name, plant, "SOTE", "%", about, "positive")
        plant.require(100 - whole, f"the SOTE of '{name}' exceeds 100 %")
        message = f'the SOTE of \'{name}\' is below 1 %; a bare number is in percent, so write "27 %" or "6 %/m"'
        plant.warn_unless(whole - 1, message, "unit-unclear")
        return whole

    def _saturation(self, name: str, plant: Assembly, at_20: Expr) -> Expr:
        if not self._has_computed_saturation:
            return self._field(name, plant, "DO_saturation", "mg/L", "oxygen saturation", "positive")
        beta = self._field(
            name, plant, "beta", "-", "saturation in mixed liquor over that in clean water", "positive", 0.95
        )
        warmth = saturation_at(plant.stream(name).temperature) / saturation_at(20)
        level = beta * pressure_ratio(plant.elevation()) * at_20 * warmth
        return plant.define(f"{name}.DO_saturation", level, "mg/L", "oxygen saturation")
