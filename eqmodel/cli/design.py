"""Commands for steady-state design."""

import typer

commands = typer.Typer()
