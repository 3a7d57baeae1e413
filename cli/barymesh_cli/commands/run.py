"""barymesh run"""

import argparse
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from barymesh.errors import InputError
from barymesh.job.disclosing import epsilons_of, spending_warnings
from barymesh.job.inputs import files_read
from barymesh.job.load import Job, read_site_spec
from barymesh.notices import warn
from barymesh.reports.inputs import checked_and_thinned
from barymesh.results.result import RunResult
from barymesh_agent.locking import locked
from barymesh_cli import console, drawing, flags, solving
from barymesh_cli.cluster import STATE_FOLDER, Launch, LocalCluster
from barymesh_cli.exits import CommandError, Exit
from barymesh_cli.watching import watch

_IN_STATE = {"agents", "certs", "coordinator.log", "graph.json", "graph.json.partial", "lock"}


def configure(parser: argparse.ArgumentParser) -> None:
    solving.configure(parser)
    how = parser.add_mutually_exclusive_group()
    how.add_argument(
        "--resume",
        action="store_true",
        help="Carry on from the state that a stopped run left in the --out folder.",
    )
    how.add_argument(
        "--containers", action="store_true", help="Run each agent in a Docker container."
    )
    parser.add_argument(
        "--insecure", action="store_true", help="Use plaintext in place of mutual TLS."
    )
    flags.add_watch_and_audit(parser)
    flags.add_peer_deadline(parser, 120)


def _terminate(*_: object) -> NoReturn:
    raise CommandError("terminated", Exit.TERMINATED)


def _in_containers(job: Job, arguments: argparse.Namespace) -> RunResult:
    if arguments.watch or arguments.audit or any(epsilons_of(job)):
        raise CommandError(
            "--containers keeps nothing once it ends, so it cannot watch, audit or keep the ledger "
            "of privacy.epsilon. Drop it, or use `barymesh deploy compose`."
        )
    try:
        from barymesh_cli.containers import solve
    except ModuleNotFoundError:
        raise CommandError(
            "--containers needs the Docker SDK. Run: pip install 'barymesh[containers]'"
        ) from None
    settings = job.settings
    with console.ProgressBar(settings.tolerance, settings.max_rounds, quiet=arguments.quiet) as bar:
        return solve(job, arguments.peer_deadline, bar, insecure=arguments.insecure)


def execute(arguments: argparse.Namespace) -> Exit:
    state = arguments.out / STATE_FOLDER
    with solving.noting_warnings() as notes:
        job = solving.job_from(arguments)
        thinned = checked_and_thinned(job)
        warn(*spending_warnings(job, solving.ledgers_of(arguments), watch=arguments.watch))
    _check_state(state, job)
    if arguments.resume:
        job = _as_it_was_begun(job, state)
    signal.signal(signal.SIGTERM, _terminate)
    # A shell starts background jobs with SIGINT ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def finish(result: RunResult) -> Exit:
        return solving.finish(
            result, arguments.out, quiet=arguments.quiet, job=job, notes=notes, thinned=thinned
        )

    if arguments.containers:
        return finish(_in_containers(job, arguments))
    launch = Launch(
        state=state,
        ledgers=solving.ledgers_of(arguments),
        audits=arguments.out / "audit" if arguments.audit else None,
        peer_deadline=arguments.peer_deadline,
        insecure=arguments.insecure,
        watch=arguments.watch,
    )
    with locked(state, "run"):
        if not arguments.resume and (state / "agents").exists():
            console.warn("starting afresh over a stopped run; --resume would have continued it")
            shutil.rmtree(state / "agents")
        settings = job.settings
        cluster = LocalCluster(job, launch)
        bar = console.ProgressBar(settings.tolerance, settings.max_rounds, quiet=arguments.quiet)
        with ThreadPoolExecutor(1) as beside, cluster.running(), bar:
            # While the agents start. In this thread, the import could swallow a signal's exception.
            loading = beside.submit(drawing.load_matplotlib)
            cluster.start_agents()
            if arguments.watch:
                loading.result()
                watch(cluster, arguments, notes)
            result = cluster.solve(bar)
        # The job's own warnings cover the agents'.
        code = finish(replace(result, warnings=()))
        shutil.rmtree(state)
    return code


def _check_state(state: Path, job: Job) -> None:
    """The folder is removed at the end, so it must hold nothing but a run's own files."""
    if not os.path.lexists(state):
        return
    is_ours = state.is_dir() and not state.is_symlink()
    is_ours = is_ours and {path.name for path in state.iterdir()} <= _IN_STATE
    if not is_ours or any(p.resolve().is_relative_to(state.resolve()) for p in files_read(job)):
        raise CommandError(
            f"--out: {state} holds files that barymesh did not write, and a run removes that "
            "folder. Move them, or choose another --out."
        )


def _as_it_was_begun(job: Job, state: Path) -> Job:
    """`route: auto` may choose otherwise in this release than in the one that began the run."""
    if not (state / "agents").is_dir():
        raise CommandError(f"--resume: {state.parent} holds no stopped run. Drop --resume.")
    site = state / "agents" / job.names[0] / "site.yaml"
    if job.spec.route == "auto" and site.exists() and read_site_spec(site).route == "auto":
        with suppress(InputError):
            return replace(job, settings=replace(job.settings, route="edges"))
    return job
