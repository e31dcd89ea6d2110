"""What a study needs to know of a plant, as data that the cache can hold."""

from typing import Any, NamedTuple

from eqmodel.equations.system import EquationSet
from eqmodel.files.kinetics_reference import Checksums

FORMAT = "eqmodel-plant"


class Structure(NamedTuple):
    """The settings that change the equations: `counts` with their values, and those `pinned` against their rules."""

    counts: tuple[tuple[str, float], ...] = ()
    pinned: tuple[str, ...] = ()


class Analytes(NamedTuple):
    """What an influent table may give for one kinetic model.

    `components` and `analysis` have the unit of each name. `aliases` has the laboratory's names that are simply one of
    the components, such as NH4. `derived` are the components that follow from the analysis, and `used` the items that
    they follow from. `contents` gives, for a component that is what the organics leave of N or P, the parameters that
    say how much they bind.
    """

    components: dict[str, str]
    analysis: dict[str, str]
    aliases: dict[str, str]
    derived: tuple[str, ...]
    used: tuple[str, ...]
    contents: dict[str, tuple[str, ...]]
    oxygen: str | None
    alkalinity: str | None


class Outline(NamedTuple):
    """`equations` are those at the default settings. `analytes` has the label "" for the plant's own kinetic model.

    `files` are the user's kinetics files. A plant that is in the cache has the `contents` of a file that needs none.
    """

    name: str
    about: str
    is_design: bool
    equations: EquationSet
    analytes: dict[str, Analytes]
    files: Checksums
    contents: dict[str, Any] | None = None
