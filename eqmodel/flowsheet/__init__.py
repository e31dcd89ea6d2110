"""Units and their connections, and the equation set that they give with a kinetic model."""
