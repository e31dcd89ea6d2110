"""Derivatives of outputs to settings."""
