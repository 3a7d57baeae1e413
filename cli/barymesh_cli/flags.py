"""Flags that several commands share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from barymesh_cli.exits import CommandError

if TYPE_CHECKING:
    from barymesh_proto.network.keyring import Keyring


def positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")


def whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if text.isdecimal() and int(text) >= least:
            return int(text)
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least}")

    return parse


def add_security(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--certs",
        type=Path,
        metavar="DIR",
        help="Use the ca.crt, tls.crt and tls.key in this folder.",
    )
    group.add_argument(
        "--insecure", action="store_true", help="Use plaintext, and believe every caller."
    )


def keys_from(arguments: argparse.Namespace, identity: str | None = None) -> "Keyring | None":
    from barymesh_proto.network.keyring import Keyring

    if arguments.insecure:
        return None
    if arguments.certs is None:
        raise CommandError(
            "--certs is missing. Make certificates with `barymesh certs`, or pass --insecure "
            "for plaintext."
        )
    return Keyring(arguments.certs, identity)


def add_peer_deadline(parser: argparse.ArgumentParser, default: float) -> None:
    parser.add_argument(
        "--peer-deadline",
        type=positive,
        default=default,
        metavar="SECONDS",
        help="Count a peer as lost once it has been away this long (default %(default)g).",
    )


def add_watch_and_audit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--watch", action="store_true", help="Stay up, and solve again when data or members change."
    )
    add("--audit", action="store_true", help="Keep a record of all that leaves each site.")
