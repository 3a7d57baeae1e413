"""barymesh init"""

import argparse
import shlex
from pathlib import Path

from barymesh.formats import npy
from barymesh.formats.files import signature
from barymesh.job.load import load_job
from barymesh_cli import answering
from barymesh_cli.drafts import for_images, for_tables
from barymesh_cli.drafts.job import Draft
from barymesh_cli.exits import CommandError, Exit
from barymesh_cli.sheets import write_numbers

_FLAGS = {
    "samples": {"columns", "weight_column", "sheet", "decimal", "encoding"},
    "histogram": {"columns", "sheet", "decimal", "encoding"},
    "image": for_images.FLAGS,
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="one table or image for each site")
    add("--out", type=Path, default=Path("job.yaml"), metavar="JOB", help="default %(default)s")
    add("--force", action="store_true", help="replace --out if it exists")
    add("--kind", choices=_FLAGS, help="what the files hold (default: told from their format)")
    add("--columns", nargs="+", metavar="NAME", help="default: the numeric ones that all share")
    add("--weight-column", metavar="NAME", help="holds each row's weight")
    for_images.add_flags(parser)
    answering.add_table_options(parser)


def execute(arguments: argparse.Namespace) -> Exit:
    files, out, force = arguments.files, arguments.out, arguments.force
    answering.check_free(out, force=force, inputs=files)
    points = out.with_name(f"{out.stem}-points.csv")
    draft = _draft(arguments, points.name)
    text = draft.text(files, out.parent)
    if draft.points is not None:
        answering.check_free(points, force=force, inputs=files)
        with answering.new_file(points, force=force) as stream:
            write_numbers(stream, [f"x{k + 1}" for k in range(draft.points.shape[1])], draft.points)
    with answering.new_file(out, force=force) as stream:
        stream.write(text)
    print(f"Wrote {out}, with gamma {draft.gamma:g}.", *draft.notes, sep="\n")
    load_job(out).check_data()
    print(f"Next: barymesh run {shlex.quote(str(out))} --out results")
    return Exit.OK


def _draft(arguments: argparse.Namespace, points_file: str) -> Draft:
    files, options = arguments.files, answering.table_options(arguments)
    kinds = {arguments.kind or _kind(path): path for path in files}
    if len(kinds) > 1:
        raise CommandError(
            f"{kinds['image'].name} is an image and {kinds['samples'].name} is a table. "
            "Give files of one kind, or say what they are with --kind."
        )
    (kind,) = kinds
    for key in sorted(set().union(*_FLAGS.values()) - _FLAGS[kind]):
        if getattr(arguments, key) is not None:
            raise CommandError(f"--{key.replace('_', '-')} does not suit --kind {kind}. Drop it.")
    if kind == "image":
        return for_images.draft(files, arguments, arguments.out.parent)
    if kind == "histogram":
        return for_tables.of_histograms(files, arguments.columns, options)
    return for_tables.of_samples(
        files, arguments.columns, arguments.weight_column, options, points_file
    )


def _kind(path: Path) -> str:
    if for_images.is_image(path):
        return "image"
    if not signature(path).startswith(npy.MAGIC):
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
