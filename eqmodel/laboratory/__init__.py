"""Hand methods for laboratory data. None of them solves a plant."""
