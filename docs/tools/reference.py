"""Writes the reference pages that follow from the code.

python docs/tools/reference.py
"""

import ast
import inspect
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import Enum
from pathlib import Path

from pydantic import BaseModel

import eqmodel as eq
from eqmodel.cli import app
from eqmodel.flowsheet import registry
from eqmodel.kinetics import catalogue as models
from eqmodel.plants import catalogue as plants
from eqmodel.report import inventory

FOLDER = Path(__file__).parents[1] / "reference"
_SIGNALS = (eq.Timer, eq.Square, eq.Sine, eq.Pattern, eq.Series)
# The headings of the Python reference, each with the packages whose names it lists.
_GROUPS = {
    "Studies": ("studies", "estimation", "laboratory", "numerics"),
    "Closed loops": ("stepping",),
    "Plants and results": ("plants", "results", "notes", "errors"),
    "Units and signals": ("flowsheet",),
    "Kinetic models": ("kinetics", "files", "equations"),
}
# For each function that takes a code: the place of that argument, and what the code is of.
_CODE_ARGUMENTS = {
    "Note": (0, "warning"),
    "remark": (0, "remark"),
    "listed": (0, "remark"),
    "SolveError": (2, "failure"),
    "require": (2, "failure"),
    "warn_unless": (2, "warning"),
    "Check": (3, "warning"),
}


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in cells)


def code(*names: str) -> str:
    return ", ".join(f"`{name}`" for name in names)


def prose(text: str) -> str:
    return " ".join(text.replace("``", "`").split())


def introduction(thing: object) -> str:
    """A docstring up to its first section."""
    text = re.split(r"\n\n\w+\n-+\n", inspect.getdoc(thing))[0]
    return "\n\n".join(map(prose, text.split("\n\n")))


def _options(thing: object) -> str:
    """For mkdocstrings. The methods of a bundled unit are documented with its base class."""
    if thing is eq.Result:
        return "\n    options: {members: [table, plot, save, notes, add_notes], inherited_members: true}"
    is_data = inspect.isclass(thing) and issubclass(thing, BaseModel | Enum) and thing is not eq.Unit
    return "\n    options: {members: false}" if is_data else ""


def python() -> list[str]:
    parts = [
        "# Python interface",
        "These names of `import eqmodel as eq` are the public interface, and `eq.__version__` is the release. "
        "`help(eq.NAME)` prints the parameters of each, with an example. `eq.Value` is the type of a unit's key that "
        "takes a number, a number with a unit, or a formula. [Use Python](../how-to/python.md) is the guide.",
    ]
    things = {name: getattr(eq, name) for name in sorted(eq.__all__) if name not in ("__version__", "Value")}
    groups = defaultdict(list)
    for name, thing in things.items():
        package = "plants" if thing is eq.Equations else thing.__module__.split(".")[1]
        groups[next((title for title, packages in _GROUPS.items() if package in packages), "Other")].append(name)
    for title in [title for title in (*_GROUPS, "Other") if title in groups]:
        rows = [(code(name), introduction(things[name]).split("\n")[0]) for name in groups[title]]
        parts += [f"## {title}", table(("Name", "Purpose"), rows)]
        parts += [f"::: eqmodel.{name}{_options(things[name])}" for name in groups[title]]
    return parts


def commands() -> list[str]:
    found = app.commands
    parts = [
        "# Commands",
        "`PLANT` is a [bundled name](bundled.md) or a [plant file](plant-files.md). Put a value that has spaces, "
        "commas, brackets, `<` or `>` in double quotes, which work in sh, cmd.exe and PowerShell alike. "
        "[Files and scripts](study-files.md#in-scripts) describes `--json` and the exit status.",
        table(
            ("Command", "Purpose"),
            [(f"[`{name}`](#{name})", prose(found[name].help.split("\n\n")[0])) for name in found],
        ),
    ]
    for name, command in found.items():
        rows, arguments = [], []
        for each in command.params:
            about = prose(each.help or "")
            if each.param_type_name == "argument":
                arguments.append(
                    label := (each.metavar or each.name.upper()).translate({ord(mark): None for mark in "[]."})
                )
            else:
                label = each.opts[0] if each.is_flag else f"{each.opts[0]} {each.metavar or 'NUMBER'}"
                about += " May be repeated." if each.multiple else ""
            has_default = isinstance(each.default, str)
            rows.append((code(label), about, code(str(each.default)) if has_default else ""))
        parts += [f"## {name}", f"{code(' '.join(['eqmodel', name, *arguments]))}: {prose(command.help)}"]
        parts += [table(("Argument", "Meaning", "Default"), rows)] if rows else []
    return parts


