"""Commands that describe what is installed."""

import typer

commands = typer.Typer()


@commands.command("list")
def list_() -> None:
    """List the bundled plants and kinetic models."""
    from eqmodel.kinetics.catalogue import names
    from eqmodel.plants.catalogue import descriptions

    for heading, entries in (("Plants", descriptions()), ("Kinetic models", names())):
        print(heading)
        for name, description in entries.items():
            print(f"  {name:<20}{description}")


@commands.command()
def solvers() -> None:
    """List the routes to IPOPT, and how to get those that are missing."""
    from eqmodel.solvers import routes

    for route, remedy in routes.HOW_TO_GET.items():
        problem = routes.trouble(route)
        print(f"{route:<9}" + (f"{problem}: {remedy}" if problem else f"works ({routes.location(route)})"))
