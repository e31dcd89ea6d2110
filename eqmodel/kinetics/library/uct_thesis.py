"""The UCT general model as its thesis has it. Its last three rows do not conserve COD, nitrogen or charge."""

from dataclasses import replace

from eqmodel.kinetics.library import uct

MODEL = replace(
    uct.MODEL,
    name="uct-thesis",
    description="UCT general model as in the 1981 thesis, which leaves nitrifiers out of its balances",
    processes=uct.processes(nitrified={uct.Na: -1, uct.O: -uct.OXYGEN_PER_NITRATE}, decayed={}, reduced={}),
    conserves=(),
)
