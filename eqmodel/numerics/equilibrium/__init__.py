"""Steady and periodic states."""
