"""barymesh run"""

import argparse
import shutil
import signal
from typing import NoReturn

from barymesh.job.load import Job
from barymesh_agent.locking import locked
from barymesh_cli import console, flags, solving
from barymesh_cli.cluster import STATE_FOLDER, LocalCluster
from barymesh_cli.exits import CommandError, Exit


def configure(parser: argparse.ArgumentParser) -> None:
    solving.configure(parser)
    how = parser.add_mutually_exclusive_group()
    how.add_argument(
        "--resume", action="store_true", help="carry on from the state that a stopped run left"
    )
    how.add_argument(
        "--containers", action="store_true", help="run each agent in a Docker container"
    )
    parser.add_argument("--insecure", action="store_true", help="use plaintext, not mutual TLS")
    flags.add_peer_deadline(parser, 120)


def _terminate(*_: object) -> NoReturn:
    raise CommandError("terminated", Exit.TERMINATED)


def _in_containers(job: Job, arguments: argparse.Namespace) -> Exit:
    try:
        from barymesh_cli.containers import solve
    except ModuleNotFoundError:
        raise CommandError("--containers needs the Docker SDK. Run `pip install docker`.") from None
    settings = job.settings
    with console.ProgressBar(settings.tolerance, settings.max_rounds, quiet=arguments.quiet) as bar:
        result = solve(job, arguments.peer_deadline, bar, insecure=arguments.insecure)
    return solving.finish(result, arguments.out, quiet=arguments.quiet, job=job)


def execute(arguments: argparse.Namespace) -> Exit:
    job, state = solving.job_from(arguments), arguments.out / STATE_FOLDER
    job.check_data()
    if arguments.resume and not (state / "agents").is_dir():
        raise CommandError(f"--resume: {arguments.out} holds no stopped run. Drop --resume.")
    signal.signal(signal.SIGTERM, _terminate)
    # A shell starts background jobs with SIGINT ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if arguments.containers:
        return _in_containers(job, arguments)
    with locked(state, "run"):
        if not arguments.resume and (state / "agents").exists():
            console.warn("starting afresh over a stopped run; --resume would have continued it")
            shutil.rmtree(state / "agents")
        settings = job.settings
        cluster = LocalCluster(job, state, arguments.peer_deadline, insecure=arguments.insecure)
        bar = console.ProgressBar(settings.tolerance, settings.max_rounds, quiet=arguments.quiet)
        with bar:
            result = cluster.solve(bar)
        code = solving.finish(result, arguments.out, quiet=arguments.quiet, job=job)
        shutil.rmtree(state)
    return code
