"""What barymesh makes public, as lists of words by subject.

Run as a script, it prints the specimen of the release that it imports.
"""

import argparse
import importlib
import inspect
import json
import re
import sys
import tempfile
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import msgspec
from google.protobuf import descriptor_pb2

import barymesh
from barymesh import optimize
from barymesh.job import schema
from barymesh_cli.exits import Exit
from barymesh_cli.main import COMMANDS
from tests.processes import Rig, small_job, until

NEEDS = " needs"
"""Ends a subject that lists what a caller must give. Such a list may shrink, and never grow."""


def python():
    found = {}
    for module in (barymesh, optimize):
        found[module.__name__] = list(module.__all__)
        for name in module.__all__:
            value, subject = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(value):
                found |= _parameters(subject, value)
            elif issubclass(value, Exception):
                found[subject] = [f"is:{base.__name__}" for base in value.__mro__[1:-3]]
            else:
                found |= _parameters(subject, value) | _members(subject, value, value)
    for subject, instance in _instances().items():
        found |= _members(subject, type(instance), instance)
    return found


def _instances():
    """Some attributes, and some classes, can be reached only through an object."""
    result = barymesh.barycenter({"a": [1, 1], "b": [1, 1]})
    grid = barymesh.Grid((0, 1, 3))
    made = [
        result,
        grid,
        barymesh.Circle(3),
        barymesh.Points([0.0, 1.0]),
        barymesh.Gaussian(0, 1),
        barymesh.VonMises(0, 1),
        barymesh.Histogram([1, 1]),
        barymesh.Samples([0.0, 1.0]),
        barymesh.Sampler(lambda rng, count: rng.random(count)),
    ]
    return {f"barymesh.{type(each).__name__}": each for each in made} | {
        "Result.agents[]": result.agents["a"],
        "Result.history[]": result.history[-1],
        "Grid.axes[]": grid.axes[0],
    }


def _members(subject, kind, holder):
    names = {*dir(holder), *getattr(kind, "__dataclass_fields__", ())}
    names = sorted(name for name in names if not name.startswith("_"))
    found = {subject: names}
    for name in names:
        method = getattr(kind, name, None)
        if inspect.isfunction(method) or inspect.ismethod(method):
            found |= _parameters(f"{subject}.{name}", method)
    return found


def _parameters(subject, function):
    """A parameter is `name`, or `position:name` where it can be given without its name."""
    words, needed = [], []
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            words.append("*" if each.kind == each.VAR_POSITIONAL else "**")
            continue
        if each.kind != each.POSITIONAL_ONLY:
            words.append(each.name)
        if each.kind != each.KEYWORD_ONLY:
            words.append(f"{position}:{each.name}")
        if each.default is each.empty:
            needed.append(each.name)
    return {f"{subject}()": words, f"{subject}(){NEEDS}": needed}


def stubs():
    found = {}
    for name in ("agent", "coordinator"):
        messages = importlib.import_module(f"barymesh_proto.v1.{name}_pb2")
        services = importlib.import_module(f"barymesh_proto.v1.{name}_pb2_grpc")
        file = descriptor_pb2.FileDescriptorProto.FromString(messages.DESCRIPTOR.serialized_pb)
        found[messages.__name__] = [n for n in vars(messages) if n[0].isupper()]
        found[services.__name__] = [n for n in vars(services) if name.title() in n]
        for message in file.message_type:
            found |= _fields(file.package, message)
        for service in file.service:
            found[f"{file.package}.{service.name}"] = [
                f"{call.name}({_flow(call.client_streaming, call.input_type)})"
                f"{_flow(call.server_streaming, call.output_type)}"
                for call in service.method
            ]
    return found


def _flow(streams, kind):
    return f"stream:{kind}" if streams else kind


def _fields(parent, message):
    subject = f"{parent}.{message.name}"
    found = {subject: []}
    for field in message.field:
        kind = field.type_name or field.Type.Name(field.type)
        repeated = "[]" if field.label == field.LABEL_REPEATED else ""
        found[subject].append(f"{field.name}={field.number}:{kind}{repeated}")
    for nested in message.nested_type:
        found |= _fields(subject, nested)
    return found


def commands():
    found = {"exit codes": [f"{code.name}={code.value}" for code in Exit]}
    for name in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"barymesh_cli.commands.{name}").configure(parser)
        found |= _flags(f"barymesh {name}", parser)
    return found


def _flags(subject, parser):
    words, needed = [], []
    found = {subject: words, subject + NEEDS: needed}
    places = (f"#{k}" for k in range(len(parser._actions)))
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, below in action.choices.items():
                found |= _flags(f"{subject} {name}", below)
            continue
        for flag in action.option_strings or [next(places)]:
            words.append(flag if action.nargs == 0 else f"{flag}=")
            words += [f"{flag}={choice}" for choice in action.choices or ()]
            if action.nargs in ("+", "*"):
                words.append(f"{flag}=...")
            if action.required:
                needed.append(flag)
    return found


def job_keys():
    found = {}
    for subject, spec in {"job": schema.JobSpec, "site": schema.SiteSpec}.items():
        tree = msgspec.json.schema(spec)
        _keys(subject, tree, tree["$defs"], found)
    return found


def _keys(subject, node, definitions, found):
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]]
    for option in node.get("anyOf", ()):
        _keys(subject, option, definitions, found)
    if isinstance(node.get("items"), dict):
        _keys(f"{subject}[]", node["items"], definitions, found)
    if "enum" in node:
        found.setdefault(f"{subject} values", []).extend(map(str, node["enum"]))
    if keys := dict(node.get("properties", {})):
        if kind := keys.pop("kind", None):
            subject += f"({kind['enum'][0]})"
        found[subject] = list(keys)
        found[subject + NEEDS] = [key for key in node["required"] if key != "kind"]
        for key, below in keys.items():
            _keys(f"{subject}.{key}", below, definitions, found)


def metrics():
    """As a real agent serves them once it has finished, with their types and labels."""

    def finished():
        with closing(HTTPConnection(rig.memo("a")["metrics"])) as connection:
            connection.request("GET", "/metrics")
            text = connection.getresponse().read().decode()
        return re.search(r"^barymesh_finished\{.*\} 1", text, re.M) and text

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        with Rig(small_job(folder, names="ab"), folder) as rig:
            rig.start("--stay", "--metrics", "127.0.0.1:0")
            text = until(finished)
    found = {f"metric {n}": [kind] for n, kind in re.findall(r"# TYPE (\w+) (\w+)", text)}
    for name, labels in re.findall(r"^(\w+)\{(.*)\}", text, re.M):
        words = found.setdefault(f"metric {name}", [])
        words += [label for label in re.findall(r'(\w+)="', labels) if label not in words]
    return found


PARTS = {part.__name__: part for part in (python, stubs, commands, job_keys, metrics)}

if __name__ == "__main__":
    specimen = {n: {k: " ".join(v) for k, v in part().items()} for n, part in PARTS.items()}
    json.dump(specimen, sys.stdout, indent=1)
    print()
