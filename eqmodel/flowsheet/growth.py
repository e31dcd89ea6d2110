"""The time derivative of a volume that follows signals. Water must move for a level to change."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from eqmodel.equations.functions import Expr, as_expr, momentary, names_in, symbol, written_out
from eqmodel.equations.signals import Piecewise, Signal, Slopes, Wave
from eqmodel.equations.system import Definition, Input, Unknown
from eqmodel.errors import InputError
from eqmodel.flowsheet.assembly import Assembly

_ADVICE = "For a level that follows the flows, use a unit of type equalization-tank"


def add_growth(plant: Assembly) -> dict[str, str]:
    """Define how each volume changes. Returns the names that a study must not make vary, each with what it sets."""
    fixed: dict[str, str] = {}
    for expr, owner in plant.constant.items():
        sources = _sources(plant, expr)
        if moving := _moving(plant, sources):
            raise InputError(f"{plant.plant}: {owner} cannot vary with time, and it depends on '{moving[0]}'")
        fixed |= dict.fromkeys(sources, owner)
    for name, volume, owner in plant.growing:
        sources, about = _sources(plant, volume), f"the volume of '{owner}'"
        fixed |= dict.fromkeys(sources, about)
        growth = as_expr(0)
        for source in _moving(plant, sources):
            growth += _partial(plant, volume, source, about) * _slope(plant, source, about)
        plant.define(name, growth, "m3/d", "growth of the volume", shown=False)
        if growth != 0 and f"{owner}.Q" in plant.quantities:
            message = f"{about} grows faster than water enters, by {{short:.6g}} m3/d"
            plant.require(symbol(f"{owner}.Q"), message, "negative-flow")
    return fixed


def _sources(plant: Assembly, expr: Expr) -> set[str]:
    """All names on which an expression depends, at any remove."""
    found, pending = set(), list(names_in(expr))
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            quantity = plant.quantities.get(name)
            formula = quantity.expr if isinstance(quantity, Definition) else getattr(quantity, "rule", None)
            pending += [] if formula is None else names_in(formula)
    return found


def _moving(plant: Assembly, sources: set[str]) -> list[str]:
    return sorted(name for name in sources if isinstance(plant.quantities.get(name), Input | Unknown))


def _partial(plant: Assembly, volume: Expr, source: str, about: str) -> Expr:
    for _ in plant.quantities:
        between = {
            symbol(name): momentary(quantity.expr)
            for name in names_in(volume)
            if isinstance(quantity := plant.quantities.get(name), Definition)
            and source in _sources(plant, quantity.expr)
        }
        if not between:
            break
        volume = volume.xreplace(between)
    indirect = [name for name in names_in(volume) - {source} if source in _sources(plant, symbol(name))]
    if indirect or any(kink.has(symbol(source)) for kink in written_out(volume).atoms(sp.Min, sp.Max, sp.Abs)):
        raise InputError(
            f"{plant.plant}: {about} follows '{source}' through min, max, abs or another setting's rule, so the flow "
            f"that fills it is not known. {_ADVICE}"
        )
    return written_out(volume).diff(symbol(source))


def _slope(plant: Assembly, source: str, about: str) -> Expr:
    quantity, name = plant.quantities[source], f"{source}.slope"
    if not isinstance(quantity, Input):
        raise InputError(f"{plant.plant}: {about} cannot depend on the state '{source}'. {_ADVICE}")
    if name not in plant.quantities:
        if (signal := _derivative(quantity.signal)) is None:
            raise InputError(
                f"{plant.plant}: {about} follows '{source}', which jumps, and no flow fills a tank at once. "
                f"Use a sine, or a pattern or series with linear interpolation. {_ADVICE}"
            )
        plant.add(Input(name=name, signal=signal, shown=False))
    return symbol(name)


def _derivative(signal: Signal) -> Signal | None:
    if isinstance(signal, Wave):
        frequency = 2 * math.pi / signal.period
        return replace(signal, level=0, amplitude=frequency * signal.amplitude, peak=signal.peak - signal.period / 4)
    assert isinstance(signal, Piecewise)
    if not signal.linear:
        return None
    if signal.period is not None:
        return Slopes(signal.times, [signal.line(piece)[2] for piece in range(len(signal.times))], False, signal.period)
    lengths, rises = np.diff(signal.times), np.diff(signal.levels)
    if (rises[lengths == 0] != 0).any():
        return None
    return Slopes(signal.times, np.r_[rises / np.where(lengths > 0, lengths, 1), 0.0])
