"""The bundled kinetic models by name. Listing them imports neither sympy nor a model."""

_DESCRIPTIONS = {
    "asm1": "Activated Sludge Model No. 1 with the benchmark's constants for 15 C",
    "asm1-t": "Activated Sludge Model No. 1 with the temperature law of BSM2",
    "asm2d": "Activated Sludge Model No. 2d: nitrogen and phosphorus removal",
    "asm3": "Activated Sludge Model No. 3: storage, growth and endogenous respiration",
    "asm3-nitrite": "ASM3 with two-step nitrification and denitrification (Kaelin et al. 2009)",
    "asm3-anammox": "ASM3 with nitrite and anammox",
    "asm3-methanol": "ASM3 with nitrite, and the denitrifiers that grow on methanol",
    "asm3-n2o": "ASM3 with nitrite, and N2O from ammonia oxidisers and from denitrification",
    "asm3-full": "ASM3 with nitrite, anammox, methanol and N2O",
    "uct": "UCT general model with denitrification, with every balance closed",
    "uct-thesis": "UCT general model as in the 1981 thesis, which leaves nitrifiers out of its balances",
    "ditch": "BOD and nitrogen removal at constant biomass and 20 C",
    "sewer": "COD and nitrogen removal by suspended biomass and a wall film, at about 31 C",
}


def names() -> dict[str, str]:
    """Each bundled model's name and description. A model "a-b" is the file a_b.py or a_b.toml in `library`."""
    return dict(_DESCRIPTIONS)
