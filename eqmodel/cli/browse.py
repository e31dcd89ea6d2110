"""Commands that describe plants and models, and start a file."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import eqmodel
from eqmodel.cli.common import Json, Set, assignments, handled
from eqmodel.cli.signatures import Argument, Commands, Option
from eqmodel.errors import InputError, unknown_name
from eqmodel.text import visible

commands = Commands()


@commands.command("list")
def list_(as_json: Json = False) -> None:
    """List the bundled plants and kinetic models."""
    from eqmodel.kinetics.catalogue import names
    from eqmodel.plants.catalogue import descriptions

    plants, models = descriptions(), names()
    if as_json:
        print(json.dumps({"plants": plants, "kinetics": models}))
        return
    width = 2 + max(map(len, [*plants, *models]))
    for heading, entries in (("Plants", plants), ("Kinetic models", models)):
        print(heading, *(f"  {name:<{width}}{about}" for name, about in entries.items()), sep="\n", end="\n\n")
    print('"eqmodel show NAME" describes one, and "eqmodel new NAME FILE" writes it as a file to edit.')


@commands.command()
def show(
    name: Annotated[str, Argument(metavar="PLANT", help="A plant or a kinetic model, by its name or file.")],
    settings: Set = None,
    kinetics: Annotated[bool, Option("--kinetics", help="The name is that of a kinetic model.")] = False,
    form: Annotated[
        str, Option("--format", metavar="FORMAT", help="markdown or latex prints the kinetic model in full.")
    ] = "text",
    as_json: Json = False,
) -> None:
    """Describe a plant: its settings, outputs, units, Petersen matrix and degrees of freedom."""
    with handled(as_json):
        from eqmodel.files.kinetics_file import load_kinetics
        from eqmodel.report import inventory, matrix

        documents = {"markdown": matrix.to_markdown, "latex": matrix.to_latex}
        if form not in ("text", *documents):
            raise unknown_name("format", form, ("text", *documents), "--format")
        if as_json and form != "text":
            raise InputError("give either --json or --format")
        model: Any
        if kinetics or _is_kinetics(name):
            if settings:
                raise InputError("--set: a kinetic model has settings only as part of a plant")
            model, plant = load_kinetics(name), None
        else:
            plant = eqmodel.load(name).with_settings(assignments(settings))
            model = plant.kinetics
        if form in documents:
            if model is None:
                raise InputError(f"--format: {name} is a design model, which has no Petersen matrix")
            print(documents[form](model), end="")
        else:
            data = inventory.of_plant(plant) if plant else inventory.of_kinetics(model)
            print(json.dumps(data) if as_json else (inventory.plant_text if plant else inventory.kinetics_text)(data))


def _is_kinetics(name: str) -> bool:
    from eqmodel.files.kinetics_schema import FORMAT
    from eqmodel.files.toml_source import parse_file
    from eqmodel.kinetics.catalogue import names
    from eqmodel.plants.catalogue import bundled_files

    if (suffix := Path(name).suffix.lower()) == ".toml":
        return parse_file(Path(name)).get("format") == FORMAT
    return suffix in (".csv", ".tsv", ".xlsx") or (name in names() and name not in bundled_files())


@commands.command()
def new(
    name: Annotated[str, Argument(metavar="NAME", help="The bundled plant or kinetic model to start from.")],
    file: Annotated[Path, Argument(metavar="FILE", help="The file to write, such as works.toml.")],
    kinetics: Annotated[
        bool, Option("--kinetics", help="Write the kinetic model, where a plant has the same name.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented plant file or kinetics file to edit."""
    with handled():
        from eqmodel.files.atomic import write_whole
        from eqmodel.kinetics.catalogue import names
        from eqmodel.plants.catalogue import bundled_files

        file, plants = file.expanduser(), {} if kinetics else bundled_files()
        if name not in plants and name not in names():
            raise unknown_name("kinetic model" if kinetics else "bundled plant or model", name, [*plants, *names()])
        if os.path.lexists(file) and not force:
            raise InputError(f"{file}: this exists already; choose another name, or replace it with --force")
        if name not in plants:
            replace(eqmodel.load_kinetics(name), name=file.stem).save(file)
            print(visible(f"Wrote the kinetic model {file}. Its first lines say how to use it."))
            return
        from eqmodel.plants.starter import starter_text

        write_whole(file, starter_text(name, file))
        print(visible(f"Wrote {file}. Its first lines say how to run it."))
        if name in names():
            print(f"This is the plant. For the kinetic model {name}, add --kinetics.")


@commands.command()
def solvers() -> None:
    """List the routes to IPOPT, and how to get those that are missing."""
    from eqmodel.numerics.nlp import routes, self_test

    for route, remedy in routes.HOW_TO_GET.items():
        problem = self_test.trouble(route)
        print(f"{route:<9}" + (f"{problem}: {remedy}" if problem else f"works ({routes.location(route)})"))


@commands.command()
def cache(
    clear: Annotated[bool, Option("--clear", help="Remove the compiled models, and no other file.")] = False,
    as_json: Json = False,
) -> None:
    """Show where compiled models are kept between runs. Set EQMODEL_CACHE to another folder, or to off."""
    from eqmodel.compiler import cache as disk

    folder = disk.folder()
    with handled(as_json):
        try:
            if clear:
                disk.clear()
            sizes, obstacle = disk.sizes(), disk.obstacle()
        except OSError as error:
            raise InputError(f"{folder}: cannot {'clear' if clear else 'read'} the cache ({error.strerror})") from None
    if as_json:
        state = {"folder": folder and str(folder), "entries": len(sizes), "bytes": sum(sizes), "obstacle": obstacle}
        print(json.dumps(state | {"max_entries": disk.MAX_ENTRIES, "max_bytes": disk.MAX_BYTES}))
    elif folder is None:
        print(f"The cache is off. To use one, set {disk.VARIABLE} to a folder.")
    else:
        print(visible(f"Folder:  {folder}"))
        print(f"Entries: {len(sizes):,} of at most {disk.MAX_ENTRIES:,}")
        print(f"Size:    {sum(sizes) / 1e6:.1f} MB of at most {disk.MAX_BYTES / 1e6:.0f} MB")
        if obstacle:
            print(f"Nothing is added to it, because {obstacle}.")
