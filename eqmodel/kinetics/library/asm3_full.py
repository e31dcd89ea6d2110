"""ASM3 with nitrite and all its additions."""

from eqmodel.kinetics.library import asm3_anammox, asm3_methanol, asm3_n2o
from eqmodel.kinetics.library.asm3_nitrite import with_additions

MODEL = with_additions("asm3-full", asm3_anammox.ADDITION, asm3_methanol.ADDITION, asm3_n2o.ADDITION)
