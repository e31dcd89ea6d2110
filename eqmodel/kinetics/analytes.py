"""Which items of a laboratory's analysis follow from which. It needs no sympy, so a cached plant can ask."""

from collections.abc import Collection

# What plants measure beside the items that a kinetic model maps: each with its unit and its description.
FURTHER = {
    "BOD5": ("mg/L", "five-day BOD"),
    "cBOD5": ("mg/L", "carbonaceous five-day BOD"),
    "TSS": ("mg/L", "suspended solids"),
    "VSS": ("mg/L", "volatile suspended solids"),
    "TN": ("mg N/L", "total nitrogen"),
    "COD_filtered": ("mg COD/L", "COD of a filtered sample"),
}
FRACTIONS = ("f_vfa", "f_fermentable", "f_inert_soluble", "f_inert_particulate")
# A model needs these to take the further items.
STANDARD = ("COD", "TKN", "NH4", "NOx", *FRACTIONS)
# Their concentrations rise and fall with the wastewater's strength.
DILUTED = ("COD", "TKN", "NH4", "TP", "BOD5", "cBOD5", "TSS", "VSS", "TN", "COD_filtered")
# Each part, with the wholes that it cannot exceed.
PARTS = {"TKN": ("TN",), "NH4": ("TKN", "TN"), "VSS": ("TSS",), "COD_filtered": ("COD",), "BOD5": ("COD",)}
INORGANIC_SOLIDS = "X_ISS"
# Assumed: the share of the BOD5 that remains with a nitrification inhibitor, and the volatile share of the solids.
CARBONACEOUS_SHARE, VOLATILE_SHARE = 0.85, 0.85


def origins(given: Collection[str]) -> dict[str, tuple[str, ...]]:
    """For each standard item that is not given, the given items that fix it, if any do."""

    def first(*names: str) -> tuple[str, ...]:
        return tuple(name for name in names if name in given)[:1]

    demand, solids, filtered = first("BOD5", "cBOD5"), first("VSS", "TSS"), first("COD_filtered")
    found = {"COD": demand or filtered + solids, "TKN": first("TN")}
    whole = first("COD") or demand
    found["f_fermentable"] = filtered or solids if whole else filtered + solids if filtered and solids else ()
    found["f_inert_particulate"] = demand if "COD" in given else ()
    found["NOx"] = first("TN") if "TKN" in given else ()
    return {name: sources for name, sources in found.items() if sources and name not in given}


def spare(given: Collection[str]) -> list[str]:
    """The further items that say nothing which the others do not. TSS always gives the inorganic solids."""
    used = {"TSS", *(source for sources in origins(given).values() for source in sources)}
    used |= {"VSS"} if "TSS" not in given else set()
    return [name for name in FURTHER if name in given and name not in used]
