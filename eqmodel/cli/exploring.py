"""Commands that solve a plant many times."""

import typer

commands = typer.Typer()
