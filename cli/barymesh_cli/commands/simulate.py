"""barymesh simulate"""

import argparse
from dataclasses import replace

from barymesh.job.disclosing import spending_warnings
from barymesh.job.fingerprint import job_name
from barymesh.notices import warn
from barymesh.privacy.release import with_noise
from barymesh.protocol.engine import Engine
from barymesh.results.result import Origin
from barymesh.simulation import solve
from barymesh_cli import solving
from barymesh_cli.console import ProgressBar
from barymesh_cli.exits import Exit

configure = solving.configure


def execute(arguments: argparse.Namespace) -> Exit:
    with solving.noting_warnings() as notes:
        job = solving.job_from(arguments)
        problem = job.problem()
        warn(*problem.warnings)
        ledgers = solving.ledgers_of(arguments)
        warn(*spending_warnings(job, ledgers))
        problem = with_noise(problem, ledgers)
    settings = job.settings
    with ProgressBar(settings.tolerance, settings.max_rounds, quiet=arguments.quiet) as bar:

        def show(engine: Engine) -> None:
            checks = engine.checks
            bar.update(engine.round, checks[-1].disagreement if checks else None)

        origin = Origin(job_name(job.fingerprint), question=job.question.identity)
        result = replace(solve(problem, show), origin=origin)
    return solving.finish(
        result, arguments.out, quiet=arguments.quiet, job=job, notes=notes, members=problem.members
    )
