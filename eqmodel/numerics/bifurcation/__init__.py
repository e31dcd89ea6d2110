"""Steady states along a setting: their branches, and where stability is lost."""
