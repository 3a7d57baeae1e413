"""What the commands of a standing federation share."""

import argparse
import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from pathlib import Path
from typing import Any, TypeVar

from barymesh_cli import services
from barymesh_cli.exits import CommandError, Exit
from barymesh_federation.errors import HubAwayError, UnansweredError

T = TypeVar("T")


def add_service_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--metrics", metavar="HOST:PORT", help="Serve Prometheus metrics here, in plain HTTP.")
    add("--health", metavar="HOST:PORT", help="Serve the gRPC health check here, in plaintext.")
    add("--log-format", choices=["text", "json"], default="text", help="How to write the log.")


def add_question(parser: argparse.ArgumentParser, whose: str) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help=whose)
    parser.add_argument("id", metavar="ID", help="The question, as `barymesh questions` lists it.")


def serve(service: Callable[[asyncio.Event], Awaitable[None]]) -> None:
    services.serve(argparse.Namespace(stop_with_stdin=False), service)


def run(work: Coroutine[Any, Any, T]) -> T:
    """A hub that is out of reach, or sites that give no answer, are no fault of the input."""
    try:
        return asyncio.run(work)
    except (HubAwayError, UnansweredError) as error:
        raise CommandError(str(error), Exit.PEER_LOST) from None


def print_question(item: Mapping[str, Any]) -> None:
    print(f"{item['id']}  {item['state']}  {item['asked']}")
    result = [f"The result is in {item['result']}."] if item["result"] else []
    for line in (item["question"], *item["details"], *result):
        print("    " + "".join(c if c.isprintable() else " " for c in line))