def _keys(kind: type) -> str:
    section = re.search(r"(?ms)^Parameters\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.getdoc(kind))[1]
    rows = []
    for names, about in re.findall(r"(?m)^(\S.*)\n((?: +.*\n)+)", section):
        fields = [kind.model_fields[name] for name in names.split(", ")]
        defaults = [field.default for field in fields if not field.is_required()]
        if len(defaults) < len(fields):
            default = "required"
        elif any(value in (None, "", {}) for value in defaults):
            default = ""
        else:
            default = code(*(f"{value:g}" if isinstance(value, float) else str(value) for value in defaults))
        rows.append((code(*names.split(", ")), default, prose(about)))
    return table(("Key", "Default", "Meaning"), rows)


def units() -> list[str]:
    parts = [
        "# Keys of units and signals",
        "Each `[units.NAME]` or `[signals.NAME]` table of a [plant file](plant-files.md) has a `type`, and the keys "
        "listed here. A key takes a number in the unit stated, [text with another unit, or a formula](expressions.md). "
        "Unless its entry says otherwise, one stream leaves a unit, and has the unit's name.",
    ]
    kinds = {"Units": [registry.class_of(name, "") for name in registry.BUNDLED_TYPES], "Signals": _SIGNALS}
    for title, classes in kinds.items():
        parts.append(f"## {title}")
        for kind in classes:
            parts += [
                f"### {kind.model_fields['type'].default}",
                f"{introduction(kind)} In Python: `eq.{kind.__name__}`.",
            ]
            parts.append(_keys(kind))
    return parts


def bundled() -> list[str]:
    parts = [
        "# Bundled plants and models",
        "`eqmodel show NAME` prints all settings and outputs of each, and `eqmodel new NAME FILE` writes it as a file "
        "to edit. Add `--kinetics` for a model that has the name of a plant.",
        "## Plants",
        table(("Name", "Description"), [(code(name), about) for name, about in plants.descriptions().items()]),
        "## Kinetic models",
        "[Kinetic models](../explanation/kinetic-models.md) gives their sources and limits.",
    ]
    for name, about in models.names().items():
        model = eq.load_kinetics(name)
        rows = [
            ("Components", code(*(each.name for each in model.components))),
            ("Composites", code(*(each.name for each in model.composites))),
            ("Processes", ", ".join(each.name for each in model.processes)),
            ("Conserves", ", ".join(model.conserves)),
        ]
        parts += [f"### {name}", f"{about}.", table(("Part", "Names"), rows)]
    return parts


def names() -> list[str]:
    found = inventory.of_plant(eq.load("mle"))
    known = found["outputs"] | found["further_names"]
    composites = [each.name for each in eq.load_kinetics("asm1-t").composites]

    def listed(wanted: Iterable[str]) -> str:
        rows = [(code(name), known[name]["unit"], known[name]["description"]) for name in wanted]
        return table(("Name", "Unit", "Meaning"), rows)

    own = {*eq.load("mle").to_dict()["outputs"], *eq.load("mle").to_dict()["signals"]}
    in_tank = ["volume", "Q", "S_O", "KLa", "OUR", "rate.nitrifier_growth", "reaction.S_NO", "gas.N2", "gas.S_O"]
    return [
        "# Names in expressions",
        "An [expression](expressions.md) may use every name that `eqmodel show PLANT` prints: settings, signals, "
        "kinetic constants, outputs, and those on this page. The examples are from the plant `mle`.",
        "## The whole plant",
        listed(name for name in known if "." not in name and name not in own),
        "`SETTLER.sludge_age` is the sludge age of [one loop](../explanation/flowsheet.md#sludge-age).",
        "## Any stream or tank",
        "`PLACE.Q` is the flow, and `PLACE.COMPONENT` and `PLACE.COMPOSITE` are concentrations, with the "
        "[names of the kinetic model](bundled.md#kinetic-models). Every stream has them, as in "
        "`settler.underflow.TSS`. Where units have temperatures of their own, so has `PLACE.T`.",
        listed(f"effluent.{name}" for name in ("Q", "S_NH", *composites)),
        "## A tank",
        listed(f"aerobic.{name}" for name in in_tank),
        "Each process has a `rate`, with `_` for the spaces in its name, and each component has a `reaction`. Oxygen "
        "and each untracked component have a `gas` flux, which is negative where the water takes the gas up.",
        "A result leaves out rates, reactions, gas fluxes and the concentrations of inner streams. To see one, declare "
        "it as an [output](plant-files.md#keys). A [channel](../explanation/sewer.md#the-channel) has further names.",
    ]


def _codes_in(tree: ast.AST) -> Iterable[tuple[str, str]]:
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        function = getattr(call.func, "attr", getattr(call.func, "id", ""))
        place, kind = _CODE_ARGUMENTS.get(function, (None, "failure"))
        given = [each.value for each in call.keywords if each.arg == "code"]
        if function == "listed" and len(call.args) > 3:
            kind = "warning"
        if function == "warn":
            given, kind = call.args, "warning"
        elif place is not None:
            given += call.args[place : place + 1]
        for each in given:
            if isinstance(each, ast.Constant) and re.fullmatch("[a-z-]+", str(each.value)):
                yield each.value, kind


def codes() -> list[str]:
    """The source says which codes there are, and codes.toml what they mean."""
    sources = [path.read_text("utf-8") for path in sorted(Path(eq.__file__).parent.rglob("*.py"))]
    kinds = defaultdict(set)
    for name, kind in (pair for source in sources for pair in _codes_in(ast.parse(source))):
        kinds[name].add(kind)
    topics = tomllib.loads(Path(__file__).with_name("codes.toml").read_text("utf-8"))
    explained = {name for meanings in topics.values() for name in meanings}
    if missing := sorted(kinds.keys() - explained):
        raise SystemExit(f"docs/tools/codes.toml lacks the meaning of {', '.join(missing)}")
    if gone := sorted(name for name in explained if not any(f'"{name}"' in source for source in sources)):
        raise SystemExit(f"docs/tools/codes.toml has codes that no longer exist: {', '.join(gone)}")
    parts = [
        "# Codes of notes and failures",
        "A result's `notes` are warnings, which may make the answer misleading, and remarks. A study without an answer "
        "raises a `SolveError`. Each has a `code`, which stays the same between releases although its wording may not. "
        "A failure with no code of its own has its `status`, with hyphens: "
        f"{code(*(status.replace(' ', '-') for status in eq.Status if status != 'solved'))}.",
    ]
    for title, meanings in topics.items():
        rows = [(code(name), ", ".join(sorted(kinds[name])) or "failure", meanings[name]) for name in sorted(meanings)]
        parts += [f"## {title}", table(("Code", "Kind", "Meaning"), rows)]
    return parts


PAGES = {page.__name__ + ".md": page for page in (python, commands, units, bundled, names, codes)}


def text_of(name: str) -> str:
    title, *parts = PAGES[name]()
    return "\n\n".join([title, "<!-- Written by docs/tools/reference.py. Do not edit. -->", *parts]) + "\n"


def write() -> None:
    for name in PAGES:
        (FOLDER / name).write_text(text_of(name), "utf-8")


if __name__ == "__main__":
    write()
