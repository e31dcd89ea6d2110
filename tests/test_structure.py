"""Imports point one way, and every public name exists."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import eqmodel

PACKAGE = Path(eqmodel.__file__).parent
ORDER = [
    *(
        "startup",
        "version",
        "text",
        "errors",
        "dates",
        "notes",
        "argument_types",
        "interrupts",
        "deadline",
        "concurrency",
        "topology",
        "record",
    ),
    *("files.atomic", "files.toml_text", "compiler.cache"),
    *("equations", "kinetics", "files", "flowsheet", "design", "compiler", "numerics", "optimization", "plants"),
    *("report", "results", "arguments", "estimation", "stepping", "predictive", "studies"),
    *("pyomo_export", "laboratory", "cli", "__main__"),
]


def imports():
    """Each module with the modules of the package that it imports, at its top or inside a function."""
    paths = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    found = {}
    for module, path in paths.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
        pairs = [
            (node.module, alias.name) for node in nodes if node.module.startswith("eqmodel.") for alias in node.names
        ]
        homes = ((home.removeprefix("eqmodel."), name) for home, name in pairs)
        found[module] = {f"{home}.{name}" if f"{home}.{name}" in paths else home for home, name in homes}
    del found["__init__"]
    return found


def test_no_package_imports_from_a_later_one():
    def rank(module):
        return ORDER.index(module if module in ORDER else module.partition(".")[0])

    assert [
        (module, used) for module, all_used in imports().items() for used in all_used if rank(used) > rank(module)
    ] == []


def test_every_public_name_loads_and_is_in_the_docs():
    docs = "".join(page.read_text("utf-8") for page in (Path(__file__).parents[1] / "docs").rglob("*.md"))
    assert [name for name in eqmodel.__all__ if getattr(eqmodel, name) is None or name not in docs] == []


def test_no_module_imports_another_in_a_circle():
    """An import inside a function counts, and so does the `__init__` of a package that is imported by name."""
    graph = {module.removesuffix(".__init__"): used for module, used in imports().items()}
    TopologicalSorter(graph).prepare()
