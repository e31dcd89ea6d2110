"""The studies. Each works on any plant."""
