"""What `run` and `simulate` share: flags, checks before the first round, and the ending."""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from barymesh.job.for_images import ImageSpec
from barymesh.job.inputs import files_read
from barymesh.job.load import Job, load_job
from barymesh.job.spec import blame
from barymesh.model.problem import Member
from barymesh.model.settings import METHODS
from barymesh.notices import collected, show
from barymesh.reports import folder
from barymesh.reports.inputs import Input, RunInputs, of_run
from barymesh.reports.words import fit_in_words, noise_in_words
from barymesh.results.result import RunResult
from barymesh.results.saving import check_folder
from barymesh.solvers.families import caveats
from barymesh_cli import console, drawing, flags
from barymesh_cli.exits import Exit

_OVERRIDES = ("method", "tolerance", "max_rounds", "seed")
_LEDGERS = ".barymesh-ledger"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("job", type=Path, metavar="JOB", help="The job file.")
    add("--out", type=Path, required=True, metavar="DIR", help="Write the results to this folder.")
    add(
        "--method",
        choices=METHODS,
        help="Use this method in place of the job's. With the paper's methods, a "
        " masked job runs unmasked, with a warning.",
    )
    add("--tolerance", type=flags.positive, help="Use this tolerance in place of the job's.")
    add("--max-rounds", type=flags.whole(1), help="Stop at this round, whatever the job says.")
    add("--seed", type=flags.whole(0), help="Use this seed in place of the job's.")
    add(
        "--ledger",
        type=Path,
        metavar="DIR",
        help=f"Record the ε that each site spends in this folder (default OUT/{_LEDGERS}).",
    )
    add("--quiet", action="store_true", help="Print only warnings and errors.")


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Show each warning once as the block ends, and list barymesh's own for `finish`."""
    notes: list[str] = []
    try:
        with collected() as notes:
            yield notes
    finally:
        show(notes)


def job_from(arguments: argparse.Namespace) -> Job:
    """The job with the flags' overrides, once --out is known to be able to take its result."""
    given = {key: value for key in _OVERRIDES if (value := getattr(arguments, key)) is not None}
    job = load_job(arguments.job, given)
    check_out(arguments.out, job)
    return job


def ledgers_of(arguments: argparse.Namespace) -> Path:
    """The folder that holds each site's ledger."""
    return Path(arguments.ledger or arguments.out / _LEDGERS)


def check_out(out: Path, job: Job | None = None) -> None:
    """Fail now rather than after the last round."""
    with blame("--out"):
        if job:
            check_folder(
                out, job.names, job.support, files_read(job), [*folder.EXTRAS, *_images(job)]
            )
        else:
            check_folder(out, extras=folder.EXTRAS)


def _images(job: Job) -> list[str]:
    """The names that the barycenter may have in the format of the job's first image."""
    for k, agent in enumerate(job.spec.agents):
        if isinstance(agent.measure, ImageSpec):
            files = job.files(k).values()
            ends = {".nii.gz" if f.name.lower().endswith(".nii.gz") else f.suffix for f in files}
            return [f"barycenter.image{end}" for end in ends]
    return []


def finish(
    result: RunResult,
    out: Path,
    *,
    quiet: bool,
    job: Job | None = None,
    notes: Sequence[str] = (),
    members: Sequence[Member] | None = None,
    thinned: Mapping[str, Input] | None = None,
) -> Exit:
    """Save the result, with the `notes` that the job was warned of, and say how it ended.

    Only a local run has a `job`, whose inputs are drawn. `members` spares reading any of them
    again, and `thinned` some.
    """
    result = replace(result, warnings=tuple(dict.fromkeys([*notes, *result.warnings])))
    drawing.load_matplotlib()
    folder.save(result, out, of_run(result, job, members, thinned) if job else RunInputs())
    if not quiet:
        print(f"{_verdict(result)}\nResults are in {out}")
        for line in filter(None, (fit_in_words(result), noise_in_words(result))):
            print(line)
    if absent := result.origin.absent:
        console.warn(f"the barycenter leaves out these absent agents: {', '.join(absent)}.")
    for caveat in caveats(result):
        console.warn(caveat)
    return Exit.OK if result.converged else Exit.UNCONVERGED


def _verdict(result: RunResult) -> str:
    ending = "Converged" if result.converged else "Stopped"
    rounds = f"{result.rounds} round{'' if result.rounds == 1 else 's'}"
    blur = f"with gamma {result.gamma:g}" if result.gamma else "with no blur"
    if result.route == "tree":
        agreement = "Every agent holds the same barycenter"
    else:
        # Only masses on fixed points, which always have a blur, are compared in L1.
        unit = " in L1" if result.gamma else ""
        agreement = f"Agents differ by at most {result.disagreement:.1e}{unit}"
    return (
        f"{ending} after {rounds} of {result.solver} in {result.solve_seconds:.2f} s, {blur}. "
        f"{agreement}."
    )
