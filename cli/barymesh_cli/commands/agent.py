"""barymesh agent"""

import argparse
from pathlib import Path

from barymesh.job.load import load_site
from barymesh_agent.agent import run_agent
from barymesh_agent.options import Options, PeerLostError
from barymesh_cli import console, flags, services
from barymesh_cli.exits import CommandError, Exit
from barymesh_proto.network.identity import agent_identity


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("site", type=Path, metavar="SITE", help="a site file, as `barymesh deploy` writes them")
    add("--coordinator", required=True, metavar="HOST:PORT")
    add("--state", type=Path, required=True, metavar="DIR", help="checkpoints; resumed if found")
    add("--out", type=Path, metavar="DIR", help="this agent's result (default STATE/result)")
    add("--advertise", metavar="HOST:PORT", help="where neighbours call (default: --listen)")
    add("--metrics", metavar="HOST:PORT", help="serve Prometheus metrics here")
    add("--stay", action="store_true", help="keep serving after the job has ended")
    flags.add_peer_deadline(parser, 900)
    services.configure(parser, listen="127.0.0.1:0")


def execute(arguments: argparse.Namespace) -> Exit:
    console.start_logging(arguments.log_format)
    site = load_site(arguments.site)
    options = Options(
        coordinator=arguments.coordinator,
        listen=arguments.listen,
        advertise=arguments.advertise,
        metrics=arguments.metrics,
        health=arguments.health,
        keys=flags.keys_from(arguments, agent_identity(site.member.name)),
        state=arguments.state,
        out=arguments.out or arguments.state / "result",
        peer_deadline=arguments.peer_deadline,
        stay=arguments.stay,
    )
    try:
        result = services.serve(arguments, lambda stop: run_agent(site, options, stop))
    except PeerLostError as error:
        message = f"{error}. State is kept: bring it back, then resume."
        raise CommandError(message, Exit.PEER_LOST) from None
    if result is None:
        return Exit.TERMINATED
    return Exit.OK if result.converged else Exit.UNCONVERGED
