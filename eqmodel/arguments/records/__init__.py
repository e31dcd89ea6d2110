"""The records of a plant: tables of its influent, its operation and its measurements."""
