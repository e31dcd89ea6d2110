"""The sludge age of each activated sludge loop, and the waste flow that holds one."""

from collections.abc import Collection, Sequence

import sympy as sp

from eqmodel.equations.functions import Expr, Mean, maximum, symbol
from eqmodel.equations.system import TRICKLE
from eqmodel.errors import InputError
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.notes import remark
from eqmodel.topology import SludgeLoop

# Days in which the waste flow follows its target. The lag spares every plant an algebraic loop.
_WASTAGE_LAG = 0.01


def add_sludge_ages(plant: Assembly, loops: Sequence[SludgeLoop], reserved: Collection[str]) -> None:
    """`reserved` are names that the plant gives a meaning of its own."""
    for name in plant.ledger.sludge_ages:
        if not any(name in loop.units for loop in loops):
            raise InputError(
                f"{plant.plant}, {name}.sludge_age: this unit is not in a loop in which sludge returns from a settler "
                "to a tank, so its flow cannot set a sludge age; give it a flow instead"
            )
    main_stream, volumes = [], []
    for number, loop in enumerate(loops, start=1):
        reactors = [holdup for holdup in plant.ledger.reactors if holdup.unit in loop.units]
        holding = [name for name in loop.units if name in plant.ledger.sludge_ages]
        if not holding and not all(holdup.chemistry.has_composite("TSS") for holdup in reactors):
            continue
        held = sp.Add(*(each.volume * each.chemistry.composite("TSS", each.contents) for each in reactors))
        held = plant.helper(f"sludge_loop.{number}.solids", held)
        leaving = plant.helper(f"sludge_loop.{number}.leaving", _solids_in(plant, loop.leaving))
        main_stream += [(held, leaving)] if loop.is_main_stream else []
        for settler in plant.graph.with_role("settler"):
            if settler in loop.units and f"{settler}.sludge_age" not in plant.quantities:
                about = f"sludge age of the loop through {settler}"
                plant.define(f"{settler}.sludge_age", _age(held, leaving), "d", about, shown=len(loops) > 1)
        volume = sp.Add(*(holdup.volume for holdup in reactors))
        volumes += [volume] if loop.is_main_stream else []
        _hold(plant, holding, loop, held, volume)
    if main_stream and "MLSS" not in (*plant.quantities, *reserved):
        level = sp.Add(*(held for held, _ in main_stream)) / sp.Add(*volumes)
        plant.define("MLSS", level, "mg/L", "suspended solids of the mixed liquor, over all its tanks")
    if main_stream and "sludge_age" not in (*plant.quantities, *reserved):
        held, leaving = (sp.Add(*column) for column in zip(*main_stream, strict=True))
        plant.define("sludge_age", _age(held, leaving), "d", "activated sludge in the tanks over what leaves its loop")
    if len(main_stream) > 1:
        words = f"sludge_age is that of all {len(main_stream)} sludge loops together; SETTLER.sludge_age gives each"
        plant.notes.append(remark("several-sludge-loops", words))
    if plant.ledger.sludge_ages and {"solids", "solids_leaving"} & set(reserved):
        words = (
            "the sludge age is held by the solids of its loop, and not by this plant's own 'solids' or 'solids_leaving'"
        )
        plant.notes.append(remark("own-solids-unused", words))


def _age(held: Expr, leaving: Expr) -> Expr:
    return Mean(held) / (Mean(leaving) + TRICKLE)


def _solids_in(plant: Assembly, streams: Collection[str]) -> Expr:
    """In g/d."""
    typed = (plant.stream(name) for name in streams)
    return sp.Add(
        *(stream.flow * stream.composite("TSS") for stream in typed if stream._chemistry.has_composite("TSS"))
    )


def _hold(plant: Assembly, holding: Sequence[str], loop: SludgeLoop, held: Expr, volume: Expr) -> None:
    """The waste flows of a loop. Several units waste equal shares of the solids."""
    ages = [plant.ledger.sludge_ages[name] for name in holding]
    lost_elsewhere = _solids_in(plant, [s for s in loop.leaving if s not in [f"{name}.waste" for name in holding]])
    for name, age in zip(holding, ages, strict=True):
        if f"{name}.waste" not in loop.leaving:
            raise InputError(f"{plant.plant}, {name}.sludge_age: its waste returns to the same loop, so it holds none")
        if age != ages[0]:
            message = f"'{holding[0]}' and '{name}' waste from one sludge loop, so they must hold the same sludge age"
            plant.require(1e-9 - (age - ages[0]) ** 2, message, "sludge-ages-differ")
        solids = plant.stream(f"{name}.waste").composite("TSS")
        target = plant.helper(f"{name}.target", (held / age - lost_elsewhere) / (len(holding) * solids + TRICKLE))
        message = f"'{name}' cannot hold its sludge age: more solids than that leave by other ways"
        plant.warn_unless(target, message, "sludge-age-not-held")
        # The share of the volume keeps the smoothed corner in scale, from a bench reactor to a works.
        nominal = volume / (len(holding) * age)
        change = (nominal * maximum(target / nominal, 0) - symbol(f"{name}.flow")) / _WASTAGE_LAG
        plant.state(f"{name}.flow", change, nominal / 2, "m3/d", "waste flow", typical=1e-5)
