"""Every public function, flag and key is documented, and the examples are true."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest

from barymesh import Result
from manual.reference import commands, keys, python
from manual.reference.text import attribute_docstrings

PUBLIC = python.public()
CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}
CALLABLES = {
    name: thing
    for name, thing in PUBLIC.items()
    if name not in CLASSES or python.is_built_by_users(thing)
} | {
    f"{name}.{key}": method
    for name, cls in CLASSES.items()
    for key, method in python.methods(cls).items()
}


def described(thing, section):
    entries = python.entries(python.sections(thing).get(section, ""))
    return {name.lstrip("*") for names, _, text in entries if text.strip() for name in names}


def test_every_public_name_has_a_docstring_of_its_own():
    assert len(CALLABLES) > 35
    for name, thing in PUBLIC.items():
        # A dataclass without one is given its signature.
        assert thing.__doc__, name
        assert not thing.__doc__.startswith(f"{thing.__name__}("), name


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_has_each_parameter_the_return_and_an_example_that_runs(
    name, tmp_path, monkeypatch
):
    thing = CALLABLES[name]
    assert described(thing, "Parameters") == {each.name for each in python.parameters(thing)}
    if name not in CLASSES and inspect.signature(thing).return_annotation not in (None, "None"):
        assert python.sections(thing).get("Returns")

    monkeypatch.chdir(tmp_path)
    names = {each.__name__: each for each in PUBLIC.values()} | {"np": np}
    text = python.sections(thing)["Examples"]
    examples = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    assert examples.examples
    # Only the calls that need a running federation are exempt. The tutorial's test makes them.
    assert "+SKIP" not in text or name.startswith("barymesh_federation.")
    assert not doctest.DocTestRunner(verbose=False).run(examples).failed


def test_every_attribute_of_a_result_is_described():
    fields = {field.name for field in dataclasses.fields(Result)} | set(dir(Result))
    public = {name for name in fields if name[0] != "_"} - set(python.methods(Result))
    assert described(Result, "Attributes") == public
    for cls in python.PARTS_OF_RESULTS:
        assert {field.name for field in dataclasses.fields(cls)} <= set(attribute_docstrings(cls))


def test_every_flag_has_a_sentence_of_help():
    helps = {
        f"{name} {action.dest}": action.help or ""
        for name, parser in commands.parsers()
        for action in commands.arguments(parser)
    }
    assert len(helps) > 150
    assert [flag for flag, text in helps.items() if not re.fullmatch(r"[A-Z`].* .*\.", text)] == []


@pytest.mark.parametrize("struct", keys.STRUCTS)
def test_every_key_has_a_docstring(struct):
    assert set(struct.__struct_fields__) <= set(attribute_docstrings(struct))
