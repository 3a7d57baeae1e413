"""The reference for the commands, from their parsers."""

import argparse
import importlib
import textwrap
from collections.abc import Iterator

from barymesh_cli.main import COMMANDS
from manual.reference.text import one_line, table

_INTRODUCTION = """# Command reference

`barymesh COMMAND --help` prints the same text, and `barymesh --version` prints the release.
[Running a job](../running.md) explains how they fit together, and lists their exit codes."""


def parsers() -> Iterator[tuple[str, argparse.ArgumentParser]]:
    """Each command's name and parser, and those of its subcommands."""
    for name, summary in COMMANDS.items():
        parser = argparse.ArgumentParser(description=summary)
        importlib.import_module(f"barymesh_cli.commands.{name}").configure(parser)
        yield name, parser
        for action in _actions(parser):
            if action.nargs == argparse.PARSER and isinstance(action.choices, dict):
                yield from ((f"{name} {key}", each) for key, each in action.choices.items())


def arguments(parser: argparse.ArgumentParser) -> list[argparse.Action]:
    """The arguments that --help shows, with the positional ones first."""
    shown = [
        action
        for action in _actions(parser)
        if action.dest not in ("help", argparse.SUPPRESS) and action.help != argparse.SUPPRESS
    ]
    return sorted(shown, key=lambda action: bool(action.option_strings))


def _actions(parser: argparse.ArgumentParser) -> list[argparse.Action]:
    # argparse has no public way to list them, and its own layout differs between Pythons.
    return parser._actions  # noqa: SLF001


def page() -> list[str]:
    overview = ((f"[`{name}`](#{name})", _sentence(text)) for name, text in COMMANDS.items())
    blocks = [_INTRODUCTION, table(["command", "purpose"], overview)]
    for name, parser in parsers():
        rows = [(f"`{_spelling(action)}`", _meaning(action)) for action in arguments(parser)]
        blocks += [
            f"{'###' if ' ' in name else '##'} {name}",
            _sentence(parser.description or ""),
            f"```text\n{_usage(name, parser)}\n```",
            table(["argument", "meaning"], rows),
        ]
    return blocks


def _sentence(text: str) -> str:
    return one_line(text[:1].upper() + text[1:].removesuffix(".") + ".")


def _usage(name: str, parser: argparse.ArgumentParser) -> str:
    words = ["barymesh", name]
    words += [f"{a.metavar} ..." for a in _actions(parser) if a.nargs == argparse.PARSER]
    words += [_spelling(a) for a in arguments(parser) if a.required or not a.option_strings]
    if any(a.option_strings and not a.required for a in arguments(parser)):
        words.append("[options]")
    return textwrap.fill(" ".join(words), 88, subsequent_indent="    ", break_on_hyphens=False)


def _spelling(action: argparse.Action) -> str:
    flags = ", ".join(action.option_strings)
    if action.nargs == 0:
        return flags
    value = str(action.metavar or action.dest.upper())
    forms: dict[object, str] = {"?": f"[{value}]", "*": f"[{value}...]", "+": f"{value}..."}
    return f"{flags} {forms.get(action.nargs, value)}".strip()


def _meaning(action: argparse.Action) -> str:
    text = one_line((action.help or "") % vars(action))
    if action.choices and not action.metavar:
        text += f" The choices are {', '.join(f'`{each}`' for each in action.choices)}."
    return text
