"""What `run` and `simulate` share: flags, checks before the first round, and the ending."""

import argparse
import os
from pathlib import Path

from barymesh.job.load import Job, load_job
from barymesh.model.settings import METHODS
from barymesh.results.result import Result, caveats
from barymesh.results.saving import save_result
from barymesh_cli import console, flags
from barymesh_cli.exits import CommandError, Exit
from barymesh_cli.outputs import write_extras

_OVERRIDES = ("method", "tolerance", "max_rounds", "seed")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("job", type=Path, metavar="JOB", help="a job file")
    add("--out", type=Path, required=True, metavar="DIR", help="where the results go")
    add("--method", choices=METHODS, help="overrides the job, as the next three do")
    add("--tolerance", type=flags.positive)
    add("--max-rounds", type=flags.whole(1))
    add("--seed", type=flags.whole(0))
    add("--quiet", action="store_true", help="print warnings and errors only")


def job_from(arguments: argparse.Namespace) -> Job:
    given = {key: value for key in _OVERRIDES if (value := getattr(arguments, key)) is not None}
    job = load_job(arguments.job, given)
    check_out(arguments.out)
    out = arguments.out.resolve()
    folders = {out / "agents", out / "potentials", out / "support"}
    for k in range(len(job.names)):
        for path in map(Path, map(os.path.realpath, job.files(k).values())):
            if path.parent in folders or (
                path.parent == out and path.name.startswith("barycenter.")
            ):
                raise CommandError(f"--out: results could replace {path}. Choose another folder.")
    return job


def check_out(out: Path) -> None:
    """Fail now rather than after the last round."""
    nearest = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise CommandError(f"--out: {nearest} is not a folder that you can write. Choose another.")
    if (out / "report.html").exists() and not (out / "summary.json").exists():
        raise CommandError(f"--out: results would replace {out / 'report.html'}. Choose another.")


def finish(result: Result, out: Path, *, quiet: bool, job: Job | None = None) -> Exit:
    save_result(result, out, lambda stage: write_extras(result, stage, job))
    if not quiet:
        print(
            f"{'Converged' if result.converged else 'Stopped'} after {result.rounds} rounds of "
            f"{result.method} in {result.solve_seconds:.2f} s, with gamma {result.gamma:g}. "
            f"Agents differ by at most {result.disagreement:.1e} in L1.\nResults are in {out}"
        )
    for caveat in caveats(result):
        console.warn(caveat)
    return Exit.OK if result.converged else Exit.UNCONVERGED
