"""What the agent and coordinator commands share: flags, logging and signals."""

import argparse
import asyncio
import signal
import sys
from collections.abc import Awaitable, Callable
from typing import TypeVar

from barymesh_cli import flags

T = TypeVar("T")

_WIND_DOWN_SECONDS = 2.0


def configure(parser: argparse.ArgumentParser, listen: str) -> None:
    parser.add_argument(
        "--listen",
        default=listen,
        metavar="HOST:PORT",
        help="Serve gRPC here (default %(default)s).",
    )
    parser.add_argument(
        "--health", metavar="HOST:PORT", help="Also serve the health check here, in plaintext."
    )
    parser.add_argument(
        "--log-format",
        choices=["text", "json"],
        default="text",
        help="Write the log as lines of text, or of JSON (default %(default)s).",
    )
    # `barymesh run` holds the other end of standard input, which closes however it dies.
    parser.add_argument("--stop-with-stdin", action="store_true", help=argparse.SUPPRESS)
    flags.add_security(parser)


def serve(arguments: argparse.Namespace, service: Callable[[asyncio.Event], Awaitable[T]]) -> T:
    """Run the service, which is given an event that is set when it should stop."""

    async def main() -> T:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stop.set)

        def orphaned() -> None:
            loop.remove_reader(sys.stdin)
            stop.set()

        if arguments.stop_with_stdin:
            loop.add_reader(sys.stdin, orphaned)
        try:
            return await service(stop)
        finally:
            # gRPC prints a traceback for each handler that the event loop has to cancel.
            if handlers := asyncio.all_tasks() - {asyncio.current_task()}:
                await asyncio.wait(handlers, timeout=_WIND_DOWN_SECONDS)

    return asyncio.run(main())
