"""barymesh init"""

import argparse
import os
import re
import shlex
from dataclasses import replace
from pathlib import Path

from barymesh.formats import npy
from barymesh.formats.files import signature
from barymesh.formats.tables import netcdf
from barymesh.formats.tables.reading import reusing_tables
from barymesh.job.load import load_job
from barymesh.limits import MAX_JOB_BYTES
from barymesh.privacy.disclosure import note_on_new_job
from barymesh_cli import flags, result_io, solving
from barymesh_cli.exits import CommandError, Exit
from barymesh_cli.init import for_images, for_tables, points_file
from barymesh_cli.init.job import Draft

_FLAGS = {**for_tables.FLAGS, "image": for_images.FLAGS}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files", type=Path, nargs="*", metavar="FILE", help="Give one table or image for each site."
    )
    add(
        "--out",
        type=Path,
        default=Path("job.yaml"),
        metavar="JOB",
        help="Write the job to this file (default %(default)s).",
    )
    add("--force", action="store_true", help="Replace the job file if it exists.")
    add(
        "--kind",
        choices=_FLAGS,
        help="Say what the files hold. By default this is judged from their contents.",
    )
    add(
        "--reach",
        type=flags.positive,
        metavar="R",
        help="Use unbalanced transport, which carries mass no further than about R, in the "
        "support's units. It needs a fixed support, so samples get a grid.",
    )
    for_tables.add_flags(parser)
    for_images.add_flags(parser)


def execute(arguments: argparse.Namespace) -> Exit:
    # Files are used to choose the job and again to check it, but each warning is given once.
    with solving.noting_warnings(), reusing_tables():
        _write_job(arguments)
    return Exit.OK


def _write_job(arguments: argparse.Namespace) -> None:
    files: list[Path] = arguments.files
    out: Path = arguments.out
    force: bool = arguments.force
    result_io.check_free(out, force=force, inputs=files)
    _check_not_data(out)
    points = points_file.place_for(out)
    draft = replace(_draft(arguments, points.name), reach=arguments.reach)
    text = draft.text(files, out.parent)
    if len(text.encode()) > MAX_JOB_BYTES:
        raise CommandError(
            f"the job would have over {MAX_JOB_BYTES >> 20} MiB, which is the limit. Use fewer or "
            "shorter keys and column names, or split them among several jobs."
        )
    if draft.points is not None:
        with result_io.new_file(points, force=force, inputs=files) as stream:
            stream.write(points_file.text_of(draft.points))
    with result_io.new_file(out, force=force, inputs=files) as stream:
        stream.write(text)
    choice = "a free support" if draft.gamma is None else f"gamma {draft.gamma:g}"
    print(f"Wrote {out}, with {choice}.", *draft.notes, sep="\n")
    if len(draft.measures) > 1:
        print(note_on_new_job(masked=draft.is_masked, images=draft.is_of_images))
    job = load_job(out)
    here = [k for k, (_, path) in enumerate(draft.sites) if os.path.lexists(path)]
    if len(here) == len(draft.sites):
        job.check_data()
        print(f"Next: barymesh run {shlex.quote(str(out))} --out results")
    else:
        for k in here:
            job.member(k)
        print(f"Next: barymesh check {shlex.quote(str(out))} --no-data")


def _check_not_data(out: Path) -> None:
    """Let --force replace only an earlier job, since any other file may be somebody's data."""
    if not out.is_file() or out.suffix.lower() in (".yaml", ".yml"):
        return
    try:
        with out.open("rb") as stream:
            is_job = re.search(rb"""\bagents["']?\s*:""", stream.read(MAX_JOB_BYTES))
    except OSError:
        is_job = None
    if not is_job:
        raise CommandError(f"--out: {out} is not a job file. Choose another name.")


def _draft(arguments: argparse.Namespace, points_name: str) -> Draft:
    files = arguments.files
    kind = _kind_of_all(arguments)
    for key in sorted(set().union(*_FLAGS.values()) - _FLAGS[kind]):
        if getattr(arguments, key) is not None:
            raise CommandError(f"--{key.replace('_', '-')} does not suit --kind {kind}. Drop it.")
    if arguments.reach and kind != "image":
        if arguments.support == "free":
            raise CommandError("--reach needs a fixed support. Drop --support free.")
        arguments.support = "grid"
    if not files and (
        kind != "samples" or not arguments.columns or arguments.group or arguments.support == "grid"
    ):
        raise CommandError(
            "FILE is missing. Name the sites' files; or, for samples on the free support, only "
            "their columns with --columns."
        )
    if kind == "image":
        return for_images.draft(files, arguments, arguments.out.parent)
    return for_tables.draft(files, arguments, points_name)


def _kind_of_all(arguments: argparse.Namespace) -> str:
    if arguments.kind:
        return str(arguments.kind)
    if arguments.level_column:
        return "quantiles"
    kinds = {_kind(path): path for path in arguments.files}
    if len(kinds) > 1:
        raise CommandError(
            f"{kinds['image'].name} is an image and {kinds['samples'].name} is a table. "
            "Give files of one kind, or say what they are with --kind."
        )
    return next(iter(kinds), "samples")


def _kind(path: Path) -> str:
    if netcdf.is_table(path):
        return "samples"
    if for_images.is_image(path):
        return "image"
    if not os.path.lexists(path) or not signature(path).startswith(npy.MAGIC):
        return "samples"
    array = npy.open_npy(path)
    if array.dtype.names or (array.ndim == 2 and array.shape[1] <= 3):
        return "samples"
    if array.ndim > 2:
        return "image"
    if array.dtype.kind in "if" and (array < 0).any():
        return "samples"
    other = "image" if array.ndim == 2 else "histogram"
    raise CommandError(
        f"{path.name} may hold samples or masses. Say which: --kind samples or --kind {other}."
    )
