"""Results, and the ways of showing and storing them."""
