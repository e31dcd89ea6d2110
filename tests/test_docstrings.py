"""Every public name documents its parameters, and has an example that runs."""

import dataclasses
import doctest
import inspect
import re

import pytest
from pydantic import BaseModel

import eqmodel as eq

# `Value` is a type alias, which cannot hold a docstring.
NAMES = [name for name in eq.__all__ if name not in ("__version__", "Value")]
# Methods that only the package calls.
INTERNAL = {"_Schedule.build", "PIController.names_used", "Experiment.given"}


def public():
    """Each public name, and each method of a public class that no public base class has."""
    found = {name: getattr(eq, name) for name in NAMES}
    for name, cls in list(found.items()):
        if inspect.isclass(cls):
            bases = [base for base in cls.__mro__[1:] if base in found.values()]
            for key, method in inspect.getmembers(cls, inspect.isfunction):
                is_own = method.__module__.startswith("eqmodel") and not any(hasattr(base, key) for base in bases)
                if is_own and not key.startswith(("_", "model_")) and method.__qualname__ not in INTERNAL:
                    found[f"{name}.{key}"] = method
    return found


def parameters(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return set(thing.model_fields) - {"type"}
    if dataclasses.is_dataclass(thing):
        return {field.name for field in dataclasses.fields(thing) if field.init and not field.name.startswith("_")}
    if thing in (eq.InputError, eq.Status, eq.Builder):
        return set()
    return set(inspect.signature(thing).parameters) - {"self"}


def documented(thing):
    sections = re.findall(r"(?ms)^(?:Parameters|Attributes)\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.getdoc(thing) or "")
    return {
        name.strip("* ") for text in sections for line in re.findall(r"(?m)^\S.*", text) for name in line.split(",")
    }


def test_every_parameter_is_documented():
    missing = {name: parameters(thing) - documented(thing) for name, thing in public().items()}
    assert {name: keys for name, keys in missing.items() if keys} == {}


def test_no_function_documents_a_parameter_that_it_lacks():
    functions = {name: thing for name, thing in public().items() if inspect.isfunction(thing)}
    assert [name for name, function in functions.items() if documented(function) - parameters(function)] == []


def test_every_name_has_an_example():
    """That of a method may stand in the docstring of its class."""
    without = []
    for name, thing in public().items():
        owner, _, method = name.partition(".")
        is_in_class = method and re.search(rf"(?m)^(>>>|\.\.\.) .*\b{method}\(", inspect.getdoc(getattr(eq, owner)))
        if ">>> " not in (inspect.getdoc(thing) or "") and not is_in_class:
            without.append(name)
    assert without == []


@pytest.mark.slow
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for name, thing in public().items():
        runner.run(parser.get_doctest(inspect.getdoc(thing), {"eq": eq, "__name__": "example"}, name, None, 0))
    assert runner.tries > 100 and runner.failures == 0
