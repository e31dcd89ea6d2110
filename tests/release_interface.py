"""Describes the public interface as plain data. Run on a release, it writes the files that hold later ones to it."""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import eqmodel as eq
from eqmodel.cli import app


def parameters(function):
    """Each parameter's kind and default, in order."""
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        simple = parameter.default is None or isinstance(parameter.default, str | int | float | tuple)
        default = "required" if parameter.default is parameter.empty else repr(parameter.default) if simple else "other"
        found[name] = [parameter.kind.name, default]
    return found


def described(thing):
    if not callable(thing) or getattr(thing, "is_Function", False):
        return {}
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)}
    if hasattr(thing, "model_fields"):
        fields = thing.model_fields.items()
        kinds = {name: "required" if field.is_required() else repr(field.default) for name, field in fields}
        return {"parameters": {name: ["KEYWORD_ONLY", default] for name, default in kinds.items()}}
    own = [kind for kind in thing.__mro__ if kind.__module__.startswith("eqmodel")]
    members = {name for kind in own for name in vars(kind) if not name.startswith("_")}
    members -= {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
    found = {"members": {name: described(getattr(thing, name)) for name in sorted(members)}}
    return found | ({"parameters": parameters(thing)} if any("__init__" in vars(kind) for kind in own) else {})


def names():
    return {name: described(getattr(eq, name)) for name in sorted(eq.__all__)}


def commands():
    """For each command, its arguments and options, and whether each is required, repeats or is a flag."""
    found = {}
    for name, command in sorted(app.commands.items()):
        found[name] = {
            spelling: [bool(each.required), bool(each.multiple), bool(getattr(each, "is_flag", False))]
            for position, each in enumerate(command.params)
            for spelling in (each.opts if each.opts[0].startswith("-") else [f"argument {position + 1}"])
        }
    return found


def steady_values(plant):
    result = eq.steady(plant)
    return {name: [float(f"{value:.9g}"), result.units[name]] for name, value in result.values.items()}


if __name__ == "__main__":
    folder, plants = Path(sys.argv[1]), sys.argv[2:]
    interface = {"names": names(), "commands": commands()}
    (folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")
    lines = (f"{json.dumps(plant)}: {json.dumps(steady_values(plant), separators=(',', ':'))}" for plant in plants)
    (folder / "steady-values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
