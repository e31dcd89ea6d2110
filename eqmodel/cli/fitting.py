"""Commands that fit a plant to measurements."""

import typer

commands = typer.Typer()
