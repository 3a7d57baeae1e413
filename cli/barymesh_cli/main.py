"""Finds the command, runs it, and turns errors into one line and an exit code."""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from barymesh_cli import console
from barymesh_cli.exits import CommandError, Exit
from barymesh_cli.importing import without_collecting

# A command's module is imported only when it is run: the coordinator must not load NumPy, and
# every agent pays for each import as it starts.
COMMANDS = {
    "init": "write a job for some tables or images",
    "check": "validate a job without running it, and say what it will need",
    "run": "solve a job with one process for each agent, over gRPC",
    "simulate": "solve a job in this process",
    "summary": "print a result's mean, covariance, quantiles and intervals",
    "sample": "draw from a result's barycenter",
    "costs": "print each site's transport cost to the barycenter",
    "transport": "move a site's rows onto the barycenter",
    "report": "draw a result again, with a site's own data beside it or with none",
    "schema": "print the job file's JSON Schema, for editors",
    "hub": "run a federation's hub, which its members call on one port",
    "invite": "print a one-time token, with which a site or an analyst joins the hub",
    "revoke": "shut a member out of the federation",
    "join": "join a federation with a token",
    "node": "run a site's node, which answers the federation's questions",
    "ask": "ask the federation's sites for a barycenter",
    "questions": "list the questions of a site, an analyst or a hub",
    "approve": "let this site take part in a question",
    "decline": "keep this site out of a question, or withdraw your own",
    "doctor": "check a party's certificate, clock, connection and datasets",
    "agent": "run one site's agent",
    "coordinator": "run the address book",
    "deploy": "write what Docker Compose, Kubernetes or separate sites need to run a job",
    "status": "show each running agent's round and links, and who is waited for",
    "result": "fetch the barycenter from a running agent",
    "audit": "list or open what an agent has sent, if it ran with --audit",
    "certs": "make a certificate authority and the certificates of a job",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise CommandError(f"{message}. See `{self.prog} --help`.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"barymesh {version('barymesh')}")
        parser.exit()


def _dispatch(argv: Sequence[str]) -> int:
    parser = _Parser(
        prog="barymesh", description="Wasserstein barycenters across sites that keep their data."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # Abbreviations would make every new flag a possible break.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if list(argv[:1]) == [name]:
            with without_collecting():
                module = importlib.import_module(f"barymesh_cli.commands.{name}")
            module.configure(command)
            command.set_defaults(execute=module.execute)
    arguments = parser.parse_args(argv or ["--help"])
    return int(arguments.execute(arguments))


def _expected_errors() -> tuple[type[Exception], ...]:
    """Errors that carry a message for the user, from whichever packages the command loaded."""
    homes = {"barymesh.errors": "InputError", "barymesh_proto.errors": "SetupError"}
    found = [
        getattr(sys.modules[home], name) for home, name in homes.items() if home in sys.modules
    ]
    return (CommandError, *found)


def run(argv: Sequence[str]) -> int:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: console.warn(str(message))
        try:
            return _dispatch(argv)
        except KeyboardInterrupt:
            console.error("interrupted")
            return Exit.INTERRUPTED
        except _expected_errors() as error:
            console.error(str(error))
            return error.code if isinstance(error, CommandError) else Exit.BAD_INPUT
        except MemoryError:
            console.error("out of memory. Use a smaller support, fewer agents or a sparser graph.")
            return Exit.BAD_INPUT


def main() -> NoReturn:
    # gRPC's own log lines repeat what barymesh reports, less clearly.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    # POT would import each of these that is installed, which costs every agent seconds.
    for library in ("PYTORCH", "JAX", "CUPY", "TENSORFLOW"):
        os.environ.setdefault(f"POT_BACKEND_DISABLE_{library}", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        code = 141
    if scratch := sys.modules.get("barymesh.scratch"):
        scratch.remove_all()
    # An agent that is told to stop may leave a long computation in a thread, which a normal
    # exit would wait for. Everything is written and closed by now.
    os._exit(code)
