"""barymesh agent"""

import argparse
from pathlib import Path

from barymesh_agent.agent import run_agent
from barymesh_agent.errors import PeerLostError
from barymesh_agent.options import Options
from barymesh_agent.source import Source
from barymesh_cli import console, flags, services
from barymesh_cli.exits import CommandError, Exit
from barymesh_proto.network.identity import agent_identity


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("site", type=Path, metavar="SITE", help="The site file, as `barymesh deploy` writes it.")
    add("--coordinator", required=True, metavar="HOST:PORT", help="Register with this coordinator.")
    add(
        "--state",
        type=Path,
        required=True,
        metavar="DIR",
        help="Keep checkpoints here, and resume from one if it is found.",
    )
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="Write this agent's result here (default STATE/result).",
    )
    add(
        "--advertise", metavar="HOST:PORT", help="Tell neighbours to call here (default: --listen)."
    )
    add("--metrics", metavar="HOST:PORT", help="Serve Prometheus metrics here.")
    add("--stay", action="store_true", help="Keep serving the result after the job has ended.")
    add(
        "--ledger", type=Path, metavar="DIR", help="Record the ε spent here (default STATE/ledger)."
    )
    flags.add_watch_and_audit(parser)
    # `barymesh run` removes the state folder when it ends.
    add("--audit-folder", type=Path, help=argparse.SUPPRESS)
    flags.add_peer_deadline(parser, 900)
    services.configure(parser, listen="127.0.0.1:0")


def execute(arguments: argparse.Namespace) -> Exit:
    console.start_logging(arguments.log_format)
    source = Source(arguments.site)
    options = Options(
        coordinator=arguments.coordinator,
        listen=arguments.listen,
        advertise=arguments.advertise,
        metrics=arguments.metrics,
        health=arguments.health,
        keyring=flags.keys_from(arguments, agent_identity(source.name)),
        state=arguments.state,
        out=arguments.out or arguments.state / "result",
        ledger=arguments.ledger or arguments.state / "ledger",
        peer_deadline=arguments.peer_deadline,
        stay=arguments.stay or arguments.watch,
        watch=arguments.watch,
        audit=(arguments.audit_folder or arguments.state / "audit") if arguments.audit else None,
    )
    if arguments.insecure and source.spec.sites and source.is_private:
        console.warn("with --insecure nothing is signed, so a member could swap masks' keys.")
    try:
        result = services.serve(arguments, lambda stop: run_agent(source, options, stop))
    except PeerLostError as error:
        message = f"{error}. State is kept: bring it back, then resume."
        raise CommandError(message, Exit.PEER_LOST) from None
    if result is None:
        return Exit.TERMINATED
    return Exit.OK if result.converged else Exit.UNCONVERGED
